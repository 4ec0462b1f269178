//! What an author does with a proposal.

use sgard_core::{Changeset, Code, Error, Result, Timestamp};
use sgard_proto::hub as api;

use super::{Proposals, digest, is_author_of, is_purged, require_for, wrong_state};
use crate::{
    auth::Caller,
    hub::{
        access::Access,
        documents::{given_content, new_changeset, rebase, require_for_paths},
    },
    limits::Quota,
    model::{
        DocumentPath,
        errors::{forbidden, invalid},
        names,
    },
    policy::{Action, Visibility},
    storage::{Content, Proposal, Status},
    views::documents::Facts,
};

pub(super) fn check_prose(what: &str, text: &str) -> Result<()> {
    if text.len() > 32 << 10 {
        return Err(Error::new(
            Code::TooLarge,
            format!("the {what} is longer than 32 KiB"),
            "shorten it",
        ));
    }
    if text.contains('\0') {
        return Err(invalid(format!("the {what} is not text"), "give plain text or Markdown"));
    }
    Ok(())
}

impl Proposals {
    pub(crate) fn create_proposal(
        &self,
        caller: &Caller,
        asked: api::CreateProposalRequest,
    ) -> Result<api::Proposal> {
        let access =
            self.access_control.open_documents(caller, &asked.repository, Action::Patch)?;
        let changeset = match given_content(asked.content, asked.content_base64)? {
            None if !asked.changeset.is_empty() => decode_changeset(&access, &asked.changeset)?,
            Some(content) if asked.changeset.is_empty() => {
                let mut changeset = new_changeset(&access, &asked.base)?;
                let path = path_to_propose(&access, &changeset, &asked.document_path)?;
                changeset.write(path.entry(), content, Timestamp::now())?;
                changeset
            }
            _ => {
                return Err(invalid(
                    "a proposal needs content, or else a changeset",
                    "give `document_path` and `content`",
                ));
            }
        };
        names::check_line("title", asked.title.trim(), 200)?;
        check_prose("description", &asked.description)?;
        let token = match caller.user_id().zip(caller.api_token()) {
            Some((user, id)) => {
                self.records.api_tokens(user)?.into_iter().find(|token| token.id.0 == id)
            }
            None => None,
        };
        let mut proposal = Proposal {
            repository: access.id().clone(),
            number: 0,
            title: asked.title.trim().into(),
            description: asked.description,
            author_id: caller.user_id().cloned(),
            token_id: caller.api_token().map(Into::into),
            token_name: token.map(|token| token.name),
            status: if asked.draft { Status::Draft } else { Status::Open },
            version: 0,
            digest: String::new(),
            base: None,
            paths: Vec::new(),
            concerns_everything: false,
            visibility: Visibility::Public,
            size: 0,
            created_at: names::now(),
            merging: false,
            merging_onto: None,
            revision: None,
            resolved_by: None,
            resolved_at: None,
        };
        let bytes = self.fill(&access, &mut proposal, &changeset)?;
        if proposal.title.is_empty() {
            let first = proposal
                .paths
                .first()
                .map_or("settings", |path| path.as_str().trim_start_matches("~/"));
            proposal.title = format!(
                "Change {:.150}{}",
                first.escape_debug().to_string(),
                if proposal.paths.len() > 1 { " and more" } else { "" }
            );
        }
        self.identities.count_creation(caller)?;
        let proposal = self.records.create_proposal(
            &proposal,
            &self.content(caller, &bytes)?,
            &access.event("proposal.created"),
        )?;
        self.describe_changed(&access, &proposal)
    }

    pub(crate) fn edit_proposal(
        &self,
        caller: &Caller,
        asked: api::EditProposalRequest,
    ) -> Result<api::Proposal> {
        self.as_author(
            caller,
            (&asked.repository, asked.number),
            "proposal.edited",
            |access, proposal| {
                proposal.title = asked
                    .title
                    .as_deref()
                    .map(str::trim)
                    .filter(|title| !title.is_empty())
                    .unwrap_or(&proposal.title)
                    .into();
                proposal.description = asked.description.unwrap_or(proposal.description.clone());
                names::check_line("title", &proposal.title, 200)?;
                check_prose("description", &proposal.description)?;
                let changeset = match given_content(asked.content, asked.content_base64)? {
                    None if asked.changeset.is_empty() => return Ok(None),
                    None => decode_changeset(access, &asked.changeset)?,
                    Some(content) => self.with_new_content(
                        access,
                        proposal,
                        (&asked.document_path, &asked.base),
                        content,
                    )?,
                };
                self.fill(access, proposal, &changeset).map(Some)
            },
        )
    }

    /// Makes `changeset` the proposal's content, if its author may propose that, and gives its bytes.
    fn fill(
        &self,
        access: &Access,
        proposal: &mut Proposal,
        changeset: &Changeset,
    ) -> Result<Vec<u8>> {
        let bytes = changeset.encode();
        let paths = changeset.paths();
        proposal.concerns_everything = changeset.changes_settings()
            || paths.iter().any(|path| DocumentPath::of_entry(path).is_none());
        proposal.paths = paths;
        proposal.visibility = Visibility::Public;
        proposal.base = changeset.base().revision();
        // Checked twice: by path before any content is read, and again once its visibility is known.
        require_for(access, Action::Patch, proposal)?;
        self.quotas.check_sizes(access, changeset)?;
        if changeset.is_empty() {
            return Err(invalid(
                "that would change nothing",
                "give content that differs from the document's",
            ));
        }
        if is_purged(access, changeset)? {
            return Err(Error::new(
                Code::Stale,
                "a file that it changes has been purged since the base",
                "read the present version, and make the change again",
            ));
        }
        for (entry, content) in changeset.new_contents() {
            if let Some(path) = DocumentPath::of_entry(entry.path()) {
                let own = Facts::of_content(&path, content)?.own_visibility();
                proposal.visibility = proposal.visibility.min(own);
            }
        }
        require_for(access, Action::Patch, proposal)?;
        proposal.digest = digest(&bytes);
        proposal.size = bytes.len() as u64;
        proposal.version += 1;
        Ok(bytes)
    }

