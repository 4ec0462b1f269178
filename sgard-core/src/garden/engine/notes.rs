//! What a command says of the files that it leaves alone, and what it asks before replacing one.

use super::{
    decide::Remark,
    pass::{Pass, RestoreOptions},
    scan::{Scan, SkipReason},
};
use crate::{
    garden::workspace::Workspace,
    machine::Memory,
    model::{
        Code, Entry, Error, Flag, Manifest, ManifestPath, Report, Scope,
        manifest::settings::UNUSABLE_ENTRIES,
    },
};
use std::path::Path;

/// Notes the entries that could not be compared. A forbidden one affects the exit code only if
/// `insists_on` says so, since otherwise one unwanted entry would fail every later command.
pub(crate) fn note_skipped(
    report: &mut Report,
    scan: &Scan,
    scope: &Scope,
    insists_on: impl Fn(&Entry) -> bool,
) {
    for (entry, skipped) in &scan.skipped {
        match skipped {
            SkipReason::NotForThisMachine if scope.names(&entry.path) => {
                report.skip(
                    &entry.path,
                    "it is not meant for this machine",
                    "`sg list` shows which machines it is for",
                );
            }
            SkipReason::Own if scope.names(&entry.path) => {
                let hint = format!(
                    "`sg add --create {}` makes it what new machines start with; a restore writes that here once the file is gone",
                    entry.path.quoted()
                );
                report.skip(&entry.path, "it is each machine's own, so it is left as it is", hint);
            }
            SkipReason::NotForThisMachine | SkipReason::Own | SkipReason::Moving => {}
            SkipReason::Forbidden(error) if !insists_on(entry) => {
                report.skip(&entry.path, error.message(), error.hint())
            }
            SkipReason::Forbidden(error) | SkipReason::Unreadable(error) => {
                report.note(&entry.path, error.clone())
            }
        }
    }
}

/// Names the Go program's entries that cannot be tracked, when they are asked for or are new.
pub(super) fn note_unusable_entries(manifest: &Manifest, report: &mut Report, pass: &Pass) {
    for name in manifest.settings.keys(UNUSABLE_ENTRIES) {
        let is_new = pass.before.is_none_or(|before| !before.settings.has(UNUSABLE_ENTRIES, name));
        if is_new && pass.scope.paths().next().is_none() {
            report.skip(
                name,
                "its name or target is not UTF-8, so it is skipped",
                "rename it where it is, and add it there",
            );
        }
    }
}

pub(crate) fn may_replace(
    workspace: &Workspace,
    report: &mut Report,
    entry: &Entry,
    why: &str,
    options: &RestoreOptions,
) -> bool {
    let confirmed =
        is_confirmed(workspace, options, || format!("{} {why}. Replace it?", entry.path));
    if !confirmed {
        note_unconfirmed(report, entry, why);
    }
    confirmed
}

pub(super) fn note_unconfirmed(report: &mut Report, entry: &Entry, why: &str) {
    let message = format!("it {why}, so it was not replaced");
    report.note(&entry.path, Error::new(Code::Unconfirmed, message, choose_one(entry)));
}

pub(crate) fn tell(report: &mut Report, entry: &Entry, remark: Remark) {
    let path = entry.path.quoted();
    let (why, hint) = match remark {
        Remark::Diverged => (
            "it has diverged: it differs from the repository, and this machine has no base for it"
                .into(),
            choose_one(entry),
        ),
        Remark::Outdated => (
            "it is outdated: the repository has a newer version".into(),
            format!("`sg restore {path}` brings it up to date"),
        ),
        Remark::NeverHad => (
            "it is missing, but new or changed in the repository, so it stays".into(),
            format!("`sg restore {path}` fetches it, and `sg remove --delete {path}` deletes it"),
        ),
        Remark::KindChanged => (
            format!("it is tracked as a {}, which it no longer is", entry.type_name()),
            format!(
                "`sg add {path}` keeps what is there now; or move that away, and run `sg restore {path}`"
            ),
        ),
        Remark::FolderInTheWay => {
            return report.note(&entry.path, folder_in_the_way(entry, Code::Unconfirmed));
        }

        Remark::LockedWithEdit => (
            "it is locked, but has an edit that is not recorded, so it stays".into(),
            format!("`sg add {path}` records it, and `sg restore {path}` drops it"),
        ),
        Remark::DeletedButEdited => (
            "it was deleted elsewhere, but edited here, so it stays".into(),
            "`sg checkpoint` tracks it again".into(),
        ),
    };
    report.skip(&entry.path, why, hint);
}

/// A dry run asks nothing, and shows what would need an answer.
pub(crate) fn is_confirmed(
    workspace: &Workspace,
    options: &RestoreOptions,
    question: impl FnOnce() -> String,
) -> bool {
    options.force || !workspace.is_dry_run() && workspace.context.frontend.confirm(&question())
}

