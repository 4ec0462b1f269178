//! Signing in with SSH keys, and the tokens that it earns.

use std::fs;

use jsonwebtoken::{EncodingKey, Header};
use serde_json::Value;
use sgard_core::{Code, Error};
use sgard_proto::{
    Challenge,
    v1::{self, garden_sync_client::GardenSyncClient},
};
use tonic::{Status, codegen::http};

use crate::support::*;

const TOKEN: &str = ".local/state/sgard/token";

fn pull(daemon: &Daemon) -> String {
    format!("pull -r {}", daemon.address)
}

#[test]
fn every_kind_of_key_works_from_its_file_and_from_the_agent() {
    let world = World::new();
    let daemon = world.daemon("daemon", &[]);
    let kinds: [&[&str]; 6] = [
        &["ecdsa", "-b", "256"],
        &["ecdsa", "-b", "384"],
        &["ecdsa", "-b", "521"],
        &["rsa", "-b", "2048"],
        &["rsa", "-b", "2048", "-m", "PEM"],
        &["rsa", "-b", "2048", "-m", "PKCS8"],
    ];
    let keys: Vec<_> = kinds
        .iter()
        .enumerate()
        .map(|(number, kind)| {
            world.keygen(&format!("k{number}"), &[&["-N", "", "-t"], *kind].concat())
        })
        .collect();
    let (_agent, with_agent) = world.agent(&world.home("a"), &keys);
    for key in &keys {
        world.authorize("", key);
        world.home("a").ok(&format!("{} --ssh-key {}", pull(&daemon), text(key)));
        with_agent.erase(TOKEN).ok(&format!("{} --ssh-key {}.pub", pull(&daemon), text(key)));
    }
    assert_eq!(daemon.events("signed in").len(), 2 * keys.len());
}

#[test]
fn keys_are_taken_in_order_and_a_wrong_one_is_named() {
    let world = World::new();
    let (daemon, a) = (world.daemon("daemon", &[]), world.home("a"));
    let (stranger, bare) =
        (world.keygen("stranger", &["-t", "ed25519", "-N", ""]), a.with("SGARD_SSH_KEY", ""));
    assert!(bare.fails(&pull(&daemon), 4, "unauthenticated").contains("no SSH key"));
    assert!(
        a.fails(&format!("{} --ssh-key {}", pull(&daemon), text(&stranger)), 4, "unauthenticated")
            .contains("does not accept")
    );
    assert!(
        a.fails(&format!("{} --ssh-key nope", pull(&daemon)), 4, "unauthenticated")
            .contains("does not exist")
    );
    assert!(!a.at(".sgard").exists());
    bare.write(".ssh/id_ed25519", fs::read(&stranger).unwrap())
        .write(".ssh/id_rsa", fs::read(world.at("key")).unwrap());
    bare.with("SSH_AUTH_SOCK", "/nonexistent").ok(&pull(&daemon));
    a.with("SGARD_SSH_KEY", text(&stranger)).fails("pull", 4, "unauthenticated");
}

#[test]
fn the_right_key_is_found_last_in_an_agent_past_a_certificate_and_is_remembered() {
    let world = World::new();
    let daemon = world.daemon("daemon", &[]);
    let mut keys: Vec<_> = (0..9)
        .map(|number| world.keygen(&format!("k{number}"), &["-t", "ed25519", "-N", ""]))
        .collect();
    tool(
        "ssh-keygen",
        ["-q", "-s", text(&keys[1]), "-I", "certified", text(&keys[0].with_extension("pub"))],
    );
    keys.push(world.at("key"));
    let (_agent, a) = world.agent(&world.home("a"), &keys);
    a.ok(&pull(&daemon));
    assert_eq!(daemon.events("refused: the key").len(), 9);
    fs::remove_file(daemon.folder.join("jwt.key")).unwrap();
    a.ok("pull");
    assert_eq!((daemon.events("refused: the key").len(), daemon.events("signed in").len()), (9, 2));
}

