//! Compares the disk with the bases and the manifest. Every command's view of a file comes from
//! here, so `status` cannot disagree with what `checkpoint` or `pull` then does.

mod compare;
mod dropped_paths;
mod links;
mod mirrors;
mod moved;

use std::{
    collections::{BTreeSet, HashMap},
    sync::OnceLock,
};

pub(crate) use self::{dropped_paths::DroppedPath, moved::Moved};
use super::{decide::Situation, local_state::LocalState, write_plan::WritePlan};
use crate::{
    disk::{FolderCursor, StatCutoff},
    garden::{content::Contents, workspace::Workspace},
    machine::{Base, Bases, Former, Labels, Memory},
    model::{
        BlobId, Code, Content, Entry, Error, Flag, Manifest, ManifestPath, Result, Scope, limits,
    },
    parallel,
    repository::LastEntries,
    worktree::{Found, Guard, OnDisk},
};

/// Pages hold 128 entries on average, and a thread costs about as much as 300 stats.
const PAGES_FOR_THREADS: usize = 8;

/// An entry that differs from the disk.
#[derive(Debug, Clone)]
pub(crate) struct Difference {
    pub(crate) entry: Entry,
    pub(crate) base: Option<Base>,
    pub(crate) found: Found,
    pub(crate) situation: Situation,
}

/// Why an entry was not compared.
#[derive(Debug, Clone)]
pub(crate) enum SkipReason {
    NotForThisMachine,
    /// It is only to be created, and is here.
    Own,
    /// Its file is still at a former path, or another file that is to move is still at this one.
    Moving,
    /// It must not be touched, for now or for good.
    Forbidden(Error),
    Unreadable(Error),
}

/// What a scan found. Entries that are in none of its lists are `ok`.
#[derive(Default)]
pub(crate) struct Scan {
    pub(crate) differences: Vec<Difference>,
    pub(crate) skipped: Vec<(Entry, SkipReason)>,
    /// Bases to save for files that match the repository.
    pub(crate) agreed: Vec<Base>,
}

pub(crate) struct Scanner<'a> {
    pub(crate) workspace: &'a Workspace,
    pub(super) contents: &'a Contents<'a>,
    /// Whether it may open secrets and run the command that fetches them, as `status` must not.
    pub(crate) may_open: bool,
    pub(crate) manifest: &'a Manifest,
    pub(crate) bases: &'a Bases,
    pub(super) memory: &'a Memory,
    /// What this command is about to delete counts as gone, with all beneath it.
    pub(super) plan: Option<&'a WritePlan>,
    /// The paths that awaited moves lead to.
    arriving: BTreeSet<&'a ManifestPath>,
    last_entries: &'a LastEntries,
    cutoff: StatCutoff,
    guard: OnceLock<Guard>,
    labels: OnceLock<Result<Labels>>,
    former: OnceLock<Result<Former>>,
    folders_by_case: OnceLock<HashMap<String, Vec<String>>>,
}

impl<'a> Scanner<'a> {
    pub(crate) fn new(
        workspace: &'a Workspace,
        contents: &'a Contents<'a>,
        manifest: &'a Manifest,
        last_entries: &'a LastEntries,
        local: &'a LocalState,
    ) -> Self {
        Self {
            workspace,
            contents,
            may_open: true,
            manifest,
            bases: &local.bases,
            memory: &local.memory,
            plan: None,
            arriving: local.memory.moves.values().collect(),
            last_entries,
            cutoff: StatCutoff::now(),
            guard: OnceLock::new(),
            labels: OnceLock::new(),
            former: OnceLock::new(),
            folders_by_case: OnceLock::new(),
        }
    }

    /// Whether the entry is one that this machine may compare and write. In doubt it is not.
    pub(crate) fn is_in_use_here(&self, entry: &Entry) -> bool {
        self.skip_reason(entry).is_ok_and(|reason| reason.is_none())
    }

    pub(crate) fn guard(&self) -> &Guard {
        self.guard.get_or_init(|| {
            let mut guard = self.workspace.guard(self.manifest, self.memory);
            guard.not_moved = self.plan.map(|plan| plan.not_moved.clone()).unwrap_or_default();
            guard
        })
    }

