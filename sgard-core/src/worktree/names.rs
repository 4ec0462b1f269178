//! The names in a user's folders that sgard treats specially.

use crate::model::ManifestPath;

/// How the names of files on their way in start. Walks pass over them.
pub(crate) const TEMPORARY: &str = ".sgard-tmp-";

/// The file of which this one is a swap or backup file, going by its name.
pub(crate) fn scratch_of(path: &ManifestPath) -> Option<ManifestPath> {
    let (folder, name) = path.split();
    let without = |ends: &[&str]| ends.iter().find_map(|end| name.strip_suffix(end));
    let of_swap = without(&[".swp", ".swo", ".swx"]).and_then(|name| name.strip_prefix('.'));
    let of_emacs = name.strip_prefix('#').and_then(|name| name.strip_suffix('#'));
    let original = of_swap
        .or(of_emacs)
        .or_else(|| without(&["~", ".bak", ".orig", ".old", ".save", ".tmp"]))?;
    format!("{folder}/{original}").parse().ok()
}
