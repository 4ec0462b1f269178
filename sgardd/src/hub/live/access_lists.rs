//! Who a live document is shared with.

use std::collections::BTreeMap;

use sgard_core::{Code, Error, Result};
use sgard_proto::hub as api;

use super::LiveDocuments;
use crate::{
    auth::Caller,
    model::{LiveKind, LiveName, errors::invalid, names},
    policy::{Action, Grantee, Permission},
    storage::{Entries, LiveRecord},
};

const MOST_ENTRIES: usize = 1000;

pub(super) fn check_entries(kind: LiveKind, entries: &Entries) -> Result<()> {
    match entries.len() {
        1.. if kind == LiveKind::App => {
            Err(invalid("an app: document is its owner's alone", "use a doc: document to share"))
        }
        count if count > MOST_ENTRIES => Err(too_many_entries()),
        _ => Ok(()),
    }
}

fn too_many_entries() -> Error {
    invalid(
        format!("an access list has at most {MOST_ENTRIES} entries"),
        "name another document that has some of them",
    )
}

impl LiveDocuments {
    pub(super) fn describe_entries(&self, entries: &Entries) -> Result<Vec<api::AclEntry>> {
        let describe = |(grantee, permission): &(Grantee, Permission)| {
            let principal = match grantee {
                Grantee::Everyone => "public".into(),
                Grantee::User(id) => self.identities.name_of(Some(id))?,
                Grantee::Document(id) => {
                    self.records.live(id)?.map_or(format!("doc:{id}"), |(record, _)| record.name)
                }
            };
            Ok(api::AclEntry { principal, permission: permission.to_string() })
        };
        entries.iter().map(describe).collect()
    }

    /// For the audit log.
    pub(super) fn list_in_words(&self, entries: &Entries) -> Result<String> {
        let words = self
            .describe_entries(entries)?
            .into_iter()
            .map(|entry| format!("{}={}", entry.principal, entry.permission));
        Ok(words.collect::<Vec<_>>().join(" "))
    }

    /// Parses the entries of a request. A permission of `None` removes an entry, and may name a
    /// document that the caller can no longer read.
    pub(super) fn read_entries(
        &self,
        caller: &Caller,
        entries: &[api::AclEntry],
    ) -> Result<BTreeMap<Grantee, Option<Permission>>> {
        let read = |entry: &api::AclEntry| {
            let name = entry.principal.trim_start_matches("user:");
            let permission =
                if entry.permission == "none" { None } else { Some(entry.permission.parse()?) };
            let unknown = |error: Error| {
                if error.code() == Code::NotFound {
                    invalid(error.message(), error.hint())
                } else {
                    error
                }
            };
            let grantee = match LiveName::parse(name).ok().filter(|_| name.contains(':')) {
                _ if name == "public" => Grantee::Everyone,
                Some((_, LiveName::Id(id))) if permission.is_none() => Grantee::Document(id),
                Some(_) => {
                    match self.open_live(caller, name, Action::Read).map_err(unknown)?.record {
                        LiveRecord { id, kind: LiveKind::Stored, .. } => Grantee::Document(id),
                        _ => {
                            return Err(invalid(
                                format!("{name} cannot stand in an access list"),
                                "name a doc: document",
                            ));
                        }
                    }
                }
                None => {
                    let by_id =
                        self.records.user(&names::UserId(name.into()))?.map(|user| user.name);
                    let user =
                        self.access_control.visible_user(caller, by_id.as_deref().unwrap_or(name));
                    Grantee::User(user.map_err(unknown)?.id)
                }
            };
            Ok((grantee, permission))
        };
        // A whole list may be removed and another given in one request.
        if entries.len() > 2 * MOST_ENTRIES {
            return Err(too_many_entries());
        }
        entries.iter().map(read).collect()
    }

    pub(crate) fn get_live_acl(
        &self,
        caller: &Caller,
        asked: api::GetLiveAclRequest,
    ) -> Result<api::Acl> {
        let access = self.open_live(caller, &asked.id, Action::ListMembers)?;
        Ok(api::Acl { entries: self.describe_entries(&access.entries)? })
    }

    pub(crate) fn set_live_acl(
        &self,
        caller: &Caller,
        asked: api::SetLiveAclRequest,
    ) -> Result<api::Acl> {
        let access = self.open_live(caller, &asked.id, Action::Administer)?;
        let named = self.read_entries(caller, &asked.entries)?;
        let in_words = |entry: &api::AclEntry| format!("{}={}", entry.principal, entry.permission);
        let changes: Vec<String> = asked.entries.iter().map(in_words).collect();
        let verb = if asked.merge { "changed" } else { "set to" };
        let details = format!(
            "{verb} [{}], was [{}]",
            changes.join(" "),
            self.list_in_words(&access.entries)?
        );
        let changed =
            self.edit_live(
                caller,
                access,
                ("live.access_changed", &details),
                &|record, entries| {
                    entries.retain(|(grantee, _)| asked.merge && !named.contains_key(grantee));
                    entries.extend(named.iter().filter_map(|(grantee, permission)| {
                        Some((grantee.clone(), (*permission)?))
                    }));
                    // `create_live` may overwrite an undescribed document's access list, and does not ask
                    // for the right to administer it. Rule that out from now on.
                    record.is_described = true;
                    check_entries(record.kind, entries)
                },
            );
        changed.map(|document| api::Acl { entries: document.acl })
    }
}
