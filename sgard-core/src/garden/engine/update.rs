//! One command's pass over the files: scan them, decide on each, and record or plan to write it.

use std::collections::BTreeSet;

use super::{
    decide::{Command, Disk, Past, Remark, Step, decide},
    deletions::follow_dropped_paths,
    file_reader::CaptureRequest,
    first_contact::recognise_deleted_copies,
    local_state::LocalState,
    notes::{
        ask_about_link, folder_in_the_way, may_replace, note_lost_encryption, note_skipped,
        note_unconfirmed, note_unusable_entries, tell,
    },
    old_tools::replace_old_links,
    pass::{Asking, Pass, RestoreOptions},
    reconcile::{merge_difference, set_aside},
    renames::{follow_renames, record_moves_on_disk},
    same_file::clashes,
    scan::{Difference, Scan, SkipReason},
    session::Session,
    write_plan::{BaseUpdate, Planned},
};
use crate::{
    garden::workspace::Workspace,
    machine::{Bases, Memory},
    model::{Action, Code, Entry, Flag, Manifest, ManifestPath, Report, Result, Scope, limits},
    worktree::Walked,
};

/// What a pass leaves to its command.
pub(crate) struct Pending {
    /// The tracked files to capture.
    pub(crate) requests: Vec<CaptureRequest>,
    /// The entries that do not simply match their files.
    pub(crate) unsettled: BTreeSet<ManifestPath>,
    /// What lies in the mirrored folders, for a pass that picks up their new files.
    pub(crate) walked: Walked,
}

/// A pass that only brings files up to date.
pub(crate) fn update_files(session: &mut Session, pass: &Pass) -> Result<()> {
    run_pass(session, pass).map(drop)
}

pub(crate) fn run_pass(session: &mut Session, pass: &Pass) -> Result<Pending> {
    allow_outside(
        &session.transaction.manifest,
        &mut session.local.memory,
        pass.scope,
        &pass.options,
    );
    session.runs_once_hooks |=
        pass.updates_files() && pass.writes_files && pass.scope.paths().next().is_none();
    replace_old_links(session, pass)?;
    recognise_deleted_copies(session, pass)?;
    follow_renames(session, pass)?;
    let walked = record_moves_by_hand(session, pass)?;
    follow_dropped_paths(session, pass)?;
    let mut scan = session.scan(pass.scope)?;
    note_skipped(&mut session.report, &scan, pass.scope, |entry| pass.insists_on(entry));
    if let Some(before) = pass.before {
        note_lost_encryption(
            &session.transaction.manifest,
            &session.local.memory,
            &mut session.report,
            before,
        );
    }
    if pass.updates_files() {
        note_unusable_entries(&session.transaction.manifest, &mut session.report, pass);
    }
    begin_mirroring(
        session.workspace,
        &session.transaction.manifest,
        &mut session.local,
        &scan,
        pass,
    );
    let sees_all_moves = pass.busy.is_empty() && session.plan.unrecorded.is_empty();
    if matches!(pass.command, Command::Checkpoint | Command::Sync) && sees_all_moves {
        let gone = scan.differences.iter().filter(|it| it.base.is_some() && it.found.is_absent());
        // Without its key, a secret has not been looked for by its lines.
        let was_looked_for = |entry: &Entry| {
            !entry.is_encrypted() || session.contents.read(entry, limits::ENCRYPTED_BYTES).is_ok()
        };
        let known = &session.local.memory.missing;
        session.local.memory.missing = gone
            .filter(|it| it.situation.past == Past::Current)
            .filter(|it| known.contains(&it.entry.path) || was_looked_for(&it.entry))
            .map(|it| it.entry.path.clone())
            .collect();
    }
    let skipped = scan.skipped.iter().map(|(entry, _)| entry);
    let unsettled =
        scan.differences.iter().map(|it| &it.entry).chain(skipped).map(|it| it.path.clone());
    let mut pending = Pending { requests: Vec::new(), unsettled: unsettled.collect(), walked };
    if pass.command == Command::Checkpoint {
        scan.differences.retain(|it| !pass.busy.contains(&it.entry.path));
    }
    let mut steps: Vec<(Difference, Step)> =
        scan.differences.into_iter().filter_map(|it| step_for(session, it, pass)).collect();
    if pass.asking == Asking::OnceForAll {
        ask_once(
            session.workspace,
            &mut session.local.bases,
            &mut session.report,
            &mut steps,
            pass,
        );
    }
    let mut removed_folders = Vec::new();
    for (difference, step) in steps {
        match step {
            Step::Leave
                if difference.situation.disk == Disk::Absent && difference.entry.is_directory() =>
            {
                removed_folders.push(difference)
            }
            Step::Record => pending.requests.push(CaptureRequest {
                displaces_a_folder: difference.entry.is_directory()
                    && !difference.found.is_folder(),
                ..CaptureRequest::like(&difference.entry)
            }),
            step => take_step(session, step, difference, pass)?,
        }
    }
    // If a file is written into a tracked folder that was removed here, write the folder too, or a
    // private one would come back with the default mode.
    for Difference { entry, found, .. } in removed_folders {
        let is_written_in = |it: &Planned| {
            it.action != Action::Deleted && it.write.path.is_within(entry.path.as_str())
        };
        if session.plan.iter().any(is_written_in) {
            session.plan_write(&entry, found, BaseUpdate::Match(entry.clone()), Action::Written);
        }
    }
    Ok(pending)
}