#[test]
fn a_key_with_a_passphrase_needs_an_agent_when_nobody_can_be_asked() {
    let world = World::new();
    let (daemon, a) = (world.daemon("daemon", &[]), world.home("a"));
    let pem = world.keygen("pem", &["-t", "rsa", "-b", "2048", "-m", "PEM", "-N", ""]);
    world.authorize("", &pem);
    let (_agent, with_agent) = world.agent(&a, &[world.at("key"), pem.clone()]);
    for (key, format, cause) in
        [(world.at("key"), "RFC4716", "has a passphrase"), (pem, "PEM", "encrypted PEM")]
    {
        tool(
            "ssh-keygen",
            ["-q", "-p", "-P", "", "-N", "testpass", "-m", format, "-f", text(&key)],
        );
        let line = format!("{} --ssh-key {}", pull(&daemon), text(&key));
        let refusal = a.fails(&line, 4, "unauthenticated");
        assert!(refusal.contains(cause) && refusal.contains("ssh-add"), "{refusal}");
        with_agent.ok(&line);
    }
}

#[test]
fn authorized_keys_is_read_again_and_its_restrictions_hold() {
    let world = World::new();
    let (a, _, daemon) = world.pair(&[("f", "1")]);
    let small = world.keygen("small", &["-t", "rsa", "-b", "1024", "-N", ""]);
    for (options, accepted) in [
        ("restrict,command=\"a b\"", false),
        ("cert-authority", false),
        ("from=\"192.0.2.0/24\"", false),
        ("expiry-time=\"20200101\"", false),
        ("restrict,from=\"127.0.0.0/8\",expiry-time=\"29990101\"", true),
    ] {
        let line = format!(
            "{options} {}{}",
            fs::read_to_string(world.at("key.pub")).unwrap(),
            fs::read_to_string(small.with_extension("pub")).unwrap()
        );
        fs::write(world.at("authorized_keys"), [b"junk \xe9\n", line.as_bytes()].concat()).unwrap();
        assert_eq!(a.sg("pull").code, if accepted { 0 } else { 4 }, "{options}");
    }
    assert_eq!(
        [1, 2, 3].map(|line| daemon.events(&format!("skipping line {line}")).len()),
        [5, 2, 5]
    );
}

#[test]
fn a_token_is_cached_privately_and_renewed_without_a_word() {
    let world = World::new();
    let (a, _, daemon) = world.pair(&[("f", "1")]);
    a.with("SGARD_SSH_KEY", "").ok("pull");
    assert_eq!((a.mode(TOKEN), daemon.events("signed in").len()), (0o600, 2));
    let claims: Value = jsonwebtoken::dangerous::insecure_decode(a.read(TOKEN)).unwrap().claims;
    let forge = |key: &[u8], name: &str, value: Value| {
        let mut claims = claims.clone();
        claims[name] = value;
        jsonwebtoken::encode(&Header::default(), &claims, &EncodingKey::from_secret(key).unwrap())
            .unwrap()
    };
    let key = fs::read(daemon.folder.join("jwt.key")).unwrap();
    for stale in [
        forge(&key, "exp", 1.into()),
        forge(&[0; 32], "exp", 1.into()),
        forge(&key, "typ", "refresh".into()),
        "junk".into(),
    ] {
        assert_eq!(a.write(TOKEN, &stale).ok("pull").err, "up to date\n");
        assert_ne!(a.read(TOKEN), stale);
    }
    assert_eq!(
        ["has expired", "is not valid"]
            .map(|why| daemon.events(&format!("refused: the token {why}")).len()),
        [1, 2]
    );
    assert!(!daemon.log().contains(a.read(TOKEN).rsplit('.').next().unwrap()));
}

