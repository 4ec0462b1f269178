//! The daemon as a service: starting, stopping, and standing up to bad calls.

use std::{
    fs,
    io::{Read, Write},
};

use sgard_proto::v1::{
    self, garden_sync_client::GardenSyncClient, push_request,
    revision_sync_client::RevisionSyncClient,
};
use tonic::{Code, transport::Channel};
use tonic_health::pb::{
    HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
};
use tonic_reflection::pb::v1::{
    ServerReflectionRequest, server_reflection_client::ServerReflectionClient,
    server_reflection_request::MessageRequest,
};

use crate::support::*;

async fn channel(daemon: &Daemon) -> Channel {
    Channel::from_shared(format!("http://{}", daemon.address)).unwrap().connect().await.unwrap()
}

#[test]
fn it_does_not_start_without_a_key_or_a_mode() {
    let world = World::new();
    fs::write(world.at("authorized_keys"), "# none\n").unwrap();
    run(&mut world.daemon_command("127.0.0.1:0", "daemon")).exits(2).says("--mode open");
    assert!(!world.at("daemon").exists());
    let (daemon, a) =
        (world.daemon("daemon", &["--mode", "open"]), world.home("a").with("SGARD_SSH_KEY", ""));
    a.write("f", "1").ok("add f");
    a.write("f", "2").ok(&format!("sync -r {}", daemon.address));
    a.ok("prune --purge f");
    assert!(a.fails("push", 4, "forbidden").contains("anonymous may not drop history"));
    run(world.daemon_command(&daemon.address, "other").args(["--mode", "open"]))
        .exits(1)
        .says("cannot listen");
    drop(daemon);
    fs::write(world.at("daemon/manifest.yaml"), "version: 2").unwrap();
    run(world.daemon_command("127.0.0.1:0", "daemon").args(["--mode", "open"]))
        .exits(1)
        .says("newer sgard");
}

