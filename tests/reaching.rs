//! Reaching a daemon: by ~/.ssh/config, through a proxy, and with the key that worked last.

use std::{
    fs,
    io::{self, BufRead, BufReader, Write},
    net::{Shutdown, TcpListener, TcpStream},
    path::PathBuf,
    sync::{Arc, Mutex},
};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};

use crate::support::*;

// `sg` takes these three for other machines, but the system reads them as this one. So no test asks
// DNS or leaves loopback.

/// It leads to 127.0.0.1, where the daemons listen.
const NEAR: &str = "0.0.0.0";
/// It leads to ::1, where they do not.
const FAR: &str = "[::]";
/// A name that leads to 127.0.0.2, where they do not either.
const ALIAS: &str = "0x7f000002";

const STATE: &str = ".local/state/sgard";

fn at(host: &str, daemon: &Daemon) -> String {
    daemon.address.replace("127.0.0.1", host)
}

fn pull(host: &str, daemon: &Daemon) -> String {
    format!("pull -r {}", at(host, daemon))
}

fn new_key(world: &World, name: &str) -> PathBuf {
    world.keygen(name, &["-t", "ed25519", "-N", ""])
}

fn refusals(daemon: &Daemon) -> usize {
    daemon.events("refused: the key").len()
}

/// An HTTP proxy that gives every request one reply, and after a 200 joins it to one daemon.
struct ConnectProxy {
    address: String,
    requests: Arc<Mutex<Vec<String>>>,
}

impl ConnectProxy {
    fn to(daemon: &Daemon) -> Self {
        Self::replying("HTTP/1.1 200 OK\r\n\r\n", daemon)
    }

    fn replying(reply: &'static str, daemon: &Daemon) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let requests = Arc::<Mutex<Vec<String>>>::default();
        let seen = requests.clone();
        let target = daemon.address.clone();
        std::thread::spawn(move || {
            for mut client in listener.incoming().flatten() {
                let lines = BufReader::new(&client).lines().map_while(Result::ok);
                let request: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
                seen.lock().unwrap().push(request.join("\n"));
                if client.write_all(reply.as_bytes()).is_ok() && reply.contains(" 200 ") {
                    let server = TcpStream::connect(&target).unwrap();
                    forward(client.try_clone().unwrap(), server.try_clone().unwrap());
                    forward(server, client);
                }
            }
        });
        Self { address, requests }
    }

    /// The requests since this was last asked.
    fn requests(&self) -> Vec<String> {
        std::mem::take(&mut self.requests.lock().unwrap())
    }
}

fn forward(mut from: TcpStream, mut to: TcpStream) {
    std::thread::spawn(move || {
        let _ = io::copy(&mut from, &mut to);
        let _ = to.shutdown(Shutdown::Write);
    });
}

#[test]
fn an_alias_leads_to_its_host_name_by_tls_and_keeps_its_pin() {
    let world = World::new();
    let (a, daemon) = (world.home("a"), world.daemon("daemon", &[]));
    let alias = at(ALIAS, &daemon);
    a.fails(&pull(ALIAS, &daemon), 5, "unreachable");
    a.write(".ssh/config", format!("Host {ALIAS}\n  HostName 127.0.0.1\n  Port 1\n"));
    a.ok(&pull(ALIAS, &daemon)).says(&format!("first contact with {alias}"));
    let b = world.home("b");
    b.write(".ssh/config", a.read(".ssh/config"));
    b.ok(&format!("pull -r https://{}", daemon.address));

    let address = daemon.address.clone();
    drop(daemon);
    assert!(a.fails("pull", 5, "unreachable").contains("127.0.0.1, its HostName"));
    fs::remove_file(world.at("daemon/daemon/tls.pem")).unwrap();
    let _daemon = world.daemon_at(&address, "daemon", &[]);
    // A new alias does not get round the pin of the real name.
    b.fails(&format!("pull -r {alias}"), 1, "untrusted_certificate");
    let refusal = a.fails("pull", 1, "untrusted_certificate");
    a.ok(refusal.split('`').nth(1).unwrap().trim_start_matches("sg "));
    a.ok("pull");
}

