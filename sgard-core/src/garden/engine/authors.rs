//! Tells a merge when, and on which machine, each side's versions were made.

use std::cell::OnceCell;

use crate::{
    garden::{content::Contents, workspace::Workspace},
    model::{Entry, ManifestPath, Result, RevisionId, Settings, Texts, merge::Party},
    repository::Versions,
};

/// Where one side's versions come from.
pub(super) enum Source {
    ThisDisk,
    /// It is read only if there is a conflict.
    History(Option<RevisionId>, OnceCell<Versions>),
}

impl Source {
    pub(super) fn history(head: Option<RevisionId>) -> Self {
        Self::History(head, OnceCell::new())
    }
}

pub(super) struct Attributed<'a> {
    pub(super) workspace: &'a Workspace,
    pub(super) contents: &'a Contents<'a>,
    pub(super) ours: &'a Source,
    pub(super) theirs: &'a Source,
}

impl Attributed<'_> {
    /// `None` for this machine's disk.
    fn versions(&self, party: Party) -> Result<Option<&Versions>> {
        let source = if party == Party::Ours { self.ours } else { self.theirs };
        let Source::History(head, versions) = source else { return Ok(None) };
        if versions.get().is_none() {
            let read = self.workspace.repository.versions(*head)?;
            versions.get_or_init(|| read);
        }
        Ok(versions.get())
    }
}

impl Texts for Attributed<'_> {
    fn machine_of(&self, party: Party, entry: &Entry) -> Result<Option<String>> {
        match self.versions(party)? {
            Some(versions) => Ok(versions.machine_of(entry)),
            None => self.workspace.machine.name().map(Some),
        }
    }

    fn history_of(&self, party: Party, entry: &Entry) -> Result<Vec<Entry>> {
        Ok(self.versions(party)?.into_iter().flat_map(|it| it.at(&entry.path)).cloned().collect())
    }

    fn load(&self, entry: &Entry) -> Result<Result<Vec<u8>, &'static str>> {
        self.contents.load(entry)
    }

    fn use_settings(&self, settings: &Settings) {
        self.contents.use_settings(settings);
    }

    fn can_seal(&self) -> Result<bool> {
        self.contents.can_seal()
    }

    fn moved(&self, entry: &Entry, to: &ManifestPath) -> Result<Option<Entry>> {
        self.contents.moved(entry, to)
    }

    fn save(&self, entry: Entry, bytes: &[u8]) -> Result<Entry> {
        self.contents.save(entry, bytes)
    }
}
