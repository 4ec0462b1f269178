//! The files that yadm's `encrypt` file names, found as the shell's patterns would find them.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use globset::Glob;

use crate::{garden::commands::import::plan::children, model::is_reserved};

/// The places of the files, with all that lies in a folder that it names.
pub(super) fn listed_in(list: &str, work_tree: &Path) -> BTreeSet<PathBuf> {
    let mut included = BTreeSet::new();
    let mut excluded = BTreeSet::new();
    for line in list.lines().filter(|line| !line.starts_with('#') && !line.trim().is_empty()) {
        match line.strip_prefix('!') {
            Some(pattern) => excluded.extend(matches(pattern, work_tree)),
            None => included.extend(matches(line, work_tree)),
        }
    }
    let mut places: Vec<PathBuf> = included.difference(&excluded).cloned().collect();
    let mut files = BTreeSet::new();
    while let Some(place) = places.pop() {
        if is_a_real_folder(&place) {
            places.extend(inside(&place));
        } else {
            files.insert(place);
        }
    }
    files
}

fn is_a_real_folder(place: &Path) -> bool {
    place.is_dir() && !place.is_symlink()
}

fn inside(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let all = children(folder).unwrap_or_default().into_iter();
    all.filter(|child| child.file_name().is_some_and(|name| !is_reserved(name)))
}

/// As in the shell, a wildcard does not match a leading dot.
fn matches(pattern: &str, work_tree: &Path) -> Vec<PathBuf> {
    let is_hidden =
        |place: &Path| place.file_name().is_some_and(|it| it.as_encoded_bytes().starts_with(b"."));
    let mut places = vec![work_tree.to_owned()];
    for name in pattern.split('/').filter(|name| !matches!(*name, "" | ".")) {
        if name == "**" {
            let mut at = 0;
            while let Some(folder) = places.get(at).cloned() {
                places.extend(inside(&folder).filter(|it| is_a_real_folder(it) && !is_hidden(it)));
                at += 1;
            }
        } else if let Some(glob) = Glob::new(name).ok().filter(|_| name.contains(['*', '?', '['])) {
            let matcher = glob.compile_matcher();
            let is_matched = |place: &PathBuf| {
                (name.starts_with('.') || !is_hidden(place))
                    && place.file_name().is_some_and(|it| matcher.is_match(it))
            };
            places = places.iter().flat_map(|folder| inside(folder)).filter(is_matched).collect();
        } else {
            places =
                places.iter().map(|folder| folder.join(name)).filter(|it| it.exists()).collect();
        }
    }
    places.retain(|place| place != work_tree);
    places
}
