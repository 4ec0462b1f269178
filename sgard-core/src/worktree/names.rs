//! The names in a user's folders that sgard treats specially.

use crate::model::ManifestPath;

/// How the names of files on their way in start. Walks pass over them.
pub(crate) const TEMPORARY: &str = ".sgard-tmp-";

/// Swap, lock and backup files, which come and go while a file is edited. `4913` is Vim's probe.
pub(crate) fn is_editors_scratch(name: &str) -> bool {
    let is_swap =
        name.starts_with('.') && [".swp", ".swo", ".swx"].iter().any(|end| name.ends_with(end));
    is_swap
        || name == "4913"
        || name.starts_with(".#")
        || name.len() > 1 && (name.ends_with('~') || name.starts_with('#') && name.ends_with('#'))
}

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
