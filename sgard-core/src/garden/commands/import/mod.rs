//! `import`: starts tracking what another tool manages. That tool's own folder is only read, and none
//! of its scripts is run.

mod carry;
mod checkout;
mod chezmoi;
mod condition;
mod git;
mod go;
mod history;
mod plan;
mod remarks;
mod stow;
mod yadm;

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

#[cfg(any(test, feature = "testing"))]
pub(crate) use self::go::translates;
use self::{
    carry::Carrier,
    history::Log,
    plan::{OwnSettings, Plan, Script},
    remarks::Remark,
};
use super::Garden;
use crate::{
    garden::{
        engine::{OldTool, OnceHook, Pass, RestoreOptions, Session, update_files},
        workspace::absolute,
    },
    machine::config::{self, SECRET_COMMAND},
    model::{
        Code, Content, Entry, Error, Flag, IoContext, Manifest, ManifestPath, Report, Result,
        Scope, Timestamp, Value, Version, data,
        manifest::settings::{DATA, EXCLUDE, MIRRORS, RELEASED},
    },
    platform::SHELL,
    worktree::Ignore,
};

const NAMES: &str = "a value's name has letters, digits and _";

/// A tool to move in from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Tool {
    /// Its source folder, usually `~/.local/share/chezmoi`.
    Chezmoi,
    /// A stow folder, or one package in it.
    Stow,
    /// A git repository: a bare one whose files are in the home folder, or an ordinary one.
    Git,
    /// Its repository, usually `~/.local/share/yadm/repo.git`.
    Yadm,
}

/// How to import.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ImportOptions {
    /// The tool's own folder. chezmoi's and yadm's are found without it.
    pub source: Option<PathBuf>,
    /// Carry git's log too, as revisions.
    pub history: bool,
}

impl Garden {
    /// Tracks the files that a tool manages in its folder `source`.
    pub fn import(&self, tool: Tool, source: &Path) -> Result<Report> {
        self.import_with(tool, &ImportOptions { source: Some(source.into()), history: false })
    }

    /// Tracks what a tool manages. The report's `imported` says what has become of each thing.
    pub fn import_with(&self, tool: Tool, options: &ImportOptions) -> Result<Report> {
        let mut plan = self.plan_import(tool, options.source.as_deref())?;
        let no_history = || {
            Error::new(
                Code::NotFound,
                "the source is in no git repository",
                "import without --history",
            )
        };
        let log = options
            .history
            .then(|| plan.history.take().ok_or_else(no_history)?.read())
            .transpose()?;
        self.workspace.require_or_create_default()?;
        self.take_own_settings(&plan.own)?;
        for name in plan.own.data.keys().filter(|name| !data::is_name(name)) {
            plan.tally.remark(
                format!("{}{name}", config::DATA),
                Remark::Unusable,
                Some(NAMES.into()),
            );
        }
        let mut report = self.import_plan(&mut plan, log)?;
        let secrets = plan.tally.waiting_for_a_key();
        // Only now is it known whether a template that fetches a secret has had to become a file.
        if !secrets.is_empty() && self.can_set_up_encryption()? {
            report = report.followed_by(|report| {
                self.workspace
                    .context
                    .frontend
                    .notice("some files are secrets, so encryption is being set up");
                report.absorb(self.init_encryption()?);
                plan.items.retain(|item| secrets.contains(item.path.as_str()));
                plan.tally.stop_waiting();
                self.import_plan(&mut plan, None).map(|more| report.absorb(more))
            })?;
        }
        plan.tally.write_to(&mut report);
        Ok(report)
    }

    fn import_plan(&self, plan: &mut Plan, log: Option<Log>) -> Result<Report> {
        let mut session = self.begin("import")?;
        match self.carry_out(&mut session, plan, log) {
            Ok(()) => session.finish(),
            Err(error) => Err(error.after(session.report)),
        }
    }

