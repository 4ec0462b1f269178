//! Hooks: commands that run after matching files change. They sync, so each runs only once it
//! has been trusted, word for word, on this machine.

use serde::Serialize;

use crate::{
    context::Run,
    garden::workspace::Workspace,
    machine::Memory,
    model::{
        BlobId, Manifest, ManifestPath, PathChange, Put, Report, Result, Value,
        manifest::settings::HOOKS,
    },
    platform::SHELL,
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
    /// A path, or a pattern as in a .gitignore file. For one that runs once, its script or nothing.
    pub pattern: String,
    /// The program and its arguments.
    pub command: Vec<String>,
    /// Whether it may run on this machine.
    pub trusted: bool,
    /// For one that runs once: `ran`, `due`, or `skipped` if its script is not on this machine.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub once: Option<&'static str>,
}

/// What is approved when a hook is trusted. It is the whole hash, since a short one could be
/// matched on purpose.
pub(crate) fn mark(pattern: &str, command: &[String]) -> String {
    let mut bytes = Vec::new();
    bytes.put_text(pattern);
    for word in command {
        bytes.put_text(word);
    }
    BlobId::of(&bytes).to_string()
}

pub(super) fn command_of(hook: &Value) -> Option<Vec<String>> {
    let words = hook.get("command")?.items().iter().map(|word| word.as_text().map(String::from));
    words.collect::<Option<Vec<_>>>().filter(|command| !command.is_empty())
}

/// The hooks that run after files change.
pub(crate) fn hooks_in(manifest: &Manifest, memory: &Memory) -> Vec<Hook> {
    let read = |(id, value): (&String, &Value)| {
        let command = command_of(value)?;
        let pattern = value.text_at("pattern")?;
        Some(Hook {
            id: id.clone(),
            pattern: pattern.into(),
            trusted: memory.trusted.contains(&mark(pattern, &command)),
            command,
            once: None,
        })
    };
    manifest.settings.section(HOOKS).iter().filter_map(read).collect()
}

/// Rewrites the words that name a place under the root, which differs between machines. A shell
/// script is left as it is, for the shell to expand.
pub(crate) fn with_places(
    command: &[String],
    respell: impl Fn(&str) -> Option<String>,
) -> Vec<String> {
    let is_script = |at: usize| at == 2 && command[..2] == SHELL;
    let word = |(at, word): (usize, &String)| {
        respell(word).filter(|_| !is_script(at)).unwrap_or_else(|| word.clone())
    };
    command.iter().enumerate().map(word).collect()
}

/// Each hook that matches a file which this command changed, with those files.
pub(super) fn due_hooks(
    manifest: &Manifest,
    memory: &Memory,
    files: &[PathChange],
) -> Vec<(Hook, Vec<ManifestPath>)> {
    let due = |hook: Hook| {
        let matches = Ignore::matcher(&hook.pattern);
        let changed: Vec<ManifestPath> = files
            .iter()
            .flat_map(PathChange::paths)
            .filter(|path| matches(path))
            .cloned()
            .collect();
        (!changed.is_empty()).then_some((hook, changed))
    };
    hooks_in(manifest, memory).into_iter().filter_map(due).collect()
}

/// Runs those of the hooks that are trusted. The caller must hold no lock, since a hook may run
/// sgard.
pub(crate) fn run_hooks(
    workspace: &Workspace,
    due: Vec<(Hook, Vec<ManifestPath>)>,
    report: &mut Report,
) {
    for (Hook { id, pattern, command, trusted, .. }, changed) in due {
        if !trusted {
            let hint = format!(
                "approve it with `sg hook trust`; `sg hook run {id}` then runs it for this change"
            );
            report.skip(
                pattern,
                format!("its hook {command:?} did not run: it is not trusted on this machine"),
                hint,
            );
        } else if workspace.is_dry_run() {
            report.skip(
                pattern,
                format!("its hook {command:?} would run"),
                "`sg hook list` shows the hooks",
            );
        } else {
            let mut changed: String = changed
                .iter()
                .filter_map(|path| workspace.place(path).ok())
                .map(|place| format!("{}\n", place.display()))
                .collect();
            // Keep only the whole lines that fit, without the last line break.
            let fitting = &changed[..changed.floor_char_boundary(MOST_CHANGED_BYTES)];
            changed.truncate(fitting.rfind('\n').unwrap_or(0));
            match run_command(workspace, &command, changed) {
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

pub(super) fn run_command(
    workspace: &Workspace,
    command: &[String],
    changed: String,
) -> Result<Vec<u8>> {
    let expand_root = |word: &str| {
        let place = workspace.root.join(word.strip_prefix("~/")?);
        place.into_os_string().into_string().ok()
    };
    workspace.context.frontend.run(&Run {
        command: with_places(command, expand_root),
        folder: workspace.root.clone(),
        environment: vec![("SGARD_CHANGED", changed)],
        wants_output: false,
    })
}
