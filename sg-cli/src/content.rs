//! Where a document's new content comes from: a file, stdin, or the editor.

use std::{
    io::{IsTerminal, Read, stdin},
    path::{Path, PathBuf},
};

use sgard_client::Client;
use sgard_core::{Code, Error, Result};
use sgard_proto::hub as api;

use crate::{app::App, environment::variable, programs};

/// The daemon takes no more in one piece.
const MOST_BYTES: u64 = 24 << 20;

#[derive(clap::Args)]
pub(crate) struct Source {
    /// Take the content from this file, or `-` for stdin [default: stdin if it is piped]
    #[arg(short, long, value_name = "FILE")]
    file: Option<PathBuf>,

    /// Send it even if it seems to hold a secret
    #[arg(long)]
    allow_secret: bool,
}

/// A document's path. The shell has already made `~/.bashrc` into an absolute one.
pub(crate) fn document_path(text: &str) -> Result<String> {
    let beneath_home = variable("HOME")
        .and_then(|home| Some(Path::new(text).strip_prefix(home).ok()?.to_str()?.to_owned()));
    Ok(beneath_home.unwrap_or(text.into()))
}

fn read_all(name: &Path, from: std::io::Result<impl Read>) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    from.and_then(|from| from.take(MOST_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|cause| Error::io("read", name, cause))?;
    if bytes.len() as u64 > MOST_BYTES {
        return Err(Error::new(
            Code::TooLarge,
            format!("{} is larger than 24 MiB", name.display()),
            "add it in a checkout, and use `sg sync`",
        ));
    }
    Ok(bytes)
}

impl Source {
    /// The content of the file or of stdin, if there is any.
    pub(crate) fn given(&self, app: &App) -> Result<Option<Vec<u8>>> {
        self.read()?.map(|content| self.cleared(app, content)).transpose()
    }

    fn cleared(&self, app: &App, content: Vec<u8>) -> Result<Vec<u8>> {
        if !self.allow_secret {
            app.garden()?.check_for_secrets(&content)?;
        }
        Ok(content)
    }

    /// An empty pipe counts as none, since it is most often a program before it that has failed.
    fn read(&self) -> Result<Option<Vec<u8>>> {
        match &self.file {
            Some(file) if file.as_os_str() == "-" => {
                read_all("stdin".as_ref(), Ok(stdin())).map(Some)
            }
            Some(file) => read_all(file, std::fs::File::open(file)).map(Some),
            None if stdin().is_terminal() => Ok(None),
            None => read_all("stdin".as_ref(), Ok(stdin()))
                .map(|bytes| Some(bytes).filter(|bytes| !bytes.is_empty())),
        }
    }

    /// Gets the content, and has `send` send it. With the editor, `send` is also told the revision
    /// that was opened, and a draft that could not be sent is kept.
    pub(crate) fn send<T>(
        &self,
        app: &App,
        client: &mut Client,
        (repository, path): (&str, &str),
        send: impl FnOnce(&mut Client, Vec<u8>, Option<String>) -> Result<T>,
    ) -> Result<T> {
        if let Some(content) = self.given(app)? {
            return send(client, content, None);
        } else if !app.output.terminal.can_ask()
            && variable("VISUAL").or_else(|| variable("EDITOR")).is_none()
        {
            return Err(Error::new(
                Code::Usage,
                "there is no content",
                "pipe it in, or give --file; for an empty document, `--file /dev/null`",
            ));
        }
        let (mut present, asked) = (
            Vec::new(),
            api::GetDocumentRequest {
                repository: repository.into(),
                path: path.into(),
                ..Default::default()
            },
        );
        let base = match client.read_file(asked, &mut |bytes| {
            std::io::Write::write_all(&mut present, bytes)
                .map_err(|cause| Error::io("read", path.as_ref(), cause))
        }) {
            Err(error) if error.code() == Code::NotFound => client
                .ask(api::GetRepositoryRequest { repository: repository.into() })
                .map(|_| "HEAD".into())?,
            read => read?.current_revision_id,
        };
        let folder = tempfile::Builder::new()
            .prefix("sgard-")
            .tempdir()
            .map_err(|cause| Error::io("write to", &std::env::temp_dir(), cause))?;
        let draft = folder.path().join(Path::new(path).file_name().unwrap_or("draft".as_ref()));
        sgard_core::write_private(&draft, &present)?;
        let edited = programs::edit(&draft, app.output.json);
        let content = read_all(&draft, std::fs::File::open(&draft))?;
        if content == present {
            return edited.and(Err(Error::new(
                Code::Invalid,
                "nothing was changed",
                "edit and save the file, or pipe the content in",
            )));
        }
        edited.and_then(|()| send(client, self.cleared(app, content)?, Some(base))).map_err(
            |error| {
                let _ = folder.keep();
                let hint = format!("{}; your text is kept in {}", error.hint(), draft.display());
                error.with_hint(hint)
            },
        )
    }
}