/// Returns what it found in the folders where a move is recognised.
fn record_moves_by_hand(session: &mut Session, pass: &Pass) -> Result<Walked> {
    let mirrors = session.workspace.mirrors(&session.transaction.manifest);
    let area: Scope = match pass.command {
        Command::MirrorUp => pass.scope.clone(),
        _ if mirrors.is_empty() => return Ok(Walked::default()),
        Command::Checkpoint | Command::Sync => mirrors.into_iter().collect(),
        // A pull would otherwise bring a changed file back under the name that it has left.
        Command::Pull
            if pass.scope.paths().next().is_none() && session.scanner().lacks_a_changed_file() =>
        {
            mirrors.into_iter().collect()
        }
        _ => return Ok(Walked::default()),
    };
    record_moves_on_disk(session, pass, &area)
}

fn step_for(
    session: &mut Session,
    difference: Difference,
    pass: &Pass,
) -> Option<(Difference, Step)> {
    let path = &difference.entry.path;
    let mut situation = difference.situation;
    // Mark the path, so that a newer entry cannot later replace a file that its user is to decide
    // on.
    if situation.past == Past::NeverTracked && situation.disk == Disk::Changed {
        session.local.bases.mark_former(path.clone());
    }
    if pass.capture.folder_only {
        // `add --dir` takes a folder itself, in a file's place too, and nothing in it.
        if !pass.scope.names(path) {
            return None;
        }
        if matches!(situation.disk, Disk::EmptyFolder | Disk::FullFolder) {
            situation.disk = Disk::OtherKind;
        }
    }
    let step = match decide(situation, pass.command_for(path)) {
        // A folder has only its mode to differ in.
        Step::Merge if difference.entry.is_directory() && difference.base.is_none() => Step::Record,
        step => step,
    };
    let leaves_it =
        matches!(step, Step::Leave | Step::Tell(_) | Step::AskAboutLink | Step::RecordDeletion);
    if !leaves_it && clashes(session, path, &difference.found) {
        return None;
    }
    Some((difference, step))
}