    pub(crate) fn scan(&self, scope: &Scope) -> Result<Scan> {
        let pages = self.manifest.entries.pages();
        let parts =
            parallel::map(pages, PAGES_FOR_THREADS, |page| self.scan_page(&page.entries, scope));
        let mut all = Scan::default();
        for part in parts {
            let part = part?;
            all.differences.extend(part.differences);
            all.skipped.extend(part.skipped);
            all.agreed.extend(part.agreed);
        }
        Ok(all)
    }

    /// Walks one page and the bases, side by side.
    fn scan_page(&self, page: &[Entry], scope: &Scope) -> Result<Scan> {
        let mut part = Scan::default();
        let mut bases =
            self.bases.starting_at(page.first().map_or("", |entry| entry.path.as_str())).peekable();
        let mut cursor = FolderCursor::new(&self.workspace.root);
        for entry in page {
            let mut base = bases.next_if(|base| *base.path() == entry.path);
            while base.is_none() && bases.next_if(|base| *base.path() < entry.path).is_some() {
                base = bases.next_if(|base| *base.path() == entry.path);
            }
            if !scope.covers(&entry.path) {
                continue;
            }
            if let Some(skipped) = self.skip_reason(entry)? {
                part.skipped.push((entry.clone(), skipped));
                continue;
            }
            if self.is_moving(&entry.path) {
                part.skipped.push((entry.clone(), SkipReason::Moving));
                continue;
            }
            let is_unchanged = base.is_some_and(|base| {
                base.stat.is_some()
                    && self.is_current(base, entry)
                    && cursor.stat(entry.path.as_str()) == base.stat
            });
            if !is_unchanged {
                self.examine(entry, base, &mut part);
            }
        }
        Ok(part)
    }

    /// Whether the repository is where it was when the base was taken.
    fn is_current(&self, base: &Base, entry: &Entry) -> bool {
        base.entry.same_state(entry) && self.has_current_inputs(base)
    }

    #[inline]
    pub(super) fn has_current_inputs(&self, base: &Base) -> bool {
        if base.entry.target().is_some() {
            return self.workspace.version_here(&base.entry) == *base.version_on_disk();
        }
        base.shown
            .as_ref()
            .is_none_or(|shown| self.contents.renderer.are_current(&base.entry, shown.inputs))
    }

    /// Whether an awaited move starts or ends at the path.
    #[inline]
    fn is_moving(&self, path: &ManifestPath) -> bool {
        !self.arriving.is_empty()
            && (self.arriving.contains(path) || self.memory.moves.contains_key(path))
    }

    #[inline]
    pub(crate) fn skip_reason(&self, entry: &Entry) -> Result<Option<SkipReason>> {
        if !entry.attributes().is_empty() && !self.is_meant_for_here(entry)? {
            return Ok(Some(SkipReason::NotForThisMachine));
        }
        if self.manifest.excludes(&entry.path) || entry.path.is_root() {
            return Ok(Some(SkipReason::NotForThisMachine));
        }
        if entry.is(Flag::OmitBlank) && self.has_nothing_to_write(entry) {
            return Ok(Some(SkipReason::NotForThisMachine));
        }
        if entry.is(Flag::Create) && self.workspace.has(&entry.path) {
            return Ok(Some(SkipReason::Own));
        }
        Ok(self.check_allowed(&entry.path).err().map(SkipReason::Forbidden))
    }

    /// A file that sgard has written stays its own, and is emptied rather than left as it was.
    fn has_nothing_to_write(&self, entry: &Entry) -> bool {
        let is_blank = |source: Vec<u8>| self.contents.renderer.is_blank(&entry.path, &source);
        entry.is(Flag::Template)
            && !entry.is_encrypted()
            && self.bases.get(entry.path.as_str()).is_none()
            && self.contents.read(entry, limits::TEXT_BYTES).is_ok_and(is_blank)
    }

    pub(super) fn is_meant_for_here(&self, entry: &Entry) -> Result<bool> {
        let labels = self
            .labels
            .get_or_init(|| self.workspace.labels(self.manifest))
            .as_ref()
            .map_err(Error::clone)?;
        let needed = |inner: &Entry| !inner.is(Flag::Parent) && labels.admit(inner);
        Ok(labels.admit(entry)
            && (!entry.is(Flag::Parent)
                || self.manifest.entries.beneath(entry.path.as_str()).any(needed)))
    }

