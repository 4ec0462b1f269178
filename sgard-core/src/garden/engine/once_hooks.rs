//! Hooks that run once on each machine, and again when a script of theirs changes.
//!
//! Trust and the record of a run both go by the scripts as they are on disk, since that is what
//! runs: a template's output, or whatever a link leads to.

use std::collections::BTreeSet;

use super::{
    hooks::{Hook, command_of, mark, run_command},
    local_state::LocalState,
};
use crate::{
    disk,
    garden::workspace::Workspace,
    machine::{Base, Labels, Memory, RanHooks},
    model::{
        BlobId, Content, Manifest, ManifestPath, Report, Result, Value, limits,
        manifest::settings::HOOKS,
    },
};

/// It has no `pattern`, so a program that does not know it passes it over.
const ONCE: &str = "once";
const ORDER: &str = "order";

#[derive(Clone)]
pub(crate) struct OnceHook {
    pub(crate) id: String,
    pub(crate) command: Vec<String>,
    /// Files and folders. It runs only on the machines that have the first.
    pub(crate) scripts: Vec<ManifestPath>,
    order: i64,
}

/// A hook as it would run on this machine now.
pub(crate) struct Readiness {
    /// The scripts that are here, each with its content.
    pub(crate) files: Vec<(ManifestPath, Vec<u8>)>,
    /// All that must have been approved: the command, and each of the files.
    pub(crate) marks: Vec<String>,
}

impl Readiness {
    pub(crate) fn is_trusted(&self, memory: &Memory) -> bool {
        self.marks.iter().all(|mark| memory.trusted.contains(mark))
    }

    fn run_mark(&self) -> String {
        mark(ONCE, &self.marks)
    }
}

/// In the order in which they were added, which is the one in which they run.
pub(crate) fn once_hooks_in(manifest: &Manifest) -> Vec<OnceHook> {
    let read = |(id, value): (&String, &Value)| {
        let scripts = value.get(ONCE)?.items().iter().map(|path| path.as_text()?.parse().ok());
        Some(OnceHook {
            id: id.clone(),
            command: command_of(value).filter(|_| value.get("pattern").is_none())?,
            scripts: scripts.collect::<Option<_>>()?,
            order: value.get(ORDER).and_then(Value::as_int).unwrap_or(0),
        })
    };
    let mut hooks: Vec<OnceHook> =
        manifest.settings.section(HOOKS).iter().filter_map(read).collect();
    hooks.sort_by_key(|hook| hook.order);
    hooks
}

/// The tracked files that a command's words, or those of its shell script, name.
fn tracked_files_in(command: &[String], manifest: &Manifest) -> Vec<ManifestPath> {
    let separates = |c: char| c.is_whitespace() || "\"';&|()<>=`".contains(c);
    let words = command.iter().flat_map(|word| word.split(separates).chain([&**word]));
    let named = words.filter_map(|word| {
        let roots = ["~/", "$HOME/", "${HOME}/", "./", "/"];
        let relative = roots.iter().find_map(|root| word.strip_prefix(root)).unwrap_or(word);
        manifest.entries.get(word).or(manifest.entries.get(&format!("~/{relative}")))
    });
    named.filter(|entry| !entry.is_directory()).map(|entry| entry.path.clone()).collect()
}

impl OnceHook {
    /// Adds one after all the others, unless it is there already.
    pub(crate) fn add(
        manifest: &mut Manifest,
        mut scripts: Vec<ManifestPath>,
        command: Vec<String>,
    ) -> Self {
        // Stored, so that untracking a script does not take it from under the trust.
        for named in tracked_files_in(&command, manifest) {
            if !scripts.contains(&named) {
                scripts.push(named);
            }
        }
        let order = once_hooks_in(manifest).last().map_or(1, |last| last.order.saturating_add(1));
        Self::put(manifest, scripts, command, order)
    }

