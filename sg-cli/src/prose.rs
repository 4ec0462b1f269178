//! Checks the arguments that are free text for credentials, whichever command has them, because a
//! daemon stores and shows them in the clear.

use clap::ArgMatches;
use sgard_core::Result;

use crate::app::App;

/// The clap ids of those arguments. A field with another name is not checked.
const IDS: [&str; 4] = ["message", "title", "description", "body"];

pub(crate) fn check(app: &App, mut arguments: &ArgMatches) -> Result<()> {
    // The arguments belong to the innermost subcommand.
    while let Some((_, of_subcommand)) = arguments.subcommand() {
        arguments = of_subcommand;
    }
    // `try_get_one` fails for an id that this command does not have.
    if let Ok(Some(true)) = arguments.try_get_one::<bool>("allow_secret") {
        return Ok(());
    }
    for id in IDS {
        if let Ok(Some(text)) = arguments.try_get_one::<String>(id)
            && !text.is_empty()
        {
            app.garden()?.check_for_credentials(&format!("the {id}"), text)?;
        }
    }
    Ok(())
}