    fn plan_import(&self, tool: Tool, source: Option<&Path>) -> Result<Plan> {
        let workspace = &self.workspace;
        let source = match (source, tool) {
            (Some(source), _) => absolute(&workspace.context, source),
            (None, Tool::Chezmoi) => chezmoi::usual_source(workspace)?,
            (None, Tool::Yadm) => yadm::usual_source(workspace)?,
            (None, _) => {
                return Err(Error::new(
                    Code::Usage,
                    "stow and git have no usual folder",
                    "name it; --help has examples",
                ));
            }
        };
        let source = source.canonicalize().doing("read", &source)?;
        let plan = match tool {
            Tool::Chezmoi => chezmoi::plan(workspace, &source),
            Tool::Stow => stow::plan(workspace, &source),
            Tool::Git => git::plan(workspace, &source),
            Tool::Yadm => yadm::plan(workspace, &source),
        }?;
        if plan.items.is_empty() && plan.tally.is_empty() {
            let message = format!("{} manages no file", source.display());
            return Err(Error::new(
                Code::NotFound,
                message,
                "name the tool's own folder; --help has examples",
            ));
        }
        Ok(plan)
    }

    /// What this machine has set already stays. Returns whether anything was new.
    fn take_own_settings(&self, own: &OwnSettings) -> Result<bool> {
        let machine = &self.workspace.machine;
        let config = machine.config()?;
        let tags = machine.tags()?;
        let data = own.data.iter().filter(|(name, _)| data::is_name(name));
        let data = data.map(|(name, value)| (format!("{}{name}", config::DATA), value.clone()));
        let command =
            own.secret_command.iter().map(|it| (SECRET_COMMAND.to_owned(), Value::text(it)));
        let new: Vec<(String, Value)> =
            data.chain(command).filter(|(key, _)| !config.contains_key(key)).collect();
        for (key, value) in &new {
            machine.set_config(key, Some(value))?;
        }
        let has_new_tags = own.tags.iter().any(|tag| !tags.contains(tag));
        if has_new_tags {
            self.set_tags(&own.tags, true)?;
        }
        Ok(has_new_tags || !new.is_empty())
    }

    /// On a machine that meets an import which another has made: takes what the old tool knows of
    /// this one, so that it gets the same files from sgard.
    pub(super) fn take_over_from_old_tools(
        &self,
        session: &mut Session,
        before: &Manifest,
    ) -> Result<()> {
        let known = OldTool::all_in(before);
        for tool in OldTool::all_in(&session.transaction.manifest) {
            let own = match &*tool.name {
                _ if known.iter().any(|it| it.name == tool.name) || self.workspace.is_checkout => {
                    continue;
                }
                OldTool::CHEZMOI => chezmoi::own_settings(&self.workspace),
                OldTool::YADM => yadm::own_settings(&self.workspace),
                _ => continue,
            };
            match own.and_then(|own| self.take_own_settings(&own)) {
                Ok(false) => {}
                Ok(true) => {
                    let what =
                        format!("this machine's own settings were taken from {}'s", tool.name);
                    session.report.skip("~", what, "`sg config list` and `sg identity` show them");
                }
                Err(error) => session.report.skip(
                    "~",
                    format!("{}'s settings were not taken: {error}", tool.name),
                    error.hint(),
                ),
            }
            session.contents.renderer.forget_inputs();
        }
        Ok(())
    }

    /// Whether there is none yet, and somebody to choose a passphrase.
    fn can_set_up_encryption(&self) -> Result<bool> {
        let context = &self.workspace.context;
        let can_choose = context.passphrase.is_some() || context.frontend.is_attended();
        Ok(can_choose
            && !self.workspace.is_dry_run()
            && !self.workspace.state()?.manifest.settings.has_encryption())
    }

