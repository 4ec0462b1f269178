//! What the daemon keeps: repositories, its records, and its keys.

mod engine;
mod records;
mod rows;

use std::path::{Path, PathBuf};

use sgard_core::{
    Code, Error, Repository, Result, Signer, Timestamp, read_or_create, write_private,
};

pub(crate) use self::{
    records::*,
    rows::{Column, Value, stored_as_text},
};
use crate::{
    names::{HostedId, random},
    recent::Recent,
};

/// Open repositories keep their newest manifests in memory, so their number is bounded.
const OPEN_REPOSITORIES: usize = 256;

pub(crate) struct Storage {
    folder: PathBuf,
    open: Recent<HostedId, Repository>,
    pub(crate) records: Records,
    pub(crate) signer: Signer,
}

impl Storage {
    pub(crate) fn open(folder: &Path) -> Result<Self> {
        Repository::open_or_create(folder, Timestamp::now())?;
        let signer = Signer::load_or_create(&folder.join("daemon/signing.key"))?;
        let records = Records::new(engine::Sqlite::open(&folder.join("daemon/sgardd.db"))?);
        Ok(Self { folder: folder.into(), open: Recent::new(OPEN_REPOSITORIES), records, signer })
    }

    fn folder_of(&self, id: &HostedId) -> PathBuf {
        if *id == HostedId::first() {
            self.folder.clone()
        } else {
            self.folder.join("daemon/repositories").join(&id.0)
        }
    }

    /// Lays out a new repository. It exists for callers only once its record does.
    pub(crate) fn create_repository(&self, id: &HostedId) -> Result<()> {
        Repository::open_or_create(&self.folder_of(id), Timestamp::now()).map(drop)
    }

    /// A folder that has gone is an error, and never taken for an empty repository.
    pub(crate) fn repository(&self, id: &HostedId) -> Result<Repository> {
        let lost = |_| {
            Error::new(
                Code::Damaged,
                format!("the daemon has lost the repository {id}"),
                "restore the daemon from a backup",
            )
        };
        self.open.get_or_make(id, || Repository::open(&self.folder_of(id)).map_err(lost))
    }

    pub(crate) fn erase_repository(&self, id: &HostedId) -> Result<()> {
        self.open.forget(id);
        let folder = self.folder_of(id);
        std::fs::remove_dir_all(&folder).map_err(|cause| Error::io("remove", &folder, cause))
    }

    /// The key that signs tokens. It is read at each use, so deleting it takes effect at once.
    pub(crate) fn token_key(&self) -> Result<Vec<u8>> {
        let path = self.folder.join("jwt.key");
        let key = read_or_create(&path, || Ok(random::<32>()?.into()))?;
        if key.len() < 32 {
            let message = format!("{} has {} bytes, not 32", path.display(), key.len());
            return Err(Error::new(
                Code::Damaged,
                message,
                "delete it; clients then sign in again by themselves",
            ));
        }
        Ok(key)
    }

    pub(crate) fn rotate_token_key(&self) -> Result<()> {
        write_private(&self.folder.join("jwt.key"), &random::<32>()?)
    }

    /// Refresh tokens have a key of their own, so that rotating the other signs no browser out.
    pub(crate) fn refresh_key(&self) -> Result<Vec<u8>> {
        self.records.secret("refresh", &|| Ok(random::<32>()?.into()))
    }

    /// The daemon's own certificate and key in PEM, made on first use.
    pub(crate) fn certificate(
        &self,
        make: impl FnOnce() -> Result<Vec<u8>>,
    ) -> Result<(PathBuf, Vec<u8>)> {
        let path = self.folder.join("daemon/tls.pem");
        read_or_create(&path, make).map(|pem| (path, pem))
    }
}
