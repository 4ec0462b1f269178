//! The store contract of `sgard-core`, on the repositories that the daemon hosts.

use std::cell::Cell;

use super::{Storage, engine::Schema};
use crate::model::{HostedId, install_cryptography};

/// In folders, or in the PostgreSQL and the bucket that SGARD_TEST_DATABASE and SGARD_TEST_BLOBS
/// name.
#[test]
fn hosted_repositories_keep_the_store_contract() {
    let folder = tempfile::tempdir().unwrap();
    let storage = match std::env::var("SGARD_TEST_DATABASE") {
        Err(_) => Storage::embedded(folder.path()),
        Ok(url) => {
            install_cryptography();
            let (database, name) = crate::storage::records::tests::in_new_schema(&url);
            let blobs = format!("{}/{name}", std::env::var("SGARD_TEST_BLOBS").unwrap());
            Storage::shared(folder.path(), &database, &blobs, Schema::Upgrade)
        }
    };
    let storage = storage.unwrap();
    let count = Cell::new(0);
    sgard_core::testing::check_store(&|| {
        let id = HostedId(format!("case{}", count.replace(count.get() + 1)));
        storage.create_repository(&id, None).unwrap();
        storage.repository(&id).unwrap()
    });
}
