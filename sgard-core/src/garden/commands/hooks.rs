//! `hook`: adds, removes and runs hooks, and approves those, and the templates that ask for
//! secrets.

use std::{collections::BTreeSet, path::Path};

use serde::Serialize;

use super::{Garden, add::AddOptions};
use crate::{
    disk,
    garden::{
        content::Contents,
        engine::{
            Hook, OnceHook, Readiness, hooks_in, mark, once_hooks_in, run_hooks, with_places,
        },
    },
    machine::{Bases, Memory, RanHooks},
    model::{
        Code, Entry, Error, Flag, Manifest, ManifestPath, Report, Result, Value, limits,
        manifest::settings::HOOKS,
    },
    platform::SHELL,
};

/// A hook or a template that waits for trust.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Untrusted {
    /// A hook's id, or a template's path.
    pub id: String,
    /// `hook` or `template`.
    pub kind: &'static str,
    /// All that would be approved: the pattern, the command and any scripts, or the source.
    pub text: String,
    #[serde(skip)]
    marks: Vec<String>,
}

impl Garden {
    /// The hooks, in the order in which they run.
    pub fn hooks(&self) -> Result<Vec<Hook>> {
        let manifest = self.workspace.state()?.manifest;
        let state_folder = self.workspace.state_folder()?;
        let memory = Memory::load(&state_folder)?;
        let ran = RanHooks::load(&state_folder)?;
        let mut hooks = hooks_in(&manifest, &memory);
        for (hook, readiness) in self.once_hooks(&manifest)? {
            hooks.push(hook.describe(readiness.as_ref(), &memory, &ran));
        }
        Ok(hooks)
    }

    fn once_hooks(&self, manifest: &Manifest) -> Result<Vec<(OnceHook, Option<Readiness>)>> {
        let with_readiness = |hook: OnceHook| {
            let readiness =
                hook.readiness(&self.workspace, manifest, &self.workspace.labels(manifest)?)?;
            Ok((hook, readiness))
        };
        once_hooks_in(manifest).into_iter().map(with_readiness).collect()
    }

    /// A command as it is stored. One word with spaces in it is a shell script.
    fn hook_command(&self, typed: &[String]) -> Result<Vec<String>> {
        let command: Vec<String> = match typed {
            [] => {
                return Err(Error::new(Code::Usage, "the hook has no command", "give it after --"));
            }
            [script] if script.contains(char::is_whitespace) => {
                SHELL.into_iter().chain([script.as_str()]).map(Into::into).collect()
            }
            words => with_places(words, |word| {
                Some(format!(
                    "~/{}",
                    Path::new(word).strip_prefix(&self.workspace.root).ok()?.to_str()?
                ))
            }),
        };
        self.check_for_credentials("a hook's command", &command.join(" "))?;
        Ok(command)
    }

    /// Adds a hook, which is trusted on this machine. One word with spaces in it is a shell script.
    pub fn add_hook(&self, pattern: &Path, command: &[String]) -> Result<Report> {
        let command = self.hook_command(command)?;
        self.workspace.require_repository()?;
        self.check_for_credentials("a hook's pattern", &pattern.to_string_lossy())?;
        let mut session = self.begin("hook add")?;
        let pattern = self.workspace.pattern_from(pattern, &session.transaction.manifest)?;
        let mark = mark(&pattern, &command);
        let hook =
            Value::map([("pattern", Value::Text(pattern)), ("command", Value::texts(command))]);
        session.transaction.manifest.settings.put(HOOKS, &mark[..12], Some(hook));
        session.local.memory.trusted.insert(mark);
        session.finish()
    }

