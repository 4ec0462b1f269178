//! `sg completion`.

use sgard_core::Result;

use crate::app::App;

/// Print a shell's completion script
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  sg completion bash > ~/.local/share/bash-completion/completions/sg"
)]
pub(crate) struct Args {
    /// The shell
    shell: clap_complete::Shell,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut (app.parser)(), app.name, &mut script);
    let value = serde_json::json!({
        "shell": args.shell.to_string(),
        "script": String::from_utf8_lossy(&script),
    });
    app.output.json_or(&value, || app.output.raw(&script))
}
