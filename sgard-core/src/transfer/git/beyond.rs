//! Finds what a copy of one of sgard's own commits changes beyond its revision. What it merely lacks,
//! as after a rebase that dropped a commit, is no change, and so comes back.

use std::collections::BTreeMap;

use super::{
    cache::Cache,
    copies::item_of,
    layout::{ADOPTED_FROM, path_at, shown_at},
    tree::{Difference, Item},
};
use crate::{
    model::{ADOPTED, Entry, Manifest, Result, RevisionId},
    repository::Repository,
};

/// `changes` are the copy's own, from a commit that `head` shows. The result is what to apply to the
/// `copied` revision, which takes the head's place.
pub(super) fn changes_beyond(
    cache: &Cache,
    repository: &Repository,
    head: Option<RevisionId>,
    copied: RevisionId,
    changes: Vec<Difference>,
) -> Result<Vec<Difference>> {
    let before = repository.manifest_or_empty(head)?;
    let manifest = repository.manifest_at(copied)?;
    let item_in = |manifest, place: &[u8]| item_of(cache, entry_at(manifest, place)?);
    let revision = repository.revision(copied)?;
    let mut follows_its_parents = true;
    for &parent in &revision.info.parents {
        follows_its_parents &= repository.descends(head, Some(parent))?;
    }
    let may_rename = !revision.delta()?.removed.is_empty();

    let mut beyond = changes_beneath(cache, repository, head, copied)?;
    for Difference { place, old, new } in changes {
        // If nothing was dropped on the way, whoever made the copy started from the revision's version.
        let is_amended = follows_its_parents
            && old == item_in(&before, &place)
            && (old.is_some() || !may_rename);
        let start = match (item_in(&manifest, &place), beyond.get(&place)) {
            (Some(own), _) if is_amended => Some(own),
            (_, Some(beneath)) => beneath.old,
            (_, None) => old,
        };
        beyond.insert(place.clone(), Difference { place, old: start, new });
    }
    Ok(beyond.into_values().filter(|change| differs_from(cache, &manifest, change)).collect())
}

/// Whether the change leads to something else than the manifest has at its place.
pub(super) fn differs_from(cache: &Cache, manifest: &Manifest, change: &Difference) -> bool {
    match entry_at(manifest, &change.place) {
        // What was purged is shown nowhere, so nothing can be said to differ from it.
        Some(entry) => item_of(cache, entry).is_some_and(|item| Some(item) != change.new),
        None => change.new.is_some(),
    }
}

/// What was taken from the others' commits that a rebase has put beneath the copy, by place.
fn changes_beneath(
    cache: &Cache,
    repository: &Repository,
    head: Option<RevisionId>,
    copied: RevisionId,
) -> Result<BTreeMap<Vec<u8>, Difference>> {
    let mut changes = BTreeMap::new();
    for id in repository.revisions_since(head, &[copied])? {
        let revision = repository.revision(id)?;
        if revision.info.trailers.get(ADOPTED).is_none_or(|source| source != ADOPTED_FROM) {
            continue;
        }
        let before = repository.manifest_or_empty(revision.first_parent())?;
        let after = repository.manifest_at(id)?;
        for (old, new) in before.entries.differences(&after.entries) {
            let Some(place) = old.or(new).and_then(shown_at).map(Vec::from) else { continue };
            let [old, new]: [Option<Item>; 2] = [old, new].map(|it| item_of(cache, it?));
            changes.entry(place.clone()).or_insert(Difference { place, old, new }).new = new;
        }
    }
    Ok(changes)
}

fn entry_at<'m>(manifest: &'m Manifest, place: &[u8]) -> Option<&'m Entry> {
    manifest.entries.get(path_at(place)?.as_str()).filter(|entry| shown_at(entry).is_some())
}
