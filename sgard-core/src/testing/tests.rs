//! The contracts, for the stores and remotes that the library has itself.

use std::path::Path;

use super::*;
use crate::{
    model::{Signer, Timestamp},
    repository::Repository,
    transfer::LocalRemote,
};

fn in_new_folder(scratch: &Path) -> Repository {
    Repository::open_or_create(&tempfile::tempdir_in(scratch).unwrap().keep(), Timestamp::now())
        .unwrap()
}

#[test]
fn a_folder_keeps_the_store_contract() {
    let scratch = tempfile::tempdir().unwrap();
    check_store(&|| in_new_folder(scratch.path()));
}

#[test]
fn a_backend_keeps_the_store_contract() {
    let scratch = tempfile::tempdir().unwrap();
    check_store(&|| MemoryBackend::repository(scratch.path()));
}

#[test]
fn a_local_remote_keeps_the_remote_contract_on_either_store() {
    let scratch = tempfile::tempdir().unwrap();
    for new_repository in [in_new_folder, MemoryBackend::repository] {
        let new = || -> Connect {
            let remote = LocalRemote::new(new_repository(scratch.path()), Signer::for_dry_run());
            Box::new(move || Box::new(remote.clone()))
        };
        check_remote(&new, scratch.path());
    }
}
