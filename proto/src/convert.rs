//! Conversions between messages and the types of `sgard-core`, or other messages.

use sgard_core::{Error, Piece, PieceEnd, RemoteHead, RepositoryId, Result, RevisionId, Timestamp};

use crate::{
    hub,
    v1::{self, piece::End},
};

/// Reads an id that may be empty.
pub fn optional_revision(bytes: &[u8]) -> Result<Option<RevisionId>> {
    if bytes.is_empty() { Ok(None) } else { RevisionId::from_bytes(bytes).map(Some) }
}

/// Writes an id that may be absent.
pub fn revision_bytes(id: Option<RevisionId>) -> Vec<u8> {
    id.map_or(Vec::new(), |id| id.as_bytes().to_vec())
}

pub(crate) fn time_to_wire(time: Timestamp) -> Option<prost_types::Timestamp> {
    let (seconds, nanos) = time.to_unix();
    Some(prost_types::Timestamp { seconds, nanos: nanos as i32 })
}

pub(crate) fn time_from_wire(time: Option<prost_types::Timestamp>) -> Result<Timestamp> {
    let time = time.unwrap_or_default();
    Timestamp::from_unix(time.seconds, time.nanos as u32)
}

impl v1::Head {
    /// A position, with the daemon's clock.
    pub fn new(position: RemoteHead, now: Timestamp) -> Self {
        Self {
            repository_id: position.repository.as_bytes().to_vec(),
            revision: revision_bytes(position.head),
            now: time_to_wire(now),
        }
    }

    /// The position that it gives.
    pub fn position(&self) -> Result<RemoteHead> {
        Ok(RemoteHead {
            repository: RepositoryId::from_bytes(&self.repository_id)?,
            head: optional_revision(&self.revision)?,
        })
    }

    /// The daemon's clock.
    pub fn clock(&self) -> Result<Timestamp> {
        time_from_wire(self.now)
    }
}

impl From<Vec<Piece>> for v1::Parcel {
    fn from(pieces: Vec<Piece>) -> Self {
        let convert = |piece: Piece| {
            let end = match piece.end {
                PieceEnd::More => End::More,
                PieceEnd::Whole => End::Whole,
                PieceEnd::Absent => End::Absent,
            };
            v1::Piece { id: piece.id.to_vec(), data: piece.data, end: end.into() }
        };
        Self { pieces: pieces.into_iter().map(convert).collect() }
    }
}

impl TryFrom<v1::Parcel> for Vec<Piece> {
    type Error = Error;

    fn try_from(parcel: v1::Parcel) -> Result<Self> {
        let convert = |piece: v1::Piece| {
            let end = match piece.end() {
                End::More => PieceEnd::More,
                End::Whole => PieceEnd::Whole,
                End::Absent => PieceEnd::Absent,
            };
            Ok(Piece { id: *RevisionId::from_bytes(&piece.id)?.as_bytes(), data: piece.data, end })
        };
        parcel.pieces.into_iter().map(convert).collect()
    }
}

impl From<hub::ListDocumentsRequest> for hub::FilterDocumentsRequest {
    fn from(asked: hub::ListDocumentsRequest) -> Self {
        Self {
            repository: asked.repository,
            folder: asked.folder,
            tag: asked.tag,
            status: asked.status,
            stale: asked.stale,
            include_archived: asked.include_archived,
            skip: asked.skip,
            take: asked.take,
            ..Self::default()
        }
    }
}
