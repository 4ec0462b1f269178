//! Plans a session's writes to the user's files, and carries them out with an undo record.

use super::session::Session;
use crate::{
    BlobId, Code, Error, ManifestPath, PathChange, Result,
    machine::{
        Base,
        undo::{Before, Journal, Record, Saved},
    },
    manifest::{Entry, Mode, Version},
    parallel,
    report::Action,
    tree::{CaseRivals, Found, Payload, Write, Writing},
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
        let write = Write { path: entry.path.clone(), payload, mode: entry.version.mode, found };
        self.planned.push(Planned { write, then, action });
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
        let record = Record::start(&self.checkout)?;
        let numbered: Vec<(usize, &Write)> = writes.iter().enumerate().collect();
        let saved = parallel::map(&numbered, parallel::FILES, |(number, write)| {
            write.save(&record, *number)
        });
        record.commit(&self.journal(&writes, &saved, |_| true))?;
        for write in &writes {
            match &write.payload {
                Payload::Link(target) => drop(
                    self.memory.links.insert(write.path.clone(), target.to_string_lossy().into()),
                ),
                _ => continue,
            }
        }
        self.save_memory()?;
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
            match then {
                Then::Agree(entry) => {
                    let mode = written.map_or(write.mode, |(stat, _)| stat.mode());
                    let version = Version { content: entry.version.content.clone(), mode };
                    self.bases.set(Base::new(
                        entry,
                        version,
                        written.and_then(|(stat, settled)| settled.then_some(stat)),
                    ));
                }
                Then::Base(base) => self.bases.put(write.path.clone(), base),
                Then::Unchanged => {}
            }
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
