//! The files that programs leave beside their data while they run. They mean nothing on another
//! machine, or do harm there, so no walk picks them up. docs/files.md has the same list.

use std::path::Path;

use super::database::is_sidecar;
use crate::disk;

/// A `*` stands for one character or more.
const NAMES: &[&str] = &[
    // Editors. `4913` is Vim's probe.
    "*.swp",
    ".*.swo",
    ".*.swn",
    ".*.swm",
    ".*.swx",
    "4913",
    "*~",
    ".#*",
    "#*#",
    "*.kate-swp",
    "*___jb_tmp___",
    "*___jb_old___",
    ".goutputstream-*",
    "*.crswap",
    // Office programs
    ".~lock.*#",
    "~$*",
    // Browsers, and the apps that are built on them
    "SingletonLock",
    "SingletonCookie",
    "SingletonSocket",
    ".parentlock",
    "parent.lock",
    "LOCK",
    ".org.chromium.Chromium.*",
    ".com.google.Chrome.*",
    "*.crdownload",
    "*.part",
    // Any program
    ".lock",
    "*.lck",
    "*.pid",
    "*.tmp",
    "*.temp",
    // File systems and file managers
    ".nfs0*",
    ".fuse_hidden*",
    ".DS_Store",
    "._*",
    "Thumbs.db",
];

/// Scripts and lists of dependencies have these names too, so one counts only if it is a bare lock.
const LOCK_NAMES: [&str; 3] = ["lock", "lockfile", "*.lock"];

/// The size of the largest file that could hold just a process id.
const LARGEST_LOCK: u64 = 16;

/// Whether the file or link at `place`, which need not exist, is such a file.
pub(crate) fn is_transient(place: &Path) -> bool {
    let Some(name) = place.file_name().and_then(|name| name.to_str()) else { return false };
    let fits = |pattern: &&str| match pattern.split_once('*') {
        Some((start, end)) => {
            name.len() > start.len() + end.len() && name.starts_with(start) && name.ends_with(end)
        }
        None => name == *pattern,
    };
    NAMES.iter().any(fits)
        || LOCK_NAMES.iter().any(fits) && is_bare_lock(place)
        || is_sidecar(place)
}

/// Whether it is a link, or holds nothing but perhaps a process id.
fn is_bare_lock(place: &Path) -> bool {
    let is_bare = |bytes: Option<Vec<u8>>| {
        bytes.unwrap_or_default().trim_ascii().iter().all(u8::is_ascii_digit)
    };
    place.is_symlink() || disk::read_if_present(place, LARGEST_LOCK).is_ok_and(is_bare)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_docs_have_the_whole_list() {
        let docs = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/files.md");
        let docs = std::fs::read_to_string(docs).unwrap();
        for pattern in NAMES.iter().chain(&LOCK_NAMES) {
            assert!(docs.contains(&format!("`{pattern}`")), "{pattern}");
        }
    }

    #[test]
    fn names_that_only_look_alike_are_kept() {
        let is_left = |name: &str| is_transient(&Path::new("/nowhere").join(name));
        for name in ["f~", ".f.md.swo", "#f.md#", ".#f.md", "~$f.txt", "._f.png", "a.db-wal"] {
            assert!(is_left(name), "{name}");
        }
        for name in ["~", "#", "#tag.md", "movie.swf", "my-journal", "tmp", "partial", "block"] {
            assert!(!is_left(name), "{name}");
        }
    }
}
