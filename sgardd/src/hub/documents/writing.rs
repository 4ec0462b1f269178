//! Changes documents directly. Each change is one revision, signed by the daemon.

use std::collections::BTreeMap;

use sgard_core::{Changeset, Code, Error, Result, Timestamp};
use sgard_proto::hub as api;

use super::no_document;
use crate::{
    auth::Caller,
    hub::{Hub, access::Access},
    limits::Quota,
    model::{
        DocumentPath,
        errors::{invalid, taken},
    },
    policy::{Action, Reach},
    views::{MOVED_FROM, UNARCHIVED, is_markdown},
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

fn required_content(text: Option<String>, bytes: Option<Vec<u8>>) -> Result<Vec<u8>> {
    given_content(text, bytes)?
        .ok_or_else(|| invalid("there is no content", "give `content` or `content_base64`"))
}

impl Access {
    /// A changeset against `base`, or the head, with no change yet.
    pub(in crate::hub) fn changeset(&self, base: &str) -> Result<Changeset> {
        Ok(Changeset::new(&self.repository()?.view(self.revision(base)?)?))
    }

    /// A path for a new document. The caller's right to it is asked first, so that only then can
    /// they learn whether it is taken.
    fn vacant(&self, text: &str) -> Result<DocumentPath> {
        let path = DocumentPath::for_new(text)?;
        self.require(Action::Write, Reach::Path(&path))?;
        match self.library()?.present(&path) {
            Some(_) => Err(taken(
                format!("the document {path}"),
                "change it with `sg doc edit`, or choose another path",
            )),
            None => Ok(path),
        }
    }
}

/// What a direct change is to say of itself.
struct Note<'a> {
    /// The document to describe afterwards.
    path: &'a DocumentPath,
    verb: &'a str,
    message: &'a str,
    trailer: Option<(&'a str, &'a DocumentPath)>,
}

impl Hub {
    pub(in crate::hub) fn check_sizes(&self, access: &Access, changeset: &Changeset) -> Result<()> {
        let limit = self.limits.quota(&access.holding.owner, Quota::DocumentSize);
        changeset
            .new_contents()
            .try_for_each(|(_, content)| Quota::DocumentSize.check(0, content.len() as u64, limit))
    }

    /// Counts a change's content against the owner's storage, before it is recorded.
    pub(in crate::hub) fn charge(&self, access: &Access, changeset: &Changeset) -> Result<()> {
        let (owner, bytes) = (
            &access.holding.owner,
            changeset.new_contents().map(|(_, content)| content.len() as u64).sum(),
        );
        Quota::TotalStorage.check(
            self.records().storage_used(&owner.id)?,
            bytes,
            self.limits.quota(owner, Quota::TotalStorage),
        )?;
        self.records().add_stored_bytes(&access.holding.hosted, bytes).map(drop)
    }

    fn write_directly(
        &self,
        access: &Access,
        changeset: &Changeset,
        note: &Note,
    ) -> Result<api::Document> {
        self.check_sizes(access, changeset)?;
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
        let (mut editor, access) = self.lock(access)?;
        // Asked again under the lock: approvals may have become required while this waited.
        changeset
            .paths()
            .iter()
            .filter_map(DocumentPath::of_entry)
            .try_for_each(|path| access.require(Action::Write, Reach::Path(&path)))?;
        let rebased = access.repository()?.rebase(changeset, &editor.view())?;
        let blob_at =
            |view: &sgard_core::View| view.entry(note.path.entry()).map(sgard_core::Entry::blob);
        let merged = blob_at(changeset.base()) != blob_at(rebased.base());
        if !rebased.is_empty() {
            self.charge(&access, &rebased)?;
            let mut trailers = BTreeMap::from_iter(
                note.trailer.map(|(name, path)| (name.into(), path.entry().to_string())),
            );
            trailers.extend(access.caller.api_token().map(|id| ("token".into(), id.into())));
            let revision = editor.record(
                &rebased,
                &self.author(access.caller.principal.name())?,
                &message,
                trailers,
            )?;
            self.announce(&access, revision);
        }
        // Read before the lock goes, so that the reply is of this very revision.
        let access = self.with_library(access)?;
        let document =
            access.library()?.at(note.path).ok_or_else(|| no_document(note.path.as_str()))?;
        Ok(api::Document { merged, ..access.details(document, &document.latest, &document.facts) })
    }

    pub(crate) fn create_document(
        &self,
        caller: &Caller,
        asked: api::CreateDocumentRequest,
    ) -> Result<api::Document> {
        let access = self.open_documents(caller, &asked.repository, Action::Write)?;
        let (path, mut changeset) = (access.vacant(&asked.path)?, access.changeset("")?);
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
        let access = self.open_documents(caller, &asked.repository, Action::Write)?;
        let path = access.present_document(&asked.path)?.path();
        access.require(Action::Write, Reach::Path(path))?;
        let mut changeset = access.changeset(&asked.base)?;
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
        let access = self.open_documents(caller, &asked.repository, Action::Write)?;
        let (document, mut changeset) =
            (access.present_document(&asked.path)?, access.changeset("")?);
        access.require(Action::Write, Reach::Path(document.path()))?;
        // What had no extension gets none.
        let path = if document.path().name().contains('.') {
            access.vacant(&asked.new_path)?
        } else {
            asked.new_path.parse()?
        };
        access.require(Action::Write, Reach::Path(&path))?;
        if document.facts.frontmatter.visibility.is_some() && !is_markdown(&path) {
            return Err(invalid(
                format!("as {path} it would lose the visibility that its frontmatter gives"),
                "keep its .md, or take that line out first",
            ));
        } else if document.latest.entry.is_encrypted() {
            return Err(Error::new(
                Code::NoKey,
                format!("{} is encrypted", document.path()),
                "move it in a checkout that has the key",
            ));
        }
        changeset.delete(document.path().entry(), Timestamp::now());
        changeset.place(path.entry(), &document.latest.entry, Timestamp::now())?;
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
        let access = self.open_documents(caller, &asked.repository, Action::Write)?;
        let (path, mut changeset) =
            (access.present_document(&asked.path)?.path(), access.changeset("")?);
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
        let access = self.open_documents(caller, &asked.repository, Action::Write)?;
        let (document, mut changeset) = (access.document(&asked.path)?, access.changeset("")?);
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
}
