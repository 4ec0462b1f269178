//! Carries out a write plan, after saving what it replaces in an undo record.

use super::{
    local_state::LocalState,
    write_plan::{BaseUpdate, Origin, Planned},
};
use crate::{
    disk,
    garden::{content::Contents, workspace::Workspace},
    machine::{
        Base,
        undo::{Before, Journal, Record, Saved},
    },
    model::{
        Action, BlobId, Content, Entry, Error, Flag, Manifest, PathChange, Report, Result, Version,
        limits,
    },
    parallel,
    worktree::{Payload, Write, Writing, open_file},
};

/// All that writing the user's files may touch. The manifest is settled by then.
pub(super) struct Applier<'a> {
    pub(super) workspace: &'a Workspace,
    /// What the undo record calls the command.
    pub(super) command: &'static str,
    pub(super) manifest: &'a Manifest,
    pub(super) contents: &'a Contents<'a>,
    pub(super) local: &'a mut LocalState,
    pub(super) report: &'a mut Report,
}

impl Applier<'_> {
    pub(super) fn apply(&mut self, planned: Vec<Planned>) -> Result<()> {
        if self.workspace.is_dry_run() || planned.is_empty() {
            self.report.files.extend(planned.iter().map(|it| change_of(&it.write, it.action)));
            return Ok(());
        }
        // Before any link is made, so that a crash cannot leave one that passes for the user's own.
        self.remember_links(&planned);
        self.local.save_memory(&self.workspace.machine, self.contents)?;
        let (writes, afterwards): (Vec<Write>, Vec<_>) =
            planned.into_iter().map(|it| (it.write, (it.base_update, it.action))).unzip();

        let record = Record::start(&self.local.folder)?;
        let numbered: Vec<(usize, &Write)> = writes.iter().enumerate().collect();
        let saved = parallel::map(&numbered, parallel::FILES, |&(number, write)| {
            let key = if self.is_sensitive(write) {
                Some(self.workspace.machine.local_key()?)
            } else {
                None
            };
            write.save(&record, number, key)
        });
        // The journal is committed before any file changes, so that a crash can be undone too.
        record.commit(&self.journal(&writes, &saved, |_| true))?;
        let mut writing = Writing::new(
            &writes,
            saved.iter().map(|saved| saved.as_ref().map(|_| None).map_err(Error::clone)).collect(),
        );
        writing.delete();
        let guard = self.workspace.guard(self.manifest, &self.local.memory);
        let outcomes = writing.finish(
            &guard,
            &self.workspace.repository,
            &*self.workspace.context.frontend,
        )?;
        if outcomes.iter().all(Result::is_err) {
            record.discard()?;
        } else {
            if outcomes.iter().any(Result::is_err) {
                record.commit(&self.journal(&writes, &saved, |at| outcomes[at].is_ok()))?;
            }
            self.report.undo = Some(record.id);
        }
        for ((write, (base_update, action)), outcome) in
            writes.into_iter().zip(afterwards).zip(outcomes)
        {
            let is_undeleted_folder = write.found.is_folder()
                && matches!(write.payload, Payload::Nothing)
                && outcome.is_err();
            // Without its base, the folder's deletion is not tried again.
            if is_undeleted_folder {
                self.local.bases.put(write.path.clone(), None);
            }
            let Some(written) = self.report.or_note(&write.path, outcome) else { continue };
            let content = match (&write.payload, &base_update) {
                (Payload::Bytes(bytes), _) => Content::File(BlobId::of(bytes)),
                (_, BaseUpdate::Match(entry)) => entry.version.content.clone(),
                _ => Content::Directory,
            };
            let version =
                Version { content, mode: written.map_or(write.mode, |(stat, _)| stat.mode()) };
            let base = base_update.resolve(
                self.contents,
                self.local.bases.get(write.path.as_str()),
                version,
                written.and_then(|(stat, settled)| settled.then_some(stat)),
            )?;
            self.local.bases.put(write.path.clone(), base);
            self.report.files.push(change_of(&write, action));
        }
        Ok(())
    }

    fn remember_links(&mut self, planned: &[Planned]) {
        for Planned { write, origin, .. } in planned {
            if let (Payload::Link(target), Origin::Outside) = (&write.payload, origin) {
                let link = (write.path.clone(), target.to_string_lossy().into());
                self.local.memory.links.insert(link);
            }
        }
    }

    fn journal(
        &self,
        writes: &[Write],
        saved: &[Result<Before>],
        included: impl Fn(usize) -> bool,
    ) -> Journal {
        let record = |(at, write): (usize, &Write)| {
            let before = saved[at].as_ref().ok().filter(|_| included(at))?.clone();
            let base = self.local.bases.get(write.path.as_str());
            let is_deleted = matches!(write.payload, Payload::Nothing);
            Some(Saved {
                path: write.path.clone(),
                before,
                base: base.map(base_digest),
                deleted: base.filter(|_| is_deleted).map(Base::to_text),
            })
        };
        let mut files: Vec<Saved> = writes.iter().enumerate().filter_map(record).collect();
        // A path may be deleted and then written. The first has what was there before.
        files.dedup_by(|later, first| later.path == first.path);
        Journal { command: self.command.into(), unix_time: self.workspace.now().seconds(), files }
    }

    /// Whether what the write replaces may hold a secret, so that its undo copy must be sealed.
    fn is_sensitive(&self, Write { path, found, .. }: &Write) -> bool {
        let Some(stat) = found.stat().filter(|stat| stat.is_file()) else {
            return false;
        };
        let entries = [
            self.manifest.entries.get(path.as_str()),
            self.local.bases.get(path.as_str()).map(|base| &base.entry),
        ];
        let seems_secret = || {
            let place = &found.place;
            let mut feed = |sink: &mut dyn FnMut(&[u8]) -> Result<()>| {
                disk::stream(&mut open_file(place)?.0, place, sink).map(drop)
            };
            self.contents.gate.suspect(&mut feed, &[]).is_ok_and(|suspicion| suspicion.is_some())
        };
        self.local.memory.is_secret(path)
            || self.local.memory.held.contains_key(path)
            || entries.into_iter().flatten().any(Entry::is_opaque)
            || stat.size <= limits::ENCRYPTED_BYTES && seems_secret()
    }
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