#[test]
fn an_authority_may_vouch_for_the_host_name() {
    let world = World::new();
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
    fs::write(world.at("ca.pem"), issuer.pem()).unwrap();
    let key = KeyPair::generate().unwrap();
    let leaf = CertificateParams::new([NEAR.into()]).unwrap().signed_by(&key, &issuer).unwrap();
    let both = world.at("leaf.pem");
    fs::write(&both, leaf.pem() + &key.serialize_pem()).unwrap();
    let daemon = world.daemon("daemon", &["--tls-cert", text(&both), "--tls-key", text(&both)]);
    let a = world.home("a");
    let line = format!("{} --tls-ca ../ca.pem", pull(ALIAS, &daemon));
    a.write(".ssh/config", "HostName 127.0.0.1").fails(&line, 1, "untrusted_certificate");
    a.write(".ssh/config", format!("HostName {NEAR}")).ok(&line);
}

#[test]
fn no_configuration_breaks_an_address_that_works_without_it() {
    let world = World::new();
    let daemon = world.daemon("daemon", &[]);
    let stranger = new_key(&world, "stranger");
    let (_agent, a) = world.agent(&world.home("a"), &[world.at("key")]);
    for config in [
        format!("HostName {ALIAS}"),
        format!("IdentityFile {}\nIdentitiesOnly yes", text(&stranger)),
        "IdentityFile ~/absent\nIdentityFile ~/.ssh/config\nIdentitiesOnly yes".into(),
        "IdentityAgent none".into(),
        "IdentityAgent ~/absent".into(),
        "Include config\nNonsense \"\nMatch exec \"touch ran\"\nHostName".into(),
    ] {
        a.write(".ssh/config", config).ok(&format!("list -r {}", at(NEAR, &daemon)));
        a.erase(STATE);
    }
    assert!(!a.at("ran").exists());
}

#[test]
fn the_hosts_own_keys_and_agent_are_used_and_a_named_key_wins() {
    let world = World::new();
    let daemon = world.daemon("daemon", &[]);
    let stranger = new_key(&world, "stranger");
    let held = new_key(&world, "held");
    world.authorize("", &held);
    let (_agent, with_agent) = world.agent(&world.home("a"), &[stranger.clone(), held.clone()]);
    fs::remove_file(&held).unwrap();
    let a = with_agent.with("SSH_AUTH_SOCK", "").with("VAULT", text(&world.at("agent")));
    let list = format!("list -r {}", daemon.address);
    a.write(".ssh/work key", fs::read(world.at("key")).unwrap());
    a.fails(&list, 4, "unauthenticated");
    let file = "IdentityFile \"~/.ssh/work key\"";
    for (home, config, refused) in [
        (&a, file.into(), 0),
        (&a, "IdentityAgent $VAULT".into(), 1),
        (&a, format!("IdentityAgent $VAULT\nIdentityFile {}", text(&held)), 0),
        (&with_agent, file.into(), 1),
        (&with_agent, format!("{file}\nIdentitiesOnly yes"), 0),
        (&with_agent, format!("{file}\nIdentityAgent none"), 0),
    ] {
        let before = refusals(&daemon);
        home.write(".ssh/config", format!("Host 127.*\n{config}")).ok(&list);
        assert_eq!(refusals(&daemon) - before, refused, "{config}");
        home.erase(STATE);
    }
    a.fails(&format!("{list} --ssh-key {}", text(&stranger)), 4, "unauthenticated");
}

#[test]
fn the_key_that_worked_last_outlasts_its_token() {
    let world = World::new();
    let daemon = world.daemon("daemon", &[]);
    let keys = [new_key(&world, "first"), new_key(&world, "second"), world.at("key")];
    let (_agent, a) = world.agent(&world.home("a"), &keys);
    let token = format!("{STATE}/token");
    a.ok(&pull("127.0.0.1", &daemon));
    a.erase(&token).ok("pull");
    a.write(&token, "junk").ok("pull");
    a.ok("pull --tls");
    assert_eq!((refusals(&daemon), daemon.events("signed in").len()), (2, 4));

    // Once it is no longer accepted, the next that works takes its place.
    fs::write(world.at("authorized_keys"), "").unwrap();
    world.authorize("", &keys[1]);
    a.ok("pull");
    let before = refusals(&daemon);
    a.erase(&token).ok("pull");
    assert_eq!(refusals(&daemon), before);
}

