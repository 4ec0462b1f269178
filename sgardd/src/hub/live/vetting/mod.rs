//! Reads a sync message before Automerge does. A few bytes can name billions of operations or of
//! Bloom probes, and Automerge would make room for them all.

use std::io::Read;

use automerge::sync::{Have, Message};
use flate2::bufread::DeflateDecoder;
use sgard_core::{Code, Error, Result};

use crate::{budget, model::errors::invalid};

/// What any writer's message may unpack to. That is some 200,000 typed characters.
const LEAST_ROOM: u64 = 32 << 20;
/// Text is stored at under a byte a character, and takes far more while it is applied.
const ROOM_FOR_A_STORED_BYTE: u64 = 64;
/// The memory that is reckoned for one value of one column.
const CELL_BYTES: u64 = 16;
/// What a change takes besides its columns, and how much more than loading it takes to apply changes.
/// Both were measured on texts, lists of numbers and of maps, and a change for each keystroke.
const CHANGE_BYTES: u64 = 600;
const HALVES_TO_APPLY: u64 = 7;

/// Its header, and a hash or an actor.
const SHORTEST_CHUNK: u64 = 16;

/// Automerge sends one filter, with 7 probes.
const MOST_FILTERS: usize = 8;
const MOST_PROBES: u64 = 32;
const MOST_COLUMNS: u64 = 1000;

const HASH_BYTES: u64 = 32;
/// The bit of a column's specification that says that it is compressed.
const DEFLATED: u64 = 0b1000;

pub(super) fn unreadable_message(cause: impl std::fmt::Display) -> Error {
    invalid(format!("the sync message cannot be read: {cause}"), "send what Automerge makes")
}

/// The part of a message that is yet to be read.
struct Rest<'a>(&'a [u8]);

impl<'a> Rest<'a> {
    fn number(&mut self) -> Result<u64> {
        leb128::read::unsigned(&mut self.0).map_err(unreadable_message)
    }

    fn signed(&mut self) -> Result<i64> {
        leb128::read::signed(&mut self.0).map_err(unreadable_message)
    }

    fn take(&mut self, length: u64) -> Result<&'a [u8]> {
        let taken = usize::try_from(length).ok().and_then(|length| self.0.split_off(..length));
        taken.ok_or_else(|| unreadable_message("it ends too soon"))
    }

    fn bytes(&mut self) -> Result<&'a [u8]> {
        self.number().and_then(|length| self.take(length))
    }

    fn skip_hashes(&mut self) -> Result<()> {
        self.number().and_then(|count| self.take(count.saturating_mul(HASH_BYTES))).map(drop)
    }

    /// The specification and the length of each column.
    fn layout(&mut self) -> Result<Vec<(u64, u64)>> {
        let count = self.number()?;
        if count > MOST_COLUMNS {
            return Err(unreadable_message("it has too many columns"));
        }
        (0..count).map(|_| Ok((self.number()?, self.number()?))).collect()
    }
}

pub(crate) fn check_filters(message: &Message) -> Result<()> {
    let is_sound = |have: &Have| {
        let bytes = have.bloom.to_bytes();
        let mut filter = Rest(&bytes);
        let [_entries, _bits, probes] = [(); 3].map(|()| filter.number());
        bytes.is_empty() || probes.is_ok_and(|probes| probes <= MOST_PROBES) && !filter.0.is_empty()
    };
    if message.have.len() > MOST_FILTERS || !message.have.iter().all(is_sound) {
        return Err(unreadable_message("its Bloom filters are out of bounds"));
    }
    Ok(())
}

