//! ssh's patterns, in which `*` is any text and `?` is one character: for names and for files.

use std::path::{Path, PathBuf};

/// Whether a pattern matches, and no pattern that starts with `!` does. Case is ignored, since an
/// address has lost it.
pub(super) fn list_matches<'a>(patterns: impl Iterator<Item = &'a str>, name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    let mut found = false;
    for pattern in patterns.map(str::to_ascii_lowercase) {
        match pattern.strip_prefix('!') {
            Some(excluded) if matches(excluded, &name) => return false,
            Some(_) => {}
            None => found |= matches(&pattern, &name),
        }
    }
    found
}

/// The paths that a pattern stands for, in order. Those without a wildcard need not exist.
pub(super) fn paths(pattern: &Path) -> Vec<PathBuf> {
    let mut found = vec![PathBuf::new()];
    for part in pattern {
        found = match part.to_str().filter(|part| part.contains(['*', '?'])) {
            Some(part) => found.iter().flat_map(|folder| children(folder, part)).collect(),
            None => found.iter().map(|folder| folder.join(part)).collect(),
        };
    }
    found
}

fn children(folder: &Path, pattern: &str) -> Vec<PathBuf> {
    let entries = folder.read_dir().into_iter().flatten().flatten();
    let mut names: Vec<String> = entries
        .filter_map(|entry| entry.file_name().into_string().ok())
        // As in a shell, a wildcard passes over hidden files, such as an editor's.
        .filter(|name| pattern.starts_with('.') || !name.starts_with('.'))
        .filter(|name| matches(pattern, name))
        .collect();
    names.sort();
    names.iter().map(|name| folder.join(name)).collect()
}

/// It goes back only to the last `*`, so no pattern takes exponential time.
fn matches(pattern: &str, name: &str) -> bool {
    let mut pattern = pattern.as_bytes();
    let mut name = name.as_bytes();
    let mut last_star: Option<(&[u8], &[u8])> = None;
    while let [first, after @ ..] = name {
        match (pattern, last_star) {
            ([b'*', rest @ ..], _) => {
                last_star = Some((rest, name));
                pattern = rest;
            }
            ([wanted, rest @ ..], _) if wanted == first || *wanted == b'?' => {
                pattern = rest;
                name = after;
            }
            (_, Some((rest, [_, later @ ..]))) => {
                last_star = Some((rest, later));
                pattern = rest;
                name = later;
            }
            _ => return false,
        }
    }
    pattern.iter().all(|&byte| byte == b'*')
}
