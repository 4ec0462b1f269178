//! `prune`: frees space, and on request drops old contents and undo copies.

use std::path::PathBuf;

use serde::Serialize;

use super::{Garden, session::Session};
use crate::{
    Pruned, Report, Result, Timestamp, disk,
    machine::undo::{Before, Record},
    manifest::settings::CONFLICTS,
    path::Scope,
    revision::Reason,
};

/// What to drop besides the blobs that nothing needs.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct PruneOptions {
    /// Drop the contents that only revisions made before this time have.
    pub history_before: Option<Timestamp>,
    /// Drop every version of these paths but the current one, and this machine's undo copies.
    pub purge: Vec<PathBuf>,
    /// Drop this machine's undo copies from before this time.
    pub undo_before: Option<Timestamp>,
}

/// What a prune did.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct PruneReport {
    /// The blobs that went.
    #[serde(flatten)]
    pub pruned: Pruned,
    /// How many commands can no longer be undone.
    pub undo_removed: usize,
    /// The revision that records a purge, and any notes.
    #[serde(flatten)]
    pub report: Report,
}

impl Garden {
    /// Removes what no revision needs, and whatever else the options name.
    pub fn prune(&self, options: &PruneOptions) -> Result<PruneReport> {
        self.require_repository()?;
        let mut session = self.begin("prune")?;
        session.writer()?;
        let paths = (!options.purge.is_empty()).then(|| self.scope(&options.purge)).transpose()?;
        let mut pruned = Pruned::default();
        if paths.is_some() || options.history_before.is_some() {
            pruned = session.purge(paths.as_ref(), options.history_before)?;
        }
        if !self.dry_run || pruned.blobs_removed == 0 {
            let swept = self.repository.sweep(&session.recorded, self.dry_run)?;
            pruned = Pruned::new(
                pruned.blobs_removed + swept.blobs_removed,
                pruned.bytes_freed + swept.bytes_freed,
            );
        }
        if options.undo_before.is_some() && !self.dry_run {
            self.drop_drafts(options.undo_before)?;
        }
        let undo_removed = session.drop_undo_copies(paths.as_ref(), options.undo_before)?;
        Ok(PruneReport { pruned, undo_removed, report: session.finish()? })
    }
}

impl Session<'_> {
    fn purge(&mut self, paths: Option<&Scope>, before: Option<Timestamp>) -> Result<Pruned> {
        let (repository, head) = (&self.garden.repository, self.recorded.head);
        for path in paths.iter().flat_map(|paths| paths.paths()) {
            if repository.log(head, Some(&Scope::from_iter([path.clone()])), 1)?.is_empty() {
                let message = format!("{path} is in no revision");
                return Err(crate::Error::new(
                    crate::Code::NotTracked,
                    message,
                    "`sg log` shows what each one changed",
                ));
            }
            if self
                .manifest
                .entries
                .within(path.as_str())
                .any(|entry| !entry.is(crate::manifest::Flag::Encrypted))
            {
                let hint =
                    format!("to drop that too, run `sg remove {}` and purge again", path.quoted());
                self.report.skip(path, "it is still tracked, so its current version stays", hint);
            }
        }
        // A conflict's other version is an old version too, and may hold the same secret.
        for conflict in self
            .manifest
            .conflicts()
            .iter()
            .filter(|it| paths.is_some_and(|paths| paths.covers(&it.other.path)))
        {
            self.manifest.settings.put(CONFLICTS, &conflict.id, None);
        }
        let doomed = repository.blobs_to_purge(head, &self.manifest, paths, before)?;
        let weight = repository.weigh(doomed.iter().copied())?;
        if !doomed.is_empty() {
            self.manifest.record_purge(&doomed, &*self.batch, self.garden.now())?;
        }
        let named =
            paths.iter().flat_map(|paths| paths.paths()).take(10).map(|path| format!(" {path}"));
        let what: String =
            named.chain(before.map(|before| format!(" history before {before}"))).collect();
        self.record_changes(Reason::new(format!("purge{what}"))).map(|()| weight)
    }

    fn drop_undo_copies(&self, paths: Option<&Scope>, before: Option<Timestamp>) -> Result<usize> {
        let mut removed = 0;
        for record in Record::all(&self.checkout)? {
            let mut journal = record.journal()?;
            let mut purged = Vec::new();
            if let Some(journal) = &mut journal {
                purged.extend(
                    journal.files.extract_if(.., |saved| {
                        paths.is_some_and(|paths| paths.covers(&saved.path))
                    }),
                );
            }
            let expired = |unix_time: i64| {
                before.is_some_and(|before| {
                    Timestamp::from_unix(unix_time, 0).is_ok_and(|time| time < before)
                })
            };
            let was_listed = journal.is_some();
            match journal.filter(|journal| !journal.files.is_empty() && !expired(journal.unix_time))
            {
                None => {
                    removed += usize::from(was_listed);
                    if !self.garden.dry_run {
                        record.discard()?;
                    }
                }
                Some(journal) if !purged.is_empty() && !self.garden.dry_run => {
                    for saved in purged {
                        if let Before::File { copy, .. } = saved.before {
                            disk::remove_file(&record.copy(copy))?;
                        }
                    }
                    record.commit(&journal)?;
                }
                Some(_) => {}
            }
        }
        Ok(removed)
    }
}