    /// With a new base, the proposal's other files are carried over to it.
    fn with_new_content(
        &self,
        access: &Access,
        proposal: &Proposal,
        (path, base): (&str, &str),
        content: Vec<u8>,
    ) -> Result<Changeset> {
        let mut changeset = self.changeset_of(access, proposal)?;
        let path = match (path, &proposal.paths[..]) {
            ("", [only]) => only.as_str(),
            ("", _) => {
                return Err(invalid(
                    "the proposal has several files",
                    "say which one the content is for",
                ));
            }
            (path, _) => path,
        };
        let exact =
            path.parse::<DocumentPath>().ok().filter(|path| proposal.paths.contains(path.entry()));
        let path = exact.map_or_else(|| path_to_propose(access, &changeset, path), Ok)?;
        changeset.revert(path.entry());
        // If the proposal's only document is gone from the head, it may have moved. The new content
        // then replaces the change at the old path.
        if let [only] = &proposal.paths[..]
            && changeset.base().entry(only).is_some()
            && new_changeset(access, "")?.base().entry(only).is_none()
        {
            changeset.revert(only);
        }
        if !base.is_empty() {
            changeset = rebase(access, &changeset, new_changeset(access, base)?.base())?;
            require_for_paths(access, Action::Patch, &changeset)?;
        }
        changeset.write(path.entry(), content, Timestamp::now()).map(|()| changeset)
    }

    pub(crate) fn submit_proposal(
        &self,
        caller: &Caller,
        asked: api::SubmitProposalRequest,
    ) -> Result<api::Proposal> {
        self.as_author(
            caller,
            (&asked.repository, asked.number),
            "proposal.submitted",
            |_, proposal| {
                if proposal.status != Status::Draft {
                    return Err(wrong_state(
                        Code::ProposalNotDraft,
                        proposal,
                        "it is waiting for review already",
                    ));
                }
                proposal.status = Status::Open;
                Ok(None)
            },
        )
    }

    pub(crate) fn withdraw_proposal(
        &self,
        caller: &Caller,
        asked: api::WithdrawProposalRequest,
    ) -> Result<api::Proposal> {
        self.as_author(
            caller,
            (&asked.repository, asked.number),
            "proposal.withdrawn",
            |_, proposal| {
                proposal.status = Status::Withdrawn;
                proposal.resolved_by = Some(caller.principal.name().into());
                proposal.resolved_at = Some(names::now());
                Ok(None)
            },
        )
    }

    /// Has its author change a proposal that is still theirs to change. `change` may give new content.
    fn as_author(
        &self,
        caller: &Caller,
        (repository, number): (&str, u32),
        action: &str,
        change: impl FnOnce(&Access, &mut Proposal) -> Result<Option<Vec<u8>>>,
    ) -> Result<api::Proposal> {
        let (_lock, access, mut proposal) =
            self.lock_proposal(caller, repository, number, Action::Patch)?;
        if !is_author_of(&access, &proposal) {
            return Err(forbidden(
                format!("only its author may change proposal {number}"),
                "comment on it, or reject it, or make one of your own",
            ));
        } else if proposal.status > Status::Open {
            return Err(wrong_state(Code::ProposalNotEditable, &proposal, "make a new one"));
        }
        let bytes = change(&access, &mut proposal)?;
        let content = bytes.as_deref().map(|bytes| self.content(caller, bytes)).transpose()?;
        self.records.update_proposal(
            &proposal,
            content.as_ref(),
            None,
            &access.event(action).with(format!("#{number}")),
        )?;
        self.describe_changed(&access, &proposal)
    }

    /// A changeset's bytes, with the storage quota of its author.
    fn content<'a>(&self, caller: &Caller, bytes: &'a [u8]) -> Result<Content<'a>> {
        let author = caller.user_id().map(|id| self.records.user(id)).transpose()?.flatten();
        Ok(Content {
            bytes,
            limit: author.and_then(|author| {
                self.limits.quota(author.level, &author.quotas, Quota::TotalStorage)
            }),
        })
    }
}

/// The path that `text` means: a readable document in the base or at the head, or else a new one.
fn path_to_propose(access: &Access, changeset: &Changeset, text: &str) -> Result<DocumentPath> {
    let exact: DocumentPath = text.parse()?;
    let is_known = |path: &DocumentPath| {
        let is_there = changeset.base().entry(path.entry()).is_some()
            || access.index().is_ok_and(|index| index.present(path).is_some());
        is_there && access.require_since(Action::Read, path, &[changeset.base().revision()]).is_ok()
    };
    let path = [Some(exact.clone()), exact.with_md()]
        .into_iter()
        .flatten()
        .find(is_known)
        .map_or_else(|| DocumentPath::for_new(text), Ok)?;
    access.require_since(Action::Patch, &path, &[changeset.base().revision()]).map(|()| path)
}

fn decode_changeset(access: &Access, bytes: &[u8]) -> Result<Changeset> {
    access.repository()?.decode_changeset(access.index()?.head, bytes)
}
