//! Reads and stages manifest.yaml, which people and other programs may change at any time.

use std::sync::{MutexGuard, PoisonError};

use sha2::{Digest, Sha256};

use super::{
    FolderStore, SeenManifestFile,
    layout::{MANIFEST_FILE, NEXT_MANIFEST_FILE},
};
use crate::{
    disk::{self, Barrier, StatCutoff},
    model::{
        BlobId, Code, Error, IoContext, Manifest, Result, RevisionId, limits, manifest::WrittenFor,
    },
    platform::Stat,
    store::interface::PlainFiles,
};

impl FolderStore {
    pub(super) fn manifest_text(&self) -> Result<Option<Vec<u8>>> {
        disk::read_if_present(&self.folder.join(MANIFEST_FILE), limits::MANIFEST_BYTES)
    }

    pub(super) fn seen(&self) -> MutexGuard<'_, Option<SeenManifestFile>> {
        self.seen.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn hash_of(&self, name: &str) -> Result<Option<SeenManifestFile>> {
        let path = self.folder.join(name);
        let cutoff = StatCutoff::now();
        let Some(mut file) = disk::open_if_present(&path)? else { return Ok(None) };
        let stat = Stat::of_file(&file).doing("read", &path)?;
        limits::check("bytes", stat.size as usize, limits::MANIFEST_BYTES)
            .map_err(|error| error.about(path.display()))?;
        if let Some(seen) = self.seen().filter(|seen| seen.settled && seen.stat == stat) {
            return Ok(Some(seen));
        }
        let hash = disk::stream(&mut file, &path, |_| Ok(()))?;
        Ok(Some(SeenManifestFile { stat, hash, settled: cutoff.trusts(&stat) }))
    }

    /// Fails if manifest.yaml was edited after `inspect` read it, for then it holds the only
    /// copy of that edit.
    pub(super) fn check_manifest_file_untouched(&self) -> Result<Option<BlobId>> {
        let seen = *self.seen();
        let now = Stat::of_path(&self.folder.join(MANIFEST_FILE)).ok();
        if now != seen.map(|seen| seen.stat) {
            return Err(Error::new(
                Code::Raced,
                "manifest.yaml changed meanwhile",
                "run the command again",
            ));
        }
        Ok(seen.map(|seen| seen.hash))
    }

    pub(super) fn stage_manifest_file(
        &self,
        manifest: &Manifest,
        head: Option<RevisionId>,
    ) -> Result<BlobId> {
        let mut file = self.begin_staging(NEXT_MANIFEST_FILE)?;
        let mut hasher = Sha256::new();
        let mut length = 0;
        // Git would carry the comment to a repository that has other revisions.
        let named = head.filter(|_| self.is_shared && !self.is_under_git());
        manifest.write_yaml(named.map(|head| WrittenFor::new(head, manifest)), |part| {
            length += part.len();
            limits::check("bytes in manifest.yaml", length, limits::MANIFEST_BYTES)?;
            hasher.update(part);
            file.write(part.as_bytes())
        })?;
        file.sync()?;
        let mut barrier = Barrier::default();
        barrier.folder(&self.folder);
        barrier.wait()?;
        Ok(BlobId(hasher.finalize().into()))
    }
}
