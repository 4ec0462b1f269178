//! What several daemons share: PostgreSQL for heads, revisions and records, and a bucket for blobs.

mod bucket;
mod notices;
mod repository;

use std::sync::{Arc, LazyLock};

use sgard_core::Result;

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
        shared.check_bucket().map(|()| shared)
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