pub(super) fn note_lost_encryption(
    manifest: &Manifest,
    memory: &Memory,
    report: &mut Report,
    before: &Manifest,
) {
    if memory.secrets.is_empty() {
        return;
    }
    for entry in
        before.entries.differences(&manifest.entries).into_iter().filter_map(|(_, now)| now)
    {
        if entry.blob().is_some() && !entry.is_opaque() && memory.is_secret(&entry.path) {
            let hint = format!(
                "`sg add --encrypt {0}` encrypts it again, as any edit here will; `sg add --decrypt {0}` accepts that",
                entry.path.quoted()
            );
            report.note(
                &entry.path,
                Error::new(Code::Secret, "it was a secret here, but has arrived unencrypted", hint),
            );
        }
    }
}

/// Says that a deleted template's file stays untracked: one machine's output must not take the
/// template's place unasked.
pub(super) fn note_former_template(report: &mut Report, path: &ManifestPath) {
    let why = "its template was deleted, and this file is not just its output, so it stays here untracked";
    let hint = format!("`sg add {}` tracks it as the plain file that it is now", path.quoted());
    report.skip(path, why, hint);
}

/// The hint for a file that differs, where only its user can say which version is wanted.
pub(crate) fn choose_one(entry: &Entry) -> String {
    let path = entry.path.quoted();
    let keeping = if entry.is(Flag::Template) {
        format!("`sg edit {path}` puts your change into the template")
    } else {
        format!("`sg add {path}` keeps this one")
    };
    format!(
        "compare with `sg diff {path}`; then {keeping}, and `sg restore --force {path}` replaces it, undoably"
    )
}

/// Nothing replaces a folder with files that sgard has never had, not even with `--force`.
pub(super) fn folder_in_the_way(entry: &Entry, code: Code) -> Error {
    let path = entry.path.quoted();
    let hint =
        format!("`sg add {path}` keeps the folder; or move it away, and run `sg restore {path}`");
    Error::new(code, "a folder with files in it is in the way", hint)
}

/// Asks what to do about a file that has become a link which means something only here, or
/// which would end a template.
pub(super) fn ask_about_link(report: &mut Report, entry: &Entry, target: &Path, machine: &str) {
    let path = entry.path.quoted();
    let trouble =
        if entry.is(Flag::Template) { "would replace its template" } else { "does not sync" };
    let message = format!(
        "it has become a link to {}, which {trouble}, so that is not recorded",
        target.display()
    );
    let hint = format!(
        "`sg target {path} --never {machine}` leaves it to this machine, `sg restore --force {path}` puts the file back, and `sg add {path}` makes it that link on every machine"
    );
    report.note(&entry.path, Error::new(Code::Unconfirmed, message, hint));
}

pub(super) fn note_two_names(
    report: &mut Report,
    from: &ManifestPath,
    [here, there]: [&ManifestPath; 2],
) {
    let why =
        format!("{from} was renamed to this here, and to {there} elsewhere; both names are kept");
    report.skip(here, why, format!("`sg remove --delete {}` drops this one", here.quoted()));
}

/// Says how many paths a walk has left out for one reason, and names the first few.
fn note_passed_over(report: &mut Report, paths: &[ManifestPath], [one, many]: [&str; 2]) {
    const NAMED: usize = 3;
    let Some(first) = paths.first() else { return };
    let mut names =
        paths.iter().take(NAMED).map(ManifestPath::as_str).collect::<Vec<_>>().join(", ");
    if paths.len() > NAMED {
        names += ", …";
    }
    let what = if paths.len() == 1 { one } else { many };
    let folder = first.ancestors().find(|folder| paths.iter().all(|path| path.is_within(folder)));
    report.skip(
        folder.unwrap_or("~"),
        format!("left out {} {what}: {names}", paths.len()),
        "to sync one of them, run `sg include PATH`",
    );
}

pub(crate) fn note_ignored_by_git(report: &mut Report, paths: &[ManifestPath]) {
    note_passed_over(report, paths, ["path that git ignores", "paths that git ignores"]);
}

pub(crate) fn note_transient(report: &mut Report, paths: &[ManifestPath]) {
    note_passed_over(
        report,
        paths,
        ["lock, swap or temporary file", "lock, swap or temporary files"],
    );
}

/// For a repository with no encryption of its own yet. A path can then be secret only by a head
/// that is still on its way, and setting encryption up here would make a second key.
pub(super) fn note_awaited_keys(report: &mut Report, memory: &Memory) {
    for note in report.notes.iter_mut().filter(|note| note.error.code() == Code::NoKey) {
        if note.path.parse().is_ok_and(|path| memory.is_encrypted(&path)) {
            let why = "another machine has encrypted it, and the key has not come yet";
            note.error =
                Error::new(Code::NoKey, why, "let the drive finish syncing, and try again");
        }
    }
}
