//! `sg review`.

use sgard_core::Result;
use sgard_proto::hub as api;

use super::{
    flags::OwnerRepo,
    proposal::{Comment, Which, announce},
};
use crate::{app::App, output::row};

/// Approve proposals, ask for changes, and comment
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg review approve acme/handbook 42 --body \"Looks good\"")]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Approve a proposal, which merges it if no more approvals are needed
    #[command(after_help = "Example:\n  sg review approve acme/handbook 42 --body \"Looks good\"")]
    Approve {
        #[command(flatten)]
        which: Which,
        #[command(flatten)]
        comment: Comment,
        /// Refuse unless the content is still this [default: that of the diff that you last read]
        #[arg(long)]
        digest: Option<String>,
    },
    /// Give a review
    #[command(
        after_help = "Example:\n  sg review create acme/handbook 42 --verdict comment --body \"Which year?\""
    )]
    Create {
        #[command(flatten)]
        which: Which,
        /// approve, request-changes (or reject), or comment
        #[arg(long, default_value = "comment")]
        verdict: String,
        #[command(flatten)]
        comment: Comment,
        /// Refuse unless the content is still this [default: that of the diff that you last read]
        #[arg(long)]
        digest: Option<String>,
    },
    /// List a proposal's reviews and comments
    #[command(after_help = "Example:\n  sg review list acme/handbook 42")]
    List {
        #[command(flatten)]
        which: Which,
    },
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let mut client = app.hub()?;
    match args.action {
        Action::Approve {
            which: Which { repo: OwnerRepo { repository }, number },
            comment: Comment { body },
            digest,
        } => {
            let review = client.review(api::CreateReviewRequest {
                repository,
                number,
                verdict: "approve".into(),
                body: body.unwrap_or_default(),
                digest: digest.unwrap_or_default(),
            })?;
            announce(output, &review.proposal.unwrap_or_default())
        }
        Action::Create {
            which: Which { repo: OwnerRepo { repository }, number },
            verdict,
            comment: Comment { body },
            digest,
        } => {
            let review = client.review(api::CreateReviewRequest {
                repository,
                number,
                verdict,
                body: body.unwrap_or_default(),
                digest: digest.unwrap_or_default(),
            })?;
            output.json_or(&review, || match &review.proposal {
                Some(proposal) => announce(output, proposal),
                None => Ok(()),
            })
        }
        Action::List { which: Which { repo: OwnerRepo { repository }, number } } => {
            let reviews = client
                .list(api::ListReviewsRequest { repository, number, ..Default::default() }, None)?;
            output.rows(&reviews, &["WHEN", "WHO", "VERDICT", "BODY"], |it| {
                row![
                    output.when(&it.created_at),
                    &it.author,
                    format!("{}{}", it.verdict, if it.outdated { " (outdated)" } else { "" }),
                    it.body.split_whitespace().collect::<Vec<_>>().join(" ")
                ]
            })
        }
    }
}