    fn put(
        manifest: &mut Manifest,
        scripts: Vec<ManifestPath>,
        command: Vec<String>,
        order: i64,
    ) -> Self {
        let mut hook = Self { id: String::new(), command, scripts, order };
        hook.id = hook.command_mark()[..12].into();
        if !manifest.settings.has(HOOKS, &hook.id) {
            let value = Value::map([
                (ONCE, Value::texts(&hook.scripts)),
                ("command", Value::texts(&hook.command)),
                (ORDER, Value::Int(order)),
            ]);
            manifest.settings.put(HOOKS, &hook.id, Some(value));
        }
        hook
    }

    pub(crate) fn command_mark(&self) -> String {
        let scripts: Vec<String> = self.scripts.iter().map(ToString::to_string).collect();
        // No pattern has a NUL, so no other kind of hook has this mark.
        mark(&format!("{ONCE}\0{}", scripts.join("\0")), &self.command)
    }

    /// `content` is keyed, since a script may be a secret.
    fn file_mark(&self, path: &ManifestPath, content: BlobId) -> String {
        mark(&self.command_mark(), &[path.to_string(), content.to_string()])
    }

    /// Its scripts, what lies in those that are folders, and what its command has come to name.
    fn covered(
        &self,
        workspace: &Workspace,
        manifest: &Manifest,
    ) -> Result<BTreeSet<ManifestPath>> {
        let mut covered = BTreeSet::from_iter(tracked_files_in(&self.command, manifest));
        for script in &self.scripts {
            covered.insert(script.clone());
            if workspace.has_folder(script) {
                covered.extend(
                    disk::list(&workspace.place(script)?)?
                        .iter()
                        .flat_map(|name| script.join(name)),
                );
            }
        }
        Ok(covered)
    }

    /// `None` if its script is not for this machine, or is not here.
    pub(crate) fn readiness(
        &self,
        workspace: &Workspace,
        manifest: &Manifest,
        labels: &Labels,
    ) -> Result<Option<Readiness>> {
        let is_here = |path: &ManifestPath| {
            workspace.has(path)
                && manifest.entries.get(path.as_str()).is_none_or(|it| labels.admit(it))
        };
        if !self.scripts.first().is_none_or(is_here) {
            return Ok(None);
        }
        let mut readiness = Readiness { files: Vec::new(), marks: vec![self.command_mark()] };
        for path in self.covered(workspace, manifest)? {
            if workspace.stat(&path).is_some_and(|stat| stat.is_file())
                && let Some(content) =
                    disk::read_if_present(&workspace.place(&path)?, limits::ENCRYPTED_BYTES)?
            {
                let keyed = workspace.machine.local_key()?.keyed_id(BlobId::of(&content));
                readiness.marks.push(self.file_mark(&path, keyed));
                readiness.files.push((path, content));
            }
        }
        // A script that is a template may have nothing to do on this machine.
        let is_blank = |(path, content): &(ManifestPath, Vec<u8>)| {
            self.command == [path.as_str()] && content.trim_ascii().is_empty()
        };
        Ok((!readiness.files.iter().any(is_blank)).then_some(readiness))
    }

    pub(crate) fn describe(
        &self,
        readiness: Option<&Readiness>,
        memory: &Memory,
        ran: &RanHooks,
    ) -> Hook {
        let state = match readiness {
            Some(readiness) if ran.has(&self.id, &readiness.run_mark()) => "ran",
            Some(_) => "due",
            None => "skipped",
        };
        Hook {
            id: self.id.clone(),
            pattern: self.scripts.first().map(ToString::to_string).unwrap_or_default(),
            command: self.command.clone(),
            trusted: readiness.is_some_and(|it| it.is_trusted(memory)),
            once: Some(state),
        }
    }

    /// What notes call it.
    fn subject(&self) -> String {
        self.scripts.first().map_or_else(|| format!("hook {}", self.id), ToString::to_string)
    }

    /// Only a run that succeeds is remembered, so any other is tried again.
    pub(crate) fn run(
        &self,
        workspace: &Workspace,
        readiness: &Readiness,
        ran: &mut RanHooks,
        report: &mut Report,
    ) -> Result<()> {
        if let Err(error) = run_command(workspace, &self.command, String::new()) {
            let hint = format!("the next sync tries it again, as `sg hook run {}` does", self.id);
            report.note(self.subject(), error.about("its hook").with_hint(hint));
            return Ok(());
        }
        report.hooks.push(self.id.clone());
        ran.add(&self.id, &readiness.run_mark())
    }
}

