//! `sg show`.

use base64::{Engine, engine::general_purpose::STANDARD};
use sgard_core::{AtPath, Entry, Result, RevisionInfo};

use super::list::print_entries;
use crate::{
    app::App,
    output::{Colour, Output},
};

/// Show a revision and its changes, or a file as it was then
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg show HEAD\n  sg show HEAD~2:~/.bashrc > old-bashrc")]
pub(crate) struct Args {
    /// An id from `sg log`, or HEAD~N; after a colon, a path
    #[arg(value_name = "REV[:PATH]", default_value = "HEAD")]
    what: String,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let garden = app.garden()?;
    let Some((revision, path)) = args.what.split_once(':') else {
        let shown = garden.show(&args.what)?;
        return output.json_or(&shown, || {
            heading(output, &shown.entry.revision)?;
            output.diffs(&shown.diffs)
        });
    };
    match garden.at_revision(revision, path.as_ref())? {
        AtPath::Folder(entries) => print_entries(output, &entries),
        AtPath::Leaf(entry) if output.json || output.is_terminal() => {
            let mut bytes = Vec::new();
            garden.read(&entry, &mut |piece| {
                bytes.extend_from_slice(piece);
                Ok(())
            })?;
            let content = std::str::from_utf8(&bytes).ok();
            let file = File {
                entry: &entry,
                content,
                content_base64: content.is_none().then(|| STANDARD.encode(&bytes)),
            };
            output.json_or(&file, || output.content(&bytes))
        }
        // A pipe gets the bytes unchanged, so they need not be held in memory.
        AtPath::Leaf(entry) => garden.read(&entry, &mut |piece| output.raw(piece)),
    }
}

/// A file as JSON. Its content is in `content` if it is UTF-8, and otherwise in `content_base64`.
#[derive(serde::Serialize)]
struct File<'a> {
    #[serde(flatten)]
    entry: &'a Entry,
    content: Option<&'a str>,
    content_base64: Option<String>,
}

fn heading(output: &Output, revision: &RevisionInfo) -> Result<()> {
    output.line(Colour::Yellow.paint(format!("revision {}", revision.id)))?;
    for parent in &revision.parents {
        output.line(format!("parent   {parent}"))?;
    }
    output.line(format!(
        "author   {}@{}, with key {}",
        revision.author, revision.machine, revision.signer
    ))?;
    output.line(format!("time     {}", revision.time))?;
    output.line("")?;
    for line in revision.message.lines() {
        output.line(format!("    {line}"))?;
    }
    for (name, value) in &revision.trailers {
        output.line(format!("    {name}: {value}"))?;
    }
    output.line("")
}
