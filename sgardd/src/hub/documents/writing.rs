//! Changes documents directly. Each change is one revision, signed by the daemon.

use std::collections::BTreeMap;

use sgard_core::{Changeset, Code, Error, Result, Timestamp};
use sgard_proto::hub as api;

use super::{
    Documents, comparing::rebase, describe_in_full, find_document, find_revision, present_document,
};
use crate::{
    auth::Caller,
    budget,
    hub::{
        access::{Access, no_document},
        new_head::announce,
    },
    model::{
        DocumentPath,
        errors::{invalid, taken},
    },
    policy::{Action, Reach},
    views::documents::{Facts, MOVED_FROM, UNARCHIVED, is_markdown},
};

/// A request's content, from whichever field holds it.
pub(crate) fn given_content(
    text: Option<String>,
    bytes: Option<Vec<u8>>,
) -> Result<Option<Vec<u8>>> {
    match (text, bytes) {
        (Some(_), Some(_)) => {
            Err(invalid("the content is given twice", "give `content` or `content_base64`"))
        }
        (text, bytes) => Ok(text.map(String::into_bytes).or(bytes)),
    }
}

/// A changeset against `base`, or the head, with no change yet.
pub(crate) fn new_changeset(access: &Access, base: &str) -> Result<Changeset> {
    Ok(Changeset::new(&access.repository()?.view(find_revision(access, base)?)?))
}

/// Ask it of a rebased changeset too: an edit follows its document to wherever that has moved.
pub(crate) fn require_for_paths(
    access: &Access,
    action: Action,
    changeset: &Changeset,
) -> Result<()> {
    for path in changeset.paths().iter().filter_map(DocumentPath::of_entry) {
        access.require_since(action, &path, &[changeset.base().revision()])?;
    }
    Ok(())
}

/// What goes into the message and the trailers of a direct change.
struct Note<'a> {
    /// The document to describe afterwards.
    path: &'a DocumentPath,
    verb: &'a str,
    message: &'a str,
    trailer: Option<(&'a str, &'a DocumentPath)>,
}

impl Documents {
    pub(crate) fn create_document(
        &self,
        caller: &Caller,
        asked: api::CreateDocumentRequest,
    ) -> Result<api::Document> {
        let access =
            self.access_control.open_documents(caller, &asked.repository, Action::Write)?;
        let path = require_vacant(&access, &asked.path)?;
        let mut changeset = new_changeset(&access, "")?;
        changeset.write(
            path.entry(),
            required_content(asked.content, asked.content_base64)?,
            Timestamp::now(),
        )?;
        self.write_directly(
            &access,
            &changeset,
            &Note { path: &path, verb: "create", message: &asked.message, trailer: None },
        )
    }

    pub(crate) fn edit_document(
        &self,
        caller: &Caller,
        asked: api::EditDocumentRequest,
    ) -> Result<api::Document> {
        let access =
            self.access_control.open_documents(caller, &asked.repository, Action::Write)?;
        let path = present_document(&access, &asked.path)?.path();
        access.require(Action::Write, Reach::Path(path))?;
        let mut changeset = new_changeset(&access, &asked.base)?;
        access.require_since(Action::Write, path, &[changeset.base().revision()])?;
        changeset.write(
            path.entry(),
            required_content(asked.content, asked.content_base64)?,
            Timestamp::now(),
        )?;
        self.write_directly(
            &access,
            &changeset,
            &Note { path, verb: "edit", message: &asked.message, trailer: None },
        )
    }

    pub(crate) fn move_document(
        &self,
        caller: &Caller,
        asked: api::MoveDocumentRequest,
    ) -> Result<api::Document> {
        let access =
            self.access_control.open_documents(caller, &asked.repository, Action::Write)?;
        let document = present_document(&access, &asked.path)?;
        let mut changeset = new_changeset(&access, "")?;
        access.require(Action::Write, Reach::Path(document.path()))?;
        // `require_vacant` may add `.md`, which a file that had no extension should not gain.
        let path = if document.path().name().contains('.') {
            require_vacant(&access, &asked.new_path)?
        } else {
            asked.new_path.parse()?
        };
        access.require(Action::Write, Reach::Path(&path))?;
        if document.facts.frontmatter.visibility.is_some() && !is_markdown(&path) {
            return Err(invalid(
                format!("its frontmatter sets its visibility, and as {path} it would have none"),
                "keep its .md, or take that line out first",
            ));
        } else if document.latest.entry.is_encrypted() {
            return Err(Error::new(
                Code::NoKey,
                format!("{} is encrypted", document.path()),
                "move it in a checkout that has the key",
            ));
        }
        changeset.rename(&document.latest.entry, path.entry(), Timestamp::now())?;
        self.write_directly(
            &access,
            &changeset,
            &Note {
                path: &path,
                verb: "move to",
                message: &asked.message,
                trailer: Some((MOVED_FROM, document.path())),
            },
        )
    }

