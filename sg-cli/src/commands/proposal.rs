//! `sg proposal`.

use sgard_core::{Code, Error, Result};
use sgard_proto::hub as api;

use super::flags::OwnerRepo;
use crate::{
    app::App,
    content::{Source, document_path},
    output::{Output, row},
};

/// Propose changes, and follow them
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg proposal list acme/handbook --status open")]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Args)]
pub(super) struct Which {
    #[command(flatten)]
    pub(super) repo: OwnerRepo,
    /// The proposal's number
    pub(super) number: u32,
}

#[derive(clap::Args)]
pub(super) struct Comment {
    /// What you have to say
    #[arg(
        long,
        value_name = "TEXT",
        short,
        alias = "message",
        short_alias = 'm',
        allow_hyphen_values = true
    )]
    pub(super) body: Option<String>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List proposals, newest first
    #[command(after_help = "Example:\n  sg proposal list acme/handbook --status open")]
    List {
        #[command(flatten)]
        repo: OwnerRepo,
        /// draft, open, approved, rejected or withdrawn
        #[arg(long)]
        status: Option<String>,
        /// Only this user's
        #[arg(long, value_name = "USER")]
        author: Option<String>,
    },
    /// Propose new content for a document; `sg propose` takes several from a checkout
    #[command(
        after_help = "Example:\n  sg proposal create acme/handbook hr/vacation.md --title \"25 days\" < new.md"
    )]
    Create {
        #[command(flatten)]
        repo: OwnerRepo,
        /// The document, from the repository's root; `.md` may be left out
        #[arg(value_parser = document_path)]
        path: String,
        #[command(flatten)]
        source: Source,
        /// What it changes
        #[arg(long, short)]
        title: Option<String>,
        /// Why
        #[arg(long, value_name = "TEXT", short, allow_hyphen_values = true)]
        description: Option<String>,
        /// Do not ask for reviews yet
        #[arg(long)]
        draft: bool,
        /// The revision that the content was made from [default: where you last read it]
        #[arg(long, value_name = "REVISION")]
        base: Option<String>,
    },
    /// Show a proposal, and what it waits for
    #[command(after_help = "Example:\n  sg proposal view acme/handbook 42")]
    View {
        #[command(flatten)]
        which: Which,
    },
    /// Show all that a proposal would change
    #[command(after_help = "Example:\n  sg proposal diff acme/handbook 42")]
    Diff {
        #[command(flatten)]
        which: Which,
    },
    /// Change your proposal; new content clears its approvals
    #[command(after_help = "Example:\n  sg proposal edit acme/handbook 42 --file better.md")]
    Edit {
        #[command(flatten)]
        which: Which,
        /// Which document the content is for, if it has several
        #[arg(value_parser = document_path)]
        path: Option<String>,
        #[command(flatten)]
        source: Source,
        /// What it changes
        #[arg(long, short)]
        title: Option<String>,
        /// Why
        #[arg(long, value_name = "TEXT", short, allow_hyphen_values = true)]
        description: Option<String>,
        /// The revision that the content was made from [default: where you last read it]
        #[arg(long, value_name = "REVISION")]
        base: Option<String>,
    },
    /// Open your draft for review
    #[command(after_help = "Example:\n  sg proposal submit acme/handbook 42")]
    Submit {
        #[command(flatten)]
        which: Which,
    },
    /// Take your proposal back
    #[command(after_help = "Example:\n  sg proposal withdraw acme/handbook 42")]
    Withdraw {
        #[command(flatten)]
        which: Which,
    },
    /// Turn a proposal down for good
    #[command(
        after_help = "Example:\n  sg proposal reject acme/handbook 42 --body \"Covered by 41\""
    )]
    Reject {
        #[command(flatten)]
        which: Which,
        #[command(flatten)]
        comment: Comment,
    },
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let mut client = app.hub()?;
    match args.action {
        Action::List { repo: OwnerRepo { repository }, status, author } => {
            let proposals = client.list(
                api::ListProposalsRequest {
                    repository,
                    status: status.unwrap_or_default(),
                    author: author.unwrap_or_default(),
                    ..Default::default()
                },
                None,
            )?;
            output.rows(&proposals, &["#", "TITLE", "AUTHOR", "STATUS", "CREATED"], |it| {
                row![it.number, &it.title, &it.author, &it.status, output.when(&it.created_at)]
            })
        }
        Action::Create {
            repo: OwnerRepo { repository },
            path,
            source,
            title,
            description,
            draft,
            base,
        } => {
            let made = source.send(
                app,
                &mut client,
                (&repository, &path),
                |client, content, opened| {
                    client.create_proposal(api::CreateProposalRequest {
                        repository: repository.clone(),
                        title: title.unwrap_or_default(),
                        description: description.unwrap_or_default(),
                        draft,
                        document_path: path.clone(),
                        content_base64: Some(content),
                        base: opened.or(base).unwrap_or_default(),
                        ..Default::default()
                    })
                },
            )?;
            announce(output, &made)
        }
        Action::View { which: Which { repo: OwnerRepo { repository }, number } } => {
            view(output, &client.ask(api::GetProposalRequest { repository, number })?)
        }
        Action::Diff { which: Which { repo: OwnerRepo { repository }, number } } => {
            let diff =
                client.read_proposal_diff(api::GetProposalDiffRequest { repository, number })?;
            output.json_or(&diff, || output.patch(diff.diff.as_bytes()))
        }
        Action::Edit {
            which: Which { repo: OwnerRepo { repository }, number },
            path,
            source,
            title,
            description,
            base,
        } => {
            let document_path = path.unwrap_or_default();
            let content_base64 = source.given(app)?;
            if content_base64.is_none() && title.is_none() && description.is_none() {
                return Err(Error::new(
                    Code::Usage,
                    "there is nothing to change",
                    "pipe new content in, or give --file, --title or --description",
                ));
            }
            announce(
                output,
                &client.edit_proposal(api::EditProposalRequest {
                    repository,
                    number,
                    title,
                    description,
                    document_path,
                    content_base64,
                    base: base.unwrap_or_default(),
                    ..Default::default()
                })?,
            )
        }
        Action::Submit { which: Which { repo: OwnerRepo { repository }, number } } => {
            announce(output, &client.ask(api::SubmitProposalRequest { repository, number })?)
        }
        Action::Withdraw { which: Which { repo: OwnerRepo { repository }, number } } => {
            announce(output, &client.ask(api::WithdrawProposalRequest { repository, number })?)
        }
        Action::Reject {
            which: Which { repo: OwnerRepo { repository }, number },
            comment: Comment { body },
        } => announce(
            output,
            &client.ask(api::RejectProposalRequest {
                repository,
                number,
                body: body.unwrap_or_default(),
            })?,
        ),
    }
}

