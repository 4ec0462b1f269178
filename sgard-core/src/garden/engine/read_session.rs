//! The state that a read-only command works from. It takes no lock.

use super::{
    awaited_moves::note_renames, local_state::LocalState, scan::Scanner,
    stale_bases::drop_stale_bases,
};
use crate::{
    garden::{content::Contents, workspace::Workspace},
    machine::Bases,
    model::Result,
    repository::{LastEntries, State},
};

/// A smaller manifest.yaml is quicker to read again than to cache with the bases.
const LARGE_MANIFEST_BYTES: u64 = 200_000;

pub(crate) struct ReadSession<'w> {
    pub(crate) workspace: &'w Workspace,
    pub(crate) state: State,
    pub(crate) local: LocalState,
    pub(crate) contents: Contents<'w>,
    last_entries: LastEntries,
    /// Not if some were dropped: those count again once a sync has brought back the revisions that a
    /// restored backup lacks. Nor if moves are awaited, which the next command learns by their head.
    may_save_bases: bool,
}

impl<'w> ReadSession<'w> {
    pub(crate) fn begin(workspace: &'w Workspace) -> Result<Self> {
        workspace.require_repository()?;
        let folder = workspace.state_folder()?;
        // The bases first: a writer saves them last, so these are never ahead of the head.
        let (mut bases, state) = Bases::load(&folder, |manifest_file| {
            workspace.repository.recall_manifest_file(manifest_file);
            workspace.state()
        })?;
        let state = state?;
        let has_dropped_bases = drop_stale_bases(workspace, &mut bases, &state, &[])?;
        let known = bases.head;
        let mut local = LocalState::load(folder, bases)?;
        let awaits_moves =
            note_renames(&workspace.repository, &mut local, &state.manifest, known, state.head)?;
        Ok(Self {
            workspace,
            contents: Contents::new(workspace, &state.manifest, &local.memory),
            last_entries: LastEntries::new(&workspace.repository, state.head),
            state,
            local,
            may_save_bases: !has_dropped_bases && !awaits_moves,
        })
    }

    pub(crate) fn scanner(&self) -> Scanner<'_> {
        Scanner::new(
            self.workspace,
            &self.contents,
            &self.state.manifest,
            &self.last_entries,
            &self.local,
        )
    }

    /// Saves the bases that a scan has found, unless another command is at work or has been since.
    pub(crate) fn save_bases(self) -> Result<()> {
        let seen = self.workspace.repository.manifest_file_seen();
        let seen = seen.filter(|(stat, _)| stat.size > LARGE_MANIFEST_BYTES);
        let LocalState { folder, bases, .. } = self.local;
        if (bases.has_changes() || seen.is_some() && seen != bases.manifest_file)
            && self.may_save_bases
            && let Some(_lock) = folder.try_lock()?
            && !bases.are_stale()
        {
            bases.save(self.state.head, seen)?;
        }
        Ok(())
    }
}
