//! A table from our ids to git's. It is searched as it was stored, since a sync looks up a few
//! rows of many, and decoding them all would take longer than the rest of its work.

use std::collections::BTreeMap;

use crate::{
    git_format::ObjectId,
    model::{Hash, Put, Reader, Result, malformed},
};

const ROW_BYTES: usize = size_of::<Hash>() + size_of::<ObjectId>();
type Row = [u8; ROW_BYTES];

#[derive(Clone, Default)]
pub(super) struct Table {
    /// In order.
    stored: Vec<Row>,
    /// These count before the stored rows.
    added: BTreeMap<Hash, ObjectId>,
}

fn split(row: &Row) -> (Hash, ObjectId) {
    (std::array::from_fn(|at| row[at]), std::array::from_fn(|at| row[size_of::<Hash>() + at]))
}

impl Table {
    pub(super) fn get(&self, id: Hash) -> Option<ObjectId> {
        let stored = || Some(split(&self.stored[self.find(id).ok()?]).1);
        self.added.get(&id).copied().or_else(stored)
    }

    pub(super) fn has(&self, id: Hash) -> bool {
        self.get(id).is_some()
    }

    pub(super) fn insert(&mut self, id: Hash, object: ObjectId) {
        self.added.insert(id, object);
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (Hash, ObjectId)> {
        let stored = self.stored.iter().map(split).filter(|(id, _)| !self.added.contains_key(id));
        stored.chain(self.added.iter().map(|(id, object)| (*id, *object)))
    }

    pub(super) fn retain(&mut self, is_kept: impl Fn(Hash) -> bool) {
        *self = Self {
            stored: Vec::new(),
            added: self.iter().filter(|(id, _)| is_kept(*id)).collect(),
        };
    }

    fn find(&self, id: Hash) -> Result<usize, usize> {
        self.stored.binary_search_by(|row| row[..id.len()].cmp(&id))
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        let mut rows = Vec::with_capacity((self.stored.len() + self.added.len()) * ROW_BYTES);
        let mut copied = 0;
        for (id, object) in &self.added {
            let (before, after) = self.find(*id).map_or_else(|at| (at, at), |at| (at, at + 1));
            // Only a table that is out of order makes this range run backwards.
            rows.extend(self.stored.get(copied..before).unwrap_or_default().as_flattened());
            rows.extend(id.iter().chain(object));
            copied = after;
        }
        rows.extend(self.stored[copied..].as_flattened());
        out.put_bytes(&rows);
    }

    pub(super) fn decode(from: &mut Reader) -> Result<Self> {
        match from.bytes()?.as_chunks() {
            (rows, []) => Ok(Self { stored: rows.into(), added: BTreeMap::new() }),
            _ => Err(malformed("a row is cut short")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_map_through_saves_and_replacements() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut table, mut map) = (Table::default(), BTreeMap::new());
        for _ in 0..300 {
            let (id, object) = ([random.u8(..100); 32], [random.u8(..); 20]);
            table.insert(id, object);
            map.insert(id, object);
            if random.u8(..4) == 0 {
                let mut bytes = Vec::new();
                table.encode(&mut bytes);
                table = Table::decode(&mut Reader::new(&bytes)).unwrap();
            }
            assert!((0..100).all(|id| table.get([id; 32]) == map.get(&[id; 32]).copied()));
            assert_eq!(table.iter().count(), map.len());
        }
    }
}