/// Prints a proposal's URL, and where it stands.
pub(super) fn announce(output: &Output, proposal: &api::Proposal) -> Result<()> {
    output.json_or(proposal, || {
        output.line(&proposal.url)?;
        output.remark(format!(
            "proposal {} ({}) is {}",
            proposal.number,
            files_text(proposal),
            status_text(proposal)
        ))
    })
}

fn view(output: &Output, proposal: &api::Proposal) -> Result<()> {
    output.json_or(proposal, || {
        output.facts(&[
            ("proposal", &format!("{}: {}", proposal.number, proposal.title)),
            ("status", &status_text(proposal)),
            ("author", &proposal.author),
            ("token", proposal.token()),
            ("created", &proposal.created_at),
            ("files", &proposal.paths.join(", ")),
            ("approved by", &proposal.approved_by.join(", ")),
            ("url", &proposal.url),
        ])?;
        if !proposal.description.is_empty() {
            output.line("")?;
            output.markdown(&proposal.description)?;
        }
        Ok(())
    })
}

/// Where a proposal stands, in a few words.
fn status_text(proposal: &api::Proposal) -> String {
    if let Some(revision) = &proposal.revision_id {
        format!("approved, and merged as revision {revision:.12}")
    } else if proposal.status == "Draft" {
        "a draft".into()
    } else if proposal.status != "Open" {
        proposal.status.to_lowercase()
    } else if let Some(why) = &proposal.stale_reason {
        format!("open, but stale: {why}")
    } else if !proposal.blocked_by.is_empty() {
        format!("open, with changes asked for by {}", proposal.blocked_by.join(", "))
    } else if proposal.required_approvals == 0 {
        "open".into()
    } else {
        format!("open, with {} of {} approvals", proposal.approvals, proposal.required_approvals)
    }
}

fn files_text(proposal: &api::Proposal) -> String {
    match proposal.paths.len() {
        0 => "settings".into(),
        1..=8 => proposal.paths.join(", "),
        count => format!("{count} files"),
    }
}
