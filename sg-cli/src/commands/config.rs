//! `sg config`.

use sgard_core::{Code, Error, Result};

use crate::app::App;

/// Manage this machine's own settings: data.NAME for templates, and secret.command
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  sg config set data.email me@example.org\n  sg config set secret.command 'pass show'"
)]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Set a value
    #[command(after_help = "Example:\n  sg config set data.email me@example.org")]
    Set {
        /// data.NAME or secret.command
        key: String,

        /// Its value
        #[arg(allow_hyphen_values = true)]
        value: String,
    },
    /// Print a value
    #[command(after_help = "Example:\n  sg config get data.email")]
    Get {
        /// Which
        key: String,
    },
    /// Remove a value
    #[command(after_help = "Example:\n  sg config unset data.email")]
    Unset {
        /// Which
        key: String,
    },
    /// List them
    #[command(after_help = "Example:\n  sg config list")]
    List,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let garden = app.garden()?;
    match &args.action {
        Action::Set { key, value } => garden.set_config(key, Some(value))?,
        Action::Unset { key } => garden.set_config(key, None)?,
        Action::Get { .. } | Action::List => {}
    }
    let config = garden.config()?;
    let setting = |key: &String| serde_json::json!({ "key": key, "value": config.get(key) });
    match &args.action {
        Action::List => output.json_or(&config.keys().map(setting).collect::<Vec<_>>(), || {
            output.table(
                &["KEY", "VALUE"],
                config.iter().map(|(key, value)| vec![key.into(), value.into()]),
            )
        }),
        Action::Get { key } => {
            let value = config.get(key).ok_or_else(|| {
                Error::new(
                    Code::NotFound,
                    format!("{key} is not set"),
                    "`sg config list` shows what is",
                )
            })?;
            output.json_or(&setting(key), || output.line(value))
        }
        Action::Set { key, .. } | Action::Unset { key } => output.json_or(&setting(key), || {
            output.remark("saved; next: `sg restore` renders the templates anew")
        }),
    }
}
