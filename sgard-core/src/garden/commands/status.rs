//! `status` and `list`: what is tracked, and how each path stands.

use std::{collections::BTreeSet, path::PathBuf};

use serde::Serialize;

use super::push::REMOTE_HEAD;
use crate::{
    garden::{
        Garden,
        content::Workbench,
        engine::{Difference, Passed, Survey, Surveyor},
        workspace::not_tracked,
    },
    machine::{Bases, Checkout, CleanMark, Memory},
    model::{
        Entry, Error, Flag, Manifest, ManifestPath, Result, Scope, manifest::settings::MIRRORS,
    },
    repository::State,
};

/// How a path on disk stands against its base and the repository.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum FileState {
    /// The same as in the repository.
    Ok,
    /// Edited here.
    Modified,
    /// In a mirrored folder, and not yet tracked.
    New,
    /// Untouched, while the repository has moved on.
    Outdated,
    /// Different, and this machine has no base for it.
    Diverged,
    /// Gone.
    Missing,
    /// Changed in a way that a checkpoint does not record.
    Drifted,
    /// It could not be read.
    Unreadable,
    /// Not meant for this machine, or not to be touched.
    Skipped,
}

impl FileState {
    /// The word for it, as in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Modified => "modified",
            Self::New => "new",
            Self::Outdated => "outdated",
            Self::Diverged => "diverged",
            Self::Missing => "missing",
            Self::Drifted => "drifted",
            Self::Unreadable => "unreadable",
            Self::Skipped => "skipped",
        }
    }
}

/// One path's state.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct PathStatus {
    /// The path.
    pub path: ManifestPath,
    /// How it stands.
    pub state: FileState,
    /// Whether it has an open conflict.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub conflict: bool,
    /// Why it is skipped or unreadable, unless it is simply meant for other machines.
    #[serde(skip)]
    pub reason: Option<Error>,
}

impl PathStatus {
    fn new(path: ManifestPath, state: FileState) -> Self {
        Self { path, state, conflict: false, reason: None }
    }
}

/// The state of every tracked path.
pub struct Status {
    tracked: Tracked,
    notable: Vec<PathStatus>,
    conflicts: BTreeSet<ManifestPath>,
    unpushed: bool,
}

/// Where the paths that are `ok` come from, if they are asked for.
enum Tracked {
    Surveyed(Manifest, Scope),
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
            Tracked::Surveyed(manifest, scope) => self.ok(manifest, scope).cloned().collect(),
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
            Tracked::Surveyed(manifest, scope) => self.ok(manifest, scope).count(),
            Tracked::Marked(mark) => mark.ok_count,
        }
    }

    fn ok<'a>(
        &'a self,
        manifest: &'a Manifest,
        scope: &'a Scope,
    ) -> impl Iterator<Item = &'a ManifestPath> {
        let paths = manifest.entries.iter().map(Entry::path).filter(|path| scope.covers(path));
        paths.filter(|&path| self.notable.binary_search_by(|other| other.path.cmp(path)).is_err())
    }

    /// The paths that have an open conflict.
    pub fn conflicts(&self) -> impl Iterator<Item = &ManifestPath> {
        self.conflicts.iter()
    }

    /// Whether there are revisions that the daemon did not have at the last contact.
    pub fn has_unpushed(&self) -> bool {
        self.unpushed
    }

    /// Whether nothing needs attention.
    pub fn is_clean(&self) -> bool {
        self.conflicts.is_empty()
            && self.notable.iter().all(|status| status.state == FileState::Skipped)
    }
}

/// What a command that only reads has to go on. It takes no lock.
pub(crate) struct View<'g> {
    pub(super) workbench: Workbench<'g>,
    pub(super) checkout: Checkout,
    pub(super) state: State,
    pub(crate) bases: Bases,
    pub(super) memory: Memory,
    /// They are not saved so: they count again once a sync has brought back what a backup lacked.
    has_dropped_bases: bool,
}

