//! `status` and `list`: what is tracked, and how each path stands.

use std::{collections::BTreeSet, path::PathBuf};

use super::{
    Garden,
    quick_status::{clean_mark, mark_if_clean, status_inputs_digest},
};
use crate::{
    garden::{
        engine::{Difference, FileState, PathStatus, ReadSession, Scan, Scanner, SkipReason},
        workspace::{REMOTE_HEAD, not_tracked},
    },
    machine::{CleanMark, Memory},
    model::{
        Entry, Flag, Manifest, ManifestPath, Renames, Result, Scope, manifest::settings::MIRRORS,
    },
};

/// The state of every tracked path.
pub struct Status {
    tracked: Tracked,
    notable: Vec<PathStatus>,
    conflicts: BTreeSet<ManifestPath>,
    unpushed: bool,
    ignored_by_git: usize,
}

/// Where the paths that are `ok` come from, if they are asked for.
enum Tracked {
    Scanned(Manifest, Scope),
    Marked(CleanMark),
}

impl Status {
    /// The paths that are not `ok`, in order.
    pub fn notable(&self) -> &[PathStatus] {
        &self.notable
    }

    /// Every path, in order.
    pub fn all(&self) -> Vec<PathStatus> {
        let mut all = self.notable.clone();
        let ok = match &self.tracked {
            Tracked::Scanned(manifest, scope) => self.ok(manifest, scope).cloned().collect(),
            Tracked::Marked(mark) => mark.ok_paths().unwrap_or_default(),
        };
        all.extend(ok.iter().map(|path| PathStatus {
            conflict: self.conflicts.contains(path),
            ..PathStatus::new(path.clone(), FileState::Ok)
        }));
        all.sort_by(|a, b| a.path.cmp(&b.path));
        all
    }

    /// How many paths are `ok`.
    pub fn ok_count(&self) -> usize {
        match &self.tracked {
            Tracked::Scanned(manifest, scope) => self.ok(manifest, scope).count(),
            Tracked::Marked(mark) => mark.ok_count,
        }
    }

    fn ok<'a>(
        &'a self,
        manifest: &'a Manifest,
        scope: &'a Scope,
    ) -> impl Iterator<Item = &'a ManifestPath> {
        let paths = manifest.entries.iter().map(Entry::path).filter(|path| scope.covers(path));
        let left: BTreeSet<&ManifestPath> =
            self.notable.iter().filter_map(|it| it.from.as_ref()).collect();
        paths.filter(move |&path| {
            !left.contains(path)
                && self.notable.binary_search_by(|other| other.path.cmp(path)).is_err()
        })
    }

    /// The paths that have an open conflict.
    pub fn conflicts(&self) -> impl Iterator<Item = &ManifestPath> {
        self.conflicts.iter()
    }

    /// Whether there are revisions that the daemon did not have at the last contact.
    pub fn has_unpushed(&self) -> bool {
        self.unpushed
    }

    /// How many untracked files and folders in mirrors are left out because git ignores them.
    pub fn ignored_by_git(&self) -> usize {
        self.ignored_by_git
    }

    /// Whether nothing needs attention.
    pub fn is_clean(&self) -> bool {
        self.conflicts.is_empty()
            && self.notable.iter().all(|status| status.state == FileState::Skipped)
    }
}

impl Garden {
    /// The tracked entries beneath the paths, or all of them.
    pub fn list(&self, paths: &[PathBuf]) -> Result<Vec<Entry>> {
        self.workspace.entries_in(&self.workspace.state()?.manifest, paths)
    }

