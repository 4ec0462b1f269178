//! `sg live`.

use sgard_core::{Code, Error, Frontend, Result};
use sgard_proto::hub as api;

use super::{flags::OwnerRepo, proposal::announce};
use crate::{
    app::App,
    output::{row, size},
};

/// Manage live documents, which apps edit together through Automerge
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  sg live create --type com.example.notes/note --acl bob=write --content '{\"text\": \"\"}'"
)]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Make a live document, and print its automerge: URL
    #[command(
        after_help = "Example:\n  sg live create --type com.example.notes/note --acl bob=write --content '{\"text\": \"\"}'"
    )]
    Create {
        /// doc:UUID, app:NAME or eph:NAME [default: a new doc:]
        id: Option<String>,
        /// What it is to apps
        #[arg(long = "type", value_name = "TYPE")]
        kind: Option<String>,
        /// Make a new eph: document, which is never stored
        #[arg(long, conflicts_with = "id")]
        ephemeral: bool,
        /// Let a user, `public` or another document's people in
        #[arg(long, value_name = "WHO=read|write")]
        acl: Vec<String>,
        /// A span such as 30d, or a date
        #[arg(long, value_name = "WHEN")]
        expires: Option<String>,
        /// A JSON object to start with
        #[arg(long, value_name = "JSON")]
        content: Option<String>,
    },
    /// List your live documents, and those shared with you
    #[command(after_help = "Example:\n  sg live list")]
    List,
    /// Print the document itself, as JSON
    #[command(after_help = "Example:\n  sg live view automerge:FjzVJ5qMDH5SXgHhdV2DAgXwvmd")]
    View {
        /// Its id, or its automerge: URL
        id: String,
    },
    /// Show or change who has access
    #[command(
        after_help = "Example:\n  sg live acl doc:123e4567-e89b-42d3-a456-426614174000 bob=write public=read eve=none"
    )]
    Acl {
        /// Its id, or its automerge: URL
        id: String,
        /// WHO is a user, `public`, or another document; other entries stay
        #[arg(value_name = "WHO=read|write|none")]
        changes: Vec<String>,
    },
    /// Set when a document goes for good
    #[command(after_help = "Example:\n  sg live expire app:notes 30d")]
    Expire {
        /// Its id, or its automerge: URL
        id: String,
        /// A span such as 30d, a date, or `never`
        when: String,
    },
    /// Delete a document for good
    #[command(after_help = "Example:\n  sg live delete app:notes")]
    Delete {
        /// Its id, or its automerge: URL
        id: String,
        /// Do not ask
        #[arg(long, short)]
        yes: bool,
    },
    /// Propose a document's text as a file's new content
    #[command(
        after_help = "Example:\n  sg live publish app:notes acme/handbook minutes/2026-12.md"
    )]
    Publish {
        /// Its id, or its automerge: URL
        id: String,
        #[command(flatten)]
        repo: OwnerRepo,
        /// The file
        path: String,
        /// The text's key [default: text, content, or the only text]
        #[arg(long, value_name = "KEY")]
        field: Option<String>,
        /// What it changes
        #[arg(long, short)]
        title: Option<String>,
        /// Why
        #[arg(long, value_name = "TEXT", short)]
        description: Option<String>,
        /// Do not ask for reviews yet
        #[arg(long)]
        draft: bool,
        /// The revision that the text was made from [default: the head]
        #[arg(long, value_name = "REVISION")]
        base: Option<String>,
    },
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let mut client = app.hub()?;
    match args.action {
        Action::Create { id, kind, ephemeral, acl, expires, content } => {
            // Given only a prefix, or nothing, the daemon makes up the id.
            let prefix = if ephemeral { "eph:" } else { "" };
            let id = id.unwrap_or(prefix.into());
            let made = client.ask(api::CreateLiveRequest {
                id,
                r#type: kind.unwrap_or_default(),
                acl: parse_acl(&acl)?,
                expires_at: expires.unwrap_or_default(),
                content: content.unwrap_or_default(),
            })?;
            output.json_or(&made, || {
                output.line(&made.url)?;
                output.remark(format!("made {}", made.id))
            })
        }
        Action::List => output.rows(
            &client.live_documents()?,
            &["ID", "URL", "OWNER", "TYPE", "SIZE", "EXPIRES"],
            |it| {
                row![
                    &it.id,
                    &it.url,
                    it.owner(),
                    &it.r#type,
                    size(it.size),
                    output.when(it.expires_at())
                ]
            },
        ),
        Action::View { id } => {
            let reply = client.ask(api::GetLiveContentRequest { id })?;
            let content: serde_json::Value =
                serde_json::from_str(&reply.content).unwrap_or_default();
            output.json_or(&content, || output.content(format!("{content:#}\n").as_bytes()))
        }
        Action::Acl { id, changes } => {
            let list = if changes.is_empty() {
                client.ask(api::GetLiveAclRequest { id })
            } else {
                client.ask(api::SetLiveAclRequest {
                    id,
                    entries: parse_acl(&changes)?,
                    merge: true,
                })
            };
            output.rows(&list?.entries, &["WHO", "MAY"], |it| row![&it.principal, &it.permission])
        }
        Action::Expire { id, when } => {
            let changed = client.ask(api::SetLiveExpirationRequest { id, expires_at: when })?;
            let remark = match &changed.expires_at {
                Some(at) => format!("it expires at {at}"),
                None => "it never expires".into(),
            };
            output.done(&changed, remark)
        }
        Action::Delete { id, yes } => {
            if !yes
                && output.terminal.can_ask()
                && !output.terminal.confirm(&format!("Delete {id} for good?"))
            {
                return Err(Error::new(
                    Code::Unconfirmed,
                    "nothing was deleted",
                    "answer y, or give --yes",
                ));
            }
            output.done(&client.ask(api::DeleteLiveRequest { id })?, "deleted")
        }
        Action::Publish {
            id,
            repo: OwnerRepo { repository },
            path,
            field,
            title,
            description,
            draft,
            base,
        } => announce(
            output,
            &client.ask(api::PublishLiveRequest {
                id,
                repository,
                path,
                field: field.unwrap_or_default(),
                title: title.unwrap_or_default(),
                description: description.unwrap_or_default(),
                draft,
                base: base.unwrap_or_default(),
            })?,
        ),
    }
}

/// Reads `WHO=PERMISSION`, or the two as words of their own.
fn parse_acl(words: &[String]) -> Result<Vec<api::AclEntry>> {
    let words: Vec<&str> = words.iter().flat_map(|word| word.splitn(2, '=')).collect();
    match words.as_chunks() {
        (pairs, []) => Ok(pairs
            .iter()
            .map(|&[principal, permission]| api::AclEntry {
                principal: principal.into(),
                permission: permission.into(),
            })
            .collect()),
        _ => Err(Error::new(
            Code::Usage,
            "an entry has no permission",
            "write it as bob=read, bob=write or bob=none",
        )),
    }
}
