//! Documents and proposals, with a memory of what this machine has read: an edit is merged from
//! the revision that was read, and an approval is of the diff that was.

use std::path::PathBuf;

use sgard_core::{Code, Error, PieceEnd, Result, read_text, write_private};
use sgard_proto::{hub as api, v1};
use sha2::{Digest, Sha256};

use super::client::Client;

/// Noted after an edit that was merged. The writer's copy is then of no revision at all.
const OUTRUN: &str = "merged";
const START: &str = "sgard seen 1\n";

/// What has been read of one repository, a small file for each thing.
struct Seen(PathBuf);

impl Seen {
    fn file(&self, thing: &str) -> PathBuf {
        self.0.join(hex::encode(&Sha256::digest(thing)[..16]))
    }

    fn recall(&self, thing: &str) -> Result<Option<String>> {
        Ok(read_text(&self.file(thing))?.and_then(|text| Some(text.strip_prefix(START)?.into())))
    }

    fn note(&self, thing: &str, value: &str) -> Result<()> {
        if self.recall(thing)?.as_deref() == Some(value) {
            Ok(())
        } else {
            write_private(&self.file(thing), format!("{START}{value}").as_bytes())
        }
    }

    /// Under its id, which outlasts a move, and under its path, which outlasts its archiving.
    fn note_document(&self, document: &api::Document, base: &str) -> Result<()> {
        self.note(&document.id, base)
            .and_then(|()| self.note(&format!("~/{}", document.path), base))
    }
}

impl Client {
    fn seen(&mut self, repository: &str) -> Result<Seen> {
        let found = self.ask(api::GetRepositoryRequest { repository: repository.into() })?;
        let identity = Sha256::digest(format!("{} {}", found.id, found.created_at));
        Ok(Seen(self.context.state_dir.join("seen").join(hex::encode(&identity[..16]))))
    }

    /// The revision at which a document was last read here, or empty text.
    fn base(&mut self, repository: &str, path: &str) -> Result<String> {
        let (seen, asked) = (
            self.seen(repository)?,
            api::GetDocumentRequest {
                repository: repository.into(),
                path: path.into(),
                omit_content: true,
                ..Default::default()
            },
        );
        let typed = path.strip_prefix("~/").or_else(|| path.strip_prefix("./")).unwrap_or(path);
        let names = match self.ask(asked) {
            Ok(document) => [document.id, format!("~/{}", document.path)],
            Err(error) if error.code() == Code::NotFound => {
                [format!("~/{typed}"), format!("~/{typed}.md")]
            }
            Err(error) => return Err(error),
        };
        match names
            .iter()
            .find_map(|name| seen.recall(name).transpose())
            .transpose()?
            .unwrap_or_default()
        {
            base if base == OUTRUN => Err(Error::new(
                Code::Stale,
                format!(
                    "your last edit of {typed} was merged with others' changes, which you have not read"
                ),
                "read it again with `sg doc raw`, and make the change in that",
            )),
            base => Ok(base),
        }
    }

    /// Gets a document, and makes this version the base of its next edit. After an old version is
    /// read the base is the head, so that writing it back restores it.
    pub fn read_document(&mut self, request: api::GetDocumentRequest) -> Result<api::Document> {
        let (seen, is_latest) = (self.seen(&request.repository)?, request.revision.is_empty());
        let document = self.ask(request)?;
        if let Err(error) = seen
            .note_document(&document, if is_latest { &document.current_revision_id } else { "" })
        {
            self.context.frontend.notice(&format!(
                "{error}; give --base {:.12} with an edit of this",
                document.current_revision_id
            ));
        }
        Ok(document)
    }

    /// Like [`Client::read_document`], but gives the bytes of a file of any size.
    pub fn read_file(
        &mut self,
        request: api::GetDocumentRequest,
        sink: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<api::Document> {
        let (repository, path) = (request.repository.clone(), request.path.clone());
        let document =
            self.read_document(api::GetDocumentRequest { omit_content: true, ..request })?;
        let request = v1::ReadFileRequest {
            repository,
            path,
            revision: document.current_revision_id.clone(),
        };
        let mut parcels = self.call(|mut stub| {
            let request = request.clone();
            async move { stub.read_file(request).await }
        })?;
        loop {
            for piece in Vec::<sgard_core::Piece>::try_from(
                self.receive(&mut parcels)?.ok_or_else(|| self.cut_short())?,
            )? {
                match piece.end {
                    PieceEnd::Absent => {
                        return Err(Error::new(
                            Code::Damaged,
                            format!("the daemon's copy of {} is damaged", document.path),
                            "run `sg verify` on its repository",
                        ));
                    }
                    PieceEnd::Whole => return sink(&piece.data).map(|()| document),
                    PieceEnd::More => sink(&piece.data)?,
                }
            }
        }
    }

    /// Makes a document, which counts as reading it.
    pub fn create_document(
        &mut self,
        request: api::CreateDocumentRequest,
    ) -> Result<api::Document> {
        let (seen, document) = (self.seen(&request.repository)?, self.ask(request)?);
        let _ = seen.note_document(&document, &document.current_revision_id);
        Ok(document)
    }

    /// Edits a document. Without a base, it is the revision at which the document was last read here.
    pub fn edit_document(
        &mut self,
        mut request: api::EditDocumentRequest,
    ) -> Result<api::Document> {
        let seen = self.seen(&request.repository)?;
        if request.base.is_empty() {
            request.base = self.base(&request.repository, &request.path)?;
        }
        let document = self.ask(request)?;
        let _ = seen.note_document(
            &document,
            if document.merged { OUTRUN } else { &document.current_revision_id },
        );
        Ok(document)
    }

    /// Proposes a document's content, from a base chosen as for [`Client::edit_document`].
    pub fn create_proposal(
        &mut self,
        mut request: api::CreateProposalRequest,
    ) -> Result<api::Proposal> {
        if request.base.is_empty() {
            request.base = self.base(&request.repository, &request.document_path)?;
        }
        self.ask(request)
    }

    /// Changes a proposal. New content has a base chosen as for [`Client::edit_document`].
    pub fn edit_proposal(
        &mut self,
        mut request: api::EditProposalRequest,
    ) -> Result<api::Proposal> {
        if request.base.is_empty()
            && (request.content.is_some() || request.content_base64.is_some())
        {
            let first = self
                .ask(api::GetProposalRequest {
                    repository: request.repository.clone(),
                    number: request.number,
                })?
                .document_path;
            request.base = self.base(
                &request.repository,
                if request.document_path.is_empty() { &first } else { &request.document_path },
            )?;
        }
        self.ask(request)
    }

    /// Gets a proposal's diff, and remembers which content it was of.
    pub fn read_proposal_diff(
        &mut self,
        request: api::GetProposalDiffRequest,
    ) -> Result<api::Diff> {
        let (seen, thing, diff) =
            (self.seen(&request.repository)?, format!("#{}", request.number), self.ask(request)?);
        if let Err(error) = seen.note(&thing, &diff.digest) {
            self.context.frontend.notice(&format!(
                "{error}; give --digest {} with an approval of this",
                diff.digest
            ));
        }
        Ok(diff)
    }

    /// Reviews a proposal. Without a digest, it is that of the diff last read here, if any was.
    pub fn review(&mut self, mut request: api::CreateReviewRequest) -> Result<api::Review> {
        if request.digest.is_empty() {
            request.digest = self
                .seen(&request.repository)?
                .recall(&format!("#{}", request.number))?
                .unwrap_or_default();
        }
        self.ask(request)
    }
}
