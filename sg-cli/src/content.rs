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
const MAX_BYTES: u64 = 24 << 20;

#[derive(clap::Args)]
pub(crate) struct Source {
    /// Take the content from this file, or `-` for stdin [default: stdin if it is piped]
    #[arg(short, long, value_name = "FILE")]
    file: Option<PathBuf>,

    /// Send it even if it seems to hold a secret
    #[arg(long)]
    allow_secret: bool,
}

/// Parses a document's path. The shell expands `~/.bashrc`, so the home folder is taken off again.
pub(crate) fn document_path(text: &str) -> Result<String> {
    let beneath_home = variable("HOME")
        .and_then(|home| Some(Path::new(text).strip_prefix(home).ok()?.to_str()?.to_owned()));
    Ok(beneath_home.unwrap_or(text.into()))
}

impl Source {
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
        }
        if !app.output.terminal.can_ask()
            && variable("VISUAL").or_else(|| variable("EDITOR")).is_none()
        {
            return Err(Error::new(
                Code::Usage,
                "there is no content",
                "pipe it in, or give --file; for an empty document, `--file /dev/null`",
            ));
        }
        let (original, base) = download(client, repository, path)?;
        let folder = tempfile::Builder::new()
            .prefix("sgard-")
            .tempdir()
            .map_err(|cause| Error::io("write to", &std::env::temp_dir(), cause))?;
        let draft = folder.path().join(Path::new(path).file_name().unwrap_or("draft".as_ref()));
        sgard_core::write_private(&draft, &original)?;
        // The editor may fail after saving, so read the draft before reporting that.
        let edited = programs::edit(&draft, app.output.json);
        let content = read_all(&draft, std::fs::File::open(&draft))?;
        if content == original {
            edited?;
            return Err(Error::new(
                Code::Invalid,
                "nothing was changed",
                "edit and save the file, or pipe the content in",
            ));
        }
        let sent = edited.and_then(|()| {
            self.check_for_secrets(app, &content)?;
            send(client, content, Some(base))
        });
        sent.map_err(|error| {
            // Keep the temporary folder, so that the user's work is not lost.
            let _ = folder.keep();
            let hint = format!("{}; your text is kept in {}", error.hint(), draft.display());
            error.with_hint(hint)
        })
    }

    /// The content of the file or of stdin, if there is any.
    pub(crate) fn given(&self, app: &App) -> Result<Option<Vec<u8>>> {
        let Some(content) = self.read()? else { return Ok(None) };
        self.check_for_secrets(app, &content)?;
        Ok(Some(content))
    }

    fn check_for_secrets(&self, app: &App, content: &[u8]) -> Result<()> {
        if !self.allow_secret {
            app.garden()?.check_for_secrets(content)?;
        }
        Ok(())
    }

    /// An empty pipe counts as no content, since it usually means that the program feeding it
    /// failed.
    fn read(&self) -> Result<Option<Vec<u8>>> {
        match &self.file {
            Some(file) if file.as_os_str() == "-" => {
                read_all("stdin".as_ref(), Ok(stdin())).map(Some)
            }
            Some(file) => read_all(file, std::fs::File::open(file)).map(Some),
            None if stdin().is_terminal() => Ok(None),
            None => {
                let bytes = read_all("stdin".as_ref(), Ok(stdin()))?;
                Ok(if bytes.is_empty() { None } else { Some(bytes) })
            }
        }
    }
}

/// A document's content and the revision that it was read at. A new document is empty, at `HEAD`.
fn download(client: &mut Client, repository: &str, path: &str) -> Result<(Vec<u8>, String)> {
    let request = api::GetDocumentRequest {
        repository: repository.into(),
        path: path.into(),
        ..Default::default()
    };
    let mut content = Vec::new();
    let read = client.read_file(request, &mut |bytes| {
        content.extend_from_slice(bytes);
        Ok(())
    });
    let revision = match read {
        Ok(document) => document.current_revision_id,
        Err(error) if error.code() == Code::NotFound => {
            // It may be the repository that is missing, so find out before the user starts to
            // write.
            client.ask(api::GetRepositoryRequest { repository: repository.into() })?;
            "HEAD".into()
        }
        Err(error) => return Err(error),
    };
    Ok((content, revision))
}

fn read_all(name: &Path, from: std::io::Result<impl Read>) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    from.and_then(|from| from.take(MAX_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|cause| Error::io("read", name, cause))?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(Error::new(
            Code::TooLarge,
            format!("{} is larger than 24 MiB", name.display()),
            "add it in a checkout, and use `sg sync`",
        ));
    }
    Ok(bytes)
}