fn take_step(session: &mut Session, step: Step, difference: Difference, pass: &Pass) -> Result<()> {
    let Difference { entry, found, situation, .. } = &difference;
    let writes = match step {
        Step::Merge => return merge_difference(session, difference, pass),
        Step::SetAside => return set_aside(session, difference, pass),
        Step::Write | Step::Replace => true,
        Step::AskAboutLink => {
            let target = found.place.read_link().unwrap_or_default();
            ask_about_link(&mut session.report, entry, &target, &session.workspace.machine.name()?);
            false
        }
        Step::Ask => {
            let missing = session.scanner().missing_target(entry, found);
            let dangling = missing.map(|target| {
                format!("would become a link to {}, which is not here", target.display())
            });
            let why = match situation.past {
                Past::Current | Past::Behind => "was edited here",
                Past::NeverTracked => "differs from the repository, and is no older",
                _ => "differs from the repository, and may hold an edit",
            };
            may_replace(
                session.workspace,
                &mut session.report,
                entry,
                dangling.as_deref().unwrap_or(why),
                &pass.options,
            )
        }
        Step::RecordDeletion => {
            if entry.is(Flag::Template) {
                let why = "it was a template, and its source is now only in history";
                let hint = "`sg revert HEAD` brings it back, and `sg mv` then moves it";
                session.report.skip(&entry.path, why, hint);
            }
            session.delete_entry(&entry.path);
            false
        }
        // With --force there is nothing left to confirm, so it is a failure.
        Step::Tell(Remark::FolderInTheWay) if pass.options.force => {
            session.report.note(&entry.path, folder_in_the_way(entry, Code::Io));
            false
        }
        Step::Tell(remark) => {
            tell(&mut session.report, entry, remark);
            false
        }
        Step::Leave | Step::Forget | Step::Record | Step::Revive | Step::Delete => false,
    };
    if writes {
        session.plan_write(entry, found.clone(), BaseUpdate::Match(entry.clone()), Action::Written);
    }
    Ok(())
}

/// On a new machine a person sees all that would be replaced, and answers once.
fn ask_once(
    workspace: &Workspace,
    bases: &mut Bases,
    report: &mut Report,
    steps: &mut [(Difference, Step)],
    pass: &Pass,
) {
    let frontend = &workspace.context.frontend;
    let mut own: Vec<_> = steps
        .iter_mut()
        .filter(|(it, step)| matches!(step, Step::Replace | Step::Ask) && !it.found.is_folder())
        .collect();
    if own.is_empty() || pass.options.force || workspace.is_dry_run() || !frontend.is_attended() {
        return;
    }
    for (Difference { entry, .. }, step) in &own {
        let age = if *step == Step::Ask { ", and may be newer" } else { "" };
        frontend.notice(&format!("{} is here already{age}", entry.path));
    }
    let question = match own.len() {
        1 => "Replace it with the repository's version? `sg undo` can bring it back.".into(),
        count => format!(
            "Replace these {count} files with the repository's versions? `sg undo` can bring them back."
        ),
    };
    let agreed = frontend.confirm(&question);
    for (Difference { entry, .. }, step) in &mut own {
        *step = if agreed { Step::Replace } else { Step::Leave };
        if !agreed {
            bases.mark_former(entry.path.clone());
            note_unconfirmed(report, entry, "differs from the repository");
        }
    }
}

/// From now on, a file that turns up in a mirrored folder was made to be synced. One that is
/// there already and differs was not, and stays for its user to decide on.
fn begin_mirroring(
    workspace: &Workspace,
    manifest: &Manifest,
    local: &mut LocalState,
    scan: &Scan,
    pass: &Pass,
) {
    if !pass.updates_files() && !workspace.is_checkout && !pass.starts_mirror {
        return;
    }
    for mirror in workspace.mirrors(manifest) {
        if !pass.scope.covers(&mirror) || !local.memory.mirrors.insert(mirror.clone()) {
            continue;
        }
        let differing =
            scan.differences.iter().filter(|it| it.base.is_none() && !it.found.is_absent());
        let unseen = scan
            .skipped
            .iter()
            .filter(|(_, skipped)| !matches!(skipped, SkipReason::Unreadable(_)));
        for entry in differing.map(|it| &it.entry).chain(unseen.map(|(entry, _)| entry)) {
            if entry.path.is_within(mirror.as_str()) {
                local.bases.mark_former(entry.path.clone());
            }
        }
    }
}

/// For `--allow-outside`: allows the absolute paths in scope from now on.
pub(crate) fn allow_outside(
    manifest: &Manifest,
    memory: &mut Memory,
    scope: &Scope,
    options: &RestoreOptions,
) {
    if options.allow_outside {
        let absolute = manifest.entries.beneath("").filter(|entry| scope.covers(&entry.path));
        memory.outside.extend(absolute.map(|entry| entry.path.clone()));
    }
}
