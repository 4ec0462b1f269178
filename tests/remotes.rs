//! The client as a library, against a real daemon.

use std::cell::Cell;

use sgard_client::{
    Client, Settings, api, remotes,
    sgard_core::{Context, Garden},
};
use sgard_core::testing::{Connect, check_remote};

use crate::support::*;

fn context(world: &World) -> Context {
    Context::new(world.home("a").path, world.at("state"))
}

fn settings(world: &World, address: &str) -> Settings {
    let mut settings = Settings::default();
    settings.address = Some(address.into());
    settings.ssh_key = Some(world.at("key"));
    settings
}

#[test]
fn a_daemon_keeps_the_remote_contract() {
    let world = World::new();
    let daemon = world.daemon("daemon", &[]);
    let count = Cell::new(0);
    let new = || -> Connect {
        let name = format!("case{}", count.replace(count.get() + 1));
        let mut client =
            Client::for_account(&context(&world), &settings(&world, &daemon.address)).unwrap();
        let made = client.ask(api::CreateRepositoryRequest { name, ..Default::default() }).unwrap();
        let settings = settings(&world, &format!("{}/{}", daemon.address, made.full_name));
        let garden = Garden::locate(context(&world), None);
        Box::new(move || remotes::open(&garden, &settings).unwrap())
    };
    check_remote(&new, &world.at("scratch"));
}

#[test]
fn a_client_works_inside_an_async_task_and_with_no_repository() {
    let world = World::new();
    let daemon = world.daemon("daemon", &[]);
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let identity = runtime.block_on(async {
        Client::for_account(&context(&world), &settings(&world, &daemon.address))
            .unwrap()
            .identity()
    });
    assert_eq!(identity.unwrap().username, "owner");
    assert!(!world.home("a").at(".sgard").exists());
}
