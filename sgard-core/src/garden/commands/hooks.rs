//! Hooks: commands that run after matching files change. They sync, so each runs only once it
//! has been trusted, word for word, on this machine. So does a template that asks for secrets.

use std::path::Path;

use serde::Serialize;

use crate::{
    context::Run,
    garden::{Garden, content::Workbench, engine::Session},
    machine::{Bases, Memory},
    model::{
        BlobId, Code, Entry, Error, Flag, Manifest, ManifestPath, Put, Report, Result, Value,
        limits, manifest::settings::HOOKS,
    },
    template,
    worktree::Ignore,
};

/// The changed paths are given in a variable, whose size the system limits.
const MOST_CHANGED_BYTES: usize = 64 << 10;

/// A command that runs after files change.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Hook {
    /// What `remove_hook` and `trust` take.
    pub id: String,
    /// A path, or a pattern as in a .gitignore file.
    pub pattern: String,
    /// The program and its arguments.
    pub command: Vec<String>,
    /// Whether it may run on this machine.
    pub trusted: bool,
}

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

/// The whole hash, since a short one could be matched on purpose.
fn mark(pattern: &str, command: &[String]) -> String {
    let mut bytes = Vec::new();
    [pattern]
        .into_iter()
        .chain(command.iter().map(String::as_str))
        .for_each(|word| bytes.put_text(word));
    BlobId::of(&bytes).to_string()
}

fn hooks_in(manifest: &Manifest, memory: &Memory) -> Vec<Hook> {
    let read = |(id, value): (&String, &Value)| {
        let command = value
            .get("command")?
            .items()
            .iter()
            .map(|word| word.as_text().map(String::from))
            .collect::<Option<Vec<_>>>()?;
        let pattern = value.text_at("pattern").filter(|_| !command.is_empty())?;
        Some(Hook {
            id: id.clone(),
            pattern: pattern.into(),
            trusted: memory.trusted.contains(&mark(pattern, &command)),
            command,
        })
    };
    manifest.settings.section(HOOKS).iter().filter_map(read).collect()
}

/// Respells the words that name a place under the root, which differs between machines. A script
/// is its shell's to read.
fn with_places(command: &[String], respell: impl Fn(&str) -> Option<String>) -> Vec<String> {
    let is_script = |at: usize| at == 2 && command[..2] == ["sh", "-c"];
    let word = |(at, word): (usize, &String)| {
        respell(word).filter(|_| !is_script(at)).unwrap_or_else(|| word.clone())
    };
    command.iter().enumerate().map(word).collect()
}

fn unknown_hook(id: &str) -> Error {
    Error::new(Code::NotFound, format!("there is no hook {id:?}"), "`sg hook list` shows them")
}

impl Garden {
    /// The hooks, in the order in which they run.
    pub fn hooks(&self) -> Result<Vec<Hook>> {
        Ok(hooks_in(&self.state()?.manifest, &Memory::load(&self.checkout()?)?))
    }

    /// Adds a hook, which is trusted on this machine. One word with spaces in it is a shell script.
    pub fn add_hook(&self, pattern: &Path, command: &[String]) -> Result<Report> {
        let command = match command {
            [] => {
                return Err(Error::new(Code::Usage, "the hook has no command", "give it after --"));
            }
            [script] if script.contains(char::is_whitespace) => {
                vec!["sh".into(), "-c".into(), script.clone()]
            }
            words => with_places(words, |word| {
                Some(format!("~/{}", Path::new(word).strip_prefix(&self.root).ok()?.to_str()?))
            }),
        };
        self.require_repository()?;
        self.check_for_credentials("a hook's command", &command.join(" "))?;
        self.check_for_credentials("a hook's pattern", &pattern.to_string_lossy())?;
        let mut session = self.begin("hook add")?;
        let pattern = self.pattern_from(pattern, &session.manifest)?;
        let mark = mark(&pattern, &command);
        let hook =
            Value::map([("pattern", Value::Text(pattern)), ("command", Value::texts(command))]);
        session.manifest.settings.put(HOOKS, &mark[..12], Some(hook));
        session.memory.trusted.insert(mark);
        session.finish()
    }

    /// Removes a hook, on every machine.
    pub fn remove_hook(&self, id: &str) -> Result<Report> {
        self.require_repository()?;
        let mut session = self.begin("hook remove")?;
        let hook = hooks_in(&session.manifest, &session.memory)
            .into_iter()
            .find(|hook| hook.id == id)
            .ok_or_else(|| unknown_hook(id))?;
        session.manifest.settings.put(HOOKS, id, None);
        session.memory.trusted.remove(&mark(&hook.pattern, &hook.command));
        session.finish()
    }

