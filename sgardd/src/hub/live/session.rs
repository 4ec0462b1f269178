//! One client's connection for live documents, with a sync state for each that it follows. Messages
//! are made only when the client is ready for them, so a slow one holds up nobody else.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use automerge::sync::{Message, State};
use sgard_core::{Code, Error, Result};

use super::{
    LiveDocuments,
    following::{Following, unwritable},
    mailbox::{EphemeralMessage, Mailbox, Waiting},
    managing::new_record,
    vetting::{self, Cost},
};
use crate::{
    auth::{Caller, Presented, RequestSource, token, unauthenticated},
    hub::events::{Stamp, Subscription},
    limits::{Rate, network_of},
    model::{LiveId, LiveKind, errors::forbidden, locked},
    policy::Action,
};

const MOST_DOCUMENTS: usize = 20_000;

/// Each is looked for again at every change of access.
const MOST_AWAITED: usize = 1000;

pub(crate) enum Incoming {
    /// `is_request` if the client lacks the document.
    Sync {
        id: LiveId,
        data: Vec<u8>,
        is_request: bool,
    },
    Ephemeral(EphemeralMessage),
}

pub(crate) enum Outgoing {
    Sync(LiveId, Vec<u8>),
    Ephemeral(Arc<EphemeralMessage>),
    Unavailable(LiveId),
    Refusal(LiveId, Error),
}

pub(crate) struct LiveSession {
    live: Arc<LiveDocuments>,
    caller: Caller,
    identified: Stamp,
    /// Tells this connection from every other.
    serial: String,
    /// The peer id that the client gave, and the one under which others know it.
    names: Option<(String, String)>,
    mailbox: Arc<Mailbox>,
    access_changes: Subscription,
    following: HashMap<LiveId, Following>,
    /// The documents that the client wants and may not have: not yet, or no longer.
    awaited: HashSet<LiveId>,
    /// The count of changes to access when those were last looked for.
    awaited_at: u64,
}

impl LiveDocuments {
    pub(crate) fn start_live_session(
        self: &Arc<Self>,
        source: &RequestSource,
    ) -> Result<LiveSession> {
        let identified = self.events.stamp();
        let caller = self.identities.admit(source).map_err(|refusal| refusal.error)?;
        match caller.user_id() {
            Some(user) => self.limits.spend(Rate::UserConnections, &user.0, 1)?,
            None => {
                self.limits.spend(Rate::AnonymousConnections, &network_of(source.peer.ip()), 1)?
            }
        }
        let serial = format!("{:.12}", token::new_secret("")?);
        let access_changes = self.events.subscribe_to_access();
        Ok(LiveSession {
            live: self.clone(),
            caller,
            identified,
            serial,
            names: None,
            mailbox: Arc::default(),
            access_changes,
            following: HashMap::new(),
            awaited: HashSet::new(),
            awaited_at: identified.changes,
        })
    }
}

impl LiveSession {
    pub(crate) fn caller(&self) -> &Caller {
        &self.caller
    }

    /// Takes a new token of the same user, so that a connection outlasts its first.
    pub(crate) fn renew(&mut self, token: String) -> Result<()> {
        let caller = self
            .live
            .identities
            .admit(&RequestSource {
                presented: Presented::Header(token),
                ..self.caller.source.clone()
            })
            .map_err(|refusal| refusal.error)?;
        if caller.user_id() != self.caller.user_id() {
            return Err(
                unauthenticated("a connection cannot change its user").with_hint("open another")
            );
        }
        self.caller = caller;
        // The new token may allow less. No real count equals this, so all are checked again.
        for following in self.following.values_mut() {
            following.decided.changes = u64::MAX;
        }
        self.awaited_at = u64::MAX;
        Ok(())
    }

    /// Takes the client's peer id, once.
    pub(crate) fn join(&mut self, peer: &str) {
        if self.names.is_none() {
            let holder = self.caller.user_id().map_or(self.serial.clone(), ToString::to_string);
            let known_as = self.live.rooms.join(peer, holder, &self.serial);
            self.names = Some((peer.into(), known_as));
        }
    }