    pub(crate) fn archive_document(
        &self,
        caller: &Caller,
        asked: api::ArchiveDocumentRequest,
    ) -> Result<api::Document> {
        let access =
            self.access_control.open_documents(caller, &asked.repository, Action::Write)?;
        let path = present_document(&access, &asked.path)?.path();
        let mut changeset = new_changeset(&access, "")?;
        changeset.delete(path.entry(), Timestamp::now());
        self.write_directly(
            &access,
            &changeset,
            &Note { path, verb: "archive", message: &asked.message, trailer: None },
        )
    }

    pub(crate) fn unarchive_document(
        &self,
        caller: &Caller,
        asked: api::UnarchiveDocumentRequest,
    ) -> Result<api::Document> {
        let access =
            self.access_control.open_documents(caller, &asked.repository, Action::Write)?;
        let document = find_document(&access, &asked.path)?;
        let mut changeset = new_changeset(&access, "")?;
        let path = document.path();
        access.require(Action::Write, Reach::Path(path))?;
        changeset.place(path.entry(), &document.latest.entry, Timestamp::now()).map_err(
            |error| error.with_hint("only an archived document whose path is free can come back"),
        )?;
        self.write_directly(
            &access,
            &changeset,
            &Note {
                path,
                verb: "unarchive",
                message: &asked.message,
                trailer: Some((UNARCHIVED, path)),
            },
        )
    }

    fn write_directly(
        &self,
        access: &Access,
        changeset: &Changeset,
        note: &Note,
    ) -> Result<api::Document> {
        self.quotas.check_sizes(access, changeset)?;
        let message = if note.message.trim().is_empty() {
            format!("{} {}", note.verb, note.path)
        } else {
            note.message.into()
        };
        if message.len() > 16 << 10 {
            return Err(Error::new(
                Code::TooLarge,
                "the message is longer than 16 KiB",
                "shorten it",
            ));
        }
        let (mut editor, access) = self.access_control.lock(access)?;
        // Asked again under the lock: approvals may have become required while this waited.
        require_for_paths(&access, Action::Write, changeset)?;
        let rebased = rebase(&access, changeset, &editor.view())?;
        require_for_paths(&access, Action::Write, &rebased)?;
        let blob_at =
            |view: &sgard_core::View| view.entry(note.path.entry()).map(sgard_core::Entry::blob);
        let merged = blob_at(changeset.base()) != blob_at(rebased.base());
        let opened = super::openings(&access, &rebased)?;
        if !rebased.is_empty() {
            self.quotas.charge(&access, &rebased)?;
            let mut trailers = BTreeMap::new();
            if let Some((name, path)) = note.trailer {
                trailers.insert(name.into(), path.entry().to_string());
            }
            if let Some(id) = access.caller.api_token() {
                trailers.insert("token".into(), id.into());
            }
            let revision = editor.record(
                &rebased,
                &self.access_control.author(access.caller.principal.name())?,
                &message,
                trailers,
            )?;
            announce(&self.events, &access, revision);
        }
        // Read before the lock goes, so that the reply is of this very revision.
        let access = self.access_control.with_documents(access)?;
        let document =
            access.index()?.at(note.path).ok_or_else(|| no_document(note.path.as_str()))?;
        let repository = access.repository()?;
        let whole = budget::upkeep(|| Facts::read(repository, &document.latest));
        let facts = whole.as_ref().unwrap_or(&document.facts);
        let mut described = describe_in_full(&access, document, &document.latest, facts);
        described.warnings.extend(opened.iter().map(|opening| opening.warning()));
        Ok(api::Document { merged, ..described })
    }
}

fn required_content(text: Option<String>, bytes: Option<Vec<u8>>) -> Result<Vec<u8>> {
    given_content(text, bytes)?
        .ok_or_else(|| invalid("there is no content", "give `content` or `content_base64`"))
}

/// A free path for a new document. Access is checked first, so that only someone who may write
/// there learns whether it is taken.
fn require_vacant(access: &Access, text: &str) -> Result<DocumentPath> {
    let path = DocumentPath::for_new(text)?;
    access.require(Action::Write, Reach::Path(&path))?;
    match access.index()?.present(&path) {
        Some(_) => Err(taken(
            format!("the document {path}"),
            "change it with `sg doc edit`, or choose another path",
        )),
        None => Ok(path),
    }
}