    /// Adds a hook that runs once on each machine, and again when its script changes, and runs it
    /// here. The script is tracked if it is not yet, and is what runs if there is no command.
    pub fn add_once_hook(&self, script: Option<&Path>, command: &[String]) -> Result<Report> {
        let path = script.map(|script| self.workspace.manifest_path(script)).transpose()?;
        let command = match &path {
            Some(path) if command.is_empty() => self.command_to_run(path)?,
            _ => self.hook_command(command)?,
        };
        let mut report = Report::default();
        if let (Some(script), Some(path)) = (script, &path)
            && !(self.exists()
                && self.workspace.state()?.manifest.entries.get(path.as_str()).is_some())
        {
            report = self.add(&[script.into()], &AddOptions::default())?;
            if report.verdict().is_err() {
                return Ok(report);
            }
        }
        self.workspace.require_or_create_default()?;
        report.followed_by(|report| {
            let mut session = self.begin("hook add")?;
            let manifest = &mut session.transaction.manifest;
            let hook = OnceHook::add(manifest, Vec::from_iter(path), command);
            let readiness =
                hook.readiness(&self.workspace, manifest, &self.workspace.labels(manifest)?)?;
            session.local.memory.trusted.extend(readiness.into_iter().flat_map(|it| it.marks));
            session.runs_once_hooks = true;
            report.absorb(session.finish()?);
            Ok(())
        })
    }

    /// A script goes through the shell unless the system can start it by itself.
    fn command_to_run(&self, script: &ManifestPath) -> Result<Vec<String>> {
        if self.workspace.has_folder(script) {
            let hint = "name a script in it, or give a command after `--`";
            return Err(Error::invalid(format!("{script} is a folder"), hint));
        }
        let place = self.workspace.place(script)?;
        let is_bare_text = |content: Vec<u8>| !content.starts_with(b"#!") && !content.contains(&0);
        let needs_a_shell = self.workspace.stat(script).is_some_and(|stat| {
            let content = disk::read_if_present(&place, limits::TEXT_BYTES).ok().flatten();
            stat.mode().bits() & 0o100 == 0 || content.is_some_and(is_bare_text)
        });
        Ok(needs_a_shell.then(|| SHELL[0].into()).into_iter().chain([script.to_string()]).collect())
    }

    /// Removes a hook, on every machine.
    pub fn remove_hook(&self, id: &str) -> Result<Report> {
        self.workspace.require_repository()?;
        let mut session = self.begin("hook remove")?;
        let manifest = &mut session.transaction.manifest;
        let memory = &mut session.local.memory;
        let after_changes = hooks_in(manifest, memory)
            .into_iter()
            .map(|it| (mark(&it.pattern, &it.command), it.id));
        let once = once_hooks_in(manifest).into_iter().map(|it| (it.command_mark(), it.id));
        let (mark, _) =
            after_changes.chain(once).find(|it| it.1 == id).ok_or_else(|| unknown_hook(id))?;
        manifest.settings.put(HOOKS, id, None);
        memory.trusted.remove(&mark);
        session.finish()
    }

    /// Runs a trusted hook now.
    pub fn run_hook(&self, id: &str) -> Result<Report> {
        let manifest = self.workspace.state()?.manifest;
        let state_folder = self.workspace.state_folder()?;
        let memory = Memory::load(&state_folder)?;
        let untrusted = Error::new(
            Code::Untrusted,
            format!("hook {id} is not trusted on this machine"),
            "read it and approve it with `sg hook trust`",
        );
        let mut report = Report::default();
        if let Some(hook) = hooks_in(&manifest, &memory).into_iter().find(|hook| hook.id == id) {
            if !hook.trusted {
                return Err(untrusted);
            }
            run_hooks(&self.workspace, vec![(hook, Vec::new())], &mut report);
            return Ok(report);
        }
        match self.once_hooks(&manifest)?.into_iter().find(|(hook, _)| hook.id == id) {
            Some((hook, Some(readiness))) if readiness.is_trusted(&memory) => {
                let _lock = RanHooks::lock(&state_folder)?;
                hook.run(
                    &self.workspace,
                    &readiness,
                    &mut RanHooks::load(&state_folder)?,
                    &mut report,
                )?;
                Ok(report)
            }
            Some((_, Some(_))) => Err(untrusted),
            Some((_, None)) => Err(Error::new(
                Code::NotFound,
                format!("the script of hook {id} is not on this machine"),
                "`sg list` shows which machines it is for, and `sg restore` writes it",
            )),
            None => Err(unknown_hook(id)),
        }
    }

