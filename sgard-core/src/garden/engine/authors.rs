//! Tells a merge which machine made each side's version, so that a conflict can say.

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

impl Texts for Attributed<'_> {
    fn machine_of(&self, party: Party, entry: &Entry) -> Result<Option<String>> {
        let (head, versions) = match if party == Party::Ours { self.ours } else { self.theirs } {
            Source::ThisDisk => return self.workspace.machine.name().map(Some),
            Source::History(head, versions) => (*head, versions),
        };
        if versions.get().is_none() {
            let read = self.workspace.repository.versions(head)?;
            versions.get_or_init(|| read);
        }
        Ok(versions.get().and_then(|versions| versions.machine_of(entry)))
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
