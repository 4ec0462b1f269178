//! Makes, describes and deletes live documents.

use serde_json::Value;
use sgard_core::{Result, Timestamp};
use sgard_proto::hub as api;

use super::{
    LiveDocuments,
    access::LiveAccess,
    access_lists::check_entries,
    json,
    room::{Room, require_room_for_unstored},
};
use crate::{
    auth::Caller,
    hub::paging::page,
    limits::{Quota, Rate, network_of},
    model::{LiveId, LiveKind, LiveName, errors::invalid, locked, names},
    policy::{Action, Grantee, Permission},
    storage::{Entries, LiveRecord, live_id_taken},
};

/// `eph:` documents are kept in memory and anyone may make them, so their number is bounded.
const MOST_EPHEMERAL: usize = 10_000;

type Edit<'a> = &'a dyn Fn(&mut LiveRecord, &mut Entries) -> Result<()>;

pub(super) fn new_record(caller: &Caller, id: LiveId, name: String, kind: LiveKind) -> LiveRecord {
    LiveRecord {
        id,
        name,
        kind,
        owner_id: caller.user_id().cloned(),
        document_type: String::new(),
        is_described: false,
        size: 0,
        created_at: names::now(),
        expires_at: None,
        claimed_by: caller.credential.lasting_id().map(Into::into),
    }
}

impl LiveDocuments {
    pub(super) fn describe_live(&self, access: &LiveAccess) -> Result<api::LiveDocument> {
        let hidden = Entries::new();
        let entries = if access.may(Action::ListMembers) { &access.entries } else { &hidden };
        let mut described = self.describe_record(&access.record, entries)?;
        if access.record.kind == LiveKind::Ephemeral {
            described.size = self.room(access).unstored_bytes() as u64;
        }
        Ok(api::LiveDocument {
            permissions: Some(api::LivePermissions {
                can_write: access.may(Action::Write),
                can_administer: access.may(Action::Administer),
            }),
            ..described
        })
    }