    /// Runs a trusted hook now.
    pub fn run_hook(&self, id: &str) -> Result<Report> {
        let (hook, mut report) = (
            self.hooks()?.into_iter().find(|hook| hook.id == id).ok_or_else(|| unknown_hook(id))?,
            Report::default(),
        );
        if !hook.trusted {
            return Err(Error::new(
                Code::Untrusted,
                format!("hook {id} is not trusted on this machine"),
                "read it and approve it with `sg hook trust`",
            ));
        }
        self.run_hooks(vec![(hook, Vec::new())], &mut report);
        Ok(report)
    }

    /// The hooks, and the templates that ask for secrets, that this machine has not approved.
    pub fn untrusted(&self) -> Result<Vec<Untrusted>> {
        let (state, memory) = (self.state()?, Memory::load(&self.checkout()?)?);
        let manifest = &state.manifest;
        let describe = |Hook { id, pattern, command, .. }| Untrusted {
            id,
            kind: "hook",
            text: format!("after {pattern} changes, run {command:?}"),
            mark: mark(&pattern, &command),
        };
        let mut waiting: Vec<Untrusted> =
            hooks_in(manifest, &memory).into_iter().map(describe).collect();
        let workbench = Workbench::new(self, &state, &memory);
        // An edit is carried back against its base, which may be a source that was never rendered here.
        let (bases, ()) = Bases::load(&self.checkout()?, |_| ())?;
        let is_superseded = |old: &&Entry| {
            manifest.entries.get(old.path.as_str()).is_none_or(|now| now.blob() != old.blob())
        };
        let superseded = bases.iter().map(|base| &base.entry).filter(is_superseded);
        for entry in manifest.entries.iter().chain(superseded).filter(|it| it.is(Flag::Template)) {
            // One that cannot be read here cannot be rendered here either.
            let Ok(source) = workbench.read(entry, limits::TEXT_BYTES) else { continue };
            if template::may_ask_for_secrets(&source) {
                let (text, mark) = (
                    String::from_utf8_lossy(&source).into(),
                    workbench.template_mark(&entry.path, &source)?,
                );
                waiting.push(Untrusted {
                    id: entry.path.to_string(),
                    kind: "template",
                    text,
                    mark,
                });
            }
        }
        waiting.retain(|it| !memory.trusted.contains(&it.mark));
        Ok(waiting)
    }

    /// Approves exactly what was listed, whatever a pull has brought since.
    pub fn trust(&self, approved: &[Untrusted]) -> Result<()> {
        self.require_repository()?;
        let mut session = self.begin("hook trust")?;
        session.memory.trusted.extend(approved.iter().map(|it| it.mark.clone()));
        session.finish().map(drop)
    }

    /// The caller holds no lock, so a hook may run sgard.
    pub(crate) fn run_hooks(&self, due: Vec<(Hook, Vec<ManifestPath>)>, report: &mut Report) {
        for (Hook { id, pattern, command, trusted }, changed) in due {
            if !trusted {
                let hint = format!(
                    "approve it with `sg hook trust`; `sg hook run {id}` then runs it for this change"
                );
                report.skip(
                    pattern,
                    format!("its hook {command:?} did not run: it is not trusted on this machine"),
                    hint,
                );
            } else if self.dry_run {
                report.skip(
                    pattern,
                    format!("its hook {command:?} would run"),
                    "`sg hook list` shows the hooks",
                );
            } else {
                let mut changed: String = changed
                    .iter()
                    .map(|path| format!("{}\n", path.on_disk(&self.root).display()))
                    .collect();
                changed.truncate(
                    changed[..changed.floor_char_boundary(MOST_CHANGED_BYTES)]
                        .rfind('\n')
                        .unwrap_or(0),
                );
                let run = Run {
                    command: with_places(&command, |word| {
                        self.root.join(word.strip_prefix("~/")?).into_os_string().into_string().ok()
                    }),
                    folder: self.root.clone(),
                    environment: vec![("SGARD_CHANGED", changed)],
                    wants_output: false,
                };
                match self.context.frontend.run(&run) {
                    Ok(_) => report.hooks.push(id),
                    Err(error) => report.note(
                        pattern,
                        error.about("its hook").with_hint(format!(
                            "the files are written; `sg hook run {id}` tries it again"
                        )),
                    ),
                }
            }
        }
    }
}

impl Session<'_> {
    /// Each hook that matches a file which this command changed, with those files.
    pub(crate) fn due_hooks(&self) -> Vec<(Hook, Vec<ManifestPath>)> {
        let due = |hook: Hook| {
            let changed: Vec<ManifestPath> = self
                .report
                .files
                .iter()
                .map(|change| change.path.clone())
                .filter(Ignore::matcher(&hook.pattern))
                .collect();
            (!changed.is_empty()).then_some((hook, changed))
        };
        hooks_in(&self.manifest, &self.memory).into_iter().filter_map(due).collect()
    }
}
