//! Moves the user's files, with an undo record as for any other change to them.

use super::Applier;
use crate::{
    machine::undo::{Before, Saved},
    model::{Error, ManifestPath, Mode, PathChange, Result},
    worktree::{Found, Mover, Payload, Write},
};

impl Applier<'_> {
    /// Moves each file that was found to the path beside it. The caller moves the bases.
    pub(in crate::garden::engine) fn move_files(
        &mut self,
        moves: &[(ManifestPath, Found, ManifestPath)],
    ) -> Result<Vec<Result<()>>> {
        let outcomes = if self.workspace.is_dry_run() || moves.is_empty() {
            vec![Ok(()); moves.len()]
        } else {
            self.move_on_disk(moves)?
        };
        for ((from, _, to), _) in moves.iter().zip(&outcomes).filter(|(_, outcome)| outcome.is_ok())
        {
            self.report.files.push(PathChange::renamed(from.clone(), to.clone()));
        }
        Ok(outcomes)
    }

    fn move_on_disk(
        &mut self,
        moves: &[(ManifestPath, Found, ManifestPath)],
    ) -> Result<Vec<Result<()>>> {
        let inodes =
            moves.iter().filter_map(|(from, found, _)| Some((from.clone(), found.stat()?.inode)));
        self.local.memory.moves_begun.extend(inodes);
        self.local.save_memory(&self.workspace.machine, self.contents)?;
        // To an undo, a move is a deletion and a new file.
        let deletion = |(from, found, _): &(ManifestPath, Found, ManifestPath)| Write {
            path: from.clone(),
            payload: Payload::Nothing,
            mode: Mode::FILE,
            found: found.clone(),
        };
        let sources: Vec<Write> = moves.iter().map(deletion).collect();
        // A name that is there already is this very file in another spelling, or has its own copy.
        let arrival = |(.., to): &(ManifestPath, Found, ManifestPath)| {
            let is_new = !self.workspace.has(to) || self.workspace.has_folder(to);
            is_new.then(|| Saved {
                path: to.clone(),
                before: Before::Absent,
                base: None,
                deleted: None,
            })
        };
        let arrivals: Vec<Option<Saved>> = moves.iter().map(arrival).collect();
        let log = self.undo_log()?;
        let saved = log.save(&sources, &self.secrecy())?;
        let ready: Vec<usize> = (0..moves.len()).filter(|&at| saved[at].is_ok()).collect();
        let journal =
            log.commit(saved.iter().flatten().chain(ready.iter().flat_map(|&at| &arrivals[at])))?;

        let guard = self.workspace.guard(self.manifest, &self.local.memory);
        let mut opened =
            self.open_read_only_folders(&guard, moves.iter().flat_map(|(from, _, to)| [from, to]));
        let pairs: Vec<_> = ready.iter().map(|&at| (&sources[at], &moves[at].2)).collect();
        let moved = Mover { guard: &guard, manifest: self.manifest, opened: &mut opened }
            .move_all(&pairs)?;
        let mut outcomes: Vec<Result<()>> =
            saved.iter().map(|it| it.as_ref().map(drop).map_err(Error::clone)).collect();
        for (at, outcome) in ready.into_iter().zip(moved) {
            outcomes[at] = outcome;
        }
        let done: Vec<usize> = (0..moves.len()).filter(|&at| outcomes[at].is_ok()).collect();
        let mut changed: Vec<Saved> = done.iter().flat_map(|&at| saved[at].clone()).collect();
        for &at in &done {
            changed.extend(arrivals[at].clone());
            changed.extend(self.remove_emptied_folders(&guard, &moves[at].0));
        }
        drop(opened);
        self.report.undo = log.close(&journal, &changed)?;
        Ok(outcomes)
    }
}
