//! Plans a session's writes to the user's files, and carries them out with an undo record.

use super::session::Session;
use crate::{
    disk::{self, Stat},
    machine::{
        Base,
        undo::{Before, Journal, Record, Saved},
    },
    model::{
        Action, BlobId, Content, Entry, Error, Flag, ManifestPath, Mode, Result, Version, limits,
    },
    parallel,
    repository::PathChange,
    worktree::{Found, Payload, Write, Writing, open_file},
};

/// The base that a path has once its write has succeeded.
pub(crate) enum Then {
    /// The disk now shows this entry.
    Agree(Entry),
    Base(Option<Base>),
    Unchanged,
}

pub(crate) struct Planned {
    pub(crate) write: Write,
    pub(crate) then: Then,
    pub(crate) action: Action,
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

fn change_of(write: &Write, action: Action) -> PathChange {
    let replaced = !write.found.is_absent() && !write.found.is_folder();
    PathChange {
        path: write.path.clone(),
        action,
        replaced: (action != Action::Deleted).then_some(replaced),
    }
}

impl Session<'_> {
    /// Plans to put `entry` on disk in the place of what was found.
    pub(crate) fn plan_write(&mut self, entry: &Entry, found: Found, then: Then, action: Action) {
        self.try_plan_write(entry, found, then, action);
    }

    /// Says whether the entry's content could be had. If not, a note says why.
    pub(super) fn try_plan_write(
        &mut self,
        entry: &Entry,
        found: Found,
        then: Then,
        action: Action,
    ) -> bool {
        let payload = self.workbench.payload(entry);
        let Some(payload) = self.report.or_note(&entry.path, payload) else { return false };
        // A new key or new values often give the very file that is there.
        if let (Payload::Bytes(bytes), Some(version)) = (&payload, found.version())
            && *version
                == (Version { content: Content::File(BlobId::of(bytes)), mode: entry.version.mode })
        {
            let base = self.base_after(then, entry.path(), version.clone(), None);
            if let Some(base) = self.report.or_note(&entry.path, base) {
                self.bases.put(entry.path.clone(), base);
            }
            return true;
        }
        let write = Write { path: entry.path.clone(), payload, mode: entry.version.mode, found };
        self.planned.push(Planned { write, then, action });
        true
    }

    fn base_after(
        &self,
        then: Then,
        path: &ManifestPath,
        version: Version,
        stat: Option<Stat>,
    ) -> Result<Option<Base>> {
        match then {
            Then::Agree(entry) => self.workbench.base(entry, version, stat).map(Some),
            Then::Base(base) => Ok(base),
            Then::Unchanged => Ok(self.bases.get(path.as_str()).cloned()),
        }
    }

    /// Whether what the write replaces may hold a secret, so that its undo copy must be sealed.
    fn is_sensitive(&self, Write { path, found, .. }: &Write) -> bool {
        let Some(stat) = found.stat().filter(|stat| stat.file_type().is_file()) else {
            return false;
        };
        let entries = [
            self.manifest.entries.get(path.as_str()),
            self.bases.get(path.as_str()).map(|base| &base.entry),
        ];
        let seems_secret = || {
            let place = &found.place;
            let mut feed = |sink: &mut dyn FnMut(&[u8]) -> Result<()>| {
                disk::stream(&mut open_file(place)?.0, place, sink).map(drop)
            };
            self.workbench.suspect(&mut feed, &[]).is_ok_and(|suspicion| suspicion.is_some())
        };
        self.memory.is_secret(path)
            || self.memory.held.contains_key(path)
            || entries.into_iter().flatten().any(Entry::is_opaque)
            || stat.size <= limits::ENCRYPTED_BYTES && seems_secret()
    }

    pub(crate) fn plan_deletion(&mut self, path: ManifestPath, found: Found) {
        if !found.is_folder() {
            self.leaving.insert(path.clone());
        }
        let write = Write { path, payload: Payload::Nothing, mode: Mode::FILE, found };
        self.planned.push(Planned { write, then: Then::Base(None), action: Action::Deleted });
    }

