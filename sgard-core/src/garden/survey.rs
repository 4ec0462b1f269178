//! Compares the disk with the bases and the manifest. Every command's view of a file comes from
//! here, so `status` cannot disagree with what `checkpoint` or `pull` then does.

use std::{collections::BTreeSet, sync::OnceLock};

use super::{Garden, workbench::Workbench};
use crate::{
    BlobId, Code, Error, ManifestPath, Result, limits,
    machine::{Base, Bases, Labels, Memory},
    manifest::{Content, Entry, Flag, Manifest},
    parallel,
    path::Scope,
    template,
    tree::{FolderCursor, Found, Guard, Horizon, Sight},
};

/// Pages hold 128 entries on average, and a thread costs about as much as 300 stats.
const PAGES_FOR_THREADS: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Standing {
    /// Gone, with a base that the repository still agrees with.
    Removed,
    /// Not here, and new or changed in the repository.
    Awaited,
    Outdated,
    Modified,
    /// Edited here, and changed in the repository too.
    BothChanged,
    Diverged,
    Drifted,
}

/// An entry that differs from the disk.
#[derive(Debug, Clone)]
pub(super) struct Difference {
    pub(super) entry: Entry,
    pub(super) base: Option<Base>,
    pub(super) found: Found,
    pub(super) standing: Standing,
}

/// Why an entry was not compared.
#[derive(Debug, Clone)]
pub(super) enum Passed {
    NotForThisMachine,
    /// It must not be touched, for now or for good.
    Barred(Error),
    Unreadable(Error),
}

/// Entries that are in none of its lists are `ok`.
#[derive(Default)]
pub(super) struct Survey {
    pub(super) differences: Vec<Difference>,
    pub(super) passed: Vec<(Entry, Passed)>,
    /// Bases to save for files that match the repository.
    pub(super) agreed: Vec<Base>,
    /// Bases whose paths the manifest no longer has.
    pub(super) orphans: Vec<Base>,
}

pub(super) struct Surveyor<'a> {
    pub(super) garden: &'a Garden,
    pub(super) workbench: &'a Workbench<'a>,
    /// Whether it may open secrets and run the command that fetches them, as `status` must not.
    pub(super) may_open: bool,
    pub(super) manifest: &'a Manifest,
    pub(super) bases: &'a Bases,
    pub(super) memory: &'a Memory,
    /// Paths that this command is about to delete, and that count as gone with all beneath them.
    pub(super) leaving: &'a BTreeSet<ManifestPath>,
    horizon: Horizon,
    guard: OnceLock<Guard>,
    labels: OnceLock<Result<Labels>>,
}

static NONE_LEAVING: BTreeSet<ManifestPath> = BTreeSet::new();

impl<'a> Surveyor<'a> {
    pub(super) fn new(
        workbench: &'a Workbench<'a>,
        manifest: &'a Manifest,
        bases: &'a Bases,
        memory: &'a Memory,
    ) -> Self {
        let (guard, labels) = (OnceLock::new(), OnceLock::new());
        Self {
            garden: workbench.garden,
            workbench,
            may_open: true,
            manifest,
            bases,
            memory,
            leaving: &NONE_LEAVING,
            horizon: Horizon::now(),
            guard,
            labels,
        }
    }

    pub(super) fn guard(&self) -> &Guard {
        self.guard.get_or_init(|| self.garden.guard(self.manifest, self.memory))
    }

    pub(super) fn survey(&self, scope: &Scope) -> Result<Survey> {
        let pages = self.manifest.entries.pages();
        let numbers: Vec<usize> = (0..=pages.len()).collect();
        let parts = parallel::map(&numbers, PAGES_FOR_THREADS, |&number| {
            let after = number.checked_sub(1).and_then(|before| pages[before].entries.last());
            self.survey_page(
                pages.get(number).map(|page| &page.entries[..]),
                after.map(|entry| &entry.path),
                scope,
            )
        });
        let mut all = Survey::default();
        for part in parts {
            let part = part?;
            all.differences.extend(part.differences);
            all.passed.extend(part.passed);
            all.agreed.extend(part.agreed);
            all.orphans.extend(part.orphans);
        }
        Ok(all)
    }

