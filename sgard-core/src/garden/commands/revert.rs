//! `revert`: takes back one revision with another.

use super::{Garden, remove::release_from_mirror};
use crate::{
    garden::engine::{Pass, RestoreOptions, note_renames, update_files},
    model::{
        Action, Delta, REVERTS, Reason, Renames, Report, Result,
        manifest::settings::{
            CONFLICTS, DATA_KEYS, DELETED, ENCRYPTED_MIRRORS, ENCRYPTION, KEY_SLOTS, PURGES,
            REQUIRES,
        },
        merge::merge_renamed,
    },
    repository::changes_between,
};

impl Garden {
    /// Records a revision that takes back one revision's changes, and updates the files. Later
    /// changes stay. A file that the revision added is untracked, not deleted.
    pub fn revert(&self, revision: &str, options: &RestoreOptions) -> Result<Report> {
        self.workspace.require_repository()?;
        let mut session = self.begin("revert")?;
        let repository = &self.workspace.repository;
        let target_id = repository.find_revision(session.transaction.recorded.head, revision)?;
        let target = repository.revision(target_id)?;
        let after = repository.manifest_at(target.id())?;
        let mut before = repository.manifest_or_empty(target.first_parent())?;
        if before.settings.section(KEY_SLOTS) != after.settings.section(KEY_SLOTS) {
            session.report.skip(
                "~",
                "keys and passphrases are not taken back, since later content may need them",
                "`sg encrypt list-slots` shows the slots",
            );
        }
        // Purges, keys, encryption and new conflicts are not taken back.
        for change in before.settings.changes_to(&after.settings) {
            let section = change.section.as_str();
            if [PURGES, REQUIRES, ENCRYPTION, KEY_SLOTS, DATA_KEYS].contains(&section)
                || [CONFLICTS, ENCRYPTED_MIRRORS].contains(&section) && change.value.is_some()
                // The path's earlier deletion was of another file.
                || section == DELETED && change.value.is_none()
            {
                before.settings.put(section, &change.key, change.value);
            }
        }
        let current = session.transaction.manifest.clone();
        let mut taken_back = Renames::default();
        for (from, to) in
            Renames::between(&repository.manifest_or_empty(target.first_parent())?, &after).iter()
        {
            before.mark_renamed(to, from, self.workspace.now());
            taken_back.add(to, from);
        }
        let head = session.transaction.recorded.head;
        let since = repository.renames_since(head, &[target.id()])?;
        session.transaction.manifest =
            merge_renamed(&after, [&current, &before], [&since, &taken_back], &session.contents)?;
        session.transaction.manifest.stamp = current.stamp.clone();
        // A later deletion stays one, although taking back the addition only untracks.
        for change in session.transaction.manifest.settings.changes_to(&current.settings) {
            if change.section == DELETED
                && change.value.is_some()
                && session.transaction.manifest.entries.get(&change.key).is_none()
                && after.entries.get(&change.key).is_some()
            {
                session.transaction.manifest.settings.put(DELETED, &change.key, change.value);
            }
        }
        // A conflict cannot be opened again once its other side is purged.
        for conflict in session.transaction.manifest.conflicts() {
            let is_reopened = !current.settings.has(CONFLICTS, &conflict.id);
            if is_reopened && !session.contents.blobs.has_content(&conflict.other) {
                session.transaction.manifest.settings.put(CONFLICTS, &conflict.id, None);
            }
        }
        let mut touched = Vec::new();
        for change in changes_between(&current, &session.transaction.manifest) {
            match session.transaction.manifest.entries.get(change.path.as_str()).cloned() {
                Some(mut entry) => {
                    if entry.plain_blob().is_some() && session.local.memory.must_seal(&entry) {
                        let hint = format!("`sg add --decrypt {}` stops that", entry.path.quoted());
                        session.report.skip(&entry.path, "it stays encrypted", hint);
                    }
                    entry.updated = self.workspace.now();
                    session.transaction.manifest.track(entry);
                }
                // Left on disk, it would be in the way of the entries that come back beneath it.
                None if session.transaction.manifest.is_folder(&change.path)
                    && !current.is_folder(&change.path) =>
                {
                    session.transaction.manifest.delete(&change.path, self.workspace.now())
                }
                None if change.action == Action::Untracked => release_from_mirror(
                    session.workspace,
                    &mut session.transaction.manifest,
                    &change.path,
                ),
                None => {}
            }
            touched.extend(change.paths().cloned());
        }
        // A revision that names content which is gone could be neither restored nor pushed.
        for entry in &Delta::between(&after, &before).put {
            if let Some(blob) = entry.blob() {
                repository
                    .stream_blob(blob, |_| Ok(()))
                    .map_err(|error| error.about(&entry.path))?;
            }
        }
        let subject = target.info.message.lines().next().unwrap_or("");
        let mut reason = Reason::new(format!("revert {}: {subject:.200}", target.id().short()));
        reason.trailers.insert(REVERTS.into(), target.id().to_string());
        session.record_changes(reason)?;
        let recorded = &session.transaction.recorded;
        note_renames(repository, &mut session.local, &recorded.manifest, head, recorded.head)?;
        if !touched.is_empty() {
            update_files(
                &mut session,
                &Pass::following(&current, &touched.into_iter().collect(), options),
            )?;
        }
        session.announce_conflicts();
        session.finish()
    }
}
