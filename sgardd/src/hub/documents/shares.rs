//! Links with which anyone reads one document. A link is bound to the document and not to its
//! name. It works only for as long as its maker still has the right to share that document.

use std::sync::Arc;

use sgard_core::{Code, Error, Result};
use sgard_proto::hub as api;

use super::{
    Documents, find_document, find_version, present_document,
    reading::{Html, describe_with_content, message_of, plain_blob},
};
use crate::{
    auth::{Caller, token},
    hub::{access::Access, audit::AT, paging::page},
    limits::{Rate, network_of},
    model::{
        DocumentPath, TokenId,
        errors::{invalid, log, not_found},
        names,
    },
    policy::{Action, Reach, Visibility},
    storage::{Event, Share},
    views::documents::Document,
};

const PREFIX: &str = "sl_";
const LONGEST_DAYS: i64 = 365;

impl Documents {
    pub(crate) fn create_share(
        &self,
        caller: &Caller,
        asked: api::CreateShareRequest,
    ) -> Result<api::Share> {
        let access =
            self.access_control.open_documents(caller, &asked.repository, Action::Share)?;
        let document = present_document(&access, &asked.path)?;
        access.require(Action::Share, Reach::Path(document.path()))?;
        let version = find_version(&access, document, &asked.revision_id)?;
        // Neither an encrypted file nor a symbolic link can be shared.
        plain_blob(version)?;
        plain_blob(&document.latest)?;
        names::check_line("description", &asked.description, 1000)?;
        let span = asked.expires_in_days.map_or(asked.expires_at, |days| format!("{days}d"));
        if asked.permanent && !span.is_empty() {
            return Err(invalid(
                "a link cannot both be permanent and expire",
                "give one of the two",
            ));
        }
        let expires_at = if asked.permanent {
            None
        } else {
            Some(names::expiry(if span.is_empty() { "7d" } else { &span })?)
        };
        if expires_at > Some(names::after(LONGEST_DAYS * 86_400)) {
            return Err(invalid(
                format!("a link lasts at most {LONGEST_DAYS} days"),
                "give a shorter time, or make it permanent",
            ));
        }
        self.identities.count_creation(caller)?;
        let secret = token::new_secret(PREFIX)?;
        let share = Share {
            id: TokenId::fresh()?,
            hash: names::hash_of(&secret),
            prefix: format!("{secret:.8}"),
            repository: access.id().clone(),
            document: document.id.clone(),
            path: document.path().clone(),
            revision: (!asked.revision_id.is_empty()).then_some(version.revision),
            description: asked.description,
            creator_id: caller.user_id().cloned(),
            created_at: names::now(),
            expires_at,
            revoked_at: None,
            last_accessed_at: None,
            access_count: 0,
            credential: caller.user_id().map(|_| caller.credential.id.clone()),
        };
        self.records.create_share(
            &share,
            &access.event("share_link.created").with(format!("{}{AT}{}", share.id, share.path)),
        )?;
        Ok(api::Share {
            url: Some(caller.url(format_args!("/s/{secret}"))),
            token: Some(secret),
            ..self.describe_share(&access, &share)?
        })
    }

    pub(crate) fn list_shares(
        &self,
        caller: &Caller,
        asked: api::ListSharesRequest,
    ) -> Result<api::ShareList> {
        let access = self.access_control.open_documents(caller, &asked.repository, Action::Read)?;
        access.require(Action::ListMembers, Reach::Something)?;
        let only =
            if asked.path.is_empty() { None } else { Some(find_document(&access, &asked.path)?) };
        let shares = self
            .visible_shares(&access)?
            .into_iter()
            .filter(|share| only.is_none_or(|document| document.id == share.document));
        let (shares, total) = page(shares, asked.skip, asked.take);
        Ok(api::ShareList {
            items: shares
                .iter()
                .map(|share| self.describe_share(&access, share))
                .collect::<Result<_>>()?,
            total,
        })
    }

    pub(crate) fn revoke_share(
        &self,
        caller: &Caller,
        asked: api::RevokeShareRequest,
    ) -> Result<api::Share> {
        let access =
            self.access_control.open_documents(caller, &asked.repository, Action::Share)?;
        let share = self.visible_shares(&access)?.into_iter().find(|share| share.id.0 == asked.id);
        let share = share.ok_or_else(|| {
            not_found(
                "share link with the id",
                format_args!("{:.16}", asked.id),
                "`sg share list` shows them",
            )
        })?;
        let action = if share.creator_id.as_ref() == caller.user_id() {
            Action::Share
        } else {
            Action::Administer
        };
        access.require(action, Reach::Path(path_of(&access, &share)))?;
        self.records.revoke_share(
            &share.id,
            &access.event("share_link.revoked").with(share.id.to_string()),
        )?;
        self.describe_share(
            &access,
            &Share { revoked_at: share.revoked_at.or(Some(names::now())), ..share },
        )
    }