    fn carry_out(&self, session: &mut Session, plan: &mut Plan, log: Option<Log>) -> Result<()> {
        self.share_data(session, plan)?;
        let unfolded = std::mem::take(&mut plan.unfolding).apply(session)?;
        let earlier = OldTool::all_in(&session.transaction.manifest);
        let is_repeated =
            earlier.iter().any(|it| plan.old_tool.as_ref().is_some_and(|own| own.name == it.name));
        let mut carrier = Carrier::new(session, &mut plan.tally, unfolded, is_repeated)?;
        carrier.carry(&plan.items)?;
        let absent = carrier.absent;
        let manifest = &mut session.transaction.manifest;
        keep_folders_private(manifest, plan, self.workspace.now());
        add_mirrors(manifest, plan);
        for script in &plan.scripts {
            add_hook(manifest, script, &mut plan.tally);
        }
        if let Some(old_tool) = plan.old_tool.take() {
            old_tool.record_in(manifest);
        }
        session.local.memory.mirrors.extend(plan.mirrors.iter().cloned());
        if let Some(log) = log {
            let replayed = log.replay(session, |path| plan.tally.is_left(path.as_str()))?;
            note_withheld(&mut session.report, &replayed.withheld);
            plan.tally.revisions = replayed.revisions;
        }
        // With the folders above them, so that a private one is made so.
        let manifest = &session.transaction.manifest;
        let folders = absent
            .iter()
            .flat_map(ManifestPath::ancestors)
            .filter_map(|it| manifest.entries.get(it));
        let new_folders =
            folders.map(|entry| entry.path.clone()).filter(|it| !self.workspace.has(it));
        let scope: Scope = new_folders.collect::<Vec<_>>().into_iter().chain(absent).collect();
        if scope.paths().next().is_none() {
            return Ok(());
        }
        update_files(session, &Pass::restoring(&scope, &RestoreOptions::default()))
    }

    fn share_data(&self, session: &mut Session, plan: &mut Plan) -> Result<()> {
        for (name, value) in &plan.shared_data {
            let key = format!("{}{name}", config::DATA);
            if !data::is_name(name) || name.contains('.') {
                plan.tally.remark(key, Remark::Unusable, Some(NAMES.into()));
            } else if self.check_shareable(name, value).is_err() {
                self.take_own_settings(&OwnSettings {
                    data: [(name.clone(), value.clone())].into(),
                    ..OwnSettings::default()
                })?;
                plan.tally.remark(key, Remark::OwnData, None);
            } else if !session.transaction.manifest.settings.has(DATA, name) {
                session.transaction.manifest.share(name, Some(value.clone()));
            }
        }
        session.contents.renderer.forget_inputs();
        Ok(())
    }
}

/// A folder that is here has been recorded with its own mode already.
fn keep_folders_private(manifest: &mut Manifest, plan: &Plan, now: Timestamp) {
    for (path, &mode) in &plan.private_folders {
        if manifest.entries.get(path.as_str()).is_none() && manifest.is_folder(path) {
            let mut entry =
                Entry::new(path.clone(), Version { content: Content::Directory, mode }, now);
            entry.set(Flag::Parent, true);
            manifest.track(entry);
        }
    }
}

fn add_mirrors(manifest: &mut Manifest, plan: &Plan) {
    for folder in &plan.mirrors {
        manifest.settings.add_member(MIRRORS, folder.as_str());
    }
    for path in &plan.released {
        manifest.settings.add_member(RELEASED, path.as_str());
    }
    for pattern in &plan.excluded {
        let matches = Ignore::matcher(pattern);
        if Ignore::check_pattern(pattern).is_ok()
            && !manifest.entries.iter().any(|it| matches(&it.path))
        {
            manifest.settings.add_member(EXCLUDE, pattern);
        }
    }
}

/// It is not trusted, here or anywhere.
fn add_hook(manifest: &mut Manifest, script: &Script, tally: &mut remarks::Tally) {
    let Some(path) = script.paths.first().filter(|it| manifest.entries.get(it.as_str()).is_some())
    else {
        return;
    };
    let command =
        script.needs_a_shell.then(|| SHELL[0].into()).into_iter().chain([path.to_string()]);
    OnceHook::add(manifest, script.paths.clone(), command.collect());
    tally.remark(path, Remark::Script, None);
}

fn note_withheld(report: &mut Report, paths: &BTreeSet<ManifestPath>) {
    let mut names = paths.iter().map(ManifestPath::as_str);
    let Some(first) = names.next() else { return };
    let others: String = names.map(|name| format!(", as were some of {name}")).collect();
    let why =
        format!("old versions of it that seem to hold a secret were left out of history{others}");
    report.skip(
        first,
        why,
        "they are still in git; change those secrets if that has ever been public",
    );
}
