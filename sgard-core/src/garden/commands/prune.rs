//! `prune`: frees space, and on request drops old contents and undo copies.

use std::{collections::BTreeSet, path::PathBuf};

use serde::Serialize;

use super::Garden;
use crate::{
    disk,
    garden::{
        engine::{Session, Transaction},
        workspace::Workspace,
    },
    machine::{
        StateFolder,
        undo::{Before, Record},
    },
    model::{
        Code, Error, Flag, Manifest, Reason, Report, Result, RevisionId, Scope, Timestamp,
        manifest::settings::CONFLICTS,
    },
    repository::{Pruned, add_purge_record},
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
    /// Purge a path although that drops the other side of an open conflict.
    pub force: bool,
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
        self.workspace.require_repository()?;
        let mut session = self.begin_merging("prune")?;
        // Fail early on a read-only disk.
        session.transaction.writer()?;
        let paths = if options.purge.is_empty() {
            None
        } else {
            Some(self.workspace.scope(&options.purge)?)
        };
        let mut pruned = Pruned::default();
        if paths.is_some() || options.history_before.is_some() {
            pruned = record_purge(&mut session, paths.as_ref(), options)?;
            self.workspace.empty_git_caches(None)?;
        }
        if !self.workspace.is_dry_run() || pruned.blobs_removed == 0 {
            let swept = self.workspace.repository.sweep(&session.transaction.recorded)?;
            pruned = Pruned::new(
                pruned.blobs_removed + swept.blobs_removed,
                pruned.bytes_freed + swept.bytes_freed,
            );
        }
        if let Some(before) = options.undo_before
            && !self.workspace.is_dry_run()
        {
            self.drop_drafts(before)?;
        }
        let head = session.transaction.recorded.head;
        let all_names =
            paths.map(|paths| with_former_names(&self.workspace, head, &paths)).transpose()?;
        let undo_removed = drop_undo_copies(
            session.workspace,
            &session.local.folder,
            &mut session.report,
            all_names.as_ref(),
            options.undo_before,
        )?;
        Ok(PruneReport { pruned, undo_removed, report: session.finish()? })
    }
}

fn record_purge(
    session: &mut Session,
    paths: Option<&Scope>,
    options: &PruneOptions,
) -> Result<Pruned> {
    let before = options.history_before;
    let repository = &session.workspace.repository;
    let head = session.transaction.recorded.head;
    for path in paths.iter().flat_map(|paths| paths.paths()) {
        if repository.log(head, Some(&Scope::from_iter([path.clone()])), 1)?.is_empty() {
            let message = format!("{path} is in no revision");
            return Err(Error::new(
                Code::NotTracked,
                message,
                "`sg log` shows what each one changed",
            ));
        }
        let mut tracked = session.transaction.manifest.entries.within(path.as_str());
        if tracked.any(|entry| !entry.is(Flag::Encrypted)) {
            let hint =
                format!("to drop that too, run `sg remove {}` and purge again", path.quoted());
            session.report.skip(path, "it is still tracked, so its current version stays", hint);
        }
    }
    if let Some(paths) = paths {
        drop_conflicts(
            &mut session.transaction.manifest,
            &mut session.report,
            paths,
            options.force,
        )?;
    }
    let doomed = repository.blobs_to_purge(head, &session.transaction.manifest, paths, before)?;
    let weight = repository.total_size(doomed.iter().copied())?;
    if let Some(paths) = paths {
        note_paths_with_same_content(
            session.workspace,
            &session.transaction,
            &mut session.report,
            paths,
        )?;
    }
    // A git host may have versions of the paths that never became revisions.
    if !doomed.is_empty() || paths.is_some() && session.workspace.has_synced_through_git() {
        let all_names =
            paths.map(|paths| with_former_names(session.workspace, head, paths)).transpose()?;
        add_purge_record(
            &mut session.transaction.manifest,
            &doomed,
            all_names.as_ref(),
            &*session.transaction.batch,
            session.workspace.now(),
        )?;
    }
    // The revision's message names only the first few paths.
    let named =
        paths.iter().flat_map(|paths| paths.paths()).take(10).map(|path| format!(" {path}"));
    let what: String =
        named.chain(before.map(|before| format!(" history before {before}"))).collect();
    session.record_changes(Reason::new(format!("purge{what}")))?;
    Ok(weight)
}