    pub(crate) fn apply_writes(&mut self) -> Result<()> {
        let mut planned = std::mem::take(&mut self.planned);
        // A deletion comes before a write to the same path, and that write finds nothing to save.
        planned.sort_by(|a, b| a.write.path.cmp(&b.write.path));
        if self.garden.dry_run || planned.is_empty() {
            self.report.files.extend(planned.iter().map(|it| change_of(&it.write, it.action)));
            return Ok(());
        }
        let (writes, afterwards): (Vec<Write>, Vec<_>) =
            planned.into_iter().map(|it| (it.write, (it.then, it.action))).unzip();
        let links = writes.iter().filter_map(|write| match &write.payload {
            // What `undo` puts back is the user's own, or else is remembered already.
            Payload::Link(target) if self.command != "undo" => {
                Some((write.path.clone(), target.to_string_lossy().into()))
            }
            _ => None,
        });
        self.memory.links.extend(links);
        self.save_memory()?;
        let record = Record::start(&self.checkout)?;
        let numbered: Vec<(usize, &Write)> = writes.iter().enumerate().collect();
        let saved = parallel::map(&numbered, parallel::FILES, |&(number, write)| {
            let key = self.is_sensitive(write).then(|| self.garden.local_key()).transpose()?;
            write.save(&record, number, key)
        });
        record.commit(&self.journal(&writes, &saved, |_| true))?;
        let mut writing = Writing::new(
            &writes,
            saved.iter().map(|saved| saved.as_ref().map(|_| None).map_err(Error::clone)).collect(),
        );
        writing.delete();
        let guard = self.garden.guard(&self.manifest, &self.memory);
        let outcomes =
            writing.finish(&guard, &self.garden.repository, &*self.garden.context.frontend)?;
        if outcomes.iter().all(Result::is_err) {
            record.discard()?;
        } else {
            if outcomes.iter().any(Result::is_err) {
                record.commit(&self.journal(&writes, &saved, |at| outcomes[at].is_ok()))?;
            }
            self.report.undo = Some(record.id);
        }
        for ((write, (then, action)), outcome) in writes.into_iter().zip(afterwards).zip(outcomes) {
            let stays = write.found.is_folder()
                && matches!(write.payload, Payload::Nothing)
                && outcome.is_err();
            if stays {
                self.bases.put(write.path.clone(), None);
            }
            let Some(written) = self.report.or_note(&write.path, outcome) else { continue };
            let content = match (&write.payload, &then) {
                (Payload::Bytes(bytes), _) => Content::File(BlobId::of(bytes)),
                (_, Then::Agree(entry)) => entry.version.content.clone(),
                _ => Content::Directory,
            };
            let version =
                Version { content, mode: written.map_or(write.mode, |(stat, _)| stat.mode()) };
            let base = self.base_after(
                then,
                &write.path,
                version,
                written.and_then(|(stat, settled)| settled.then_some(stat)),
            )?;
            self.bases.put(write.path.clone(), base);
            self.report.files.push(change_of(&write, action));
        }
        Ok(())
    }

    fn journal(
        &self,
        writes: &[Write],
        saved: &[Result<Before>],
        included: impl Fn(usize) -> bool,
    ) -> Journal {
        let record = |(at, write): (usize, &Write)| {
            let before = saved[at].as_ref().ok().filter(|_| included(at))?.clone();
            let base = self.bases.get(write.path.as_str());
            let is_deleted = matches!(write.payload, Payload::Nothing);
            Some(Saved {
                path: write.path.clone(),
                before,
                base: base.map(base_digest),
                deleted: base.filter(|_| is_deleted).map(Base::to_text),
            })
        };
        let mut files: Vec<Saved> = writes.iter().enumerate().filter_map(record).collect();
        files.dedup_by(|later, first| later.path == first.path);
        Journal { command: self.command.into(), unix_time: self.garden.now().seconds(), files }
    }
}
