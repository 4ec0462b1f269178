//! One command's pass over the files: survey them, decide on each, and record or plan to write it.

use std::collections::BTreeSet;

use super::{
    capture::Wanted,
    decide::{Command, Disk, Past, Remark, Step, decide},
    scan::{Difference, Passed, Survey},
    session::Session,
    write_plan::{Planned, Then},
};
use crate::{
    garden::commands::RestoreOptions,
    model::{Action, Code, Entry, Error, Flag, Manifest, ManifestPath, Result, Scope},
};

pub(crate) struct Pass<'a> {
    pub(crate) command: Command,
    pub(crate) scope: &'a Scope,
    pub(crate) options: RestoreOptions,
    /// The manifest whose changes since are being followed, if any are.
    pub(crate) before: Option<&'a Manifest>,
    /// Files that are still being written, and are not to be recorded yet.
    pub(crate) busy: BTreeSet<ManifestPath>,
    /// Unset for `--no-restore`.
    pub(crate) writes_files: bool,
    /// Whether the repository is new to this machine.
    pub(crate) is_first: bool,
    /// Whether the other side's versions have only just arrived.
    pub(crate) is_sync: bool,
}

impl<'a> Pass<'a> {
    pub(crate) fn new(command: Command, scope: &'a Scope) -> Self {
        Self {
            command,
            scope,
            options: RestoreOptions::default(),
            before: None,
            busy: BTreeSet::new(),
            writes_files: true,
            is_first: false,
            is_sync: false,
        }
    }

    pub(crate) fn restoring(scope: &'a Scope, options: &RestoreOptions) -> Self {
        Self { options: options.clone(), ..Self::new(Command::Restore, scope) }
    }

    pub(crate) fn following(
        before: &'a Manifest,
        scope: &'a Scope,
        options: &RestoreOptions,
    ) -> Self {
        Self { options: options.clone(), before: Some(before), ..Self::new(Command::Pull, scope) }
    }

    pub(super) fn command_for(&self, path: &ManifestPath) -> Command {
        match self.command {
            Command::Add if !self.scope.names(path) => Command::AddFolder,
            Command::Sync if self.busy.contains(path) => Command::Pull,
            command => command,
        }
    }

    pub(super) fn adds(&self, path: &ManifestPath) -> bool {
        self.command_for(path) == Command::Add
    }

    pub(super) fn records(&self, path: &ManifestPath) -> bool {
        self.command_for(path) != Command::Pull
    }

    pub(crate) fn takes_the_disk(&self) -> bool {
        matches!(self.command, Command::Add | Command::AddFolder | Command::MirrorUp)
    }

    fn updates_files(&self) -> bool {
        matches!(self.command, Command::Pull | Command::Sync | Command::Restore)
    }

    /// Whether an entry that must not be touched is a matter for the exit code. If every one were,
    /// one unwanted entry would fail every later command.
    fn insists_on(&self, entry: &Entry) -> bool {
        match (self.command, self.before) {
            (Command::Restore, _) => true,
            (Command::Add, _) => self.scope.names(&entry.path),
            (_, Some(before)) if self.updates_files() => {
                before.entries.get(entry.path.as_str()) != Some(entry)
            }
            _ => false,
        }
    }
}

/// What a pass leaves to its command.
pub(crate) struct Outcome {
    /// The tracked files to capture.
    pub(crate) wanted: Vec<Wanted>,
    /// The entries that do not simply match their files.
    pub(crate) unsettled: BTreeSet<ManifestPath>,
}