    /// Counts a frame against the client's rates.
    pub(crate) fn count(&self, bytes: usize) -> Result<()> {
        let limits = &self.live.limits;
        match self.caller.user_id() {
            Some(user) => limits.spend(Rate::UserBytes, &user.0, bytes as u64),
            None => limits
                .spend(Rate::AnonymousMessages, &self.serial, 1)
                .and_then(|()| limits.spend(Rate::AnonymousBytes, &self.serial, bytes as u64)),
        }
    }

    /// Waits until there may be something to send. False means that the daemon is stopping.
    pub(crate) async fn news(&mut self) -> bool {
        tokio::select! {
            () = self.mailbox.bell.notified() => true,
            goes_on = self.access_changes.next(self.live.events.next_recheck()) => goes_on,
        }
    }

    pub(crate) fn receive(&mut self, incoming: Incoming) -> Result<Vec<Outgoing>> {
        let (id, data, is_request) = match incoming {
            Incoming::Sync { id, data, is_request } => (id, data, is_request),
            Incoming::Ephemeral(message) => return self.relay(message),
        };
        vetting::check_counts(&data)?;
        let message = Message::decode(&data).map_err(vetting::unreadable_message)?;
        drop(data);
        vetting::check_filters(&message)?;
        // From before the first look, so that a document which is made just after it is not missed.
        if !self.following.contains_key(&id) {
            self.start_awaiting(&id);
        }
        let mut why_not = None;
        if !self.check(&id)? && !is_request && !message.heads.is_empty() {
            why_not = self.claim(&id)?;
            self.check(&id)?;
        }
        let Some(following) = self.following.get_mut(&id) else {
            // A client waits for a minute if it is not told that a document is unavailable.
            return Ok(vec![
                Outgoing::Refusal(id.clone(), why_not.unwrap_or_else(unreadable)),
                Outgoing::Unavailable(id),
            ]);
        };
        // A read-only client's changes are never unpacked, so they need no vetting.
        let mut cost = Cost::default();
        if !following.sync.read_only {
            // An anonymous client gets only the least room.
            let stored_size = match self.caller.user_id() {
                Some(_) => following.allowance.document_size,
                None => Some(0),
            };
            cost = vetting::check_changes(&message, stored_size)?;
        }
        let refusal = following.take(&self.live, message, cost)?;
        locked(&self.mailbox.waiting).changed.insert(id.clone());
        let mut outgoing = Vec::new();
        if let Some(error) = refusal {
            outgoing.push(Outgoing::Refusal(id, error));
        }
        outgoing.extend(self.collect()?);
        Ok(outgoing)
    }

    /// Makes a document for an id that the client has started to sync. Gives the error to report,
    /// if any. An id that is taken gives none, since that would reveal that the document exists.
    fn claim(&mut self, id: &LiveId) -> Result<Option<Error>> {
        let record = new_record(&self.caller, id.clone(), format!("doc:{id}"), LiveKind::Stored);
        if self.live.permit_new_live(&self.caller, LiveKind::Stored, Action::Write).is_err() {
            return Ok(None);
        }
        match self.live.store_new_live(&self.caller, &record, &Vec::new(), None) {
            Err(error) if matches!(error.code(), Code::QuotaExceeded | Code::RateLimited) => {
                Ok(Some(error))
            }
            Err(error) if error.code() != Code::AlreadyExists => Err(error),
            _ => Ok(None),
        }
    }

    fn relay(&mut self, message: EphemeralMessage) -> Result<Vec<Outgoing>> {
        // Clients echo what they receive, under its first sender's name. Relay only their own.
        let Some((_, known_as)) = self.names.clone().filter(|(own, _)| *own == message.sender)
        else {
            return Ok(Vec::new());
        };
        self.check(&message.id)?;
        let refusal = match self.following.get(&message.id) {
            None => unreadable(),
            Some(following) if !following.may_write => unwritable(),
            Some(following) => {
                let message = Arc::new(EphemeralMessage { sender: known_as, ..message });
                for other in following.room.followers() {
                    if !Arc::ptr_eq(&other, &self.mailbox) {
                        other.relay(&message);
                    }
                }
                return Ok(Vec::new());
            }
        };
        Ok(vec![Outgoing::Refusal(message.id, refusal)])
    }