#[test]
fn a_token_goes_only_to_its_own_daemon() {
    let world = World::new();
    let (a, _, first) = world.pair(&[("f", "1")]);
    let (second, token) = (world.daemon("second", &[]), a.read(TOKEN));
    a.ok(&format!("list -r {}", second.address));
    assert!(a.read(TOKEN) != token && second.events("refused").is_empty());
    a.ok("pull");
    assert_eq!((a.read(TOKEN), first.events("signed in").len()), (token, 2));
}

#[test]
fn a_sign_in_cannot_be_relayed_but_a_tunnel_works() {
    let world = World::new();
    let (a, daemon) = (world.home("a"), world.daemon("daemon", &[]));
    let proxy = Proxy::to(&daemon.address);
    a.fails(&format!("pull -r http://{}", proxy.address), 4, "relayed");
    assert!(daemon.events("signed in").is_empty());
    a.ok(&format!("pull -r {}", proxy.address)).says("pinned its certificate");
    a.ok("pull");
    assert_eq!(daemon.events("signed in").len(), 1);
    let address = daemon.address.clone();
    drop(daemon);
    let _daemon = world.daemon_at(&address, "daemon", &["--known-as", &proxy.address]);
    a.ok(&format!("pull -r http://{}", proxy.address));
}

/// Serves every call with the same refusal, and counts the calls.
fn refusing_daemon(
    runtime: &tokio::runtime::Runtime,
    refusal: Status,
) -> (String, std::sync::mpsc::Receiver<String>) {
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let (address, (calls, seen)) =
        (listener.local_addr().unwrap().to_string(), std::sync::mpsc::channel());
    let routes =
        tonic::service::Routes::default().into_axum_router().fallback(move |uri: http::Uri| {
            let _ = calls.send(uri.path().to_owned());
            std::future::ready(refusal.clone().into_http::<tonic::body::Body>())
        });
    let incoming = tokio_stream::wrappers::TcpListenerStream::new(listener);
    runtime.spawn(
        tonic::transport::Server::builder().add_routes(routes.into()).serve_with_incoming(incoming),
    );
    (address, seen)
}

#[test]
fn only_a_nonce_of_32_bytes_is_ever_signed() {
    let (world, runtime) = (World::new(), tokio::runtime::Runtime::new().unwrap());
    let sound = sgard_proto::with_challenge(
        Error::new(Code::Unauthenticated, "sign", "this"),
        Some(Challenge { nonce: [7; 32], timestamp: 1 }),
    );
    // The same bytes, read as a nonce of 30 and an empty field after it.
    let mut details = sound.details().to_vec();
    let at = details.windows(32).position(|window| window == [7; 32]).unwrap();
    (details[at - 1], details[at + 30], details[at + 31]) = (30, 0x1a, 0);
    for (refusal, signatures) in [
        (sound, 2),
        (Status::with_details(tonic::Code::Unauthenticated, "sign", details.into()), 1),
    ] {
        let (address, calls) = refusing_daemon(&runtime, refusal);
        let message = world.home("a").fails(&format!("pull -r {address}"), 4, "unauthenticated");
        assert_eq!(
            calls.try_iter().filter(|call| call.ends_with("Authenticate")).count(),
            signatures
        );
        assert_eq!(message.contains("30 bytes"), signatures == 1, "{message}");
    }
    let daemon = world.daemon("daemon", &[]);
    let request = v1::AuthenticateRequest { nonce: vec![0; 31], ..Default::default() };
    let refusal = runtime.block_on(async {
        GardenSyncClient::connect(format!("http://{}", daemon.address))
            .await
            .unwrap()
            .authenticate(request)
            .await
    });
    assert!(refusal.unwrap_err().message().contains("31 bytes"));
}

#[test]
fn the_go_programs_daemon_is_told_to_upgrade() {
    let (world, runtime) = (World::new(), tokio::runtime::Runtime::new().unwrap());
    let (address, _calls) = refusing_daemon(&runtime, Status::unimplemented("unknown service"));
    assert!(
        world
            .home("a")
            .fails(&format!("pull -r {address}"), 1, "unsupported")
            .contains("upgrade the daemon first")
    );
}
