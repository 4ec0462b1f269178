//! One live document in memory, and who is following it.

use std::{
    sync::{
        Arc, Mutex, Weak,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use automerge::{
    Automerge, ChangeHash, ReadDoc,
    sync::{Message, State, SyncDoc},
};
use sgard_core::{Code, Error, Result};

use super::{
    mailbox::Mailbox,
    vetting::{Cost, cost_of},
};
use crate::{
    budget::{self, Kept, Pool},
    limits::Quota,
    model::{LiveId, errors::invalid, locked},
    storage::{Allowance, Entries, LiveRecord, Records},
};

/// Chunks are made into one when there are this many.
const COMPACT_AT: usize = 256;
/// They are also made into one when loading them would cost this much more than loading that.
const COMPACT_AT_COST: u64 = 32 << 20;

/// The documents that are loaded. A loaded one takes about a third of what loading it did.
pub(super) static LOADED: Pool = Pool::new(4);
const LOADED_SHARE: u64 = 3;

/// The `eph:` documents, which are nowhere but in memory.
static UNSTORED: Pool = Pool::new(6);

/// What `Room::append` is given.
#[derive(Clone, Copy, PartialEq)]
enum Chunk {
    /// Changes to add to the stored chunks.
    Changes,
    /// The whole document, which replaces them.
    Whole,
}

/// A live document in memory, shared by every session that follows it.
pub(crate) struct Room {
    pub(super) id: LiveId,
    /// The record and the access list of an `eph:` document, which are nowhere else.
    pub(super) ephemeral: Option<Mutex<(LiveRecord, Entries)>>,
    state: Mutex<Contents>,
    /// Whether another daemon may have stored more.
    is_behind: AtomicBool,
    followers: Mutex<Vec<Weak<Mailbox>>>,
    /// Apart from `state`, which may be locked for long, since a session ends on an async thread.
    followed_at: Mutex<Instant>,
}

struct Contents {
    /// Only ever what has been stored. It is taken out while it changes, so that after a failure,
    /// or a panic, it is read again.
    document: Option<(Automerge, Kept)>,
    /// The document holds every stored chunk up to this position.
    position: u64,
    chunks: usize,
    /// What stands in for storage under an `eph:` document.
    unstored: Vec<u8>,
    unstored_share: Kept,
    /// What it costs to load the stored chunks, and the part of that which compacting would save.
    load_cost: u64,
    loose_cost: u64,
    /// What it will cost to apply the changes that wait for their predecessors.
    waiting_cost: u64,
    used_at: Instant,
}

impl Room {
    pub(super) fn new(
        id: &LiveId,
        ephemeral: Option<(LiveRecord, Entries)>,
        unstored: Vec<u8>,
    ) -> Arc<Self> {
        let now = Instant::now();
        let state = Contents {
            document: None,
            position: 0,
            chunks: 0,
            unstored_share: UNSTORED.keep(unstored.len() as u64),
            unstored,
            load_cost: 0,
            loose_cost: 0,
            waiting_cost: 0,
            used_at: now,
        };
        Arc::new(Self {
            id: id.clone(),
            ephemeral: ephemeral.map(Mutex::new),
            state: state.into(),
            is_behind: false.into(),
            followers: Mutex::default(),
            followed_at: now.into(),
        })
    }

    /// Has the next use look in the store for new chunks. An `eph:` document has none.
    pub(super) fn fall_behind(&self) {
        self.is_behind.store(self.ephemeral.is_none(), Ordering::SeqCst);
    }

    pub(super) fn read<T>(
        &self,
        records: &Records,
        look: impl FnOnce(&Automerge) -> T,
    ) -> Result<T> {
        let mut state = locked(&self.state);
        let document = self.take_document(records, &mut state)?;
        let seen = look(&document);
        state.put_back(document);
        Ok(seen)
    }

    /// Like `read`, for work that goes through all of the document.
    pub(super) fn read_whole<T>(
        &self,
        records: &Records,
        look: impl FnOnce(&Automerge) -> T,
    ) -> Result<T> {
        // Loaded first, since only then is its cost known.
        self.read(records, |_| ())?;
        let cost = locked(&self.state).load_cost;
        budget::reserve(cost)?;
        self.read(records, look)
    }

    /// Takes a peer's message, and says whether it changed the document. What it brings is durable
    /// before the lock goes, and so before anyone can hear of it.
    pub(super) fn receive(
        &self,
        records: &Records,
        peer: &mut State,
        (message, cost): (Message, Cost),
        allowance: Allowance,
    ) -> Result<bool> {
        let mut state = locked(&self.state);
        let mut document = self.take_document(records, &mut state)?;
        let before = document.get_heads();
        let own_cost = if before.is_empty() { cost.alone } else { cost.added };
        let reserved = budget::require_fit("applying the changes", own_cost)
            .and_then(|()| budget::reserve(own_cost + state.waiting_cost));
        if let Err(error) = reserved {
            state.put_back(document);
            return Err(error);
        }
        document.receive_sync_message(peer, message).map_err(|cause| {
            invalid(format!("the changes cannot be applied: {cause}"), "send what Automerge makes")
        })?;
        let has_changed = document.get_heads() != before;
        if has_changed {
            self.store(records, &mut state, &document, (&before, own_cost), allowance)?;
        }
        let is_complete = document.get_missing_deps(&[]).is_empty();
        state.waiting_cost = if is_complete { 0 } else { state.waiting_cost + cost.added };
        // Over the limit, drop the document with what waits in it. The next use loads it afresh.
        if state.waiting_cost <= LOADED.size() {
            state.put_back(document);
        }
        Ok(has_changed)
    }

    fn take_document(&self, records: &Records, state: &mut Contents) -> Result<Automerge> {
        state.used_at = Instant::now();
        let mut document = match state.document.take() {
            Some((document, _)) => document,
            None => {
                state.position = 0;
                state.chunks = 0;
                state.load_cost = 0;
                state.loose_cost = 0;
                state.waiting_cost = 0;
                self.fall_behind();
                let mut document = Automerge::new();
                state.load_cost = self.load(&mut document, &state.unstored)?;
                document
            }
        };
        if self.is_behind.swap(false, Ordering::SeqCst) {
            let chunks = records.chunks_after(&self.id, state.position)?;
            if let Some(last) = chunks.last() {
                state.position = last.position;
            }
            state.chunks += chunks.len();
            let bytes: Vec<u8> = chunks.into_iter().flat_map(|chunk| chunk.bytes).collect();
            state.load_cost += self.load(&mut document, &bytes)?;
        }
        Ok(document)
    }

    /// Adds stored chunks to a document, and says what that cost.
    fn load(&self, document: &mut Automerge, bytes: &[u8]) -> Result<u64> {
        let cost = cost_of(bytes).map_err(|cause| damaged(&self.id, cause))?;
        let cost = if document.get_heads().is_empty() { cost.alone } else { cost.added };
        budget::reserve(cost)?;
        document.load_incremental(bytes).map_err(|cause| damaged(&self.id, cause))?;
        Ok(cost)
    }

    /// Stores what the document has gained since it had the heads `before`, which took `cost` to apply.
    fn store(
        &self,
        records: &Records,
        state: &mut Contents,
        document: &Automerge,
        (before, cost): (&[ChangeHash], u64),
        allowance: Allowance,
    ) -> Result<()> {
        let loose_cost = state.loose_cost + state.waiting_cost + cost;
        let still_fits = state.load_cost + cost <= budget::most_for_one();
        if state.chunks < COMPACT_AT && loose_cost < COMPACT_AT_COST && still_fits {
            match self.append(
                records,
                state,
                &document.save_after(before),
                Chunk::Changes,
                allowance,
            ) {
                Ok(()) => {
                    state.load_cost += loose_cost - state.loose_cost;
                    state.loose_cost = loose_cost;
                    return Ok(());
                }
                // The quota is on the stored size, so the document may still fit once compacted.
                Err(error) if error.code() == Code::QuotaExceeded => {}
                Err(error) => return Err(error),
            }
        }
        let whole = compacted(document);
        let load_cost = cost_of(&whole)?.alone;
        // It must stay a document that the daemon can load.
        budget::require_fit("the document, with its history,", load_cost).map_err(as_quota)?;
        self.append(records, state, &whole, Chunk::Whole, allowance)?;
        (state.load_cost, state.loose_cost) = (load_cost, 0);
        Ok(())
    }

    fn append(
        &self,
        records: &Records,
        state: &mut Contents,
        bytes: &[u8],
        chunk: Chunk,
        allowance: Allowance,
    ) -> Result<()> {
        let is_whole = chunk == Chunk::Whole;
        if self.ephemeral.is_some() {
            let kept = if is_whole { 0 } else { state.unstored.len() };
            Quota::DocumentSize.check(kept as u64, bytes.len() as u64, allowance.document_size)?;
            require_room_for_unstored((kept + bytes.len()).saturating_sub(state.unstored.len()))?;
            state.unstored.splice(kept.., bytes.iter().copied());
            state.unstored_share = UNSTORED.keep(state.unstored.len() as u64);
        } else {
            let replaces = if is_whole { state.position } else { 0 };
            let position = records.add_chunk(&self.id, bytes, replaces, allowance)?;
            if position == state.position + 1 {
                state.position = position;
            } else {
                // Another daemon has stored a chunk in between.
                self.fall_behind();
            }
        }
        state.chunks = if is_whole { 1 } else { state.chunks + 1 };
        Ok(())
    }

    pub(super) fn unstored_bytes(&self) -> usize {
        locked(&self.state).unstored.len()
    }

    pub(super) fn follow(&self, mailbox: &Arc<Mailbox>) {
        locked(&self.followers).push(Arc::downgrade(mailbox));
    }

    pub(super) fn unfollow(&self, mailbox: &Arc<Mailbox>) {
        locked(&self.followers).retain(|other| other.as_ptr() != Arc::as_ptr(mailbox));
        *locked(&self.followed_at) = Instant::now();
    }

    pub(super) fn followers(&self) -> Vec<Arc<Mailbox>> {
        locked(&self.followers).iter().filter_map(Weak::upgrade).collect()
    }

    /// Has every follower look at the document again.
    pub(super) fn wake(&self) {
        for mailbox in self.followers() {
            mailbox.note_change(&self.id);
        }
    }

    /// For how long nobody has followed it.
    pub(super) fn deserted_for(&self) -> Duration {
        if self.followers().is_empty() {
            locked(&self.followed_at).elapsed()
        } else {
            Duration::ZERO
        }
    }

    /// When it was last used, if it is loaded and not in use now.
    pub(super) fn loaded_since(&self) -> Option<Instant> {
        let state = self.state.try_lock().ok()?;
        state.document.is_some().then_some(state.used_at)
    }

    /// Lets it leave memory, unless it is in use. The next use loads it again.
    pub(super) fn unload(&self) {
        if let Ok(mut state) = self.state.try_lock() {
            state.document = None;
        }
    }

    /// Compacts a document that nobody has used for a while, and lets it leave memory. It says
    /// whether it has left.
    pub(super) fn rest(&self, records: &Records, idle: Duration) -> Result<bool> {
        let mut state = locked(&self.state);
        if state.used_at.elapsed() < idle {
            return Ok(false);
        }
        if let Some((document, _)) = state.document.take().filter(|_| state.chunks > 1) {
            self.append(
                records,
                &mut state,
                &compacted(&document),
                Chunk::Whole,
                Allowance::default(),
            )?;
        }
        Ok(true)
    }
}

impl Contents {
    fn put_back(&mut self, document: Automerge) {
        self.document =
            Some((document, LOADED.keep((self.load_cost + self.waiting_cost) / LOADED_SHARE)));
    }
}

/// Unlike other errors, one about a quota leaves the client its connection, and a way to read.
fn as_quota(error: Error) -> Error {
    Error::new(Code::QuotaExceeded, error.message(), error.hint())
}

pub(super) fn require_room_for_unstored(bytes: usize) -> Result<()> {
    Quota::TotalStorage.check(UNSTORED.used(), bytes as u64, Some(UNSTORED.size())).map_err(
        |error| {
            error
                .about("all eph: documents together")
                .with_hint("use a doc: document, or have --memory-budget raised")
        },
    )
}

fn damaged(id: &LiveId, cause: impl std::fmt::Display) -> Error {
    Error::new(
        Code::Damaged,
        format!("the live document {id} cannot be read: {cause}"),
        "restore the daemon from a backup",
    )
}

fn compacted(document: &Automerge) -> Vec<u8> {
    document
        .save_with_options(automerge::SaveOptions { retain_orphans: false, ..Default::default() })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_follower_leaves_while_the_document_is_in_use() {
        let room = Room::new(&LiveId::of_bytes(&[1; 16]), None, Vec::new());
        let mailbox = Arc::default();
        room.follow(&mailbox);
        let _in_use = locked(&room.state);
        let (done, left) = std::sync::mpsc::channel();
        let same = room.clone();
        std::thread::spawn(move || {
            same.unfollow(&mailbox);
            done.send(())
        });
        left.recv_timeout(Duration::from_secs(60)).unwrap();
        assert!(room.followers().is_empty());
    }
}
