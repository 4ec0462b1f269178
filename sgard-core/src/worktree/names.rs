//! The names in a user's folders that sgard treats specially.

use crate::model::ManifestPath;

/// How the names of files on their way in start. Walks pass over them.
pub(crate) const TEMPORARY: &str = ".sgard-tmp-";

/// Whether a name is one that editors, installers and people give to a spare copy of `original`.
pub(crate) fn is_backup_of(path: &ManifestPath, original: &ManifestPath) -> bool {
    let ending =
        path.as_str().strip_prefix(original.as_str()).filter(|it| it.starts_with(['.', '-', '_']));
    let words = ending
        .unwrap_or("")
        .split(|it: char| !it.is_ascii_alphabetic())
        .map(str::to_ascii_lowercase);
    let is_telling = |word: String| {
        ["bak", "backup", "old", "orig"].contains(&word.as_str()) || word.ends_with("save")
    };
    scratch_of(path).as_ref() == Some(original)
        || !ending.is_some_and(|it| it.contains('/')) && words.into_iter().any(is_telling)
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