    pub(crate) fn create_live(
        &self,
        caller: &Caller,
        asked: api::CreateLiveRequest,
    ) -> Result<api::LiveDocument> {
        let (fresh, uuid) = LiveId::fresh()?;
        let text = match asked.id.as_str() {
            "" | "doc:" => format!("doc:{uuid}"),
            "eph:" => format!("eph:{uuid}"),
            text => text.replace("automerge:", "doc:"),
        };
        let (kind, name) = LiveName::parse(&text)?;
        let kind = kind
            .ok_or_else(|| invalid("the id has no prefix", "start it with doc:, app: or eph:"))?;
        let action = if asked.acl.is_empty() { Action::Write } else { Action::Share };
        self.permit_new_live(caller, kind, action)?;
        check_type(&asked.r#type)?;
        let mut entries: Entries = self
            .read_entries(caller, &asked.acl)?
            .into_iter()
            .filter_map(|(grantee, permission)| Some((grantee, permission?)))
            .collect();
        check_entries(kind, &entries)?;
        let expires_at = if asked.expires_at.is_empty() {
            None
        } else {
            Some(names::expiry(&asked.expires_at)?)
        };
        let id = if let LiveName::Id(id) = name { id } else { fresh };
        let record = LiveRecord {
            document_type: asked.r#type,
            is_described: true,
            expires_at,
            ..new_record(caller, id, text, kind)
        };
        // An app syncs a new document and sends this request at the same time. If the sync came
        // first, the document exists already, and only needs its description. Another credential of
        // the same user must have the right to set that.
        let is_own_claim = |access: &LiveAccess| {
            kind == LiveKind::Stored
                && !access.record.is_described
                && access.record.owner_id == record.owner_id
                && (access.record.claimed_by == record.claimed_by || access.may(Action::Administer))
        };
        if let Some(claimed) = self.readable_live(caller, &record.id)?.filter(is_own_claim) {
            let details = self.list_in_words(&entries)?;
            return self.edit_live(
                caller,
                claimed,
                ("live.described", &details),
                &|known, list| {
                    *known = LiveRecord {
                        size: known.size,
                        created_at: known.created_at,
                        ..record.clone()
                    };
                    *list = entries.clone();
                    Ok(())
                },
            );
        }
        if caller.user_id().is_none() {
            json::check_anonymous_content(&asked.content)?;
        }
        let content = json::first_change(&asked.content)?;
        if kind == LiveKind::Ephemeral {
            if entries.is_empty() {
                entries.push((Grantee::Everyone, Permission::Write));
            }
            self.start_ephemeral(caller, &record, &entries, content)?;
        } else {
            self.store_new_live(caller, &record, &entries, Some(&content))?;
        }
        match self.readable_live(caller, &record.id)? {
            Some(access) => self.describe_live(&access),
            None => self.describe_record(&record, &entries),
        }
    }

    fn describe_record(&self, record: &LiveRecord, entries: &Entries) -> Result<api::LiveDocument> {
        Ok(api::LiveDocument {
            id: record.name.clone(),
            url: format!("automerge:{}", record.id),
            kind: record.kind.to_string(),
            owner: record
                .owner_id
                .as_ref()
                .map(|id| self.identities.name_of(Some(id)))
                .transpose()?,
            r#type: record.document_type.clone(),
            acl: self.describe_entries(entries)?,
            size: record.size,
            created_at: record.created_at.to_string(),
            expires_at: record.expires_at.map(|at| at.to_string()),
            permissions: None,
        })
    }

    pub(super) fn store_new_live(
        &self,
        caller: &Caller,
        record: &LiveRecord,
        entries: &Entries,
        content: Option<&[u8]>,
    ) -> Result<()> {
        self.identities.count_creation(caller)?;
        self.records.create_live(
            (record, entries),
            content,
            self.allowance(caller.user_id())?,
            &caller.event("live.created", &record.name).with(self.list_in_words(entries)?),
        )?;
        self.rooms.announce(&record.id);
        self.events.live_document_changed(&record.id);
        Ok(())
    }

    fn start_ephemeral(
        &self,
        caller: &Caller,
        record: &LiveRecord,
        entries: &Entries,
        content: Vec<u8>,
    ) -> Result<()> {
        match caller.user_id() {
            Some(_) => self.identities.count_creation(caller)?,
            None => self.limits.spend(
                Rate::AnonymousCreations,
                &network_of(caller.source.peer.ip()),
                1,
            )?,
        }
        require_room_for_unstored(content.len())?;
        let room = Room::new(&record.id, Some((record.clone(), entries.clone())), content);
        self.rooms.start_ephemeral(room, |others| {
            Quota::Documents.check(others.len() as u64, 1, Some(MOST_EPHEMERAL as u64)).map_err(
                |error| error.with_hint("the daemon holds no more eph: documents; try again later"),
            )?;
            if others.iter().any(|other| other.name == record.name) {
                return Err(live_id_taken(&record.name));
            }
            self.records.use_live_id(record)
        })?;
        self.rooms.announce(&record.id);
        Ok(())
    }

    pub(super) fn edit_live(
        &self,
        caller: &Caller,
        mut access: LiveAccess,
        (action, details): (&str, &str),
        edit: Edit,
    ) -> Result<api::LiveDocument> {
        (access.record, access.entries) = match &self.room(&access).ephemeral {
            None => self.records.edit_live(
                &access.record.id,
                edit,
                &caller.event(action, &access.record.name).with(details),
            )?,
            Some(held) => {
                let mut held = locked(held);
                // Edit a copy, so that a refused edit changes nothing.
                let (mut record, mut entries) = held.clone();
                edit(&mut record, &mut entries)?;
                *held = (record, entries);
                held.clone()
            }
        };
        self.events.access_changed();
        self.describe_live(&access)
    }

    pub(crate) fn list_live(
        &self,
        caller: &Caller,
        asked: api::ListLiveRequest,
    ) -> Result<api::LiveList> {
        let stored =
            caller.user_id().map_or(Ok(Vec::new()), |user| self.records.live_candidates(user))?;
        let mut readable = Vec::new();
        for id in
            stored.into_iter().chain(self.rooms.ephemeral().into_iter().map(|record| record.id))
        {
            if let Some(access) = self.readable_live(caller, &id)?
                && access.may(Action::ListMembers)
            {
                readable.push(access);
            }
        }
        let is_own = |access: &LiveAccess| access.record.owner_id.as_ref() == caller.user_id();
        readable.sort_by_key(|access| {
            (!is_own(access), access.record.created_at, access.record.id.clone())
        });
        let (shown, total) = page(readable, asked.skip, asked.take);
        let [owned, accessible] = [true, false].map(|own| {
            shown
                .iter()
                .filter(|access| is_own(access) == own)
                .map(|access| self.describe_live(access))
                .collect::<Result<_>>()
        });
        Ok(api::LiveList { owned: owned?, accessible: accessible?, total })
    }

    pub(crate) fn get_live(
        &self,
        caller: &Caller,
        asked: api::GetLiveRequest,
    ) -> Result<api::LiveDocument> {
        self.describe_live(&self.open_live(caller, &asked.id, Action::Read)?)
    }

    pub(crate) fn get_live_content(
        &self,
        caller: &Caller,
        asked: api::GetLiveContentRequest,
    ) -> Result<api::LiveContent> {
        self.live_json(caller, &asked.id)
            .map(|(content, heads)| api::LiveContent { content: content.to_string(), heads })
    }

    pub(crate) fn set_live_type(
        &self,
        caller: &Caller,
        asked: api::SetLiveTypeRequest,
    ) -> Result<api::LiveDocument> {
        self.edit_live(
            caller,
            self.open_live(caller, &asked.id, Action::Administer)?,
            ("live.type_changed", &asked.r#type),
            &|record, _| {
                record.document_type.clone_from(&asked.r#type);
                check_type(&asked.r#type)
            },
        )
    }

    pub(crate) fn set_live_expiration(
        &self,
        caller: &Caller,
        asked: api::SetLiveExpirationRequest,
    ) -> Result<api::LiveDocument> {
        self.edit_live(
            caller,
            self.open_live(caller, &asked.id, Action::Administer)?,
            ("live.expiry_changed", &asked.expires_at),
            &|record, _| {
                record.expires_at = match asked.expires_at.as_str() {
                    "" | "never" => None,
                    text => Some(names::expiry(text)?),
                };
                Ok(())
            },
        )
    }

    pub(crate) fn delete_live(
        &self,
        caller: &Caller,
        asked: api::DeleteLiveRequest,
    ) -> Result<api::LiveDocument> {
        let access = self.open_live(caller, &asked.id, Action::Administer)?;
        let described = self.describe_live(&access)?;
        let id = &access.record.id;
        match &self.room(&access).ephemeral {
            // Expire it, so that it is gone even for those who still hold its room.
            Some(held) => locked(held).0.expires_at = Some(Timestamp::default()),
            None => {
                self.records.delete_live(id, &caller.event("live.deleted", &access.record.name))?
            }
        }
        self.rooms.close(id);
        self.events.access_changed();
        Ok(described)
    }

    pub(crate) fn publish_live(
        &self,
        caller: &Caller,
        asked: api::PublishLiveRequest,
    ) -> Result<api::Proposal> {
        let (content, _) = self.live_json(caller, &asked.id)?;
        let texts: Vec<(&String, &str)> = content
            .as_object()
            .into_iter()
            .flatten()
            .filter_map(|(key, value)| Some((key, value.as_str()?)))
            .collect();
        let text = match (asked.field.as_str(), &texts[..]) {
            ("", [(_, only)]) => Some(*only),
            ("", _) => content["text"].as_str().or(content["content"].as_str()),
            (field, _) => content
                .pointer(&format!("/{}", field.trim_start_matches('/')))
                .and_then(Value::as_str),
        };
        let keys = texts
            .iter()
            .take(10)
            .map(|(key, _)| format!("{key:.40}"))
            .collect::<Vec<_>>()
            .join(", ");
        let text = text.ok_or_else(|| {
            invalid(
                "it is not clear which text to publish",
                format!("name one with --field; the document's own are: {keys}"),
            )
        })?;
        let api::PublishLiveRequest { repository, path, title, description, draft, base, .. } =
            asked;
        self.proposals.create_proposal(
            caller,
            api::CreateProposalRequest {
                repository,
                title,
                description,
                draft,
                document_path: path,
                content: Some(text.into()),
                base,
                ..Default::default()
            },
        )
    }

    fn live_json(&self, caller: &Caller, name: &str) -> Result<(Value, Vec<String>)> {
        let room = self.room(&self.open_live(caller, name, Action::Read)?);
        self.rooms.unload_excess();
        room.read_whole(&self.records, |document| {
            Ok((
                json::to_json(document)?,
                document.get_heads().iter().map(ToString::to_string).collect(),
            ))
        })?
    }
}

fn check_type(text: &str) -> Result<()> {
    let is_plain = text.len() <= 200
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "._-/:+@".contains(c));
    if !is_plain {
        return Err(invalid(
            format!("\"{text:.80}\" is not a type"),
            "write it like com.example.notes/note",
        ));
    }
    Ok(())
}
