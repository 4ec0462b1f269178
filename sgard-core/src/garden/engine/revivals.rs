//! Keeps the attributes of a path that a merge brings back. A path that one side lacks may return
//! through the other: by an edit that beats the deletion, or by being added again. The attributes
//! that the first side had set on it before then still apply.

use crate::{
    garden::{content::Contents, workspace::Workspace},
    model::{
        Entry, Flag, Manifest, Result, RevisionId,
        merge::{in_form_of, with_attribute_changes},
    },
    repository::LastEntries,
};

/// Updates `manifest`, which has just been merged from `sides`, each a head with its manifest.
pub(super) fn revive_attributes(
    workspace: &Workspace,
    manifest: &mut Manifest,
    contents: &Contents,
    base: &Manifest,
    sides: [(RevisionId, &Manifest); 2],
) -> Result<()> {
    let repository = &workspace.repository;
    let fork = repository.merge_bases(&[sides[0].0], &[sides[1].0])?.first().copied();
    let gone_before_the_fork = LastEntries::new(repository, fork);
    for (head, side) in sides {
        let gone_from_the_side = LastEntries::new(repository, Some(head));
        let merged = manifest.clone();
        for pair in side.entries.differences(&merged.entries) {
            let (None, Some(revived)) = pair else { continue };
            let path = &revived.path;
            let old = match base.entries.get(path.as_str()) {
                None if base.is_deleted(path) => gone_before_the_fork.last_entry(path)?,
                old => old.cloned(),
            };
            if let Some(old) = old
                && let Some(last) = gone_from_the_side.last_entry(path)?
            {
                let entry = with_changes(contents, &old, revived, &last)?;
                manifest.track(entry);
            }
        }
    }
    Ok(())
}

/// `revived`, with the attributes and the form that changed between `old` and `last`.
fn with_changes(contents: &Contents, old: &Entry, revived: &Entry, last: &Entry) -> Result<Entry> {
    let entry = with_attribute_changes(old, revived, last);
    let gained = |flag| last.is(flag) && !old.is(flag);
    if gained(Flag::Template) || gained(Flag::Encrypted) {
        return Ok(in_form_of(&entry, last, contents)?.unwrap_or(entry));
    }
    Ok(entry)
}