#[test]
fn a_proxy_carries_a_sync_unless_the_host_is_exempt() {
    let world = World::new();
    let daemon = world.daemon("daemon", &[]);
    let proxy = ConnectProxy::to(&daemon);
    let url = format!("http://ada:p%40ss@{}/", proxy.address);
    let a = world.home("a").with("HTTPS_PROXY", &url);
    let b = world.home("b").with("https_proxy", &proxy.address);
    let far = at(FAR, &daemon);
    a.write("f", "1").ok("add f");
    a.ok(&format!("push -r {far}")).says(&daemon.certificate);
    let request = format!("CONNECT {far} HTTP/1.1\nHost: {far}");
    assert_eq!(proxy.requests()[0], format!("{request}\nProxy-Authorization: Basic YWRhOnBAc3M="));
    b.ok(&format!("clone {far}"));
    assert_eq!((b.read("f"), &proxy.requests()[0]), ("1".into(), &request));

    a.with("NO_PROXY", &format!("other, {FAR}")).fails("pull", 5, "unreachable");
    a.with("no_proxy", "*").ok(&pull(NEAR, &daemon));
    a.ok(&pull("https://127.0.0.1", &daemon));
    a.ok(&pull(&format!("http://{NEAR}"), &daemon));
    assert!(proxy.requests().is_empty());
}

#[test]
fn a_failed_proxy_is_gone_round_or_else_named_without_its_password() {
    let world = World::new();
    let daemon = world.daemon("daemon", &[]);
    let replying = |reply| ConnectProxy::replying(reply, &daemon).address;
    for (proxy, cause) in [
        (at("127.0.0.2", &daemon), "the proxy at 127.0.0.2"),
        (replying("HTTP/1.1 407 not hunter2\r\n\r\n"), "USER:PASSWORD"),
        (replying("HTTP/1.1 403 No\r\n\r\n"), "403 Forbidden"),
        (replying("hunter2\r\n"), "not HTTP"),
        (replying(""), "closed the connection"),
        ("host:port".into(), "no valid host and port"),
    ] {
        let a = world.home("a").with("HTTPS_PROXY", &format!("http://ada:hunter2@{proxy}"));
        let direct = a.ok(&pull(NEAR, &daemon)).says("connected directly");
        let error = a.fails(&pull(FAR, &daemon), 5, "unreachable");
        assert!(error.contains(cause) && error.contains("; directly: "), "{error}");
        assert!(!error.contains("hunter2") && !direct.err.contains("hunter2"));
    }
}

#[test]
fn a_proxy_that_shows_another_certificate_is_sent_nothing() {
    let world = World::new();
    let daemon = world.daemon("daemon", &[]);
    let other = world.daemon("other", &["--log-level", "debug"]);
    let a = world.home("a");
    a.ok(&pull(NEAR, &daemon));
    let a = a.with("HTTPS_PROXY", &ConnectProxy::to(&other).address);
    a.ok("pull").says("connected directly");
    drop(daemon);
    a.fails("pull", 1, "untrusted_certificate");
    assert!(other.events("call").is_empty());
}

#[test]
fn a_service_gets_the_proxy_but_never_its_password() {
    let world = World::new();
    let a = world.home("a").with("no_proxy", "nas");
    let unit = || a.read(".config/systemd/user/sgard-watch.service");
    a.write("f", "1").ok("add f");
    a.with("HTTPS_PROXY", "http://proxy:1").ok("watch --install");
    assert!(unit().contains("\"HTTPS_PROXY=http://proxy:1\"") && unit().contains("NO_PROXY=nas"));
    let ran = a.with("HTTPS_PROXY", "http://ada:hunter2@proxy:1").ok("watch --install");
    assert!(!unit().contains("HTTPS_PROXY") && !ran.err.contains("hunter2"));
    ran.says("import-environment HTTPS_PROXY");
}
