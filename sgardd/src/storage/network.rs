//! The threads that carry the connections to PostgreSQL and S3.

use std::sync::LazyLock;

/// The connections have threads of their own, so that they go on while every other thread waits for
/// them.
pub(super) static NETWORK: LazyLock<tokio::runtime::Runtime> = LazyLock::new(|| {
    tokio::runtime::Builder::new_multi_thread()
        .worker_threads(2)
        .enable_all()
        .build()
        .expect("the daemon can start two threads")
});

/// Blocks until `work` is done. It is safe even on an async thread, where a transfer may be dropped
/// and then stores what has arrived.
pub(super) fn wait<T>(work: impl Future<Output = T>) -> T {
    tokio::task::block_in_place(|| NETWORK.block_on(work))
}