    /// The hooks, and the templates that ask for secrets or look for files, that this machine has not
    /// approved.
    pub fn untrusted(&self) -> Result<Vec<Untrusted>> {
        let manifest = self.workspace.state()?.manifest;
        let memory = Memory::load(&self.workspace.state_folder()?)?;
        let describe = |Hook { id, pattern, command, .. }| Untrusted {
            id,
            kind: "hook",
            text: format!("after {pattern} changes, run {command:?}"),
            marks: vec![mark(&pattern, &command)],
        };
        let hooks = hooks_in(&manifest, &memory).into_iter().filter(|hook| !hook.trusted);
        let mut waiting: Vec<Untrusted> = hooks.map(describe).collect();
        waiting.extend(self.untrusted_once_hooks(&manifest, &memory)?);
        waiting.extend(self.untrusted_templates(&manifest, &memory)?);
        Ok(waiting)
    }

    pub(super) fn untrusted_once_hooks(
        &self,
        manifest: &Manifest,
        memory: &Memory,
    ) -> Result<Vec<Untrusted>> {
        let mut waiting = Vec::new();
        for (hook, readiness) in self.once_hooks(manifest)? {
            let Some(Readiness { files, marks }) = readiness.filter(|it| !it.is_trusted(memory))
            else {
                continue;
            };
            let mut text = format!("once on this machine, run {:?}", hook.command);
            for (path, content) in files {
                // With --json, this text ends up in logs.
                let content = match memory.is_secret(&path) {
                    true => "(it holds a secret, so read it there)".into(),
                    false => String::from_utf8_lossy(&content),
                };
                text += &format!("\n--- {path}\n{}", content.trim_end());
            }
            waiting.push(Untrusted { id: hook.id, kind: "hook", text, marks });
        }
        Ok(waiting)
    }

    fn untrusted_templates(&self, manifest: &Manifest, memory: &Memory) -> Result<Vec<Untrusted>> {
        let contents = Contents::new(&self.workspace, manifest, memory);
        let trust = &contents.renderer.trust;
        // An edit is carried back against its base, which may be a source that was never rendered
        // here.
        let (bases, ()) = Bases::load(&self.workspace.state_folder()?, |_| ())?;
        let is_superseded = |old: &&Entry| {
            manifest.entries.get(old.path.as_str()).is_none_or(|now| now.blob() != old.blob())
        };
        let superseded = bases.iter().map(|base| &base.entry).filter(is_superseded);
        let mut waiting = Vec::new();
        let mut listed = BTreeSet::new();
        for entry in manifest.entries.iter().chain(superseded).filter(|it| it.is(Flag::Template)) {
            // One that cannot be read here cannot be rendered here either.
            let whole = contents
                .read(entry, limits::TEXT_BYTES)
                .and_then(|it| contents.renderer.whole(&it));
            let Some(whole) = whole.ok().filter(|whole| whole.needs_trust()) else { continue };
            for (path, text) in trust.unapproved_parts(&entry.path, &whole)? {
                let mark = trust.mark_of(&path, text.as_bytes())?;
                if listed.insert(mark.clone()) {
                    waiting.push(Untrusted {
                        id: path.to_string(),
                        kind: "template",
                        text,
                        marks: vec![mark],
                    });
                }
            }
        }
        Ok(waiting)
    }

    /// Approves exactly what was listed, whatever a pull has brought since. It fails if a hook that
    /// this runs does.
    pub fn trust(&self, approved: &[Untrusted]) -> Result<()> {
        self.trust_and_run(approved)?.verdict()
    }

    /// The same, with the report of the hooks that run once, which trusting them does.
    pub fn trust_and_run(&self, approved: &[Untrusted]) -> Result<Report> {
        self.workspace.require_repository()?;
        let mut session = self.begin("hook trust")?;
        session.local.memory.trusted.extend(approved.iter().flat_map(|it| it.marks.clone()));
        session.runs_once_hooks = true;
        session.finish()
    }
}

fn unknown_hook(id: &str) -> Error {
    Error::new(Code::NotFound, format!("there is no hook {id:?}"), "`sg hook list` shows them")
}