impl Session<'_> {
    /// A pass that only brings files up to date.
    pub(crate) fn update_files(&mut self, pass: &Pass) -> Result<()> {
        self.run(pass).map(drop)
    }

    pub(crate) fn run(&mut self, pass: &Pass) -> Result<Outcome> {
        self.allow_outside(pass.scope, &pass.options);
        self.follow_departures(pass)?;
        let mut survey = self.survey(pass.scope)?;
        self.note_passed(&survey, pass.scope, |entry| pass.insists_on(entry));
        if let Some(before) = pass.before {
            self.note_lost_encryption(before);
        }
        if pass.updates_files() {
            self.note_unusable_entries(pass);
        }
        self.begin_mirroring(&survey, pass);
        let passed = survey.passed.iter().map(|(entry, _)| entry);
        let unsettled =
            survey.differences.iter().map(|it| &it.entry).chain(passed).map(|it| it.path.clone());
        let mut outcome = Outcome { wanted: Vec::new(), unsettled: unsettled.collect() };
        survey.differences.retain(|it| {
            pass.command != Command::Checkpoint || !pass.busy.contains(&it.entry.path)
        });
        let mut steps: Vec<(Difference, Step)> =
            survey.differences.into_iter().filter_map(|it| self.step_for(it, pass)).collect();
        if pass.is_first {
            self.ask_once(&mut steps, pass);
        }
        let mut removed_folders = Vec::new();
        for (difference, step) in steps {
            match step {
                Step::Leave
                    if difference.situation.disk == Disk::Absent
                        && difference.entry.is_directory() =>
                {
                    removed_folders.push(difference)
                }
                Step::Record => outcome.wanted.push(Wanted {
                    displaces_a_folder: difference.entry.is_directory()
                        && !difference.found.is_folder(),
                    ..Wanted::like(&difference.entry)
                }),
                step => self.take(step, difference, pass)?,
            }
        }
        // A private folder that was removed here must not come back open with a file in it.
        for Difference { entry, found, .. } in removed_folders {
            let is_written_in = |it: &Planned| {
                it.action != Action::Deleted && it.write.path.is_within(entry.path.as_str())
            };
            if self.planned.iter().any(is_written_in) {
                self.plan_write(&entry, found, Then::Agree(entry.clone()), Action::Written);
            }
        }
        Ok(outcome)
    }

    fn step_for(&mut self, difference: Difference, pass: &Pass) -> Option<(Difference, Step)> {
        let path = &difference.entry.path;
        let mut situation = difference.situation;
        // Once it has been left for its user to decide on, a newer entry must not make it yield.
        if situation.past == Past::Stranger && situation.disk == Disk::Changed {
            self.bases.mark_former(path.clone());
        }
        if self.traits.folder_only {
            // `add --dir` takes a folder itself, in a file's place too, and nothing in it.
            pass.scope.names(path).then_some(())?;
            if matches!(situation.disk, Disk::EmptyFolder | Disk::FullFolder) {
                situation.disk = Disk::OtherKind;
            }
        }
        let step = match decide(situation, pass.command_for(path)) {
            // A folder has only its mode to differ in.
            Step::Merge if difference.entry.is_directory() && difference.base.is_none() => {
                Step::Record
            }
            step => step,
        };
        let leaves_it = matches!(step, Step::Leave | Step::Tell(_) | Step::RecordDeletion);
        (leaves_it || !self.clashes(path, &difference.found)).then_some((difference, step))
    }

    fn take(&mut self, step: Step, difference: Difference, pass: &Pass) -> Result<()> {
        let Difference { entry, found, situation, .. } = &difference;
        let writes = match step {
            Step::Merge => return self.merge_difference(difference, pass),
            Step::SetAside => return self.set_aside(difference, pass),
            Step::Write | Step::Replace => true,
            Step::Ask => {
                let why = match situation.past {
                    Past::Current | Past::Behind => "was edited here",
                    Past::Stranger => "differs from the repository, and is no older",
                    _ => "differs from the repository, and may hold an edit",
                };
                self.may_replace(entry, why, &pass.options)
            }
            Step::RecordDeletion => {
                if entry.is(Flag::Template) {
                    self.report.skip(
                        &entry.path,
                        "it was a template, and its source is now only in history",
                        "to move it, write what `sg show REV:PATH` prints to the new name, and add that with --template",
                    );
                }
                self.delete_entry(&entry.path);
                false
            }
            // There is nothing left to confirm, so it is a failure.
            Step::Tell(Remark::FolderInTheWay) if pass.options.force => {
                self.report.note(&entry.path, folder_in_the_way(entry, Code::Io));
                false
            }
            Step::Tell(remark) => {
                self.tell(entry, remark);
                false
            }
            Step::Leave | Step::Forget | Step::Record | Step::Revive | Step::Delete => false,
        };
        if writes {
            self.plan_write(entry, found.clone(), Then::Agree(entry.clone()), Action::Written);
        }
        Ok(())
    }

    /// On a new machine a person sees all that would be replaced, and answers once.
    fn ask_once(&mut self, steps: &mut [(Difference, Step)], pass: &Pass) {
        let frontend = &self.garden.context.frontend;
        let mut own: Vec<_> = steps
            .iter_mut()
            .filter(|(it, step)| matches!(step, Step::Replace | Step::Ask) && !it.found.is_folder())
            .collect();
        if own.is_empty() || pass.options.force || self.garden.dry_run || !frontend.is_attended() {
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
                self.bases.mark_former(entry.path.clone());
                self.note_unconfirmed(entry, "differs from the repository");
            }
        }
    }

    /// From now on, a file that turns up in a mirrored folder was made to be synced. One that is
    /// there already and differs was not, and stays for its user to decide on.
    fn begin_mirroring(&mut self, survey: &Survey, pass: &Pass) {
        if !pass.updates_files() && !self.garden.is_checkout && !self.traits.mirror {
            return;
        }
        for mirror in self.garden.mirrors(&self.manifest) {
            if !pass.scope.covers(&mirror) || !self.memory.mirrors.insert(mirror.clone()) {
                continue;
            }
            let strangers =
                survey.differences.iter().filter(|it| it.base.is_none() && !it.found.is_absent());
            let unseen =
                survey.passed.iter().filter(|(_, passed)| !matches!(passed, Passed::Unreadable(_)));
            for entry in strangers.map(|it| &it.entry).chain(unseen.map(|(entry, _)| entry)) {
                if entry.path.is_within(mirror.as_str()) {
                    self.bases.mark_former(entry.path.clone());
                }
            }
        }
    }

    pub(crate) fn may_replace(
        &mut self,
        entry: &Entry,
        why: &str,
        options: &RestoreOptions,
    ) -> bool {
        let confirmed = self.confirmed(options, || format!("{} {why}. Replace it?", entry.path));
        if !confirmed {
            self.note_unconfirmed(entry, why);
        }
        confirmed
    }

    pub(super) fn note_unconfirmed(&mut self, entry: &Entry, why: &str) {
        let message = format!("it {why}, so it was not replaced");
        self.report.note(&entry.path, Error::new(Code::Unconfirmed, message, choose_one(entry)));
    }

    pub(crate) fn tell(&mut self, entry: &Entry, remark: Remark) {
        let path = entry.path.quoted();
        let (why, hint) = match remark {
            Remark::Diverged => (
                "it has diverged: it differs from the repository, and this machine has no base for it".into(),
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
                format!("`sg add {path}` keeps what is there now; or move that away, and run `sg restore {path}`"),
            ),
            Remark::FolderInTheWay => {
                return self.report.note(&entry.path, folder_in_the_way(entry, Code::Unconfirmed));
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
        self.report.skip(&entry.path, why, hint);
    }
}

/// The hint for a file that differs, where only its user can say which version is wanted.
pub(crate) fn choose_one(entry: &Entry) -> String {
    let path = entry.path.quoted();
    let keeping = match entry.is(Flag::Template) {
        true => format!("`sg edit {path}` puts your change into the template"),
        false => format!("`sg add {path}` keeps this one"),
    };
    format!(
        "compare with `sg diff {path}`; then {keeping}, and `sg restore --force {path}` replaces it, undoably"
    )
}

/// Nothing replaces a folder with files that sgard has never had, not even with `--force`.
fn folder_in_the_way(entry: &Entry, code: Code) -> Error {
    let path = entry.path.quoted();
    let hint =
        format!("`sg add {path}` keeps the folder; or move it away, and run `sg restore {path}`");
    Error::new(code, "a folder with files in it is in the way", hint)
}