impl Garden {
    pub(crate) fn view(&self) -> Result<View<'_>> {
        self.require_repository()?;
        let checkout = self.checkout()?;
        // The bases first: a writer saves them last, so these are never ahead of the head.
        let (mut bases, state) = Bases::load(&checkout, |listing| {
            listing.into_iter().for_each(|seen| self.repository.recall_listing(seen));
            self.state()
        })?;
        let state = state?;
        let has_dropped_bases = self.drop_stale_bases(&mut bases, &state, None)?;
        let memory = Memory::load(&checkout)?;
        Ok(View {
            workbench: Workbench::new(self, &state, &memory),
            memory,
            checkout,
            state,
            bases,
            has_dropped_bases,
        })
    }

    /// The tracked entries beneath the paths, or all of them.
    pub fn list(&self, paths: &[PathBuf]) -> Result<Vec<Entry>> {
        self.entries_in(&self.state()?.manifest, paths)
    }

    pub(super) fn entries_in(&self, manifest: &Manifest, paths: &[PathBuf]) -> Result<Vec<Entry>> {
        let scope = self.tracked_scope(paths, manifest)?;
        Ok(manifest.entries.iter().filter(|entry| scope.covers(&entry.path)).cloned().collect())
    }

    /// How the paths, or all tracked ones, stand.
    pub fn status(&self, paths: &[PathBuf]) -> Result<Status> {
        self.require_repository()?;
        let checkout = self.checkout()?;
        let unpushed = |head| {
            self.repository.note(REMOTE_HEAD).is_some_and(|known| known.parse().ok() != head)
        };
        let circumstances = self.circumstances(&checkout).ok().filter(|_| paths.is_empty());
        if let Some((circumstances, head)) = circumstances
            && let Some(mark) = self.clean_mark(&checkout, circumstances)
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
            });
        }
        let mut view = self.view()?;
        let (manifest, scope) = (view.state.manifest.clone(), self.scope(paths)?);
        let mut surveyor = view.surveyor();
        surveyor.may_open = false;
        let mut survey = surveyor.survey(&scope)?;
        let agreed = std::mem::take(&mut survey.agreed);
        let mut notable = surveyor.states(survey, &scope)?;
        drop(surveyor);
        let conflicts: BTreeSet<_> = manifest
            .conflicts()
            .into_iter()
            .map(|it| it.other.path)
            .filter(|path| scope.covers(path))
            .collect();
        notable.retain(|status| scope.covers(&status.path));
        notable.sort_by(|a, b| a.path.cmp(&b.path));
        notable.iter_mut().for_each(|status| status.conflict = conflicts.contains(&status.path));
        for path in scope.paths().filter(|path| {
            !path.is_root() && manifest.entries.within(path.as_str()).next().is_none()
        }) {
            let is_mirror = manifest.settings.has(MIRRORS, path.as_str());
            if !is_mirror && !notable.iter().any(|status| status.path.is_within(path.as_str())) {
                return Err(not_tracked(path));
            }
        }
        agreed.into_iter().for_each(|base| view.bases.set(base));
        circumstances.and_then(|(circumstances, _)| view.mark_if_clean(&notable, circumstances));
        let unpushed = unpushed(view.state.head);
        // Saving spares the next command some reading; a failure to is nobody's concern.
        let _ = view.save(self.dry_run);
        Ok(Status { tracked: Tracked::Surveyed(manifest, scope), notable, conflicts, unpushed })
    }
}

impl View<'_> {
    pub(super) fn surveyor(&self) -> Surveyor<'_> {
        Surveyor::new(&self.workbench, &self.state.manifest, &self.bases, &self.memory)
    }

    fn save(self, dry_run: bool) -> Result<()> {
        // A small manifest.yaml is read sooner than a note of it is written.
        let listing =
            self.workbench.garden.repository.listing_seen().filter(|(stat, _)| stat.size > 200_000);
        if (self.bases.has_changes() || listing.is_some() && listing != self.bases.listing)
            && !dry_run
            && !self.has_dropped_bases
            && let Some(_lock) = self.checkout.try_lock()?
            && !self.bases.are_stale()
        {
            self.bases.save(self.state.head, listing)?;
        }
        Ok(())
    }
}

impl Surveyor<'_> {
    /// Whether an edit of a template's output cannot be carried back. Where trying would take a
    /// key or a command, it is what the last checkpoint found.
    fn has_drifted(&self, Difference { base, found, .. }: &Difference) -> bool {
        let Some(base) = base.as_ref().filter(|base| {
            base.entry.is(Flag::Template)
                && found.version().is_some_and(|it| it.content.type_name() == "file")
        }) else {
            return false;
        };
        if !self.is_open(&base.entry) {
            return base
                .shown
                .as_ref()
                .zip(found.stat())
                .is_some_and(|(shown, stat)| shown.drifted_at == stat.modified);
        }
        !self.can_be_carried_back(base)
    }

    fn states(&self, survey: Survey, scope: &Scope) -> Result<Vec<PathStatus>> {
        let mut states = Vec::new();
        for difference in survey.differences {
            let state = match difference.situation.state() {
                Some(FileState::Modified) if self.has_drifted(&difference) => FileState::Drifted,
                state => state.unwrap_or(FileState::Ok),
            };
            states.push(PathStatus::new(difference.entry.path, state));
        }
        for (entry, passed) in survey.passed {
            let (state, reason) = match passed {
                Passed::NotForThisMachine => (FileState::Skipped, None),
                Passed::Barred(error) => (FileState::Skipped, Some(error)),
                Passed::Unreadable(error) => (FileState::Unreadable, Some(error)),
            };
            states.push(PathStatus { reason, ..PathStatus::new(entry.path, state) });
        }
        for base in self.orphans(scope) {
            let state = self.departure(&base).ok().and_then(|it| it.situation.state());
            if let Some(state) =
                state.filter(|_| self.manifest.entries.get(base.path().as_str()).is_none())
            {
                states.push(PathStatus::new(base.entry.path, state));
            }
        }
        states.extend(
            self.new_in_mirrors()?
                .leaves
                .into_iter()
                .map(|path| PathStatus::new(path, FileState::New)),
        );
        Ok(states)
    }
}
