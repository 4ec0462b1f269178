//! The contracts, for the stores and remotes that the library has itself.

use std::{path::Path, process::Command, time::Duration};

use super::*;
use crate::{
    context::Context,
    garden::Garden,
    model::{Signer, Timestamp},
    repository::Repository,
    transfer::{LocalRemote, Remote, SavedRemote},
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
            let remote = LocalRemote::new(new_repository(scratch.path()), Signer::of_nobody());
            Box::new(move || Box::new(remote.clone()))
        };
        check_remote(&new, scratch.path());
    }
}

/// A way to connect, from a machine that has no repository yet.
fn connect_from_new_home(
    scratch: &Path,
    open: fn(&Garden, SavedRemote, &Path) -> Box<dyn Remote + Send>,
    prepare: fn(&Path),
) -> Connect {
    let folder = tempfile::tempdir_in(scratch).unwrap().keep();
    let place = folder.join("remote");
    prepare(&place);
    let garden = Garden::locate(Context::new(folder.join("home"), folder.join("state")), None);
    let location = SavedRemote { address: place.to_string_lossy().into(), ..Default::default() };
    Box::new(move || open(&garden, location.clone(), &place))
}

const POLL: Duration = Duration::from_millis(20);

#[test]
fn a_folder_keeps_the_remote_contract() {
    let scratch = tempfile::tempdir().unwrap();
    let open = |garden: &Garden, location, place: &Path| {
        garden.folder_remote(location, place, POLL).unwrap()
    };
    check_remote(&|| connect_from_new_home(scratch.path(), open, |_| ()), scratch.path());
}

#[test]
fn a_git_repository_keeps_the_remote_contract() {
    let scratch = tempfile::tempdir().unwrap();
    let open = |garden: &Garden, location, place: &Path| {
        garden.git_remote(location, place.to_str().unwrap(), "sgard", POLL).unwrap()
    };
    let prepare = |place: &Path| {
        assert!(
            Command::new("git")
                .args(["init", "-q", "--bare"])
                .arg(place)
                .status()
                .unwrap()
                .success()
        )
    };
    check_remote(&|| connect_from_new_home(scratch.path(), open, prepare), scratch.path());
}
