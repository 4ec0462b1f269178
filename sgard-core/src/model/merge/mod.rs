//! Three-way merge of manifests: by name and path, then by line, mode and attribute.
//!
//! The result does not depend on which side is "ours", nor on the clock of whoever merges. So
//! two machines that merge the same pair get the same manifest, which is why they converge.

mod content;
mod dating;
mod entry;
mod renames;
mod rules;
#[cfg(test)]
mod tests;
pub(crate) mod text;
mod variants;

use std::collections::BTreeMap;

pub(crate) use self::{
    content::has_same_content,
    entry::{Outcome, in_form_of, is_edited, merge_entry, with_attribute_changes},
    rules::{NO_KEY, Party, TOO_LARGE, Texts, VERSION_GONE},
};
use self::{renames::Aligned, rules::three_way};
use super::{
    error::Result,
    ids::BlobId,
    manifest::{Conflict, Entry, Manifest, Renames, Settings, settings},
    path::ManifestPath,
};
use crate::safeguard::Safeguard;

/// For sides that have no history to tell their renames.
pub(crate) fn merge(
    base: &Manifest,
    ours: &Manifest,
    theirs: &Manifest,
    texts: &dyn Texts,
) -> Result<Manifest> {
    let renames = [ours, theirs].map(|side| Renames::between(base, side));
    merge_renamed(base, [ours, theirs], renames.each_ref(), texts)
}

/// `renames` has what each of the `sides`, ours and theirs, has renamed since `base`.
pub(crate) fn merge_renamed(
    base: &Manifest,
    sides: [&Manifest; 2],
    renames: [&Renames; 2],
    texts: &dyn Texts,
) -> Result<Manifest> {
    let settings = merge_settings(&base.settings, &sides[0].settings, &sides[1].settings);
    texts.use_settings(&settings);
    let aligned = Aligned::new(base, sides, renames, texts)?;
    let [ours, theirs] = &aligned.sides;
    let mut merged = merge_by_path(&aligned.base, ours, theirs, settings, texts)?;
    // The sides as they came, since following a rename may have given one a file and a folder too.
    settle_files_that_became_folders(sides[0], sides[1], &mut merged);
    unmark_survivors(&mut merged);
    aligned.finish(&mut merged, texts)?;
    Ok(merged)
}

fn merge_by_path(
    base: &Manifest,
    ours: &Manifest,
    theirs: &Manifest,
    settings: Settings,
    texts: &dyn Texts,
) -> Result<Manifest> {
    let mut merged = Manifest { settings, ..theirs.clone() };
    merged.stamp =
        std::cmp::max_by_key(&ours.stamp, &theirs.stamp, |stamp| (stamp.updated, &stamp.message))
            .clone();
    merged.stamp.created = ours.stamp.created.min(theirs.stamp.created);

    for (old, mine) in base.entries.differences(&ours.entries) {
        let Some(path) = old.or(mine).map(|entry| &entry.path) else { continue };
        let entry = match (mine, theirs.entries.get(path.as_str())) {
            (Some(mine), Some(other)) => {
                let Outcome { entry, conflict } = merge_entry(old, mine, other, texts)?;
                if let Some(conflict) = conflict {
                    conflict.record_in(&mut merged);
                }
                Some(entry)
            }
            (Some(mine), None) => outlives_removal(old, mine, theirs, texts)?.then(|| mine.clone()),
            (None, Some(other)) => {
                outlives_removal(old, other, ours, texts)?.then(|| other.clone())
            }
            (None, None) => {
                // One side deleted it and the other untracked it. Keep the untracking, because an
                // edit that arrives later could beat a deletion and bring the path back.
                if ours.is_deleted(path) != theirs.is_deleted(path) {
                    merged.settings.put(settings::DELETED, path.as_str(), None);
                }
                None
            }
        };
        match entry {
            Some(entry) => merged.entries.insert(entry),
            None => {
                merged.entries.remove(path.as_str());
            }
        }
    }
    Ok(merged)
}

/// What has outlived its removal is neither deleted nor released.
fn unmark_survivors(merged: &mut Manifest) {
    for section in [settings::DELETED, settings::RELEASED] {
        let revived =
            merged.settings.keys(section).filter(|path| merged.entries.get(path).is_some());
        for path in revived.map(str::to_owned).collect::<Vec<_>>() {
            merged.settings.put(section, &path, None);
        }
    }
}

/// Whether an entry stays although the other side lacks it. A person's edit beats a deletion.
/// Nothing beats an untracking, after which every machine keeps its own copy, edits and all.
fn outlives_removal(
    base: Option<&Entry>,
    entry: &Entry,
    other_side: &Manifest,
    texts: &dyn Texts,
) -> Result<bool> {
    let Some(base) = base else { return Ok(true) };
    let can_be_beaten = other_side.is_deleted(&entry.path) || !Safeguard::UntrackingWins.is_on();
    Ok(can_be_beaten && is_edited(base, entry, texts)?)
}

pub(crate) fn merge_settings(base: &Settings, ours: &Settings, theirs: &Settings) -> Settings {
    let mut merged = theirs.clone();
    for change in base.changes_to(ours) {
        let section = &change.section;
        let key = &change.key;
        let mine = change.value.as_ref();
        let other = theirs.get(section, key);
        let agreed = three_way(base.get(section, key), mine, other);
        // Two machines rotated at once. Each slot is the only way to its key, so both stay.
        if section == settings::KEY_SLOTS
            && agreed.is_none()
            && let Some(second) = mine.min(other)
        {
            // The Go program's slots do not name their keys.
            let wrapped =
                BlobId::of(second.text_at("wrapped_dek").unwrap_or("").as_bytes()).short();
            let name = format!("{key}~{:.8}", second.text_at("key").unwrap_or(&wrapped));
            merged.put(section, &name, Some(second.clone()));
        }
        // A conflict changes only by moving with its file, which does not undo its resolution.
        let is_resolved = section == settings::CONFLICTS && mine.and(other).is_none();
        // Settings have no time, so any fixed order will do; a value beats its removal.
        let value = agreed.unwrap_or(mine.max(other).filter(|_| !is_resolved));
        merged.put(section, key, value.cloned());
    }
    merged
}

/// One side made a path a file or link, and the other put entries beneath it. The entries
/// stand, since they may be many, and the file becomes the conflict's other version.
fn settle_files_that_became_folders(ours: &Manifest, theirs: &Manifest, merged: &mut Manifest) {
    let mut blockers: BTreeMap<ManifestPath, Entry> = BTreeMap::new();
    for (mine, other) in ours.entries.differences(&theirs.entries) {
        let Some(entry) = mine.or(other).and_then(|entry| merged.entries.get(entry.path.as_str()))
        else {
            continue;
        };
        let above = entry.path.ancestors().filter_map(|folder| merged.entries.get(folder));
        for blocker in above.chain([entry]).filter(|entry| !entry.is_directory()) {
            // A side that had both already, as the Go program allows for a link, is left so.
            if blocks(merged, blocker) && !blocks(ours, blocker) && !blocks(theirs, blocker) {
                blockers.insert(blocker.path.clone(), blocker.clone());
            }
        }
    }
    for blocker in blockers.into_values() {
        merged.delete(&blocker.path, blocker.updated);
        Conflict::new(blocker, "one side made it a folder").record_in(merged);
    }
}

/// Whether the manifest has a file or link at that path, and also entries beneath it.
fn blocks(manifest: &Manifest, blocker: &Entry) -> bool {
    let path = blocker.path.as_str();
    manifest.entries.get(path).is_some_and(|entry| !entry.is_directory())
        && manifest.entries.beneath(path).next().is_some()
}
