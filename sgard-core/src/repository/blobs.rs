//! Reads and writes content. Every read is checked against the hash.

use std::{io::Read, path::Path};

use super::Repository;
use crate::{
    disk,
    model::{BlobId, Code, Error, Result},
    store::{Batch, Object},
};

/// A file up to this size is read whole, which lets duplicates be stored once.
pub(crate) const SMALL_FILE: u64 = 256 << 10;

fn missing(blob: BlobId) -> Error {
    Error::damaged(format!("blob {} is missing", blob.short()))
}

fn mismatch(blob: BlobId) -> Error {
    Error::damaged(format!("blob {} does not match its hash", blob.short()))
}

impl Repository {
    /// The error for a blob that is not here: purged on purpose, or else damage.
    fn absence(&self, blob: BlobId) -> Error {
        let purged = self.state(None).and_then(|state| self.purges(&state.manifest));
        if purged.is_ok_and(|purges| purges.covers(blob)) {
            let hint = "choose a later revision: `sg log PATH` lists them";
            return Error::new(Code::Purged, "that version was purged from history", hint);
        }
        if self.is_shared() {
            return missing(blob)
                .with_hint("let the drive finish syncing, or run `sg verify --repair`");
        }
        missing(blob)
    }

    /// Fails with `Damaged` unless the blob is here and sound. It does not ask for the head.
    pub(super) fn check_blob(&self, blob: BlobId) -> Result<()> {
        let (_, mut reader) =
            self.store().open(Object::Blob(blob))?.ok_or_else(|| missing(blob))?;
        let hash = disk::stream(&mut reader, self.folder(), |_| Ok(()))?;
        if hash == blob { Ok(()) } else { Err(mismatch(blob)) }
    }

    /// A blob's size. It fails with `Purged` or `Damaged` if the blob is not there.
    pub fn blob_size(&self, blob: BlobId) -> Result<u64> {
        Ok(self.store().details(Object::Blob(blob))?.ok_or_else(|| self.absence(blob))?.size)
    }

    /// Feeds a blob to `sink`. A mismatch shows only at the end, so the caller must be able to
    /// discard what it got.
    pub fn stream_blob(&self, blob: BlobId, sink: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let (_, mut reader) =
            self.store().open(Object::Blob(blob))?.ok_or_else(|| self.absence(blob))?;
        if disk::stream(&mut reader, self.folder(), sink)? == blob {
            Ok(())
        } else {
            Err(mismatch(blob))
        }
    }

    /// Fails with `TooLarge` rather than hold more than `limit` bytes.
    pub fn read_blob(&self, blob: BlobId, limit: u64) -> Result<Vec<u8>> {
        let bytes =
            self.read_object(Object::Blob(blob), limit)?.ok_or_else(|| self.absence(blob))?;
        if BlobId::of(&bytes) == blob { Ok(bytes) } else { Err(mismatch(blob)) }
    }
}

impl dyn Batch + '_ {
    pub(crate) fn put_blob(&self, bytes: &[u8]) -> Result<BlobId> {
        let blob = BlobId::of(bytes);
        self.put(Object::Blob(blob), bytes)?;
        Ok(blob)
    }

    /// Stores all that `from` gives, in bounded memory. The hash is of the bytes stored, so a
    /// file that changes while it is read still makes a sound blob.
    /// `inspect` sees each piece first, and may refuse it.
    pub(crate) fn put_stream(
        &self,
        from: &mut dyn Read,
        size: u64,
        name: &Path,
        inspect: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<BlobId> {
        let mut start = Vec::with_capacity(size.min(SMALL_FILE) as usize + 1);
        from.take(SMALL_FILE)
            .read_to_end(&mut start)
            .map_err(|cause| Error::io("read", name, cause))?;
        if (start.len() as u64) < SMALL_FILE {
            inspect(&start)?;
            return self.put_blob(&start);
        }
        let mut upload = self.begin()?;
        let blob = disk::stream(&mut start.chain(from), name, |bytes| {
            inspect(bytes)?;
            upload.write(bytes)
        })?;
        upload.finish(Object::Blob(blob))?;
        Ok(blob)
    }
}