/// Has the hooks name a script by its new path. Each is then a new one, which has yet to be trusted.
pub(super) fn follow_script(
    manifest: &mut Manifest,
    report: &mut Report,
    from: &ManifestPath,
    to: &ManifestPath,
) {
    let moved = |path: &ManifestPath| {
        path.is_within(from.as_str()).then(|| path.moved(from, to).ok()).flatten()
    };
    for hook in once_hooks_in(manifest) {
        let scripts: Vec<_> =
            hook.scripts.iter().map(|it| moved(it).unwrap_or(it.clone())).collect();
        if scripts == hook.scripts {
            continue;
        }
        let command = hook.command.iter().map(|word| {
            word.parse()
                .ok()
                .and_then(|path| moved(&path))
                .map_or(word.clone(), |it| it.to_string())
        });
        manifest.settings.put(HOOKS, &hook.id, None);
        let id = OnceHook::put(manifest, scripts, command.collect(), hook.order).id;
        let why = "its hook has followed it, and runs again on each machine that trusts it anew";
        report.skip(to, why, format!("`sg hook remove {id}` drops it"));
    }
}

/// Runs those that are trusted and have not run as they are now. The caller must hold no lock.
pub(super) fn run_due_once_hooks(
    workspace: &Workspace,
    manifest: &Manifest,
    memory: &Memory,
    report: &mut Report,
) -> Result<()> {
    let hooks = once_hooks_in(manifest);
    if hooks.is_empty() {
        return Ok(());
    }
    let state_folder = workspace.state_folder()?;
    let lock = if workspace.is_dry_run() { None } else { RanHooks::lock(&state_folder)? };
    if lock.is_none() && !workspace.is_dry_run() {
        return Ok(());
    }
    let mut ran = RanHooks::load(&state_folder)?;
    let labels = workspace.labels(manifest)?;
    let mut untrusted = Vec::new();
    for hook in hooks {
        // Read only now, since an earlier hook may have changed the script.
        let readiness = match hook.readiness(workspace, manifest, &labels) {
            Ok(Some(readiness)) if !ran.has(&hook.id, &readiness.run_mark()) => readiness,
            Ok(_) => continue,
            Err(error) => {
                report.note(hook.subject(), error.about("its hook"));
                continue;
            }
        };
        if !readiness.is_trusted(memory) {
            untrusted.push(hook.subject());
        } else if workspace.is_dry_run() {
            let why = format!("its hook {:?} would run", hook.command);
            report.skip(hook.subject(), why, "`sg hook list` shows the hooks");
        } else {
            hook.run(workspace, &readiness, &mut ran, report)?;
        }
    }
    let why = match untrusted.len() {
        0 => return Ok(()),
        1 => "its hook has not run: it is not trusted on this machine as it is now".into(),
        count => format!(
            "its hook and {} more have not run: they are not trusted on this machine as they are now",
            count - 1
        ),
    };
    report.skip(&untrusted[0], why, "`sg hook trust` shows each, and runs those that you approve");
    Ok(())
}

/// A trusted script stays trusted through an edit that was made on this machine.
pub(super) fn trust_own_edit(
    workspace: &Workspace,
    local: &mut LocalState,
    hooks: &[OnceHook],
    new: &Base,
) -> Result<()> {
    let Some(old) = local.bases.get(new.path().as_str()).filter(|_| !hooks.is_empty()) else {
        return Ok(());
    };
    let key = workspace.machine.local_key()?;
    let keyed_content = |base: &Base| match base.version_on_disk().content {
        Content::File(keyed) if base.entry.is_opaque() => Some(keyed),
        Content::File(hash) => Some(key.keyed_id(hash)),
        _ => None,
    };
    let (Some(before), Some(after)) = (keyed_content(old), keyed_content(new)) else {
        return Ok(());
    };
    let trusted = &mut local.memory.trusted;
    for hook in hooks {
        if trusted.contains(&hook.file_mark(new.path(), before)) {
            trusted.insert(hook.file_mark(new.path(), after));
        }
    }
    Ok(())
}
