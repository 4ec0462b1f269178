//! `sg tag`.

use sgard_core::Result;

use crate::app::App;

/// Manage this machine's tags
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg tag add work")]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Give this machine tags
    #[command(after_help = "Example:\n  sg tag add work desktop")]
    Add {
        /// The tags
        #[arg(required = true)]
        tags: Vec<String>,
    },
    /// Take tags away
    #[command(after_help = "Example:\n  sg tag remove work")]
    Remove {
        /// The tags
        #[arg(required = true)]
        tags: Vec<String>,
    },
    /// List them
    #[command(after_help = "Example:\n  sg tag list")]
    List,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let garden = app.garden()?;
    let tags = match &args.action {
        Action::Add { tags } => garden.set_tags(tags, true)?,
        Action::Remove { tags } => garden.set_tags(tags, false)?,
        Action::List => garden.identity()?.tags,
    };
    output.json_or(&tags, || match args.action {
        Action::List => output.lines(&tags),
        _ => output.remark(format!(
            "this machine's tags: [{}]; next: `sg pull` or `sg restore` brings the files in line",
            tags.join(", ")
        )),
    })
}