    fn describe_share(&self, access: &Access, share: &Share) -> Result<api::Share> {
        let time = |at: Option<sgard_core::Timestamp>| at.map(|at| at.to_string());
        Ok(api::Share {
            id: share.id.to_string(),
            token: None,
            url: None,
            token_prefix: share.prefix.clone(),
            document_path: path_of(access, share).to_string(),
            revision_id: share.revision.map(|id| id.to_string()),
            description: share.description.clone(),
            created_by: self.identities.name_of(share.creator_id.as_ref())?,
            created_at: share.created_at.to_string(),
            expires_at: time(share.expires_at),
            revoked_at: time(share.revoked_at),
            last_accessed_at: time(share.last_accessed_at),
            access_count: share.access_count,
            is_active: share.revoked_at.is_none()
                && !is_expired(share)
                && shared_document(access, share).is_some()
                && self.makers_access(&access.caller, share)?.is_some(),
        })
    }

    fn visible_shares(&self, access: &Access) -> Result<Vec<Share>> {
        let mut shares = self.records.shares(access.id())?;
        shares.retain(|share| {
            match access.index().ok().and_then(|it| it.with_id(&share.document)) {
                Some(document) => access.may_for(Action::ListMembers, document, &document.latest),
                None => access
                    .narrowed_to(Visibility::Private)
                    .may(Action::ListMembers, Reach::Path(&share.path)),
            }
        });
        Ok(shares)
    }

    pub(crate) fn open_share(
        &self,
        caller: &Caller,
        asked: api::OpenShareRequest,
    ) -> Result<api::SharedDocument> {
        self.limits.spend(Rate::ShareReads, &network_of(caller.source.peer.ip()), 1)?;
        let share = self.records.share(&names::hash_of(&asked.token))?;
        let share = share.ok_or_else(|| {
            Error::new(
                Code::NotFound,
                "there is no such link",
                "check that the whole address was copied",
            )
        })?;
        if share.revoked_at.is_some() {
            return Err(gone());
        } else if is_expired(&share) {
            return Err(Error::new(Code::Expired, "this link has expired", gone().hint()));
        }
        let access = self.makers_access(caller, &share)?.ok_or_else(gone)?;
        let document = shared_document(&access, &share).ok_or_else(gone)?;
        let version = match share.revision {
            Some(pinned) => {
                document.versions().rfind(|version| version.revision == pinned).ok_or_else(gone)?
            }
            None => &document.latest,
        };
        if !access.may_for(Action::Read, document, version) {
            return Err(gone());
        }
        let changed = access.index()?.paths_changed_by(version.origin.revision.id);
        let is_about_it_alone = changed.iter().all(|path| path == version.path.entry());
        let whole = describe_with_content(&access, document, version, Html::WithoutLinks)
            .map_err(|error| if error.code() == Code::Purged { gone() } else { error })?;
        let viewer = caller.event("", "");
        let of_link = access.event("share_link.accessed").with(share.id.to_string());
        let event = Event { actor: viewer.actor, actor_level: viewer.actor_level, ..of_link };
        // A reader is not turned away because the count cannot be kept.
        if let Err(error) = self.records.count_share_access(&share.id, &event) {
            log(&error);
        }
        Ok(api::SharedDocument {
            repository_owner: access.record.owner.name.clone(),
            repository_slug: access.record.hosted.slug.clone(),
            repository_name: access.record.hosted.name.clone(),
            document_path: whole.path,
            title: whole.title,
            content: whole.content,
            content_base64: whole.content_base64,
            html: whole.html,
            revision_id: whole.current_revision_id,
            revision_message: message_of(version, is_about_it_alone),
            pinned: share.revision.is_some(),
            expires_at: share.expires_at.map(|at| at.to_string()),
        })
    }
}

fn gone() -> Error {
    Error::new(
        Code::Revoked,
        "this link has been revoked, or its document has gone",
        "ask whoever sent it for a new one",
    )
}

fn is_expired(share: &Share) -> bool {
    share.expires_at.is_some_and(|at| at <= names::now())
}

fn shared_document<'a>(access: &'a Access, share: &Share) -> Option<&'a Arc<Document>> {
    access
        .index()
        .ok()?
        .with_id(&share.document)
        .filter(|document| !document.is_archived() && !document.latest.entry.is_encrypted())
}

fn path_of<'a>(access: &'a Access, share: &'a Share) -> &'a DocumentPath {
    access
        .index()
        .ok()
        .and_then(|index| index.with_id(&share.document))
        .map_or(&share.path, |document| document.path())
}
