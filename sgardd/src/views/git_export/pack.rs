//! A packfile without deltas. Files are read as it is written, so memory does not grow with them.

use std::io::{self, Read, Seek, Write};

use flate2::{Compression, write::ZlibEncoder};
use sgard_core::{BlobId, Error, Repository, Result};
use sha1::{Digest, Sha1};
use tempfile::SpooledTempFile;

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

/// The commits and trees of a long history go on to a temporary file beyond this.
const IN_MEMORY_BYTES: usize = 256 << 10;

pub(crate) struct Pack {
    count: u32,
    /// All but the files, as they will be sent; or why they could not be kept.
    packed: io::Result<SpooledTempFile>,
    files: Vec<BlobId>,
}

impl Pack {
    pub(super) fn new() -> Self {
        Self { count: 0, packed: Ok(SpooledTempFile::new(IN_MEMORY_BYTES)), files: Vec::new() }
    }

    pub(super) fn add(&mut self, object: Object) {
        self.count += 1;
        let (kind, body) = match object {
            Object::File(blob) => return self.files.push(blob),
            Object::Commit(body) => (COMMIT, body),
            Object::Tree(body) => (TREE, body),
            Object::Link(target) => (BLOB, target.into()),
        };
        let Ok(packed) = &mut self.packed else { return };
        let mut encoder = begin(kind, body.len() as u64);
        let compressed = encoder.write_all(&body).and_then(|()| encoder.finish());
        if let Err(cause) = compressed.and_then(|bytes| packed.write_all(&bytes)) {
            self.packed = Err(cause);
        }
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
        let failed = |cause| Error::io("use a file in", &std::env::temp_dir(), cause);
        let mut packed = self.packed.map_err(failed)?;
        packed.rewind().map_err(failed)?;
        let mut chunk = vec![0; 64 << 10];
        while let length @ 1.. = packed.read(&mut chunk).map_err(failed)? {
            send(&chunk[..length])?;
        }
        for blob in self.files {
            let mut encoder = begin(BLOB, repository.blob_size(blob)?);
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
fn begin(kind: u8, size: u64) -> ZlibEncoder<Vec<u8>> {
    let mut out = Vec::new();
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
