//! Calls for documents and proposals that remember what this machine has read. An edit is merged
//! from the revision that was last read, and an approval is for the diff that was last read.

use std::path::PathBuf;

use sgard_core::{Code, Error, Piece, PieceEnd, Result, read_text, write_private};
use sgard_proto::{hub as api, v1};
use sha2::{Digest, Sha256};

use super::client::Client;

/// Stored in place of a revision after an edit was merged with others' changes, because the
/// writer's copy then matches no revision.
const MERGED: &str = "merged";
const FILE_HEADER: &str = "sgard seen 1\n";

/// What has been read of one repository, as a small file for each key. A document's keys
/// are its id and `~/PATH`, and a proposal's is `#NUMBER`.
struct Seen(PathBuf);

impl Seen {
    fn file(&self, key: &str) -> PathBuf {
        self.0.join(hex::encode(&Sha256::digest(key)[..16]))
    }

    fn recall(&self, key: &str) -> Result<Option<String>> {
        Ok(read_text(&self.file(key))?
            .and_then(|text| Some(text.strip_prefix(FILE_HEADER)?.into())))
    }

    fn note(&self, key: &str, value: &str) -> Result<()> {
        if self.recall(key)?.as_deref() == Some(value) {
            Ok(())
        } else {
            write_private(&self.file(key), format!("{FILE_HEADER}{value}").as_bytes())
        }
    }

    /// Notes the base under the document's id, which survives a move, and under its path, which
    /// survives archiving.
    fn note_document(&self, document: &api::Document, base: &str) -> Result<()> {
        self.note(&document.id, base)?;
        self.note(&format!("~/{}", document.path), base)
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
        let seen = self.seen(repository)?;
        let asked = api::GetDocumentRequest {
            repository: repository.into(),
            path: path.into(),
            omit_content: true,
            ..Default::default()
        };
        let typed = path.strip_prefix("~/").or_else(|| path.strip_prefix("./")).unwrap_or(path);
        let names = match self.ask(asked) {
            Ok(document) => [document.id, format!("~/{}", document.path)],
            Err(error) if error.code() == Code::NotFound => {
                [format!("~/{typed}"), format!("~/{typed}.md")]
            }
            Err(error) => return Err(error),
        };
        let mut base = String::new();
        for name in &names {
            if let Some(noted) = seen.recall(name)? {
                base = noted;
                break;
            }
        }
        if base == MERGED {
            return Err(Error::new(
                Code::Stale,
                format!(
                    "your last edit of {typed} was merged with others' changes, which you have not read"
                ),
                "read it again with `sg doc raw`, and make the change in that",
            ));
        }
        Ok(base)
    }

    /// Gets a document, and makes this version the base of its next edit. After an old version is
    /// read the base is the head, so that writing it back restores it.
    pub fn read_document(&mut self, request: api::GetDocumentRequest) -> Result<api::Document> {
        let seen = self.seen(&request.repository)?;
        let is_latest = request.revision.is_empty();
        let document = self.ask(request)?;
        let base = if is_latest { &document.current_revision_id } else { "" };
        if let Err(error) = seen.note_document(&document, base) {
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
        let repository = request.repository.clone();
        let path = request.path.clone();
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
            let parcel = self.receive(&mut parcels)?.ok_or_else(|| self.cut_short())?;
            for piece in Vec::<Piece>::try_from(parcel)? {
                match piece.end {
                    PieceEnd::Absent => {
                        return Err(Error::new(
                            Code::Damaged,
                            format!("the daemon's copy of {} is damaged", document.path),
                            "run `sg verify` on its repository",
                        ));
                    }
                    PieceEnd::Whole => {
                        sink(&piece.data)?;
                        return Ok(document);
                    }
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
        let seen = self.seen(&request.repository)?;
        let document = self.ask(request)?;
        // The document is made, so a failed note must not fail the call.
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
        let base = if document.merged { MERGED } else { &document.current_revision_id };
        // The edit is made, so a failed note must not fail the call.
        let _ = seen.note_document(&document, base);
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
            let proposal = self.ask(api::GetProposalRequest {
                repository: request.repository.clone(),
                number: request.number,
            })?;
            let path = if request.document_path.is_empty() {
                &proposal.document_path
            } else {
                &request.document_path
            };
            request.base = self.base(&request.repository, path)?;
        }
        self.ask(request)
    }

    /// Gets a proposal's diff, and remembers which content it was of.
    pub fn read_proposal_diff(
        &mut self,
        request: api::GetProposalDiffRequest,
    ) -> Result<api::Diff> {
        let seen = self.seen(&request.repository)?;
        let key = format!("#{}", request.number);
        let diff = self.ask(request)?;
        if let Err(error) = seen.note(&key, &diff.digest) {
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
