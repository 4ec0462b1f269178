//! Uses sgard as a library: carries a file between two scratch homes, and merges an edit from each.
//! There is no daemon. For one, `sgard_client::remotes::open` gives the remote instead.
//!
//!     cargo run --example sync_two_homes

use std::{error::Error, fs, path::Path};

use sgard_core::{
    context::Context,
    garden::{AddOptions, Garden, SyncOptions},
    model::{RepositoryId, Signer, Timestamp},
    repository::Repository,
    transfer::LocalRemote,
};

/// A machine with its home, and all that it knows, beneath `scratch`.
fn machine(scratch: &Path, name: &str) -> Result<Garden, Box<dyn Error>> {
    let home = scratch.join(name);
    fs::create_dir(&home)?;
    let mut context = Context::new(home.clone(), home.join(".local/state/sgard"));
    context.hostname = name.into();
    Ok(Garden::locate(context, None))
}

fn main() -> Result<(), Box<dyn Error>> {
    let scratch = tempfile::tempdir()?;
    let laptop = machine(scratch.path(), "laptop")?;
    let desktop = machine(scratch.path(), "desktop")?;
    let options = SyncOptions::default();

    // Any 32 bytes will do, as long as no other repository has them.
    let id = RepositoryId::from_bytes(&[1; 32])?;
    let shared =
        Repository::open_or_create_as(&scratch.path().join("shared"), id, Timestamp::now())?;
    let mut remote = LocalRemote::new(shared, Signer::from_stored(&Signer::new_stored()?)?);

    // A command goes on past a file that it cannot handle, and `verdict` says whether there was one.
    fs::write(laptop.root().join("todo"), "milk\neggs\nflour\nsalt\n")?;
    laptop.add(&["todo".into()], &AddOptions::default())?.verdict()?;
    laptop.sync(&mut remote, &options)?.verdict()?;
    desktop.clone_from(&mut remote, &[], &options)?.verdict()?;

    fs::write(laptop.root().join("todo"), "oat milk\neggs\nflour\nsalt\n")?;
    fs::write(desktop.root().join("todo"), "milk\neggs\nflour\nsea salt\n")?;
    for garden in [&laptop, &desktop, &laptop] {
        garden.sync(&mut remote, &options)?.verdict()?;
    }

    for entry in laptop.log(&[], None)? {
        let revision = entry.revision;
        println!("{} on {}: {}", revision.id.short(), revision.machine, revision.message);
    }
    let merged = fs::read_to_string(laptop.root().join("todo"))?;
    assert_eq!(merged, "oat milk\neggs\nflour\nsea salt\n");
    print!("\n{merged}");
    Ok(())
}
