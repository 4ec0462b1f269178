//! `sg audit`.

use sgard_core::Result;
use sgard_proto::hub as api;

use crate::{app::App, output::row};

/// List who did what, newest first
///
/// Without a repository it is the whole daemon, for staff.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg audit acme/handbook --action member --since 7d")]
pub(crate) struct Args {
    /// One repository, for its admins
    #[arg(value_name = "OWNER/REPO")]
    repository: Option<String>,
    /// Only what this user did
    #[arg(long, value_name = "USER")]
    actor: Option<String>,
    /// Only this action, or those that start so: auth, user, member, push
    #[arg(long)]
    action: Option<String>,
    /// A time, a date, or an age such as 7d
    #[arg(long, value_name = "WHEN")]
    since: Option<String>,
    /// Likewise
    #[arg(long, value_name = "WHEN")]
    until: Option<String>,
    /// Show at most this many
    #[arg(long, value_name = "COUNT", short = 'n', default_value_t = 1000)]
    limit: u32,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let Args { repository, actor, action, since, until, limit } = args;
    let asked = api::ListAuditRequest {
        repository: repository.unwrap_or_default(),
        actor: actor.unwrap_or_default(),
        action: action.unwrap_or_default(),
        since: since.unwrap_or_default(),
        until: until.unwrap_or_default(),
        ..Default::default()
    };
    output.rows(
        &app.hub()?.list(asked, Some(limit))?,
        &["WHEN", "ACTOR", "FROM", "ACTION", "TARGET", "DETAILS"],
        |it| {
            row![
                output.when(&it.created_at),
                &it.actor,
                &it.ip_address,
                &it.action,
                &it.target,
                &it.details
            ]
        },
    )
}