    /// How the paths, or all tracked ones, stand.
    pub fn status(&self, paths: &[PathBuf]) -> Result<Status> {
        self.workspace.require_repository()?;
        self.seal_abandoned_drafts_if_possible();
        let state_folder = self.workspace.state_folder()?;
        let unpushed = |head| {
            self.workspace
                .repository
                .note(REMOTE_HEAD)
                .is_some_and(|known| known.parse().ok() != head)
        };
        let status_inputs =
            status_inputs_digest(&self.workspace, &state_folder).filter(|_| paths.is_empty());
        if let Some((status_inputs, head)) = status_inputs
            && let Some(mark) = clean_mark(&self.workspace, &state_folder, status_inputs)
        {
            let notable = mark
                .skipped
                .iter()
                .map(|path| PathStatus::new(path.clone(), FileState::Skipped))
                .collect();
            return Ok(Status {
                tracked: Tracked::Marked(mark),
                notable,
                conflicts: BTreeSet::new(),
                unpushed: unpushed(head),
                ignored_by_git: 0,
            });
        }
        let mut session = ReadSession::begin(&self.workspace)?;
        self.mention_other_heads()?;
        let manifest = session.state.manifest.clone();
        let scope = self.workspace.scope(paths)?;
        let mut scanner = session.scanner();
        scanner.may_open = false;
        let mut scan = scanner.scan(&scope)?;
        let agreed = std::mem::take(&mut scan.agreed);
        let (new, moved) = scanner.new_in_mirrors()?;
        let ignored_by_git = new.ignored_by_git.iter().filter(|path| scope.covers(path)).count();
        let mut notable = path_states(&scanner, scan, &scope)?;
        notable.extend(new.leaves.into_iter().map(|path| PathStatus::new(path, FileState::New)));
        show_renames(
            &mut notable,
            &Renames::from_map(&moved.files.into_iter().collect()),
            &session.local.memory,
        );
        drop(scanner);
        let conflicts: BTreeSet<_> = manifest
            .conflicts()
            .into_iter()
            .map(|it| it.other.path)
            .filter(|path| scope.covers(path))
            .collect();
        notable.retain(|status| status.paths().any(|path| scope.covers(path)));
        notable.sort_by(|a, b| a.path.cmp(&b.path));
        for status in &mut notable {
            status.conflict = conflicts.contains(&status.path);
        }
        for path in scope.paths().filter(|path| {
            !path.is_root() && manifest.entries.within(path.as_str()).next().is_none()
        }) {
            let is_mirror = manifest.settings.has(MIRRORS, path.as_str());
            if !is_mirror
                && !notable.iter().flat_map(PathStatus::paths).any(|it| it.is_within(path.as_str()))
            {
                return Err(not_tracked(path));
            }
        }
        for base in agreed {
            session.local.bases.set(base);
        }
        if let Some((status_inputs, _)) = status_inputs {
            mark_if_clean(&session, &notable, status_inputs);
        }
        let unpushed = unpushed(session.state.head);
        // Saving only spares the next command some reading, so ignore a failure.
        let _ = session.save_bases();
        Ok(Status {
            tracked: Tracked::Scanned(manifest, scope),
            notable,
            conflicts,
            unpushed,
            ignored_by_git,
        })
    }
}

/// Whether an edit of a template's output cannot be carried back. Where trying would take a
/// key or a command, it is what the last checkpoint found.
fn has_drifted(scanner: &Scanner, Difference { base, found, .. }: &Difference) -> bool {
    let Some(base) = base.as_ref().filter(|base| {
        base.entry.is(Flag::Template)
            && found.version().is_some_and(|it| it.content.type_name() == "file")
    }) else {
        return false;
    };
    if !scanner.is_open(&base.entry) {
        return base
            .shown
            .as_ref()
            .zip(found.stat())
            .is_some_and(|(shown, stat)| shown.drifted_at == stat.modified);
    }
    !scanner.can_be_carried_back(base)
}

fn path_states(scanner: &Scanner, scan: Scan, scope: &Scope) -> Result<Vec<PathStatus>> {
    let mut states = Vec::new();
    for difference in scan.differences {
        let state = match difference.situation.state() {
            Some(FileState::Modified) if has_drifted(scanner, &difference) => FileState::Drifted,
            state => state.unwrap_or(FileState::Ok),
        };
        states.push(PathStatus::new(difference.entry.path, state));
    }
    for (entry, skipped) in scan.skipped {
        let (state, reason) = match skipped {
            SkipReason::NotForThisMachine => (FileState::Skipped, None),
            SkipReason::Own => continue,
            SkipReason::Moving => (FileState::Outdated, None),
            SkipReason::Forbidden(error) => (FileState::Skipped, Some(error)),
            SkipReason::Unreadable(error) => (FileState::Unreadable, Some(error)),
        };
        states.push(PathStatus { reason, ..PathStatus::new(entry.path, state) });
    }
    for base in scanner.orphans(scope) {
        let state = scanner.dropped_path(&base).ok().and_then(|it| it.situation.state());
        if let Some(state) = state
            && scanner.manifest.entries.get(base.path().as_str()).is_none()
        {
            states.push(PathStatus::new(base.entry.path, state));
        }
    }

    Ok(states)
}

/// Makes one row of a missing file and the new one that it was moved to, and says where a file
/// still is that another machine has renamed.
fn show_renames(states: &mut Vec<PathStatus>, by_hand: &Renames, memory: &Memory) {
    let moved_away = by_hand.to_map();
    let awaited = Renames::from_map(&memory.moves);
    states.retain(|status| !moved_away.contains_key(&status.path));
    for status in states {
        if by_hand.former_of(&status.path).is_some() {
            status.state = FileState::Renamed;
        }
        status.from = by_hand.former_of(&status.path).or(awaited.former_of(&status.path)).cloned();
    }
}