#[tokio::test]
async fn health_and_reflection_answer_strangers_and_nothing_else_does() {
    let world = World::new();
    let daemon = world.daemon("daemon", &[]);
    let channel = channel(&daemon).await;
    for service in ["", "sgard.v1.GardenSync", "sgard.v1.RevisionSync"] {
        let health = HealthClient::new(channel.clone())
            .check(HealthCheckRequest { service: service.into() })
            .await;
        assert_eq!(health.unwrap().into_inner().status(), ServingStatus::Serving);
    }
    let ask = ServerReflectionRequest {
        host: String::new(),
        message_request: Some(MessageRequest::ListServices(String::new())),
    };
    let answer = ServerReflectionClient::new(channel.clone())
        .server_reflection_info(tokio_stream::iter([ask]))
        .await;
    let listed = format!("{:?}", answer.unwrap().into_inner().message().await);
    assert!(listed.contains("sgard.v1.GardenSync") && listed.contains("sgard.v1.RevisionSync"));

    let (mut old, mut new) =
        (GardenSyncClient::new(channel.clone()), RevisionSyncClient::new(channel));
    let begin = push_request::Begin {
        repository_id: vec![0; 32],
        revision: vec![0; 32],
        ..Default::default()
    };
    let refusals = [
        old.push_manifest(v1::PushManifestRequest::default()).await.err(),
        old.push_blobs(tokio_stream::empty()).await.err(),
        old.pull_manifest(v1::PullManifestRequest {}).await.err(),
        old.pull_blobs(v1::PullBlobsRequest::default()).await.err(),
        old.prune(v1::PruneRequest {}).await.err(),
        new.get_head(v1::GetHeadRequest::default()).await.err(),
        new.fetch(v1::FetchRequest::default()).await.err(),
        new.fetch_blobs(v1::FetchBlobsRequest::default()).await.err(),
        new.push(tokio_stream::iter([v1::PushRequest {
            step: Some(push_request::Step::Begin(begin)),
        }]))
        .await
        .err(),
        new.watch(v1::GetHeadRequest::default()).await.err(),
        new.prune_blobs(v1::PruneBlobsRequest::default()).await.err(),
    ];
    assert_eq!(
        refusals.map(|status| status.map(|status| status.code())),
        [Some(Code::Unauthenticated); 11]
    );

    let mut browser = std::net::TcpStream::connect(&daemon.address).unwrap();
    let mut page = String::new();
    browser
        .write_all(b"GET /x HTTP/1.0\r\n\r\n")
        .and_then(|()| browser.read_to_string(&mut page))
        .unwrap();
    assert!(
        page.starts_with("HTTP/1.0 404") && page.contains(r#"{"error":{"code":"not_found""#),
        "{page}"
    );
}

#[tokio::test]
async fn a_go_clients_push_becomes_a_revision_and_keeps_what_it_cannot_carry() {
    let world = World::new();
    let (a, daemon) = (world.home("a"), world.daemon("daemon", &["--mode", "open"]));
    a.write("d/kept", "1").write("d/dropped", "1").ok("add --mirror d");
    a.write(
        ".sgard/manifest.yaml",
        a.read(".sgard/manifest.yaml")
            .replace("    type: file\n", "    type: file\n    colour: red\n"),
    );
    a.ok(&format!("push -r {}", daemon.address));
    let mut client = GardenSyncClient::new(channel(&daemon).await);
    let mut manifest = client
        .pull_manifest(v1::PullManifestRequest {})
        .await
        .unwrap()
        .into_inner()
        .manifest
        .unwrap();
    manifest.files.retain(|entry| entry.path != "~/d/dropped");
    manifest.files.last_mut().unwrap().mode = "0600".into();
    manifest.updated.as_mut().unwrap().seconds += 1;
    client
        .push_manifest(v1::PushManifestRequest { manifest: Some(manifest.clone()) })
        .await
        .unwrap();
    client.push_blobs(tokio_stream::empty()).await.unwrap();
    assert_eq!(
        client.pull_manifest(v1::PullManifestRequest {}).await.unwrap().into_inner().manifest,
        Some(manifest)
    );
    a.ok("pull");
    assert_eq!((a.mode("d/kept"), &*a.read("d/dropped"), a.revisions()), (0o600, "1", 3));
    assert!(
        ["colour: red", "mirrors:"]
            .iter()
            .all(|kept| a.read(".sgard/manifest.yaml").contains(kept))
    );
}

#[tokio::test]
async fn what_is_past_a_limit_is_refused_and_the_daemon_goes_on() {
    let world = World::new();
    let daemon = world.daemon("daemon", &["--mode", "open"]);
    let (mut old, mut new) = (
        GardenSyncClient::new(channel(&daemon).await),
        RevisionSyncClient::new(channel(&daemon).await),
    );
    let entry = v1::ManifestEntry {
        path: format!("~/{}", "a".repeat(5000)),
        r#type: "directory".into(),
        ..Default::default()
    };
    for manifest in [
        v1::Manifest { files: vec![entry], ..Default::default() },
        v1::Manifest { message: "a".repeat(70_000), ..Default::default() },
    ] {
        let refusal = old
            .push_manifest(v1::PushManifestRequest {
                manifest: Some(v1::Manifest { version: 1, ..manifest }),
            })
            .await
            .unwrap_err();
        assert!(
            refusal.code() == Code::ResourceExhausted && refusal.message().contains("the limit is"),
            "{refusal}"
        );
    }
    let oversized = v1::AuthenticateRequest { signature: vec![0; 100_000], ..Default::default() };
    assert_eq!(old.authenticate(oversized).await.unwrap_err().code(), Code::OutOfRange);
    let oversized =
        v1::FetchBlobsRequest { blobs: vec![vec![0; 32]; 130_000], ..Default::default() };
    assert_eq!(new.fetch_blobs(oversized).await.unwrap_err().code(), Code::OutOfRange);
    let malformed =
        v1::FetchBlobsRequest { blobs: vec![b"../../jwt.key".into()], ..Default::default() };
    assert_eq!(new.fetch_blobs(malformed).await.unwrap_err().code(), Code::InvalidArgument);
    world.home("a").ok(&format!("pull -r {}", daemon.address));
}

#[test]
fn a_stalled_push_holds_nobody_up_and_is_ended() {
    let world = World::new();
    let (a, b, daemon) =
        (world.home("a"), world.home("b"), world.daemon("daemon", &["--stall-timeout", "2"]));
    let proxy = Proxy::to(&daemon.address);
    a.write("big", noise(1, 4 << 20)).ok("add big");
    proxy.allow(1 << 20);
    let _stalled = a.spawn(&format!("push -r https://{}", proxy.address));
    eventually("the push stalls", || proxy.passed() >= 1 << 20);
    b.write("f", "1")
        .shell(&format!("sg add f; sg push -r {}; sg prune --remote", daemon.address))
        .exits(0);
    eventually("the daemon gives up", || {
        !daemon.events("refused: the transfer stood still").is_empty()
    });
}

#[test]
fn sigterm_stops_it_cleanly_with_a_watcher_connected() {
    let world = World::new();
    let (a, _, mut daemon) = world.pair(&[("f", "1")]);
    let _watcher = a.spawn("watch --json");
    eventually("the watcher connects", || a.printed().contains("connected"));
    assert_eq!((daemon.process.terminate(), daemon.events("stopped").len()), (Some(0), 1));
    assert!(a.write("f", "2").fails("sync", 5, "unreachable").contains("127.0.0.1"));
}
