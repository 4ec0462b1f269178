//! Reads a sync message before Automerge does. A few bytes can name billions of operations or of
//! Bloom probes, and Automerge would make room for them all.

use std::io::Read;

use automerge::sync::{Have, Message};
use flate2::bufread::DeflateDecoder;
use sgard_core::{Code, Error, Result};

use crate::model::errors::invalid;

/// What any writer's message may unpack to. That is some 200,000 typed characters.
const LEAST_ROOM: u64 = 32 << 20;
/// Text is stored at under a byte a character, and takes far more while it is applied.
const ROOM_FOR_A_STORED_BYTE: u64 = 64;
/// The memory that is reckoned for one value of one column.
const CELL_BYTES: u64 = 16;
/// Automerge sends one filter, with 7 probes.
const MOST_FILTERS: usize = 8;
const MOST_PROBES: u64 = 32;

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
        (0..self.number()?).map(|_| Ok((self.number()?, self.number()?))).collect()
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

/// Refuses changes that would take memory out of all proportion to a document of `stored_size`.
pub(crate) fn check_changes(message: &Message, stored_size: Option<u64>) -> Result<()> {
    let room = stored_size.unwrap_or(u64::MAX).saturating_mul(ROOM_FOR_A_STORED_BYTE);
    let mut budget = Budget { left: room.max(LEAST_ROOM), longest_actor: 0 };
    // Automerge joins them too, so one chunk may lie across two.
    let chunks = Vec::from_iter(message.changes.iter()).concat();
    let mut rest = Rest(&chunks);
    while !rest.0.is_empty() {
        let _magic_and_checksum = rest.take(8)?;
        let kind = rest.take(1)?;
        budget.chunk(kind, Rest(rest.bytes()?))?;
    }
    Ok(())
}

/// The memory that a message may still take when unpacked.
struct Budget {
    left: u64,
    longest_actor: u64,
}

impl Budget {
    fn spend(&mut self, times: u64, bytes: u64) -> Result<()> {
        self.left = self.left.checked_sub(times.saturating_mul(bytes)).ok_or_else(|| {
            Error::new(
                Code::TooLarge,
                "the changes unpack to more than one message may",
                "send fewer at once, sign in, or have max_document_size raised",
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
                for _ in 0..2 {
                    let layout = body.layout()?;
                    self.columns(layout, &mut body)?;
                }
                Ok(())
            }
            _ => Err(unreadable_message("a chunk is of an unknown kind")),
        }
    }

    fn document(&mut self, mut body: Rest) -> Result<()> {
        body.number().and_then(|count| self.actors(&mut body, count))?;
        body.skip_hashes()?;
        self.columns([body.layout()?, body.layout()?].concat(), &mut body)
    }

    fn change(&mut self, mut body: Rest) -> Result<()> {
        body.skip_hashes()?;
        self.actors(&mut body, 1)?;
        let _sequence = body.number()?;
        let _first_operation = body.number()?;
        let _time = body.signed()?;
        let _message = body.bytes()?;
        body.number().and_then(|count| self.actors(&mut body, count))?;
        body.layout().and_then(|layout| self.columns(layout, &mut body))
    }

    fn columns(&mut self, layout: Vec<(u64, u64)>, body: &mut Rest) -> Result<()> {
        for (specification, length) in layout {
            let column = Column::of(specification);
            let stored = body.take(length)?;
            let inflated =
                if specification & DEFLATED > 0 { Some(self.inflate(stored)?) } else { None };
            let mut runs = Rest(inflated.as_deref().unwrap_or(stored));
            while column != Column::Raw && !runs.0.is_empty() {
                self.run(column, &mut runs)?;
            }
        }
        Ok(())
    }

    /// A count above zero repeats one value, one below it lists values, and zero begins nulls.
    fn run(&mut self, column: Column, runs: &mut Rest) -> Result<()> {
        let count = if column == Column::Boolean { 0 } else { runs.signed()? };
        if count == 0 {
            return self.spend(runs.number()?, CELL_BYTES);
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
        Ok(())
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