    /// All that the client is owed now.
    pub(crate) fn collect(&mut self) -> Result<Vec<Outgoing>> {
        self.identify_again()?;
        let changes = self.live.events.access_changes();
        let mut owed = Vec::new();
        let Waiting { mut changed, messages } = std::mem::take(&mut *locked(&self.mailbox.waiting));
        changed.extend(
            self.following
                .iter()
                .filter(|(_, following)| following.decided.changes != changes)
                .map(|(id, _)| id.clone()),
        );
        if std::mem::replace(&mut self.awaited_at, changes) != changes {
            changed.extend(self.awaited.iter().cloned());
        }
        for id in changed {
            let was_following = self.following.contains_key(&id);
            if !was_following && !self.awaited.contains(&id) {
                continue;
            }
            self.check(&id)?;
            match self.following.get_mut(&id) {
                None if was_following => owed.push(Outgoing::Refusal(id, unreadable())),
                None => {}
                Some(following) => {
                    if !was_following {
                        following.start_afresh();
                    }
                    let messages = following.next_messages(&self.live)?;
                    owed.extend(
                        messages.into_iter().map(|bytes| Outgoing::Sync(id.clone(), bytes)),
                    );
                    self.live.rooms.unload_excess();
                }
            }
        }
        for message in messages {
            if self.following.contains_key(&message.id) && self.check(&message.id)? {
                owed.push(Outgoing::Ephemeral(message));
            }
        }
        Ok(owed)
    }

    /// Says whether the client may read a document now, and starts or stops following it to match.
    fn check(&mut self, id: &LiveId) -> Result<bool> {
        if self
            .following
            .get(id)
            .is_some_and(|known| self.live.events.still_holds(known.decided, known.expires_at))
        {
            return Ok(true);
        }
        let decided = self.live.events.stamp();
        self.identify_again()?;
        let is_full = self.following.len() >= MOST_DOCUMENTS && !self.following.contains_key(id);
        let Some(access) = self.live.readable_live(&self.caller, id)?.filter(|_| !is_full) else {
            if let Some(gone) = self.following.remove(id) {
                gone.room.unfollow(&self.mailbox);
                self.start_awaiting(id);
            }
            return Ok(false);
        };
        if self.awaited.remove(id) {
            self.live.rooms.stop_awaiting(id, &self.mailbox);
        }
        let may_write = access.may(Action::Write);
        let allowance = self.live.allowance(access.record.owner_id.as_ref())?;
        let expires_at = access.record.expires_at;
        let following = self.following.entry(id.clone()).or_insert_with(|| {
            let room = self.live.room(&access);
            room.follow(&self.mailbox);
            let sync = if may_write { State::new() } else { State::new_read_only() };
            Following {
                room,
                sync,
                may_write,
                allowance,
                expires_at,
                decided,
                over_quota: None,
                refused_heads: Vec::new(),
            }
        });
        following.may_write = may_write;
        following.allowance = allowance;
        following.expires_at = expires_at;
        following.decided = decided;
        following.over_quota.take_if(|(changes, _)| *changes != decided.changes);
        let is_read_only = !may_write || following.over_quota.is_some();
        if following.sync.read_only != is_read_only {
            following.sync.set_read_only(is_read_only);
            self.mailbox.note_change(id);
        }
        Ok(true)
    }

    fn start_awaiting(&mut self, id: &LiveId) {
        if self.awaited.len() < MOST_AWAITED && self.awaited.insert(id.clone()) {
            self.live.rooms.start_awaiting(id, &self.mailbox);
        }
    }

    /// A failure here, as in `receive`, ends the session.
    fn identify_again(&mut self) -> Result<()> {
        if !self.live.events.still_holds(self.identified, self.caller.credential.expires_at) {
            self.identified = self.live.events.stamp();
            self.caller = self
                .live
                .identities
                .identify(&self.caller.source)
                .map_err(|refusal| refusal.error)?;
        }
        Ok(())
    }
}

fn unreadable() -> Error {
    forbidden("Read access required", "the document does not exist, or is not shared with you")
}

impl Drop for LiveSession {
    fn drop(&mut self) {
        for following in self.following.values() {
            following.room.unfollow(&self.mailbox);
        }
        for id in &self.awaited {
            self.live.rooms.stop_awaiting(id, &self.mailbox);
        }
        if let Some((_, known_as)) = &self.names {
            self.live.rooms.leave(known_as);
        }
    }
}
