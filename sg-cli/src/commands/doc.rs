//! `sg doc`.

use sgard_core::{Code, Error, Result};
use sgard_proto::hub as api;

use crate::{
    app::App,
    content::{Source, document_path},
    output::{Colour, Output, row, size},
};

/// Read and change a repository's files on the daemon, without a checkout
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg doc list acme/handbook --tag hr")]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the documents
    #[command(after_help = "Example:\n  sg doc list acme/handbook --tag hr")]
    List {
        /// OWNER/REPO, or a bare REPO of your own
        #[arg(value_name = "OWNER/REPO")]
        repository: String,
        /// Only those beneath it
        folder: Option<String>,
        /// Only those with this tag
        #[arg(long, value_delimiter = ',')]
        tag: Vec<String>,
        /// draft, published, deprecated or archived
        #[arg(long, default_value = "", hide_default_value = true)]
        status: String,
        /// Only those that are due for review
        #[arg(long)]
        stale: bool,
        /// Archived ones too
        #[arg(long, alias = "include-archived")]
        archived: bool,
    },
    /// Find the documents that have all the words
    #[command(after_help = "Example:\n  sg doc search acme/handbook parental leave")]
    Search {
        /// OWNER/REPO, or a bare REPO of your own
        #[arg(value_name = "OWNER/REPO")]
        repository: String,
        /// Words, or phrases in double quotes
        #[arg(required = true)]
        words: Vec<String>,
        /// Show at most this many
        #[arg(long, value_name = "COUNT", short = 'n', default_value_t = 100)]
        limit: u32,
    },
    /// Show a document, with its Markdown rendered
    #[command(after_help = "Example:\n  sg doc view acme/handbook hr/vacation")]
    View {
        /// OWNER/REPO, or a bare REPO of your own
        #[arg(value_name = "OWNER/REPO")]
        repository: String,
        /// The document, from the repository's root; `.md` may be left out
        #[arg(value_parser = document_path)]
        path: String,
        /// As it was then
        #[arg(long, value_name = "REVISION", default_value = "", hide_default_value = true)]
        revision: String,
    },
    /// Print a file exactly as it is stored
    #[command(after_help = "Example:\n  sg doc raw acme/handbook hr/vacation.md > vacation.md")]
    Raw {
        /// OWNER/REPO, or a bare REPO of your own
        #[arg(value_name = "OWNER/REPO")]
        repository: String,
        /// The document, from the repository's root; `.md` may be left out
        #[arg(value_parser = document_path)]
        path: String,
        /// As it was then
        #[arg(long, value_name = "REVISION", default_value = "", hide_default_value = true)]
        revision: String,
    },
    /// Make a document, without review
    #[command(
        after_help = "Example:\n  sg doc create acme/handbook hr/remote-work --file draft.md"
    )]
    Create {
        /// OWNER/REPO, or a bare REPO of your own
        #[arg(value_name = "OWNER/REPO")]
        repository: String,
        /// The document, from the repository's root; a name with no dot gets `.md`
        #[arg(value_parser = document_path)]
        path: String,
        #[command(flatten)]
        source: Source,
        /// Say why
        #[arg(long, default_value = "", hide_default_value = true, short)]
        message: String,
    },
    /// Change a document in $EDITOR or from stdin, without review; others' changes since you read it are kept
    #[command(after_help = "Example:\n  sg doc edit acme/handbook hr/vacation -m \"25 days\"")]
    Edit {
        /// OWNER/REPO, or a bare REPO of your own
        #[arg(value_name = "OWNER/REPO")]
        repository: String,
        /// The document, from the repository's root; `.md` may be left out
        #[arg(value_parser = document_path)]
        path: String,
        #[command(flatten)]
        source: Source,
        /// Say why
        #[arg(long, default_value = "", hide_default_value = true, short)]
        message: String,
        /// The revision that the content was made from [default: where you last read it]
        #[arg(long, value_name = "REVISION", default_value = "", hide_default_value = true)]
        base: String,
    },
    /// List the revisions that changed a document
    #[command(after_help = "Example:\n  sg doc history acme/handbook hr/vacation")]
    History {
        /// OWNER/REPO, or a bare REPO of your own
        #[arg(value_name = "OWNER/REPO")]
        repository: String,
        /// The document, from the repository's root; `.md` may be left out
        #[arg(value_parser = document_path)]
        path: String,
    },
    /// Give a document another path; it keeps its history and share links
    #[command(after_help = "Example:\n  sg doc move acme/handbook leave.md hr/leave.md")]
    Move {
        /// OWNER/REPO, or a bare REPO of your own
        #[arg(value_name = "OWNER/REPO")]
        repository: String,
        /// The document, from the repository's root; `.md` may be left out
        #[arg(value_parser = document_path)]
        path: String,
        /// Its new path, from the repository's root; `.md` may be left out
        #[arg(value_parser = document_path)]
        new_path: String,
        /// Say why
        #[arg(long, default_value = "", hide_default_value = true, short)]
        message: String,
    },
    /// Remove a document from every checkout; its history stays
    #[command(after_help = "Example:\n  sg doc archive acme/handbook hr/old.md")]
    Archive {
        /// OWNER/REPO, or a bare REPO of your own
        #[arg(value_name = "OWNER/REPO")]
        repository: String,
        /// The document, from the repository's root; `.md` may be left out
        #[arg(value_parser = document_path)]
        path: String,
        /// Say why
        #[arg(long, default_value = "", hide_default_value = true, short)]
        message: String,
    },
    /// Bring an archived document back
    #[command(after_help = "Example:\n  sg doc unarchive acme/handbook hr/old.md")]
    Unarchive {
        /// OWNER/REPO, or a bare REPO of your own
        #[arg(value_name = "OWNER/REPO")]
        repository: String,
        /// The document, from the repository's root; `.md` may be left out
        #[arg(value_parser = document_path)]
        path: String,
        /// Say why
        #[arg(long, default_value = "", hide_default_value = true, short)]
        message: String,
    },
    /// Make a link with which anyone reads one document
    #[command(
        after_help = "Example:\n  sg doc share acme/handbook hr/vacation --expires 30d --pin"
    )]
    Share {
        /// OWNER/REPO, or a bare REPO of your own
        #[arg(value_name = "OWNER/REPO")]
        repository: String,
        /// The document, from the repository's root; `.md` may be left out
        #[arg(value_parser = document_path)]
        path: String,
        /// A span of up to 365d, or a date [default: 7d]
        #[arg(long, value_name = "WHEN", default_value = "", hide_default_value = true)]
        expires: String,
        /// Never expire
        #[arg(long, conflicts_with = "expires")]
        permanent: bool,
        /// Always show it as it is now
        #[arg(long, alias = "pinned")]
        pin: bool,
        /// Always show it as it was then
        #[arg(
            long,
            value_name = "REVISION",
            default_value = "",
            hide_default_value = true,
            conflicts_with = "pin"
        )]
        revision: String,
        /// What it is for
        #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
        description: String,
    },
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let (output, mut client) = (&app.output, app.hub()?);
    match args.action {
        Action::List { repository, folder, tag, status, stale, archived } => {
            let asked = api::ListDocumentsRequest {
                repository,
                folder: folder.unwrap_or_default(),
                tag,
                status,
                stale,
                include_archived: archived,
                ..Default::default()
            };
            output.rows(
                &client.list(asked, None)?,
                &["PATH", "TITLE", "STATUS", "TAGS", "UPDATED"],
                |it| {
                    row![
                        &it.path,
                        &it.title,
                        &it.status,
                        it.tags.join(","),
                        output.when(&it.updated_at)
                    ]
                },
            )
        }
        Action::Search { repository, words, limit } => output.rows(
            &client.list(
                api::SearchDocumentsRequest {
                    repository,
                    q: words.join(" "),
                    ..Default::default()
                },
                Some(limit),
            )?,
            &["PATH", "TITLE", "TEXT"],
            |it| row![&it.path, &it.title, it.excerpt()],
        ),
        Action::View { repository, path, revision } => view(
            output,
            &client.read_document(api::GetDocumentRequest {
                repository,
                path,
                revision,
                ..Default::default()
            })?,
        ),
        Action::Raw { repository, path, revision } => {
            let asked =
                api::GetDocumentRequest { repository, path, revision, ..Default::default() };
            if output.json {
                output.done(&client.read_document(asked)?, "")
            } else {
                client.read_file(asked, &mut |bytes| output.content(bytes)).map(drop)
            }
        }
        Action::Create { repository, path, source, message } => {
            let made =
                source.send(app, &mut client, (&repository, &path), |client, content, _| {
                    client.create_document(api::CreateDocumentRequest {
                        repository: repository.clone(),
                        path: path.clone(),
                        content: None,
                        content_base64: Some(content),
                        message,
                    })
                })?;
            changed(output, &made, "made")
        }
        Action::Edit { repository, path, source, message, base } => {
            let edited = source.send(
                app,
                &mut client,
                (&repository, &path),
                |client, content, opened| {
                    client.edit_document(api::EditDocumentRequest {
                        repository: repository.clone(),
                        path: path.clone(),
                        content: None,
                        content_base64: Some(content),
                        message,
                        base: opened.unwrap_or(base),
                    })
                },
            )?;
            changed(
                output,
                &edited,
                if edited.merged { "merged with others' changes into" } else { "edited" },
            )
        }
        Action::History { repository, path } => {
            let versions = client
                .list(api::ListVersionsRequest { repository, path, ..Default::default() }, None)?;
            output.rows(&versions, &["REVISION", "WHEN", "WHO", "WHAT", "MESSAGE"], |it| {
                row![
                    format!("{:.12}", it.id),
                    output.when(&it.created_at),
                    &it.author,
                    &it.action,
                    it.message.lines().next().unwrap_or("")
                ]
            })
        }
        Action::Move { repository, path, new_path, message } => changed(
            output,
            &client.ask(api::MoveDocumentRequest { repository, path, new_path, message })?,
            "moved to",
        ),
        Action::Archive { repository, path, message } => changed(
            output,
            &client.ask(api::ArchiveDocumentRequest { repository, path, message })?,
            "archived",
        ),
        Action::Unarchive { repository, path, message } => changed(
            output,
            &client.ask(api::UnarchiveDocumentRequest { repository, path, message })?,
            "brought back",
        ),
        Action::Share { repository, path, expires, permanent, pin, revision, description } => {
            let revision_id = if pin { "HEAD".into() } else { revision };
            let share = client.ask(api::CreateShareRequest {
                repository,
                path,
                description,
                expires_at: expires,
                expires_in_days: None,
                permanent,
                revision_id,
            })?;
            output.either(&share, || {
                output.line(share.url()).and_then(|()| {
                    output.remark(format!("it is shown only this once; its id is {}", share.id))
                })
            })
        }
    }
}