    /// Walks one page and the bases after the page before, side by side. With no page, it takes
    /// the bases that sort after every entry.
    fn survey_page(
        &self,
        page: Option<&'a [Entry]>,
        after: Option<&ManifestPath>,
        scope: &Scope,
    ) -> Result<Survey> {
        let mut part = Survey::default();
        let mut bases = self.bases.from(after.map_or("", ManifestPath::as_str)).peekable();
        bases.next_if(|base| Some(base.path()) == after);
        let mut cursor = FolderCursor::new(&self.garden.root);
        for entry in page.unwrap_or_default() {
            let mut base = bases.next_if(|base| *base.path() == entry.path);
            while base.is_none()
                && let Some(orphan) = bases.next_if(|base| *base.path() < entry.path)
            {
                part.orphans.push(orphan.clone());
                base = bases.next_if(|base| *base.path() == entry.path);
            }
            if !scope.covers(&entry.path) {
                continue;
            }
            if let Some(passed) = self.reason_to_pass(entry)? {
                part.passed.push((entry.clone(), passed));
            } else if !base.is_some_and(|base| {
                base.stat.is_some()
                    && self.is_current(base, entry)
                    && cursor.stat(entry.path.as_str()) == base.stat
            }) {
                self.examine(entry, base, &mut part);
            }
        }
        if page.is_none() {
            part.orphans.extend(bases.cloned());
        }
        part.orphans.retain(|base| scope.covers(base.path()));
        Ok(part)
    }

    /// Whether the repository is where it was when the base was taken.
    fn is_current(&self, base: &Base, entry: &Entry) -> bool {
        base.entry.same_state(entry) && self.has_current_inputs(base)
    }

    #[inline]
    fn has_current_inputs(&self, base: &Base) -> bool {
        base.shown
            .as_ref()
            .is_none_or(|shown| self.workbench.inputs_of(&base.entry) == Ok(shown.inputs))
    }

    #[inline]
    pub(super) fn reason_to_pass(&self, entry: &Entry) -> Result<Option<Passed>> {
        if !entry.attributes().is_empty() && !self.is_meant_for_here(entry)? {
            return Ok(Some(Passed::NotForThisMachine));
        }
        if self.manifest.excludes(&entry.path) || entry.path.is_root() {
            return Ok(Some(Passed::NotForThisMachine));
        }
        Ok(self.check_allowed(&entry.path).err().map(Passed::Barred))
    }

    fn is_meant_for_here(&self, entry: &Entry) -> Result<bool> {
        let labels = self
            .labels
            .get_or_init(|| self.garden.machine.labels())
            .as_ref()
            .map_err(Error::clone)?;
        let needed = |inner: &Entry| !inner.is(Flag::Parent) && labels.admit(inner);
        Ok(labels.admit(entry)
            && (!entry.is(Flag::Parent)
                || self.manifest.entries.beneath(entry.path.as_str()).any(needed)))
    }

    #[inline]
    pub(super) fn check_allowed(&self, path: &ManifestPath) -> Result<()> {
        if !path.is_absolute() {
            return Ok(());
        } else if self.garden.is_checkout {
            return Err(Error::new(
                Code::UnsafePath,
                "it lies outside this checkout's folder",
                "a folder checkout never writes there",
            ));
        } else if path
            .ancestors()
            .chain([path.as_str()])
            .any(|allowed| self.memory.outside.contains(allowed))
        {
            return Ok(());
        }
        let hint = format!("if you expect it, run `sg restore --allow-outside {}`", path.quoted());
        Err(Error::new(
            Code::Outside,
            "it lies outside the home folder, and was not added on this machine",
            hint,
        ))
    }

    /// Looks at a path. A tracked folder may be the user's own link to one.
    pub(super) fn look(&self, path: &ManifestPath, as_folder: bool) -> Result<Found> {
        if !self.leaving.is_empty()
            && path.ancestors().chain([path.as_str()]).any(|gone| self.leaving.contains(gone))
        {
            return Ok(Found { place: path.on_disk(&self.garden.root), sight: Sight::Absent });
        }
        let followed = as_folder
            .then(|| self.guard().folder(path.as_str()).ok())
            .flatten()
            .filter(|place| place.is_dir());
        Found::look(followed.map_or_else(|| self.guard().locate(path), Ok)?)
    }