/// Refuses a message whose lists have far more items than its bytes could rightly hold.
pub(crate) fn check_counts(message: &[u8]) -> Result<()> {
    let mut rest = Rest(message);
    let _version = rest.take(1)?;
    let (_heads, _needs) = (rest.skip_hashes()?, rest.skip_hashes()?);
    let filters = rest.number()?;
    if filters > MOST_FILTERS as u64 {
        return Err(unreadable_message("its Bloom filters are out of bounds"));
    }
    for _ in 0..filters {
        rest.skip_hashes().and_then(|()| rest.bytes())?;
    }
    if rest.number()? > rest.0.len() as u64 / SHORTEST_CHUNK + 1 {
        return Err(unreadable_message("it lists more changes than it has"));
    }
    Ok(())
}

/// The memory that some chunks take for a while.
#[derive(Clone, Copy, Default)]
pub(crate) struct Cost {
    /// If they are all that a document has. A whole document then loads without being taken apart.
    pub(super) alone: u64,
    /// If they are added to a document.
    pub(super) added: u64,
}

/// Refuses changes that would take memory out of all proportion to a document of `stored_size`.
pub(crate) fn check_changes(message: &Message, stored_size: Option<u64>) -> Result<Cost> {
    let room = stored_size.unwrap_or(u64::MAX).saturating_mul(ROOM_FOR_A_STORED_BYTE);
    // Automerge joins them too, so one chunk may lie across two.
    let chunks = Vec::from_iter(message.changes.iter()).concat();
    measure(&chunks, room.min(budget::most_for_one()).max(LEAST_ROOM))
}

/// For chunks that have been stored, and so were let in once.
pub(super) fn cost_of(chunks: &[u8]) -> Result<Cost> {
    measure(chunks, u64::MAX / 8)
}

fn measure(chunks: &[u8], room: u64) -> Result<Cost> {
    let mut budget = Budget { left: room, longest_actor: 0, changes: 0 };
    let mut cost = Cost::default();
    let mut rest = Rest(chunks);
    while !rest.0.is_empty() {
        let is_first = rest.0.len() == chunks.len();
        let _magic_and_checksum = rest.take(8)?;
        let kind = rest.take(1)?;
        let before = budget.left;
        budget.chunk(kind, Rest(rest.bytes()?))?;
        let loaded = (before - budget.left)
            .saturating_add(std::mem::take(&mut budget.changes).saturating_mul(CHANGE_BYTES));
        let applied = (loaded / 2).saturating_mul(HALVES_TO_APPLY);
        cost.added = cost.added.saturating_add(applied);
        cost.alone =
            cost.alone.saturating_add(if is_first && kind == [0] { loaded } else { applied });
    }
    Ok(cost)
}

/// The memory that a message may still take when unpacked.
struct Budget {
    left: u64,
    longest_actor: u64,
    /// How many the present chunk has.
    changes: u64,
}

impl Budget {
    fn spend(&mut self, times: u64, bytes: u64) -> Result<()> {
        self.left = self.left.checked_sub(times.saturating_mul(bytes)).ok_or_else(|| {
            Error::new(
                Code::TooLarge,
                "the changes unpack to more than one message may",
                "send fewer at once, sign in, or have max_document_size and --memory-budget raised",
            )
        })?;
        Ok(())
    }

    fn inflate(&mut self, deflated: &[u8]) -> Result<Vec<u8>> {
        // Automerge holds several copies of what it inflates.
        const COPIES: u64 = 4;
        let mut bytes = Vec::new();
        let mut bounded = DeflateDecoder::new(deflated).take(self.left / COPIES + 1);
        bounded.read_to_end(&mut bytes).map_err(unreadable_message)?;
        self.spend(COPIES, bytes.len() as u64).map(|()| bytes)
    }

    fn actors(&mut self, rest: &mut Rest, count: u64) -> Result<()> {
        for _ in 0..count {
            self.longest_actor = self.longest_actor.max(rest.bytes()?.len() as u64);
            self.spend(1, CELL_BYTES)?;
        }
        Ok(())
    }

