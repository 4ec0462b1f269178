//! What several daemons share: PostgreSQL for heads, revisions and records, and a bucket for blobs.

mod bucket;
mod notices;
mod repository;

use std::sync::{Arc, LazyLock};

use sgard_core::{Code, Error, Result};

use self::bucket::Bucket;
pub(crate) use self::notices::Notice;
use super::engine::Postgres;

#[derive(Clone)]
pub(super) struct Shared {
    pub(super) database: Postgres,
    bucket: Arc<Bucket>,
    /// Tells this daemon's notices from the others'.
    daemon: String,
}

impl Shared {
    pub(super) fn connect(database: &str, blobs: &str) -> Result<Self> {
        let shared = Self {
            bucket: Bucket::open(blobs)?.into(),
            database: Postgres::open(database)?,
            daemon: hex::encode(crate::names::random::<8>()?),
        };
        shared.check_bucket()?;
        shared.check_pairing().map(|()| shared)
    }

    /// A daemon on the wrong bucket would put blobs where no other daemon looks.
    fn check_pairing(&self) -> Result<()> {
        let some_keys = "SELECT bucket_key FROM objects WHERE bucket_key IS NOT NULL LIMIT 8";
        let keys: Vec<String> = self.sql(|sql| sql.column(some_keys, &[]))?;
        let is_absent =
            |key: &String| self.bucket.read(key).is_err_and(|error| error.code() == Code::Damaged);
        if !keys.is_empty() && keys.iter().all(is_absent) {
            return Err(Error::new(
                Code::Usage,
                "--blobs does not hold the blobs that --database names",
                "give the bucket and the prefix that this database has been used with",
            ));
        }
        Ok(())
    }

    pub(super) fn check_bucket(&self) -> Result<()> {
        self.bucket.check()
    }
}

/// The connections have threads of their own, so that they go on while every other thread waits for them.
pub(super) static NETWORK: LazyLock<tokio::runtime::Runtime> = LazyLock::new(|| {
    tokio::runtime::Builder::new_multi_thread()
        .worker_threads(2)
        .enable_all()
        .build()
        .expect("the daemon can start two threads")
});

/// Waits for the network from any thread, even one that a dropped transfer has borrowed from a door.
pub(super) fn wait<T>(work: impl Future<Output = T>) -> T {
    tokio::task::block_in_place(|| NETWORK.block_on(work))
}
