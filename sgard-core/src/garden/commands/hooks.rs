//! `hook`: adds, removes and runs hooks, and approves those, and the templates that ask for
//! secrets.

use std::path::Path;

use serde::Serialize;

use super::Garden;
use crate::{
    garden::{
        content::Contents,
        engine::{Hook, hooks_in, mark, run_hooks, with_places},
    },
    machine::{Bases, Memory},
    model::{Code, Entry, Error, Flag, Report, Result, Value, limits, manifest::settings::HOOKS},
    platform::SHELL,
    template,
};

/// A hook or a template that waits for trust.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Untrusted {
    /// A hook's id, or a template's path.
    pub id: String,
    /// `hook` or `template`.
    pub kind: &'static str,
    /// All that would be approved: the pattern and the command, or the source.
    pub text: String,
    #[serde(skip)]
    mark: String,
}

impl Garden {
    /// The hooks, in the order in which they run.
    pub fn hooks(&self) -> Result<Vec<Hook>> {
        Ok(hooks_in(
            &self.workspace.state()?.manifest,
            &Memory::load(&self.workspace.state_folder()?)?,
        ))
    }

    /// Adds a hook, which is trusted on this machine. One word with spaces in it is a shell script.
    pub fn add_hook(&self, pattern: &Path, command: &[String]) -> Result<Report> {
        let command = match command {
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
        self.workspace.require_repository()?;
        self.check_for_credentials("a hook's command", &command.join(" "))?;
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

    /// Removes a hook, on every machine.
    pub fn remove_hook(&self, id: &str) -> Result<Report> {
        self.workspace.require_repository()?;
        let mut session = self.begin("hook remove")?;
        let hook = hooks_in(&session.transaction.manifest, &session.local.memory)
            .into_iter()
            .find(|hook| hook.id == id)
            .ok_or_else(|| unknown_hook(id))?;
        session.transaction.manifest.settings.put(HOOKS, id, None);
        session.local.memory.trusted.remove(&mark(&hook.pattern, &hook.command));
        session.finish()
    }

    /// Runs a trusted hook now.
    pub fn run_hook(&self, id: &str) -> Result<Report> {
        let hook =
            self.hooks()?.into_iter().find(|hook| hook.id == id).ok_or_else(|| unknown_hook(id))?;
        if !hook.trusted {
            return Err(Error::new(
                Code::Untrusted,
                format!("hook {id} is not trusted on this machine"),
                "read it and approve it with `sg hook trust`",
            ));
        }
        let mut report = Report::default();
        run_hooks(&self.workspace, vec![(hook, Vec::new())], &mut report);
        Ok(report)
    }

    /// The hooks, and the templates that ask for secrets, that this machine has not approved.
    pub fn untrusted(&self) -> Result<Vec<Untrusted>> {
        let state = self.workspace.state()?;
        let memory = Memory::load(&self.workspace.state_folder()?)?;
        let manifest = &state.manifest;
        let describe = |Hook { id, pattern, command, .. }| Untrusted {
            id,
            kind: "hook",
            text: format!("after {pattern} changes, run {command:?}"),
            mark: mark(&pattern, &command),
        };
        let mut waiting: Vec<Untrusted> =
            hooks_in(manifest, &memory).into_iter().map(describe).collect();
        let contents = Contents::new(&self.workspace, manifest, &memory);
        // An edit is carried back against its base, which may be a source that was never rendered
        // here.
        let (bases, ()) = Bases::load(&self.workspace.state_folder()?, |_| ())?;
        let is_superseded = |old: &&Entry| {
            manifest.entries.get(old.path.as_str()).is_none_or(|now| now.blob() != old.blob())
        };
        let superseded = bases.iter().map(|base| &base.entry).filter(is_superseded);
        for entry in manifest.entries.iter().chain(superseded).filter(|it| it.is(Flag::Template)) {
            // One that cannot be read here cannot be rendered here either.
            let Ok(source) = contents.read(entry, limits::TEXT_BYTES) else { continue };
            if template::may_ask_for_secrets(&source) {
                waiting.push(Untrusted {
                    id: entry.path.to_string(),
                    kind: "template",
                    text: String::from_utf8_lossy(&source).into(),
                    mark: contents.renderer.trust.mark_of(&entry.path, &source)?,
                });
            }
        }
        waiting.retain(|it| !memory.trusted.contains(&it.mark));
        Ok(waiting)
    }

    /// Approves exactly what was listed, whatever a pull has brought since.
    pub fn trust(&self, approved: &[Untrusted]) -> Result<()> {
        self.workspace.require_repository()?;
        let mut session = self.begin("hook trust")?;
        session.local.memory.trusted.extend(approved.iter().map(|it| it.mark.clone()));
        session.finish().map(drop)
    }
}

fn unknown_hook(id: &str) -> Error {
    Error::new(Code::NotFound, format!("there is no hook {id:?}"), "`sg hook list` shows them")
}
