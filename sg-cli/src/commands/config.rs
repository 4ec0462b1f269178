//! `sg config`.

use sgard_core::{Code, Error, Garden, Result, garden::Setting, model::ValueType};

use crate::{app::App, output::Colour};

/// Manage data.NAME for templates, and secret.command
///
/// They are this machine's own, unless --shared. A machine's own value overrides a shared one.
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
    #[command(
        after_help = "Example:\n  sg config set data.email me@example.org\n  sg config set --shared --type json data.plugins '[\"git\", \"fzf\"]'"
    )]
    Set {
        /// data.NAME or secret.command
        key: String,

        /// Its value
        #[arg(allow_hyphen_values = true)]
        value: String,

        /// Set it for every machine, in the repository
        #[arg(long)]
        shared: bool,

        /// How to read the value [default: text]
        #[arg(long = "type", value_name = "TYPE")]
        kind: Option<Type>,
    },
    /// Print a value
    #[command(after_help = "Example:\n  sg config get data.email")]
    Get {
        /// Which
        key: String,

        /// The shared one, even if this machine has its own
        #[arg(long)]
        shared: bool,
    },
    /// Remove a value
    #[command(after_help = "Example:\n  sg config unset data.email")]
    Unset {
        /// Which
        key: String,

        /// The shared one, for every machine
        #[arg(long)]
        shared: bool,
    },
    /// List them
    #[command(after_help = "Example:\n  sg config list")]
    List {
        /// Only the shared ones
        #[arg(long)]
        shared: bool,
    },
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Type {
    Text,
    Bool,
    Number,
    Json,
}

impl From<Type> for ValueType {
    fn from(kind: Type) -> Self {
        match kind {
            Type::Text => Self::Text,
            Type::Bool => Self::Bool,
            Type::Number => Self::Number,
            Type::Json => Self::Json,
        }
    }
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let garden = app.garden()?;
    match args.action {
        Action::Set { key, value, shared: true, kind } => output.report(
            &garden.set_shared_value(&key, &value, kind.map(Into::into))?,
            "it is so already",
        ),
        Action::Unset { key, shared: true } => {
            output.report(&garden.unset_shared_value(&key)?, "it is not set")
        }
        Action::Set { key, value, kind, .. } => {
            garden.set_own_value(&key, &value, kind.map(Into::into))?;
            saved(app, &garden, &key)
        }
        Action::Unset { key, .. } => {
            garden.set_config(&key, None)?;
            saved(app, &garden, &key)
        }
        Action::Get { key, shared } => {
            let setting =
                garden.settings()?.into_iter().find(|it| it.key == key && (it.shared || !shared));
            let setting = setting.ok_or_else(|| {
                Error::new(
                    Code::NotFound,
                    format!("{key} is not set"),
                    "`sg config list` shows what is",
                )
            })?;
            output.json_or(&setting, || output.line(shown(&setting)))
        }
        Action::List { shared } => {
            let mut settings = garden.settings()?;
            settings.retain(|setting| setting.shared || !shared);
            let row = |setting: &Setting| {
                let place = setting.shared.then(|| Colour::Faint.paint("shared"));
                [(&setting.key).into(), shown(setting).into()].into_iter().chain(place).collect()
            };
            output.json_or(&settings, || output.table(&["KEY", "VALUE"], settings.iter().map(row)))
        }
    }
}

fn shown(setting: &Setting) -> String {
    setting.value.as_str().map_or_else(|| setting.value.to_string(), String::from)
}

/// Prints one of this machine's own settings as it now is.
fn saved(app: &App, garden: &Garden, key: &str) -> Result<()> {
    if !app.output.json {
        return app.output.remark("saved; next: `sg restore` renders the templates anew");
    }
    let own = garden.settings()?.into_iter().find(|it| it.key == key && !it.shared);
    app.output.print_json(&serde_json::json!({ "key": key, "value": own.map(|it| it.value) }))
}
