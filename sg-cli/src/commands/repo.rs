//! `sg repo`.

use sgard_core::Result;
use sgard_proto::hub as api;

use super::flags::OwnerRepo;
use crate::{
    app::App,
    output::{Output, row},
};

/// Make, list and manage repositories on the daemon
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg repo create \"Company Handbook\" --visibility internal")]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Make an empty repository
    #[command(after_help = "Example:\n  sg repo create \"Company Handbook\" --visibility internal")]
    Create {
        /// A name, from which its slug is made; an administrator may give OWNER/REPO
        name: String,
        /// The name in addresses, if not the suggested one
        #[arg(long)]
        slug: Option<String>,
        /// What it is for
        #[arg(long, value_name = "TEXT")]
        description: Option<String>,
        /// Who may read it
        #[arg(long, default_value = "private", value_parser = ["private", "internal", "public"], ignore_case = true)]
        visibility: String,
        /// Refuse direct writes, and merge a proposal after this many approvals
        #[arg(long, value_name = "N", default_value_t = 0)]
        required_approvals: u32,
    },
    /// List the repositories that you may read
    #[command(after_help = "Example:\n  sg repo list")]
    List {
        /// Only this user's
        owner: Option<String>,
        /// Also those that you may administer but not read
        #[arg(long)]
        all: bool,
    },
    /// Show a repository, and what you may do there
    #[command(after_help = "Example:\n  sg repo view acme/handbook")]
    View {
        #[command(flatten)]
        repo: OwnerRepo,
    },
    /// Change a repository's settings
    #[command(after_help = "Example:\n  sg repo edit acme/handbook --required-approvals 1")]
    Edit {
        #[command(flatten)]
        repo: OwnerRepo,
        /// Its name in addresses; the old address goes on working
        #[arg(long)]
        slug: Option<String>,
        /// Its name for people
        #[arg(long)]
        name: Option<String>,
        /// What it is for
        #[arg(long, value_name = "TEXT")]
        description: Option<String>,
        /// Who may read it
        #[arg(long, value_parser = ["private", "internal", "public"], ignore_case = true)]
        visibility: Option<String>,
        /// Refuse direct writes, and merge a proposal after this many approvals
        #[arg(long, value_name = "N")]
        required_approvals: Option<u32>,
    },
    /// Give a repository to another user; the old address goes on working
    #[command(after_help = "Example:\n  sg repo transfer jane/handbook bob")]
    Transfer {
        #[command(flatten)]
        repo: OwnerRepo,
        /// The new owner
        #[arg(value_name = "USER")]
        new_owner: String,
        /// Another name in addresses, if they have a repository of this one
        #[arg(long)]
        slug: Option<String>,
    },
    /// Delete a repository; staff can bring it back
    #[command(after_help = "Example:\n  sg repo delete acme/old")]
    Delete {
        #[command(flatten)]
        repo: OwnerRepo,
        /// Do not ask
        #[arg(long, short, alias = "force")]
        yes: bool,
    },
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let mut client = app.hub()?;
    match args.action {
        Action::Create { name, slug, description, visibility, required_approvals } => {
            // An owner's name has no space, so "Q1 plans/drafts" is a name and not OWNER/REPO.
            let (owner, name) = match name.split_once('/') {
                Some((owner, name)) if !owner.contains(' ') => (owner.into(), name.into()),
                _ => (String::new(), name),
            };
            let made = client.ask(api::CreateRepositoryRequest {
                name,
                slug: slug.unwrap_or_default(),
                description: description.unwrap_or_default(),
                visibility,
                required_approvals,
                owner,
            })?;
            output.json_or(&made, || {
                output.line(&made.full_name)?;
                output.remark(format!("next: `sg clone {} {}`", made.url, made.slug))
            })
        }
        Action::List { owner, all } => {
            let repositories = client.list(
                api::ListRepositoriesRequest {
                    owner: owner.unwrap_or_default(),
                    all,
                    ..Default::default()
                },
                None,
            )?;
            output.rows(&repositories, &["REPOSITORY", "VISIBILITY", "DESCRIPTION"], |it| {
                row![&it.full_name, &it.visibility, &it.description]
            })
        }
        Action::View { repo: OwnerRepo { repository } } => {
            show(output, &client.ask(api::GetRepositoryRequest { repository })?)
        }
        Action::Edit {
            repo: OwnerRepo { repository },
            slug,
            name,
            description,
            visibility,
            required_approvals,
        } => {
            let no_setting =
                api::EditRepositoryRequest { repository: repository.clone(), ..Default::default() };
            let settings = api::EditRepositoryRequest {
                repository: repository.clone(),
                name,
                description,
                visibility,
                required_approvals,
            };
            let Some(new_slug) = slug else { return show(output, &client.ask(settings)?) };
            let moved = client.ask(api::MoveRepositoryRequest {
                repository,
                new_slug,
                ..Default::default()
            })?;
            show(output, &if settings == no_setting { moved } else { client.ask(settings)? })
        }
        Action::Transfer { repo: OwnerRepo { repository }, new_owner, slug } => {
            let new_slug = slug.unwrap_or_default();
            let moved =
                client.ask(api::MoveRepositoryRequest { repository, new_owner, new_slug })?;
            let remark = format!(
                "it is now {}, and its old address goes on working; the former owner is a contributor",
                moved.full_name
            );
            output.done(&moved, remark)
        }
        Action::Delete { repo: OwnerRepo { repository }, yes } => {
            if !yes {
                output.confirm_deletion(&format!("Delete {repository}?"))?;
            }
            let deleted = client.ask(api::DeleteRepositoryRequest { repository })?;
            output.done(
                &deleted,
                format!(
                    "deleted; staff can bring it back with `sg admin repo restore {}`",
                    deleted.full_name
                ),
            )
        }
    }
}

fn show(output: &Output, repository: &api::Repository) -> Result<()> {
    let may = repository.permissions.unwrap_or_default();
    let rights = [
        (may.can_read, "read"),
        (may.can_clone, "clone"),
        (may.can_edit, "edit"),
        (may.can_propose, "propose"),
        (may.can_approve, "approve"),
        (may.can_share, "share"),
        (may.can_administer, "administer"),
    ];
    let rights: Vec<&str> =
        rights.into_iter().filter_map(|(is_held, right)| is_held.then_some(right)).collect();
    output.json_or(repository, || {
        output.facts(&[
            ("repository", &repository.full_name),
            ("name", &repository.name),
            ("description", &repository.description),
            ("visibility", &repository.visibility),
            ("approvals", &repository.required_approvals.to_string()),
            ("url", &repository.url),
            ("you may", &rights.join(", ")),
        ])
    })
}