    /// Fails for a path outside the root that this machine has not allowed.
    #[inline]
    pub(crate) fn check_allowed(&self, path: &ManifestPath) -> Result<()> {
        if !path.is_absolute() {
            return Ok(());
        }
        if self.workspace.is_checkout {
            return Err(Error::new(
                Code::UnsafePath,
                "it lies outside this checkout's folder",
                "a folder checkout never writes there",
            ));
        }
        let mut covering = path.ancestors().chain([path.as_str()]);
        if covering.any(|allowed| self.memory.outside.contains(allowed)) {
            return Ok(());
        }
        let hint = format!("if you expect it, run `sg restore --allow-outside {}`", path.quoted());
        Err(Error::new(
            Code::Outside,
            "it lies outside the home folder, and was not added on this machine",
            hint,
        ))
    }

    /// Looks at a path. A link there is not followed.
    pub(crate) fn look(&self, path: &ManifestPath) -> Result<Found> {
        if self.is_leaving(path) {
            return Ok(Found { place: self.workspace.place(path)?, on_disk: OnDisk::Absent });
        }
        Found::look(self.guard().locate(path)?)
    }

    /// Looks at a path where a folder is expected, which may be the user's own link to one.
    pub(crate) fn look_for_folder(&self, path: &ManifestPath) -> Result<Found> {
        if !self.is_leaving(path)
            && let Ok(place) = self.guard().folder(path.as_str())
            && place.is_dir()
        {
            return Found::look(place);
        }
        self.look(path)
    }

    fn is_leaving(&self, path: &ManifestPath) -> bool {
        self.plan
            .filter(|plan| !plan.leaving.is_empty() && !plan.not_moved.contains_key(path))
            .is_some_and(|plan| {
                path.ancestors().chain([path.as_str()]).any(|gone| plan.leaving.contains(gone))
            })
    }

    pub(crate) fn is_untouched(&self, base: &Base, found: &Found) -> bool {
        match found.version() {
            Some(version) if base.entry.is_opaque() => self
                .contents
                .keyed_version(version)
                .is_ok_and(|keyed_version| keyed_version == *base.version_on_disk()),
            version => version == Some(base.version_on_disk()),
        }
    }

    /// The same, whatever its mode.
    pub(super) fn has_content_of(&self, base: &Base, found: &Found) -> bool {
        let mut found = found.clone();
        if let OnDisk::Present(version, _) = &mut found.on_disk {
            version.mode = base.version_on_disk().mode;
        }
        self.is_untouched(base, &found)
    }

    /// The base for an entry that the disk agrees with.
    pub(super) fn agree(&self, entry: Entry, found: &Found) -> Result<Base> {
        let version = found.version().unwrap_or(&entry.version).clone();
        // A folder's stat changes with its contents, so it would never be of use.
        let stat = found.stat().filter(|stat| !found.is_folder() && self.cutoff.trusts(stat));
        self.contents.base(entry, version, stat)
    }

    /// Whether the disk shows just what the entry would put there, as far as that can be told.
    pub(crate) fn matches(&self, entry: &Entry, found: &Found) -> Result<bool> {
        let Some(version) = found.version() else { return Ok(false) };
        let hash = match &version.content {
            Content::File(hash) if entry.is_opaque() && entry.blob().is_some() => hash,
            _ => return Ok(*version == self.workspace.version_here(entry)),
        };
        // A hash that is not keyed can be compared without opening the entry.
        let bare = entry
            .plaintext_hash()
            .and_then(|bare| bare.parse::<BlobId>().ok())
            .filter(|_| !entry.is(Flag::Template));
        let expected = match bare {
            Some(bare) => bare,
            None if self.may_open || self.is_open(entry) => {
                BlobId::of(&self.contents.output(entry)?)
            }
            None => return Ok(false),
        };
        Ok(expected == *hash && version.mode.bits() == entry.version.mode.bits())
    }

    /// Whether it can be rendered with no key and no command.
    pub(crate) fn is_open(&self, entry: &Entry) -> bool {
        !entry.is(Flag::Encrypted)
            && self.contents.read(entry, limits::TEXT_BYTES).is_ok_and(|source| {
                !self
                    .contents
                    .renderer
                    .whole(&source)
                    .is_ok_and(|whole| whole.may_ask_for_secrets())
            })
    }
}
