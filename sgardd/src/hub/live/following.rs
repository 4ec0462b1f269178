//! One client's sync of one live document.

use std::sync::Arc;

use automerge::{
    Automerge, ChangeHash, ReadDoc,
    sync::{Message, State, SyncDoc},
};
use sgard_core::{Code, Error, Result, Timestamp};

use super::{LiveDocuments, room::Room, vetting::Cost};
use crate::{hub::events::Stamp, metrics::METRICS, model::errors::forbidden, storage::Allowance};

/// A document that the client follows, and what was last decided about their access to it.
pub(super) struct Following {
    pub(super) room: Arc<Room>,
    pub(super) sync: State,
    pub(super) may_write: bool,
    pub(super) allowance: Allowance,
    pub(super) expires_at: Option<Timestamp>,
    pub(super) decided: Stamp,
    /// Set when a quota refused a change. Until access changes, asking for it again would only loop.
    pub(super) over_quota: Option<(u64, Error)>,
    /// The client's heads when it was last told that it may not write.
    pub(super) refused_heads: Vec<ChangeHash>,
}

pub(super) fn unwritable() -> Error {
    forbidden(
        "Write access required",
        "ask the document's owner, and use a token with the scope write",
    )
}

impl Following {
    /// Has the client forget what it has sent. What it sent while it was shut out was thrown away.
    pub(super) fn start_afresh(&mut self) {
        if !self.sync.read_only {
            // Automerge asks for that whenever a peer is let write again.
            self.sync.set_read_only(true);
            self.sync.set_read_only(false);
        }
    }

    pub(super) fn next_messages(&mut self, live: &LiveDocuments) -> Result<Vec<Vec<u8>>> {
        let is_new_here = self.sync.shared_heads.is_empty();
        let generate = |document: &Automerge| {
            let is_reset = self.sync.needs_reset;
            let mut messages = Vec::from_iter(document.generate_sync_message(&mut self.sync));
            // A reset may show no heads, and a client that has nothing either would never answer it.
            if is_reset {
                self.sync.have_responded = false;
                messages.extend(document.generate_sync_message(&mut self.sync));
            }
            messages.into_iter().map(Message::encode).collect()
        };
        if is_new_here {
            self.room.read_whole(&live.records, generate)
        } else {
            self.room.read(&live.records, generate)
        }
    }

    /// Applies a message as far as the client may, and says why if that is not all the way.
    pub(super) fn take(
        &mut self,
        live: &LiveDocuments,
        message: Message,
        cost: Cost,
    ) -> Result<Option<Error>> {
        let heads = message.heads.clone();
        let has_changes = !message.changes.is_empty();
        let before = self.sync.clone();
        let bare = Message {
            changes: automerge::sync::ChunkList::empty(),
            heads: heads.clone(),
            need: message.need.clone(),
            have: message.have.clone(),
            flags: message.flags,
            version: message.version.clone(),
        };
        match self.room.receive(&live.records, &mut self.sync, (message, cost), self.allowance) {
            Ok(true) => {
                METRICS.live_changes.inc();
                self.room.wake();
                if self.room.ephemeral.is_none() {
                    live.events.live_document_changed(&self.room.id);
                }
            }
            Ok(false) => {}
            Err(error) if error.code() == Code::QuotaExceeded => {
                // Take the message again without its changes, as from a read-only client.
                self.sync = before;
                self.over_quota = Some((self.decided.changes, error));
                self.sync.set_read_only(true);
                self.room.receive(
                    &live.records,
                    &mut self.sync,
                    (bare, Cost::default()),
                    self.allowance,
                )?;
            }
            Err(error) => return Err(error),
        }
        if !self.sync.read_only || heads == self.refused_heads && !has_changes {
            return Ok(None);
        }
        let has_own = has_changes
            || self
                .room
                .read(&live.records, |document| !document.get_missing_deps(&heads).is_empty())?;
        self.refused_heads = heads;
        if !has_own {
            return Ok(None);
        }
        match &self.over_quota {
            Some((_, error)) if self.may_write => Ok(Some(error.clone())),
            _ => Ok(Some(unwritable())),
        }
    }
}
