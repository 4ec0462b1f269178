//! The one place where a manifest's path becomes a path on disk.

use std::path::{Path, PathBuf};

use crate::{
    model::{Code, Error, Result},
    platform::is_plain_name,
};

/// Where a manifest's path, or one of its folders, lies before any link is followed. `""` is the
/// folder of `/name`. It fails if the system would take a part for more than a name.
pub(crate) fn place_of(path: &str, root: &Path) -> Result<PathBuf> {
    let mut parts = path.split('/');
    let mut place = match parts.next() {
        Some("~") => root.to_owned(),
        Some("") => PathBuf::from("/"),
        _ => return Err(unusable(path)),
    };
    for name in parts {
        if !is_plain_name(name) {
            return Err(unusable(path));
        }
        place.push(name);
    }
    Ok(place)
}

/// Where one name of a manifest's path lies, in a folder that has been found already.
pub(crate) fn place_in(folder: &Path, name: &str) -> Result<PathBuf> {
    if is_plain_name(name) { Ok(folder.join(name)) } else { Err(unusable(name)) }
}

fn unusable(path: &str) -> Error {
    let message = format!("the path {path:?} cannot be used on this system");
    Error::new(Code::UnsafePath, message, "rename it on a machine that has it")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_spelling_leads_out_of_its_folder() {
        let root = Path::new("/home/a");
        for (path, place) in [("~", "/home/a"), ("~/x/y", "/home/a/x/y"), ("", "/"), ("/e", "/e")] {
            assert_eq!(place_of(path, root).unwrap(), Path::new(place));
        }
        for path in ["~/..", "~/x/../../y", "~//etc", "~/.", "~/", "x", "~x/y", "~/a\0b", "/../e"] {
            assert_eq!(place_of(path, root).unwrap_err().code(), Code::UnsafePath, "{path:?}");
        }
        for name in ["..", ".", "", "/etc", "a/b"] {
            assert!(place_in(root, name).is_err(), "{name:?}");
        }
    }
}
