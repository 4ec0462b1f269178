//! `sg version`.

use sgard_core::Result;

use crate::app::App;

/// Print the version
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg version")]
pub(crate) struct Args {}

pub(crate) fn run(app: &App, _: Args) -> Result<()> {
    app.output.json_or(&serde_json::json!({ "version": app.version }), || {
        app.output.line(format!("{} {}", app.name, app.version))
    })
}
