//! Plans a session's writes to the user's files, and carries them out with an undo record.

use super::session::Session;
use crate::{
    BlobId, Code, Error, ManifestPath, PathChange, Result,
    machine::{
        Base,
        undo::{Before, Journal, Record, Saved},
    },
    manifest::{Content, Entry, Mode, Version},
    parallel,
    report::Action,
    tree::{CaseRivals, Found, Payload, Stat, Write, Writing},
};

/// The base that a path has once its write has succeeded.
pub(super) enum Then {
    /// The disk now shows this entry.
    Agree(Entry),
    Base(Option<Base>),
    Unchanged,
}

pub(super) struct Planned {
    pub(super) write: Write,
    pub(super) then: Then,
    pub(super) action: Action,
}

/// Tells one base from another in an undo journal.
pub(super) fn base_digest(base: &Base) -> String {
    let mut bytes = Vec::new();
    base.entry.version.encode(&mut bytes);
    BlobId::of(&bytes).short()
}

impl Session<'_> {
    /// Plans to put `entry` on disk in the place of what was found.
    pub(super) fn plan_write(&mut self, entry: &Entry, found: Found, then: Then, action: Action) {
        let payload = self.workbench.payload(entry);
        let Some(payload) = self.report.or_note(&entry.path, payload) else { return };
        // A new key or new values often give the very file that is there.
        if let (Payload::Bytes(bytes), Some(version)) = (&payload, found.version())
            && *version
                == (Version { content: Content::File(BlobId::of(bytes)), mode: entry.version.mode })
        {
            let base = self.base_after(then, entry.path(), version.clone(), None);
            return self
                .report
                .or_note(&entry.path, base)
                .into_iter()
                .for_each(|base| self.bases.put(entry.path.clone(), base));
        }
        let write = Write { path: entry.path.clone(), payload, mode: entry.version.mode, found };
        self.planned.push(Planned { write, then, action });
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

    /// Whether what is at the path may hold a secret, so that its undo copy must be sealed.
    fn is_sensitive(&self, path: &ManifestPath) -> bool {
        let entries = [
            self.manifest.entries.get(path.as_str()),
            self.bases.get(path.as_str()).map(|base| &base.entry),
        ];
        self.memory.is_secret(path) || entries.into_iter().flatten().any(Entry::is_opaque)
    }

    pub(super) fn plan_deletion(&mut self, path: ManifestPath, found: Found) {
        if !found.is_folder() {
            self.leaving.insert(path.clone());
        }
        let write = Write { path, payload: Payload::Nothing, mode: Mode::FILE, found };
        self.planned.push(Planned { write, then: Then::Base(None), action: Action::Deleted });
    }

    /// Another tracked path that this disk takes for the same file.
    pub(super) fn case_rival(
        &mut self,
        path: &ManifestPath,
        found: &Found,
    ) -> Option<ManifestPath> {
        self.rivals.get_or_insert_with(|| CaseRivals::new(&self.manifest)).rival(path, &found.place)
    }

    /// Notes a clash of names, unless this path is the one that the file on disk stands for.
    pub(super) fn clashes(&mut self, path: &ManifestPath, found: &Found) -> bool {
        let Some(rival) = self.case_rival(path, found) else { return false };
        if self.bases.get(path.as_str()).is_some() && self.bases.get(rival.as_str()).is_none() {
            return false;
        }
        let message = format!("it clashes with {rival}: this disk ignores the case of names");
        self.report.note(
            path,
            Error::new(Code::UnsafePath, message, "rename one of the two, or `sg remove` it"),
        );
        true
    }

    pub(super) fn apply_writes(&mut self) -> Result<()> {
        let mut planned = std::mem::take(&mut self.planned);
        // A deletion comes before a write to the same path, and that write finds nothing to save.
        planned.sort_by(|a, b| a.write.path.cmp(&b.write.path));
        if self.garden.dry_run || planned.is_empty() {
            self.report.files.extend(
                planned.into_iter().map(|it| PathChange { path: it.write.path, action: it.action }),
            );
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
        let key_for = |write: &Write| {
            (!write.found.is_absent() && self.is_sensitive(&write.path))
                .then(|| self.garden.local_key())
                .transpose()
        };
        let to_save = writes
            .iter()
            .enumerate()
            .map(|(number, write)| Ok((number, write, key_for(write)?)))
            .collect::<Result<Vec<_>>>()?;
        let saved = parallel::map(&to_save, parallel::FILES, |(number, write, key)| {
            write.save(&record, *number, *key)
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
            self.report.files.push(PathChange { path: write.path, action });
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
            Some(Saved {
                path: write.path.clone(),
                before,
                base: self.bases.get(write.path.as_str()).map(base_digest),
            })
        };
        let mut files: Vec<Saved> = writes.iter().enumerate().filter_map(record).collect();
        files.dedup_by(|later, first| later.path == first.path);
        Journal { command: self.command.into(), unix_time: self.garden.now().seconds(), files }
    }
}