/// A conflict's other side is an old version too, and may hold the same secret. But it is
/// also somebody's edit, and is kept nowhere else.
fn drop_conflicts(
    manifest: &mut Manifest,
    report: &mut Report,
    paths: &Scope,
    force: bool,
) -> Result<()> {
    let mut conflicts = manifest.conflicts();
    conflicts.retain(|conflict| paths.covers(&conflict.other.path));
    if let Some(first) = conflicts.first().filter(|_| !force) {
        let names: BTreeSet<&str> = conflicts.iter().map(|it| it.other.path.as_str()).collect();
        let path = first.other.path.quoted();
        return Err(Error::new(
            Code::Unconfirmed,
            format!(
                "nothing was purged: that would drop the other side of the open conflict on {}",
                Vec::from_iter(names).join(", ")
            ),
            format!(
                "compare them with `sg conflicts {path}`, then `sg resolve {path} --keep`, `--other` or `--edited`, and purge again; --force drops it"
            ),
        ));
    }
    for conflict in conflicts {
        manifest.settings.put(CONFLICTS, &conflict.id, None);
        let hint = "the version that stands is all that is left";
        report.skip(
            &conflict.other.path,
            "its open conflict is dropped, with the other side",
            hint,
        );
    }
    Ok(())
}

/// Notes the other paths that lose a version. Content is stored once, so it goes from every path
/// that ever had it.
fn note_paths_with_same_content(
    workspace: &Workspace,
    transaction: &Transaction,
    report: &mut Report,
    paths: &Scope,
) -> Result<()> {
    let repository = &workspace.repository;
    let head = transaction.recorded.head;
    let doomed = repository.blobs_to_purge(head, &transaction.manifest, Some(paths), None)?;
    let own = with_former_names(workspace, head, paths)?;
    for twin in repository.paths_with(head, &doomed)?.into_iter().filter(|it| !own.covers(it)) {
        let why = "an old version of it has the very content that is purged, and goes with it";
        report.skip(&twin, why, format!("`sg log {}` lists its versions", twin.quoted()));
    }
    Ok(())
}

fn drop_undo_copies(
    workspace: &Workspace,
    state_folder: &StateFolder,
    report: &mut Report,
    paths: Option<&Scope>,
    before: Option<Timestamp>,
) -> Result<usize> {
    let mut removed = 0;
    for record in Record::all(state_folder)? {
        let mut journal = if record.is_garbled() { None } else { record.journal()? };
        // With no journal to say what its copies are, they go only by their age.
        if journal.is_none() && record.bytes()? > 0 && Some(record.changed_at()?) >= before {
            if paths.is_some() {
                let why = format!(
                    "undo record {} has no journal to say what its copies are, so they stay",
                    record.id
                );
                report.skip("~", why, "`sg prune --undo-before now` drops all undo copies");
            }
            continue;
        }
        let purged: Vec<_> = match (&mut journal, paths) {
            (Some(journal), Some(paths)) => {
                journal.files.extract_if(.., |saved| paths.covers(&saved.path)).collect()
            }
            _ => Vec::new(),
        };
        let expired = |unix_time: i64| {
            before.is_some_and(|before| {
                Timestamp::from_unix(unix_time, 0).is_ok_and(|time| time < before)
            })
        };
        let was_listed = journal.is_some();
        match journal.filter(|journal| !journal.files.is_empty() && !expired(journal.unix_time)) {
            None => {
                removed += usize::from(was_listed);
                if !workspace.is_dry_run() {
                    record.discard()?;
                }
            }
            Some(journal) if !purged.is_empty() && !workspace.is_dry_run() => {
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

fn with_former_names(
    workspace: &Workspace,
    head: Option<RevisionId>,
    paths: &Scope,
) -> Result<Scope> {
    let former = workspace.repository.former_names(head, paths)?;
    Ok(paths.paths().chain(former.paths()).cloned().collect())
}
