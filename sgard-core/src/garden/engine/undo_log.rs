//! Saves what a command is about to change. All of its steps share one undo record.

use std::collections::HashSet;

use super::local_state::LocalState;
use crate::{
    disk,
    garden::{content::Contents, workspace::Workspace},
    machine::{
        Base, StateFolder,
        undo::{Before, Journal, Record, Saved},
    },
    model::{BlobId, Entry, Flag, Manifest, ManifestPath, Result, limits},
    parallel,
    worktree::{Payload, Write, open_file},
};

/// One step's part of the record.
pub(super) struct UndoLog {
    record: Record,
    /// As the earlier steps left it.
    journal: Journal,
}

impl UndoLog {
    /// `id` is the record of the command's earlier steps, if they changed anything.
    pub(super) fn open(folder: &StateFolder, id: Option<u64>, blank: Journal) -> Result<Self> {
        let (record, journal) = match id {
            Some(id) => Record::find(folder, Some(id))?,
            None => (Record::start(folder)?, blank),
        };
        Ok(Self { record, journal })
    }

    /// Copies what each write will replace.
    pub(super) fn save(&self, writes: &[Write], secrecy: &Secrecy) -> Result<Vec<Result<Saved>>> {
        let numbered: Vec<(usize, &Write)> = (self.record.next_copy()?..).zip(writes).collect();
        Ok(parallel::map(&numbered, parallel::FILES, |&(number, write)| {
            let machine = &secrecy.workspace.machine;
            let key = secrecy.is_sensitive(write).then(|| machine.local_key()).transpose()?;
            let base = secrecy.local.bases.get(write.path.as_str());
            let is_deleted = matches!(write.payload, Payload::Nothing);
            Ok(Saved {
                path: write.path.clone(),
                before: write.save(&self.record, number, key)?,
                base: base.map(base_digest),
                deleted: base.filter(|_| is_deleted).map(Base::to_text),
            })
        }))
    }

    /// Makes the record durable with these files as this step's. Of a path that is changed twice,
    /// only what was there first counts.
    pub(super) fn commit<'s>(&self, saved: impl Iterator<Item = &'s Saved>) -> Result<Journal> {
        let mut journal = self.journal.clone();
        let mut paths: HashSet<ManifestPath> =
            journal.files.iter().map(|it| it.path.clone()).collect();
        journal.files.extend(saved.filter(|it| paths.insert(it.path.clone())).cloned());
        self.record.commit(&journal)?;
        Ok(journal)
    }

    /// Leaves in the record only what has really been changed, and returns its id if that is anything.
    pub(super) fn close(self, planned: &Journal, changed: &[Saved]) -> Result<Option<u64>> {
        if changed.is_empty() && self.journal.files.is_empty() {
            return self.record.discard().map(|()| None);
        }
        let paths: HashSet<&ManifestPath> =
            self.journal.files.iter().chain(changed).map(|it| &it.path).collect();
        let is_as_planned = paths.len() == planned.files.len()
            && planned.files.iter().all(|saved| paths.contains(&saved.path));
        let journal = if is_as_planned { planned.clone() } else { self.commit(changed.iter())? };
        // No purge would find a copy that the journal does not name.
        let copy_of = |saved: &Saved| match saved.before {
            Before::File { copy, .. } => Some(copy),
            _ => None,
        };
        let named: HashSet<usize> = journal.files.iter().filter_map(copy_of).collect();
        for copy in self.record.copies()?.into_iter().filter(|copy| !named.contains(copy)) {
            disk::remove_file(&self.record.copy(copy))?;
        }
        Ok(Some(self.record.id))
    }
}

/// Tells which undo copies must be sealed.
pub(super) struct Secrecy<'a> {
    pub(super) workspace: &'a Workspace,
    pub(super) manifest: &'a Manifest,
    pub(super) contents: &'a Contents<'a>,
    pub(super) local: &'a LocalState,
}

impl Secrecy<'_> {
    /// Whether what the write replaces may hold a secret, so that its undo copy must be sealed.
    fn is_sensitive(&self, Write { path, found, .. }: &Write) -> bool {
        let Some(stat) = found.stat().filter(|stat| stat.is_file()) else {
            return false;
        };
        let entries = [
            self.manifest.entries.get(path.as_str()),
            self.local.bases.get(path.as_str()).map(|base| &base.entry),
        ];
        let seems_secret = || {
            let place = &found.place;
            let mut feed = |sink: &mut dyn FnMut(&[u8]) -> Result<()>| {
                disk::stream(&mut open_file(place)?.0, place, sink).map(drop)
            };
            self.contents.gate.suspect(&mut feed, &[]).is_ok_and(|suspicion| suspicion.is_some())
        };
        self.local.memory.is_secret(path)
            || self.local.memory.held.contains_key(path)
            || entries.into_iter().flatten().any(Entry::is_opaque)
            || stat.size <= limits::ENCRYPTED_BYTES && seems_secret()
    }
}

/// Tells one base from another in an undo journal.
pub(crate) fn base_digest(base: &Base) -> String {
    let mut bytes = Vec::new();
    base.entry.version.encode(&mut bytes);
    // One source has many renderings.
    if base.entry.is(Flag::Template) {
        base.version_on_disk().encode(&mut bytes);
    }
    BlobId::of(&bytes).short()
}
