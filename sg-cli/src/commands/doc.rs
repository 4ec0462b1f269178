//! `sg doc`.

use sgard_core::{Code, Error, Result};
use sgard_proto::hub as api;

use super::flags::{OwnerRepo, ReviewDates};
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
        #[command(flatten)]
        repo: OwnerRepo,
        /// Only those beneath it
        folder: Option<String>,
        /// Only those with this tag
        #[arg(long, value_delimiter = ',')]
        tag: Vec<String>,
        /// draft, published, deprecated or archived
        #[arg(long)]
        status: Option<String>,
        /// Only those that are due for review
        #[arg(long)]
        stale: bool,
        /// Archived ones too
        #[arg(long, alias = "include-archived")]
        archived: bool,
        #[command(flatten)]
        dates: ReviewDates,
    },
    /// Find the documents that have all the words
    #[command(after_help = "Example:\n  sg doc search acme/handbook parental leave")]
    Search {
        #[command(flatten)]
        repo: OwnerRepo,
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
        #[command(flatten)]
        repo: OwnerRepo,
        /// The document, from the repository's root; `.md` may be left out
        #[arg(value_parser = document_path)]
        path: String,
        /// As it was then
        #[arg(long, value_name = "REVISION")]
        revision: Option<String>,
    },
    /// Print a file exactly as it is stored
    #[command(after_help = "Example:\n  sg doc raw acme/handbook hr/vacation.md > vacation.md")]
    Raw {
        #[command(flatten)]
        repo: OwnerRepo,
        /// The document, from the repository's root; `.md` may be left out
        #[arg(value_parser = document_path)]
        path: String,
        /// As it was then
        #[arg(long, value_name = "REVISION")]
        revision: Option<String>,
    },
    /// Make a document, without review
    #[command(
        after_help = "Example:\n  sg doc create acme/handbook hr/remote-work --file draft.md"
    )]
    Create {
        #[command(flatten)]
        repo: OwnerRepo,
        /// The document, from the repository's root; a name with no dot gets `.md`
        #[arg(value_parser = document_path)]
        path: String,
        #[command(flatten)]
        source: Source,
        /// Say why
        #[arg(long, short)]
        message: Option<String>,
    },
    /// Change a document in $EDITOR or from stdin, without review; others' changes since you read it are kept
    #[command(after_help = "Example:\n  sg doc edit acme/handbook hr/vacation -m \"25 days\"")]
    Edit {
        #[command(flatten)]
        repo: OwnerRepo,
        /// The document, from the repository's root; `.md` may be left out
        #[arg(value_parser = document_path)]
        path: String,
        #[command(flatten)]
        source: Source,
        /// Say why
        #[arg(long, short)]
        message: Option<String>,
        /// The revision that the content was made from [default: where you last read it]
        #[arg(long, value_name = "REVISION")]
        base: Option<String>,
    },
    /// List the revisions that changed a document
    #[command(after_help = "Example:\n  sg doc history acme/handbook hr/vacation")]
    History {
        #[command(flatten)]
        repo: OwnerRepo,
        /// The document, from the repository's root; `.md` may be left out
        #[arg(value_parser = document_path)]
        path: String,
    },
    /// Give a document another path; it keeps its history and share links
    #[command(after_help = "Example:\n  sg doc move acme/handbook leave.md hr/leave.md")]
    Move {
        #[command(flatten)]
        repo: OwnerRepo,
        /// The document, from the repository's root; `.md` may be left out
        #[arg(value_parser = document_path)]
        path: String,
        /// Its new path, from the repository's root; `.md` may be left out
        #[arg(value_parser = document_path)]
        new_path: String,
        /// Say why
        #[arg(long, short)]
        message: Option<String>,
    },
    /// Remove a document from every checkout; its history stays
    #[command(after_help = "Example:\n  sg doc archive acme/handbook hr/old.md")]
    Archive {
        #[command(flatten)]
        repo: OwnerRepo,
        /// The document, from the repository's root; `.md` may be left out
        #[arg(value_parser = document_path)]
        path: String,
        /// Say why
        #[arg(long, short)]
        message: Option<String>,
    },
    /// Bring an archived document back
    #[command(after_help = "Example:\n  sg doc unarchive acme/handbook hr/old.md")]
    Unarchive {
        #[command(flatten)]
        repo: OwnerRepo,
        /// The document, from the repository's root; `.md` may be left out
        #[arg(value_parser = document_path)]
        path: String,
        /// Say why
        #[arg(long, short)]
        message: Option<String>,
    },
    /// Make a link with which anyone reads one document
    #[command(
        after_help = "Example:\n  sg doc share acme/handbook hr/vacation --expires 30d --pin"
    )]
    Share {
        #[command(flatten)]
        repo: OwnerRepo,
        /// The document, from the repository's root; `.md` may be left out
        #[arg(value_parser = document_path)]
        path: String,
        /// A span of up to 365d, or a date [default: 7d]
        #[arg(long, value_name = "WHEN")]
        expires: Option<String>,
        /// Never expire
        #[arg(long, conflicts_with = "expires")]
        permanent: bool,
        /// Always show it as it is now
        #[arg(long, alias = "pinned")]
        pin: bool,
        /// Always show it as it was then
        #[arg(long, value_name = "REVISION", conflicts_with = "pin")]
        revision: Option<String>,
        /// What it is for
        #[arg(long, value_name = "TEXT")]
        description: Option<String>,
    },
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let mut client = app.hub()?;
    match args.action {
        Action::List {
            repo: OwnerRepo { repository },
            folder,
            tag,
            status,
            stale,
            archived,
            dates,
        } => {
            let asked = api::ListDocumentsRequest {
                repository,
                folder: folder.unwrap_or_default(),
                tag,
                status: status.unwrap_or_default(),
                stale,
                include_archived: archived,
                ..Default::default()
            };
            // An older daemon knows only the call without dates.
            let documents = if dates == ReviewDates::default() {
                client.list(asked, None)?
            } else {
                client.list(dates.added_to(asked), None)?
            };
            output.rows(&documents, &["PATH", "TITLE", "STATUS", "TAGS", "UPDATED"], |it| {
                row![
                    &it.path,
                    &it.title,
                    &it.status,
                    it.tags.join(","),
                    output.when(&it.updated_at)
                ]
            })
        }
        Action::Search { repo: OwnerRepo { repository }, words, limit } => output.rows(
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
        Action::View { repo: OwnerRepo { repository }, path, revision } => view(
            output,
            &client.read_document(api::GetDocumentRequest {
                repository,
                path,
                revision: revision.unwrap_or_default(),
                ..Default::default()
            })?,
        ),
        Action::Raw { repo: OwnerRepo { repository }, path, revision } => {
            let asked = api::GetDocumentRequest {
                repository,
                path,
                revision: revision.unwrap_or_default(),
                ..Default::default()
            };
            if output.json {
                output.print_json(&client.read_document(asked)?)
            } else {
                client.read_file(asked, &mut |bytes| output.content(bytes)).map(drop)
            }
        }
        Action::Create { repo: OwnerRepo { repository }, path, source, message } => {
            let made =
                source.send(app, &mut client, (&repository, &path), |client, content, _| {
                    client.create_document(api::CreateDocumentRequest {
                        repository: repository.clone(),
                        path: path.clone(),
                        content: None,
                        content_base64: Some(content),
                        message: message.unwrap_or_default(),
                    })
                })?;
            report_change(output, &made, "made")
        }
        Action::Edit { repo: OwnerRepo { repository }, path, source, message, base } => {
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
                        message: message.unwrap_or_default(),
                        base: opened.or(base).unwrap_or_default(),
                    })
                },
            )?;
            report_change(
                output,
                &edited,
                if edited.merged { "merged with others' changes into" } else { "edited" },
            )
        }
        Action::History { repo: OwnerRepo { repository }, path } => {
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
        Action::Move { repo: OwnerRepo { repository }, path, new_path, message } => report_change(
            output,
            &client.ask(api::MoveDocumentRequest {
                repository,
                path,
                new_path,
                message: message.unwrap_or_default(),
            })?,
            "moved to",
        ),
        Action::Archive { repo: OwnerRepo { repository }, path, message } => report_change(
            output,
            &client.ask(api::ArchiveDocumentRequest {
                repository,
                path,
                message: message.unwrap_or_default(),
            })?,
            "archived",
        ),
        Action::Unarchive { repo: OwnerRepo { repository }, path, message } => report_change(
            output,
            &client.ask(api::UnarchiveDocumentRequest {
                repository,
                path,
                message: message.unwrap_or_default(),
            })?,
            "brought back",
        ),
        Action::Share {
            repo: OwnerRepo { repository },
            path,
            expires,
            permanent,
            pin,
            revision,
            description,
        } => {
            let revision_id = if pin { "HEAD".into() } else { revision.unwrap_or_default() };
            let share = client.ask(api::CreateShareRequest {
                repository,
                path,
                description: description.unwrap_or_default(),
                expires_at: expires.unwrap_or_default(),
                expires_in_days: None,
                permanent,
                revision_id,
            })?;
            output.json_or(&share, || {
                output.line(share.url())?;
                output.remark(format!("it is shown only this once; its id is {}", share.id))
            })
        }
    }
}

fn report_change(output: &Output, document: &api::Document, what: &str) -> Result<()> {
    output.json_or(document, || {
        warn(output, document);
        output.remark(format!(
            "{what} {}, at revision {:.12}",
            document.path, document.current_revision_id
        ))
    })
}

fn view(output: &Output, document: &api::Document) -> Result<()> {
    output.json_or(document, || {
        warn(output, document);
        let is_markdown = [".md", ".markdown", ".mdx"]
            .iter()
            .any(|end| document.path.to_lowercase().ends_with(end));
        // A NUL marks the content as binary.
        let text = document.content.as_deref().filter(|text| !text.contains('\0'));
        match (text, &document.link_target) {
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
