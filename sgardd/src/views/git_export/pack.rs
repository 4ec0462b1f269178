//! A packfile without deltas. Files are read as it is written, so memory does not grow with them.

use std::io::Write;

use flate2::{Compression, write::ZlibEncoder};
use sgard_core::{BlobId, Repository, Result};
use sha1::{Digest, Sha1};

use crate::model::errors::internal;

const COMMIT: u8 = 1;
const TREE: u8 = 2;
const BLOB: u8 = 3;

#[derive(Clone)]
pub(super) enum Object {
    Commit(Vec<u8>),
    Tree(Vec<u8>),
    Link(String),
    File(BlobId),
}

#[derive(Default)]
pub(crate) struct Pack {
    count: u32,
    /// All but the files, as they will be sent.
    packed: Vec<u8>,
    files: Vec<BlobId>,
}

impl Pack {
    pub(super) fn add(&mut self, object: Object) {
        self.count += 1;
        let (kind, body) = match object {
            Object::File(blob) => return self.files.push(blob),
            Object::Commit(body) => (COMMIT, body),
            Object::Tree(body) => (TREE, body),
            Object::Link(target) => (BLOB, target.into()),
        };
        let mut encoder = begin(std::mem::take(&mut self.packed), kind, body.len() as u64);
        // Writing to a vector cannot fail.
        self.packed = encoder.write_all(&body).and_then(|()| encoder.finish()).unwrap_or_default();
    }

    pub(crate) fn write(
        self,
        repository: &Repository,
        sink: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut checksum = Sha1::new();
        let mut send = |bytes: &[u8]| {
            checksum.update(bytes);
            sink(bytes)
        };
        send(&[&b"PACK\0\0\0\x02"[..], &self.count.to_be_bytes()].concat())?;
        for chunk in self.packed.chunks(64 << 10) {
            send(chunk)?;
        }
        for blob in self.files {
            let mut encoder = begin(Vec::new(), BLOB, repository.blob_size(blob)?);
            repository.stream_blob(blob, |bytes| {
                encoder.write_all(bytes).map_err(internal)?;
                send(&std::mem::take(encoder.get_mut()))
            })?;
            send(&encoder.finish().map_err(internal)?)?;
        }
        sink(&checksum.finalize())
    }
}

/// Starts an object with its type and size, seven bits to a byte.
fn begin(mut out: Vec<u8>, kind: u8, size: u64) -> ZlibEncoder<Vec<u8>> {
    let mut byte = kind << 4 | (size & 15) as u8;
    let mut rest = size >> 4;
    while rest > 0 {
        out.push(byte | 0x80);
        byte = (rest & 0x7f) as u8;
        rest >>= 7;
    }
    out.push(byte);
    ZlibEncoder::new(out, Compression::fast())
}
