//! Live documents: their records, their access lists, and their changes in numbered chunks.

use std::collections::{HashMap, HashSet};

use sgard_core::{Error, Result, Timestamp};

use super::{Records, event::Event, repositories::storage_used};
use crate::{
    limits::Quota,
    model::{
        LiveId, LiveKind, UserId,
        errors::{not_found, taken},
        names::{self, hash_of},
    },
    policy::{AccessList, DEEPEST, Grantee, Permission},
    storage::{
        engine::Value,
        rows::{Column, Sql, row},
    },
};

/// The most documents that one walk through access lists looks at.
const MOST_LISTS: usize = 1000;

row! {
    LiveRecord in "live_documents" by "id" {
        id: LiveId,
        /// With its prefix, as its maker spelled it.
        name: String,
        kind: LiveKind,
        owner_id: Option<UserId>,
        document_type: String,
        /// False for one that a sync has claimed, until its owner says what it is.
        is_described: bool,
        size: u64,
        created_at: Timestamp,
        expires_at: Option<Timestamp>,
        /// The API token or the session whose sync claimed it.
        claimed_by: Option<String>,
    }
}

row! {
    LiveAccess in "live_access" by "document, grantee" {
        document: LiveId,
        grantee: Grantee,
        permission: Permission,
    }
}

row! {
    Chunk in "live_chunks" by "document, position" {
        document: LiveId,
        position: u64,
        bytes: Vec<u8>,
    }
}

row! {
    /// Kept for good, so that no id is claimed twice. A hash leaves no trace of an `eph:` document.
    UsedId in "used_live_ids" by "hash" { hash: String, }
}

impl Column for Grantee {
    fn to_value(&self) -> Value {
        Value::Text(match self {
            Self::Everyone => "public:".into(),
            Self::User(id) => format!("user:{id}"),
            Self::Document(id) => format!("doc:{id}"),
        })
    }

    fn from_value(value: Value) -> Option<Self> {
        match String::from_value(value)?.split_once(':')? {
            ("public", _) => Some(Self::Everyone),
            ("user", id) => Some(Self::User(UserId(id.into()))),
            (_, id) => id.parse().ok().map(Self::Document),
        }
    }
}

/// The quotas of a document's owner.
#[derive(Clone, Copy, Default)]
pub(crate) struct Allowance {
    pub(crate) documents: Option<u64>,
    pub(crate) document_size: Option<u64>,
    pub(crate) total_storage: Option<u64>,
}

pub(crate) type Entries = Vec<(Grantee, Permission)>;

pub(crate) fn no_live_document(name: impl std::fmt::Display) -> Error {
    not_found("live document", name, "`sg live list` shows those that you may read")
}

pub(crate) fn live_id_taken(name: &str) -> Error {
    taken(
        format!("the live document {name}"),
        "choose another id; one that has been used never comes back",
    )
}

/// The document's record, unless it has expired.
fn present(sql: &mut Sql, id: &LiveId) -> Result<Option<LiveRecord>> {
    sql.find("id = ?1 AND (expires_at IS NULL OR expires_at > ?2)", &[id, &names::now()])
}

fn entries(sql: &mut Sql, id: &LiveId) -> Result<Entries> {
    let rows = sql.all::<LiveAccess>("document = ?1 ORDER BY grantee", &[id])?;
    Ok(rows.into_iter().map(|row| (row.grantee, row.permission)).collect())
}

fn set_entries(sql: &mut Sql, id: &LiveId, entries: &Entries) -> Result<()> {
    sql.delete::<LiveAccess>("document = ?1", &[id])?;
    for (grantee, permission) in entries.iter().cloned() {
        sql.save(&LiveAccess { document: id.clone(), grantee, permission })?;
    }
    Ok(())
}

fn remove(sql: &mut Sql, id: &LiveId) -> Result<()> {
    sql.delete::<LiveAccess>("grantee = ?1", &[&Grantee::Document(id.clone())])?;
    sql.delete::<LiveRecord>("id = ?1", &[id]).map(drop)
}

fn use_id(sql: &mut Sql, record: &LiveRecord) -> Result<()> {
    let is_new = sql.insert(&UsedId { hash: hash_of(&record.id.to_string()) })?;
    if is_new { Ok(()) } else { Err(live_id_taken(&record.name)) }
}

/// Adds a chunk in place of those up to `replaces`, and gives its position.
fn add_chunk(
    sql: &mut Sql,
    mut record: LiveRecord,
    bytes: &[u8],
    replaces: u64,
    allowance: Allowance,
) -> Result<u64> {
    let id = &record.id.clone();
    let position =
        sql.number("SELECT MAX(position) FROM live_chunks WHERE document = ?1", &[id])? + 1;
    let replaced_bytes = "SELECT CAST(SUM(length(bytes)) AS BIGINT) FROM live_chunks WHERE document = ?1 AND position <= ?2";
    let freed = sql.number(replaced_bytes, &[id, &replaces])?;
    let growth = (bytes.len() as u64).saturating_sub(freed);
    Quota::DocumentSize.check(record.size, growth, allowance.document_size)?;
    if allowance.total_storage.is_some()
        && let Some(owner) = &record.owner_id
    {
        Quota::TotalStorage.check(storage_used(sql, owner)?, growth, allowance.total_storage)?;
    }
    sql.delete::<Chunk>("document = ?1 AND position <= ?2", &[id, &replaces])?;
    sql.save(&Chunk { document: id.clone(), position, bytes: bytes.into() })?;
    record.size = (record.size + bytes.len() as u64).saturating_sub(freed);
    sql.execute("UPDATE live_documents SET size = ?1 WHERE id = ?2", &[&record.size, id])?;
    Ok(position)
}