    pub(super) fn is_untouched(&self, base: &Base, found: &Found) -> bool {
        match found.version() {
            Some(version) if base.entry.is_opaque() => {
                self.workbench.veiled(version).is_ok_and(|veiled| veiled == *base.version_on_disk())
            }
            version => version == Some(base.version_on_disk()),
        }
    }

    /// The base for an entry that the disk agrees with.
    pub(super) fn agree(&self, entry: Entry, found: &Found) -> Result<Base> {
        let version = found.version().unwrap_or(&entry.version).clone();
        // A folder's stat changes with its contents, so it would never be of use.
        let stat = found.stat().filter(|stat| !found.is_folder() && self.horizon.trusts(stat));
        self.workbench.base(entry, version, stat)
    }

    /// Whether the disk shows just what the entry would put there, as far as that can be told.
    pub(super) fn matches(&self, entry: &Entry, found: &Found) -> Result<bool> {
        let Some(version) = found.version() else { return Ok(false) };
        let (true, Content::File(hash)) =
            (entry.is_opaque() && entry.blob().is_some(), &version.content)
        else {
            return Ok(*version == entry.version);
        };
        let bare = entry
            .plaintext_hash()
            .and_then(|bare| bare.parse::<BlobId>().ok())
            .filter(|_| !entry.is(Flag::Template));
        let expected = match bare {
            Some(bare) => bare,
            None if self.may_open || self.is_open(entry) => {
                BlobId::of(&self.workbench.output(entry)?)
            }
            None => return Ok(false),
        };
        Ok(expected == *hash && version.mode.bits() == entry.version.mode.bits())
    }

    /// Whether it can be rendered with no key and no command.
    pub(super) fn is_open(&self, entry: &Entry) -> bool {
        !entry.is(Flag::Encrypted)
            && self
                .workbench
                .read(entry, limits::TEXT_BYTES)
                .is_ok_and(|source| !template::may_ask_for_secrets(&source))
    }

    fn examine(&self, entry: &Entry, base: Option<&Base>, part: &mut Survey) {
        let passed = match self.compare(entry, base, part) {
            Ok(()) => return,
            Err(error)
                if matches!(error.code(), Code::UnsafePath | Code::NoKey | Code::Untrusted) =>
            {
                Passed::Barred(error)
            }
            Err(error) => Passed::Unreadable(error),
        };
        part.passed.push((entry.clone(), passed));
    }

    fn compare(&self, entry: &Entry, base: Option<&Base>, part: &mut Survey) -> Result<()> {
        let found = self.look(&entry.path, entry.is_directory())?;
        // Most attributes are nothing that the disk could show.
        let same_form = |base: &Base| {
            [Flag::Encrypted, Flag::Template]
                .iter()
                .all(|&flag| base.entry.is(flag) == entry.is(flag))
        };
        let current = base.is_some_and(|base| {
            base.entry.version == entry.version && same_form(base) && self.has_current_inputs(base)
        });
        let untouched = base.is_some_and(|base| self.is_untouched(base, &found));
        // Where the base tells enough, an opaque entry is not opened: that may take a passphrase.
        let base_tells = entry.is_opaque()
            && (untouched || current && base.is_some_and(|base| base.shown.is_some()));
        if untouched && current || !base_tells && self.matches(entry, &found)? {
            let agreed = self.agree(entry.clone(), &found)?;
            part.agreed.extend((base != Some(&agreed)).then_some(agreed));
            return Ok(());
        } else if !self.may_open
            && base.is_none()
            && entry.is(Flag::Encrypted)
            && self.workbench.pinned()?.is_none()
        {
            return Err(Error::new(
                Code::NoKey,
                "it is encrypted, and no key has been opened on this machine",
                "run `sg restore` with the passphrase",
            ));
        }
        let standing = match base {
            _ if found.is_absent() && current => Standing::Removed,
            _ if found.is_absent() => Standing::Awaited,
            _ if untouched => Standing::Outdated,
            _ if entry.is(Flag::Locked) => Standing::Drifted,
            None => Standing::Diverged,
            Some(_) if current => Standing::Modified,
            Some(_) => Standing::BothChanged,
        };
        part.differences.push(Difference {
            entry: entry.clone(),
            base: base.cloned(),
            found,
            standing,
        });
        Ok(())
    }
}
