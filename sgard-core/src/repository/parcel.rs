//! Cuts blobs and revisions into messages of bounded size, many small ones to a message.

use std::{
    collections::HashMap,
    io::{Cursor, Read},
};

use sha2::{Digest, Sha256};

use super::Repository;
use crate::{
    model::{BlobId, Error, Hash, Result, RevisionId},
    store::Object,
};

/// Large enough to compress well, and small enough to keep a pipeline of them in little memory.
pub const PARCEL_BYTES: usize = 512 << 10;
/// What a piece's id and framing weigh, so that many empty blobs fill a parcel too.
const PIECE_OVERHEAD: usize = 48;
/// How many objects a distant store is asked for at once.
const READ_AHEAD: usize = 64;

/// A blob or a revision, or a part of one. The parts of one follow each other.
#[derive(Debug, Clone, PartialEq)]
pub struct Piece {
    /// The id of the whole.
    pub id: [u8; 32],
    /// Its next bytes.
    pub data: Vec<u8>,
    /// Whether more follows.
    pub end: PieceEnd,
}

/// How a piece ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PieceEnd {
    /// More parts follow.
    More,
    /// It is the last part.
    Whole,
    /// The sender has no sound copy; what came of it is to be dropped.
    Absent,
}

/// Reads objects from a repository as the parcels that carry them.
pub struct Parcels {
    repository: Repository,
    objects: std::vec::IntoIter<(Hash, Object)>,
    /// How many of `objects` the store has been asked to read ahead.
    asked_ahead: usize,
    /// Those of them that came.
    read_ahead: HashMap<Object, Vec<u8>>,
    open: Option<Open>,
    size: usize,
}

struct Open {
    id: Hash,
    left: u64,
    reader: Box<dyn Read + Send>,
    /// Only a blob's id is the hash of all its bytes.
    hasher: Option<Sha256>,
}

impl Repository {
    /// The blobs, in parcels of about `size` bytes.
    pub fn blob_parcels(&self, blobs: &[BlobId], size: usize) -> Parcels {
        self.parcels(blobs.iter().map(|&id| (id.0, Object::Blob(id))).collect(), size)
    }

    /// The revisions, in parcels of about `size` bytes.
    pub fn revision_parcels(&self, revisions: &[RevisionId], size: usize) -> Parcels {
        self.parcels(revisions.iter().map(|&id| (id.0, Object::Revision(id))).collect(), size)
    }

    fn parcels(&self, objects: Vec<(Hash, Object)>, size: usize) -> Parcels {
        Parcels {
            repository: self.clone(),
            objects: objects.into_iter(),
            asked_ahead: 0,
            read_ahead: HashMap::new(),
            open: None,
            size,
        }
    }
}

impl Parcels {
    fn open_next(&mut self, object: Object) -> Result<Option<(u64, Box<dyn Read + Send>)>> {
        let store = self.repository.store();
        if self.asked_ahead == 0 {
            let later = self.objects.as_slice().iter().map(|&(_, object)| object);
            let coming: Vec<Object> = [object].into_iter().chain(later).take(READ_AHEAD).collect();
            self.read_ahead = store.read_ahead(&coming)?;
            self.asked_ahead = coming.len();
        }
        self.asked_ahead -= 1;
        match self.read_ahead.remove(&object) {
            Some(bytes) => Ok(Some((bytes.len() as u64, Box::new(Cursor::new(bytes))))),
            None => store.open(object),
        }
    }

    fn next_piece(&mut self, room: usize) -> Result<Option<Piece>> {
        let mut open = match self.open.take() {
            Some(open) => open,
            None => {
                let Some((id, object)) = self.objects.next() else { return Ok(None) };
                let Some((left, reader)) = self.open_next(object)? else {
                    return Ok(Some(Piece { id, data: Vec::new(), end: PieceEnd::Absent }));
                };
                Open {
                    id,
                    left,
                    reader,
                    hasher: matches!(object, Object::Blob(_)).then(Sha256::new),
                }
            }
        };
        let mut data = vec![0; open.left.min(room as u64) as usize];
        let read = open.reader.read_exact(&mut data);
        read.map_err(|cause| Error::io("read from", self.repository.folder(), cause))?;
        open.left -= data.len() as u64;
        if let Some(hasher) = &mut open.hasher {
            hasher.update(&data);
        }
        let id = open.id;
        let end = if open.left > 0 {
            self.open = Some(open);
            PieceEnd::More
        } else if open.hasher.is_some_and(|hasher| hasher.finalize()[..] != id) {
            PieceEnd::Absent
        } else {
            PieceEnd::Whole
        };
        Ok(Some(Piece { id, data, end }))
    }

    /// The same parcels again, from the next object on.
    #[cfg(test)]
    pub(crate) fn again(&self) -> Self {
        self.repository.parcels(self.objects.clone().collect(), self.size)
    }
}

impl Iterator for Parcels {
    type Item = Result<Vec<Piece>>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut parcel = Vec::new();
        let mut room = self.size;
        while room > 0 {
            match self.next_piece(room) {
                Ok(Some(piece)) => {
                    room = room.saturating_sub(piece.data.len() + PIECE_OVERHEAD);
                    parcel.push(piece);
                }
                Ok(None) => break,
                Err(error) => return Some(Err(error)),
            }
        }
        (!parcel.is_empty()).then_some(Ok(parcel))
    }
}
