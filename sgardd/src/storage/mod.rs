//! What the daemon keeps: an ordinary repository, and beneath it its keys and its database.

mod database;

use std::path::{Path, PathBuf};

use sgard_core::{Repository, Result, Signer, Timestamp, read_or_create};

pub(crate) use self::database::{Database, Pusher};

pub(crate) struct Storage {
    folder: PathBuf,
    pub(crate) repository: Repository,
    pub(crate) database: Database,
    pub(crate) signer: Signer,
}

impl Storage {
    pub(crate) fn open(folder: &Path) -> Result<Self> {
        let repository = Repository::open_or_create(folder, Timestamp::now())?;
        let signer = Signer::load_or_create(&folder.join("daemon/signing.key"))?;
        let database = Database::open(&folder.join("daemon/sgardd.db"))?;
        Ok(Self { folder: folder.into(), repository, database, signer })
    }

    /// The key that signs tokens. It is read at each use, so deleting it ends every token at once.
    pub(crate) fn token_key(&self) -> Result<Vec<u8>> {
        let path = self.folder.join("jwt.key");
        let key = read_or_create(&path, || Ok(sgard_proto::Challenge::fresh(0)?.nonce.into()))?;
        if key.len() < 32 {
            let message = format!("{} has {} bytes, not 32", path.display(), key.len());
            return Err(sgard_core::Error::new(
                sgard_core::Code::Damaged,
                message,
                "delete it; clients then sign in again by themselves",
            ));
        }
        Ok(key)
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