    fn chunk(&mut self, kind: &[u8], mut body: Rest) -> Result<()> {
        match kind {
            [0] => self.document(body),
            [1] => self.change(body),
            [2] => self.inflate(body.0).and_then(|change| self.change(Rest(&change))),
            // A bundle: the changes' table, and then their operations'.
            [3] => {
                body.skip_hashes()?;
                body.number().and_then(|count| self.actors(&mut body, count))?;
                let layout = body.layout()?;
                self.changes = self.columns(layout, &mut body)?;
                body.layout().and_then(|layout| self.columns(layout, &mut body)).map(drop)
            }
            _ => Err(unreadable_message("a chunk is of an unknown kind")),
        }
    }

    fn document(&mut self, mut body: Rest) -> Result<()> {
        body.number().and_then(|count| self.actors(&mut body, count))?;
        body.skip_hashes()?;
        let [of_changes, of_operations] = [body.layout()?, body.layout()?];
        self.changes = self.columns(of_changes, &mut body)?;
        self.columns(of_operations, &mut body).map(drop)
    }

    fn change(&mut self, mut body: Rest) -> Result<()> {
        body.skip_hashes()?;
        self.actors(&mut body, 1)?;
        let _sequence = body.number()?;
        let _first_operation = body.number()?;
        let _time = body.signed()?;
        let _message = body.bytes()?;
        body.number().and_then(|count| self.actors(&mut body, count))?;
        self.changes = 1;
        body.layout().and_then(|layout| self.columns(layout, &mut body)).map(drop)
    }

    /// Says how many values the longest has.
    fn columns(&mut self, layout: Vec<(u64, u64)>, body: &mut Rest) -> Result<u64> {
        let mut longest = 0;
        for (specification, length) in layout {
            let column = Column::of(specification);
            let stored = body.take(length)?;
            let inflated =
                if specification & DEFLATED > 0 { Some(self.inflate(stored)?) } else { None };
            let mut runs = Rest(inflated.as_deref().unwrap_or(stored));
            let mut values = 0_u64;
            while column != Column::Raw && !runs.0.is_empty() {
                values = values.saturating_add(self.run(column, &mut runs)?);
            }
            longest = longest.max(values);
        }
        Ok(longest)
    }

    /// A count above zero repeats one value, one below it lists values, and zero begins nulls.
    /// It says how many values that makes.
    fn run(&mut self, column: Column, runs: &mut Rest) -> Result<u64> {
        let count = if column == Column::Boolean { 0 } else { runs.signed()? };
        if count == 0 {
            let nulls = runs.number()?;
            return self.spend(nulls, CELL_BYTES).map(|()| nulls);
        }
        let (values, times) =
            if count < 0 { (count.unsigned_abs(), 1) } else { (1, count.unsigned_abs()) };
        for _ in 0..values {
            let bytes = match column {
                Column::Group => runs.number()?.saturating_mul(CELL_BYTES),
                Column::Actor => {
                    runs.number().map(|_| self.longest_actor.saturating_sub(CELL_BYTES))?
                }
                Column::Delta => runs.signed().map(|_| 0)?,
                Column::Text => runs.bytes()?.len() as u64,
                // The low four bits are the value's type.
                Column::Length => runs.number()? >> 4,
                _ => runs.number().map(|_| 0)?,
            };
            self.spend(times, bytes.saturating_add(CELL_BYTES))?;
        }
        Ok(count.unsigned_abs())
    }
}

/// How a column's values are written, in the order of the format's numbers for them.
#[derive(Clone, Copy, PartialEq)]
enum Column {
    /// How many values of other columns belong to a row.
    Group,
    Actor,
    Integer,
    Delta,
    Boolean,
    Text,
    /// The type and the length of a value in a raw column.
    Length,
    Raw,
}

impl Column {
    fn of(specification: u64) -> Self {
        use Column::*;
        [Group, Actor, Integer, Delta, Boolean, Text, Length, Raw][specification as usize % 8]
    }
}

#[cfg(test)]
mod tests;
