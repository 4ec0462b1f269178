//! `sg hook`.

use std::path::PathBuf;

use sgard_core::{Code, Error, Frontend, Garden, Hook, Result};

use crate::{
    app::App,
    output::{Colour, count},
};

/// Run commands after files change
///
/// Hooks sync, but run only on the machines that have trusted them.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  sg hook add ~/.tmux.conf -- tmux source-file ~/.tmux.conf\n  sg hook trust"
)]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Run a command whenever sgard has written or deleted matching files, or once on each machine
    #[command(
        after_help = "Example:\n  sg hook add ~/.Brewfile -- brew bundle --global\n  sg hook add --once ~/bin/install-packages"
    )]
    Add {
        /// A path, or a pattern as in a .gitignore file; with --once, the script
        #[arg(required_unless_present = "once")]
        pattern: Option<PathBuf>,

        /// Run it now, once on each other machine, and again whenever its script changes
        #[arg(long)]
        once: bool,

        /// It runs in the home folder, with the paths in SGARD_CHANGED [default with --once: the script]
        #[arg(last = true, required_unless_present = "once")]
        command: Vec<String>,
    },
    /// List the hooks
    #[command(after_help = "Example:\n  sg hook list")]
    List,
    /// Show each new hook, and each template that asks for secrets, and ask whether to trust it
    ///
    /// Trusting a hook that runs once runs it.
    #[command(after_help = "Example:\n  sg hook trust")]
    Trust {
        /// Trust these, by a hook's id or a template's ~/path, without asking
        #[arg(value_name = "ID")]
        ids: Vec<String>,

        /// Trust them all, without asking
        #[arg(long, conflicts_with = "ids")]
        all: bool,
    },
    /// Run a trusted hook now
    #[command(after_help = "Example:\n  sg hook run 3f9c2a81d07e")]
    Run {
        /// From `sg hook list`
        id: String,
    },
    /// Remove a hook, on every machine
    #[command(after_help = "Example:\n  sg hook remove 3f9c2a81d07e")]
    Remove {
        /// From `sg hook list`
        id: String,
    },
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let garden = app.garden()?;
    match args.action {
        Action::Add { pattern, once, command } => {
            let report = match pattern {
                Some(pattern) if !once => garden.add_hook(&pattern, &command)?,
                script => garden.add_once_hook(script.as_deref(), &command)?,
            };
            output.report(&report, "that hook is there already")
        }
        Action::Remove { id } => output.report(&garden.remove_hook(&id)?, "removed"),
        Action::Run { id } => output.report(&garden.run_hook(&id)?, "it ran"),
        Action::Trust { ids, all } => trust(app, &garden, &ids, all),
        Action::List => {
            let hooks = garden.hooks()?;
            let row = |hook: &Hook| {
                let when = match hook.once {
                    Some(state) => format!("once ({state}) {}", hook.pattern),
                    None => hook.pattern.clone(),
                };
                let trust = if hook.trusted {
                    Colour::Green.paint("trusted")
                } else {
                    Colour::Yellow.paint("untrusted")
                };
                vec![
                    (&hook.id).into(),
                    trust,
                    when.trim_end().into(),
                    format!("{:?}", hook.command).into(),
                ]
            };
            output.json_or(&hooks, || {
                output.table(&["ID", "HERE", "AFTER", "RUNS"], hooks.iter().map(row))
            })
        }
    }
}

fn trust(app: &App, garden: &Garden, ids: &[String], all: bool) -> Result<()> {
    let output = &app.output;
    let mut waiting = garden.untrusted()?;
    // A template's id is its `~/path`, which the shell has usually made absolute.
    let is_named_by = |id: &str, given: &String| {
        id == given || id.strip_prefix("~/").is_some_and(|rest| garden.root().join(rest) == *given)
    };
    if let Some(unknown) =
        ids.iter().find(|given| !waiting.iter().any(|it| is_named_by(&it.id, given)))
    {
        return Err(Error::new(
            Code::NotFound,
            format!("{unknown} does not wait for trust"),
            "`sg hook trust` shows what does",
        ));
    }
    waiting.retain(|it| ids.is_empty() || ids.iter().any(|given| is_named_by(&it.id, given)));
    let mut approved = Vec::new();
    for it in &waiting {
        if !output.json {
            output.line(Colour::Bold.paint(format!("{} {}", it.kind, it.id)))?;
            for line in it.text.lines() {
                output.line(format!("    {line}"))?;
            }
            output.flush()?;
        }
        if all || !ids.is_empty() || output.terminal.confirm("Trust it on this machine?") {
            approved.push(it.clone());
        }
    }
    let ran = garden.trust_and_run(&approved)?;
    output.json_or(&approved, || {
        output.describe(&ran, "")?;
        output.remark(format!("trusted {} of {}", approved.len(), count(waiting.len(), "new item")))
    })?;
    // A person who answers no has decided. Without one to ask, the decision is still open.
    if approved.is_empty()
        && !output.terminal.can_ask()
        && let Some(first) = waiting.first()
    {
        let mut message = format!("{} {} waits for trust", first.kind, first.id);
        // Without --json, its text has just been shown.
        if output.json {
            message += &format!(": {}", first.text);
        }
        let hint = format!("approve it with `sg hook trust {}`, or all with --all", first.id);
        return Err(Error::new(Code::Untrusted, message, hint));
    }
    output.verdict(ran.verdict())
}
