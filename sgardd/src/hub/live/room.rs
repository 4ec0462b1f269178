//! One live document in memory, and who is following it.

use std::{
    sync::{
        Arc, Mutex, Weak,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use automerge::{
    Automerge,
    sync::{Message, State, SyncDoc},
};
use sgard_core::{Code, Error, Result};

use super::mailbox::Mailbox;
use crate::{
    limits::Quota,
    model::{LiveId, errors::invalid, locked},
    storage::{Allowance, Entries, LiveRecord, Records},
};

/// Chunks are made into one when there are this many.
const COMPACT_AT: usize = 256;
/// Changes whose predecessors never come wait in memory, up to this much.
const WAITING_BYTES: usize = 16 << 20;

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
}

struct Contents {
    /// Only ever what has been stored. It is taken out while it changes, so that after a failure,
    /// or a panic, it is read again.
    document: Option<Automerge>,
    /// The document holds every stored chunk up to this position.
    position: u64,
    chunks: usize,
    /// What stands in for storage under an `eph:` document.
    unstored: Vec<u8>,
    /// Bytes that were received but not stored, such as changes whose predecessors are missing.
    waiting_bytes: usize,
    used_at: Instant,
    followed_at: Instant,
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
            unstored,
            waiting_bytes: 0,
            used_at: now,
            followed_at: now,
        };
        Arc::new(Self {
            id: id.clone(),
            ephemeral: ephemeral.map(Mutex::new),
            state: state.into(),
            is_behind: false.into(),
            followers: Mutex::default(),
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
        state.document = Some(document);
        Ok(seen)
    }

    /// Takes a peer's message, and says whether it changed the document. What it brings is durable
    /// before the lock goes, and so before anyone can hear of it.
    pub(super) fn receive(
        &self,
        records: &Records,
        peer: &mut State,
        message: Message,
        allowance: Allowance,
    ) -> Result<bool> {
        let mut state = locked(&self.state);
        let mut document = self.take_document(records, &mut state)?;
        let before = document.get_heads();
        let brought = message.changes.iter().map(<[u8]>::len).sum::<usize>();
        document.receive_sync_message(peer, message).map_err(|cause| {
            invalid(format!("the changes cannot be applied: {cause}"), "send what Automerge makes")
        })?;
        let has_changed = document.get_heads() != before;
        if has_changed {
            let added = self.store(
                records,
                &mut state,
                &document,
                &document.save_after(&before),
                allowance,
            )?;
            state.waiting_bytes += brought.saturating_sub(added);
        } else if !peer.read_only {
            state.waiting_bytes += brought;
        }
        // Over the limit, drop the document with what waits in it. The next use loads it afresh.
        if state.waiting_bytes <= WAITING_BYTES {
            state.document = Some(document);
        }
        Ok(has_changed)
    }

    fn take_document(&self, records: &Records, state: &mut Contents) -> Result<Automerge> {
        state.used_at = Instant::now();
        let mut document = match state.document.take() {
            Some(document) => document,
            None => {
                state.position = 0;
                state.chunks = 0;
                state.waiting_bytes = 0;
                self.fall_behind();
                Automerge::load(&state.unstored).map_err(|cause| damaged(&self.id, cause))?
            }
        };
        if self.is_behind.swap(false, Ordering::SeqCst) {
            let chunks = records.chunks_after(&self.id, state.position)?;
            if let Some(last) = chunks.last() {
                state.position = last.position;
            }
            state.chunks += chunks.len();
            let bytes: Vec<u8> = chunks.into_iter().flat_map(|chunk| chunk.bytes).collect();
            document.load_incremental(&bytes).map_err(|cause| damaged(&self.id, cause))?;
        }
        Ok(document)
    }

    fn store(
        &self,
        records: &Records,
        state: &mut Contents,
        document: &Automerge,
        changes: &[u8],
        allowance: Allowance,
    ) -> Result<usize> {
        if state.chunks < COMPACT_AT {
            match self.append(records, state, changes, Chunk::Changes, allowance) {
                Ok(()) => return Ok(changes.len()),
                // The quota is on the stored size, so the document may still fit once compacted.
                Err(error) if error.code() == Code::QuotaExceeded => {}
                Err(error) => return Err(error),
            }
        }
        self.append(records, state, &compacted(document), Chunk::Whole, allowance)?;
        Ok(changes.len())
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
            state.unstored.splice(kept.., bytes.iter().copied());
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
        locked(&self.state).followed_at = Instant::now();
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
            locked(&self.state).followed_at.elapsed()
        } else {
            Duration::ZERO
        }
    }

    /// Compacts a document that nobody has used for a while, and lets it leave memory. It says
    /// whether it has left.
    pub(super) fn rest(&self, records: &Records, idle: Duration) -> Result<bool> {
        let mut state = locked(&self.state);
        if state.used_at.elapsed() < idle {
            return Ok(false);
        }
        if let Some(document) = state.document.take().filter(|_| state.chunks > 1) {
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
