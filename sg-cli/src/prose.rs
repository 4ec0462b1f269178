//! Passes the arguments that are free text through the library's gate, whichever command has them.
//! A daemon stores and shows them in the clear.

use clap::ArgMatches;
use sgard_core::Result;

use crate::app::App;

/// What every command calls such arguments.
const NAMES: [&str; 4] = ["message", "title", "description", "body"];

pub(crate) fn check(app: &App, mut arguments: &ArgMatches) -> Result<()> {
    while let Some((_, of_subcommand)) = arguments.subcommand() {
        arguments = of_subcommand;
    }
    if let Ok(Some(true)) = arguments.try_get_one::<bool>("allow_secret") {
        return Ok(());
    }
    for name in NAMES {
        if let Ok(Some(text)) = arguments.try_get_one::<String>(name)
            && !text.is_empty()
        {
            app.garden()?.check_for_credentials(&format!("the {name}"), text)?;
        }
    }
    Ok(())
}