fn warn(output: &Output, document: &api::Document) {
    for warning in &document.warnings {
        output.complain(
            "warning",
            Colour::Yellow,
            &Error::new(
                Code::Invalid,
                format!("{}: {warning}", document.path),
                "the document is stored as it is; correct it with `sg doc edit`",
            ),
        );
    }
}

fn changed(output: &Output, document: &api::Document, what: &str) -> Result<()> {
    output.either(document, || {
        warn(output, document);
        output.remark(format!(
            "{what} {}, at revision {:.12}",
            document.path, document.current_revision_id
        ))
    })
}

fn view(output: &Output, document: &api::Document) -> Result<()> {
    output.either(document, || {
        warn(output, document);
        let is_markdown = [".md", ".markdown", ".mdx"]
            .iter()
            .any(|end| document.path.to_lowercase().ends_with(end));
        match (
            document.content.as_deref().filter(|text| !text.contains('\0')),
            &document.link_target,
        ) {
            (Some(text), _) if is_markdown => {
                output.markdown(text.get(document.body_start as usize..).unwrap_or(text))
            }
            (Some(text), _) => output.content(text.as_bytes()),
            (_, Some(target)) => output.remark(format!("{} is a link to {target}", document.path)),
            _ if document.encrypted => output.remark(format!(
                "{} is encrypted; read it in a checkout that has the key",
                document.path
            )),
            _ => output.remark(format!(
                "{} is {} and cannot be shown; `sg doc raw` gives its bytes",
                document.path,
                size(document.size)
            )),
        }
    })
}