impl Records {
    pub(crate) fn live(&self, id: &LiveId) -> Result<Option<(LiveRecord, Entries)>> {
        self.read(|sql| {
            let Some(record) = present(sql, id)? else { return Ok(None) };
            Ok(Some((record, entries(sql, id)?)))
        })
    }

    pub(crate) fn live_named(&self, owner: &UserId, name: &str) -> Result<Option<LiveId>> {
        let record = self
            .read(|sql| sql.find::<LiveRecord>("owner_id = ?1 AND name = ?2", &[owner, &name]))?;
        Ok(record.map(|record| record.id))
    }

    /// A document's list, and every list that counts for it.
    pub(crate) fn access_lists(
        &self,
        id: &LiveId,
        own: &AccessList,
    ) -> Result<HashMap<LiveId, AccessList>> {
        let named = |list: &AccessList| {
            Vec::from_iter(list.entries.iter().filter_map(|(grantee, _)| {
                if let Grantee::Document(id) = grantee { Some(id.clone()) } else { None }
            }))
        };
        self.read(|sql| {
            let mut lists = HashMap::from([(id.clone(), own.clone())]);
            let mut level = named(own);
            for _ in 0..DEEPEST {
                for id in std::mem::take(&mut level) {
                    if lists.len() < MOST_LISTS
                        && !lists.contains_key(&id)
                        && let Some(record) = present(sql, &id)?
                    {
                        let list =
                            AccessList { owner: record.owner_id, entries: entries(sql, &id)? };
                        level.extend(named(&list));
                        lists.insert(id, list);
                    }
                }
            }
            Ok(lists)
        })
    }

    /// The user's own documents, oldest first, and then those whose lists lead to them.
    pub(crate) fn live_candidates(&self, user: &UserId) -> Result<Vec<LiveId>> {
        self.read(|sql| {
            let mut found: Vec<LiveId> = sql.column(
                "SELECT id FROM live_documents WHERE owner_id = ?1 ORDER BY created_at, id",
                &[user],
            )?;
            let mut seen: HashSet<LiveId> = found.iter().cloned().collect();
            let mut level: Vec<Grantee> = found
                .iter()
                .cloned()
                .map(Grantee::Document)
                .chain([Grantee::User(user.clone())])
                .collect();
            for _ in 0..=DEEPEST {
                for grantee in std::mem::take(&mut level) {
                    let naming: Vec<LiveId> = sql.column(
                        "SELECT document FROM live_access WHERE grantee = ?1 ORDER BY document",
                        &[&grantee],
                    )?;
                    for id in naming.into_iter().filter(|id| seen.insert(id.clone())) {
                        level.push(Grantee::Document(id.clone()));
                        found.push(id);
                    }
                }
            }
            Ok(found)
        })
    }

    pub(crate) fn use_live_id(&self, record: &LiveRecord) -> Result<()> {
        self.write(|sql| use_id(sql, record))
    }

    pub(crate) fn create_live(
        &self,
        (record, entries): (&LiveRecord, &Entries),
        content: Option<&[u8]>,
        allowance: Allowance,
        event: &Event,
    ) -> Result<()> {
        self.require_room()?;
        self.change(event, |sql| {
            use_id(sql, record)?;
            // The owner's expired documents go first, so that they do not count against the quota.
            sql.delete::<LiveRecord>(
                "owner_id = ?1 AND expires_at <= ?2",
                &[&record.owner_id, &names::now()],
            )?;
            let owned = sql.count::<LiveRecord>("owner_id = ?1", &[&record.owner_id])?;
            Quota::Documents.check(owned, 1, allowance.documents)?;
            if !sql.insert(record)? {
                return Err(live_id_taken(&record.name));
            }
            if let Some(bytes) = content {
                add_chunk(sql, record.clone(), bytes, 0, allowance)?;
            }
            set_entries(sql, &record.id, entries)
        })
    }

    /// Applies `edit` to the document as it is then.
    pub(crate) fn edit_live(
        &self,
        id: &LiveId,
        edit: &dyn Fn(&mut LiveRecord, &mut Entries) -> Result<()>,
        event: &Event,
    ) -> Result<(LiveRecord, Entries)> {
        self.change(event, |sql| {
            let mut record = present(sql, id)?.ok_or_else(|| no_live_document(id))?;
            let mut entries = entries(sql, id)?;
            edit(&mut record, &mut entries)?;
            sql.save(&record)?;
            set_entries(sql, id, &entries)?;
            Ok((record, entries))
        })
    }

    pub(crate) fn delete_live(&self, id: &LiveId, event: &Event) -> Result<()> {
        self.change(event, |sql| remove(sql, id))
    }

    /// Some of the documents that have expired. They count as gone already.
    pub(crate) fn expired_live(&self) -> Result<Vec<LiveRecord>> {
        self.read(|sql| sql.all("expires_at <= ?1 LIMIT 100", &[&names::now()]))
    }

    pub(crate) fn chunks_after(&self, id: &LiveId, position: u64) -> Result<Vec<Chunk>> {
        self.read(|sql| {
            sql.all("document = ?1 AND position > ?2 ORDER BY position", &[id, &position])
        })
    }

    /// Durably adds changes. The chunks up to the position `replaces` are deleted, so `bytes` must
    /// hold their changes too.
    pub(crate) fn add_chunk(
        &self,
        id: &LiveId,
        bytes: &[u8],
        replaces: u64,
        allowance: Allowance,
    ) -> Result<u64> {
        self.require_room()?;
        self.write(|sql| {
            let record = present(sql, id)?.ok_or_else(|| no_live_document(id))?;
            add_chunk(sql, record, bytes, replaces, allowance)
        })
    }
}
