//! The daemon outlives trouble around it, and says what is wrong. A full disk is in tests/interop.

use std::{
    fs,
    io::{BufRead, BufReader},
    process::Stdio,
};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair, date_time_ymd};
use rustix::process::{Pid, Signal, kill_process};

use super::*;

#[test]
fn it_serves_while_its_log_is_closed_or_not_read() {
    for is_closed in [true, false] {
        let world = World::new();
        let mut command = world.daemon_command("127.0.0.1:0", "daemon");
        let mut process = Process(command.stderr(Stdio::piped()).spawn().unwrap());
        let mut log = BufReader::new(process.0.stderr.take().unwrap()).lines();
        let listening = log.find(|line| line.as_ref().unwrap().contains("listening"));
        let address = string(
            &serde_json::from_str::<Value>(&listening.unwrap().unwrap()).unwrap()["address"],
        );
        let _unread = (!is_closed).then_some(log);
        let daemon =
            Daemon { address, certificate: String::new(), folder: world.at("daemon"), process };
        // Each is logged, and together they are more than a pipe holds.
        for _ in 0..600 {
            daemon.http().get("/api/v1/admin/users").is(401);
        }
        world.home("a").write("f", "1").does(&format!("sg add f; sg push -r {}", daemon.address));
        assert_eq!({ daemon.process }.terminate(), Some(0));
    }
}

#[test]
fn a_lost_database_in_its_daemons_folder_is_not_taken_for_a_new_site() {
    let (mut team, ..) = public_book("", &[("a.md", "one\n")]);
    let database = team.daemon.folder.join("daemon/sgardd.db");
    let aside = team.world.at("aside.db");
    fs::rename(&database, &aside).unwrap();
    eventually("it is not ready", || team.daemon.http().get("/readyz").status == 503);
    team.daemon.process.terminate();
    let start = || run(&mut team.world.daemon_command("127.0.0.1:0", "daemon"));
    start().exits(1).says("sgardd.db is gone").says("sgardd restore");
    assert!(!database.exists());
    fs::write(&database, "").unwrap();
    start().exits(1).says("sgardd restore");
    fs::rename(aside, database).unwrap();
    team.restart("--mode roles");
    team.daemon.http().get(&format!("{BOOK}/raw/a.md")).is(200);
}

#[test]
fn a_repository_lost_from_its_daemons_folder_is_named_and_the_rest_is_backed_up() {
    let (mut team, jane, checkout) = public_book("", &[("a.md", "one\n")]);
    jane.publish("kept", &[("b.md", "two\n")]);
    let id = string(&jane.json("repo view book")["id"]);
    fs::remove_dir_all(team.daemon.folder.join("daemon/repositories").join(id)).unwrap();
    checkout.fails("sync", 1, "damaged");
    let backup = team.world.at("backup");
    run(team.world.daemon_command("127.0.0.1:0", "daemon").args(["backup", text(&backup)]))
        .exits(1)
        .says("jane/book");
    let copy = team.world.daemon("backup", &[]);
    assert_eq!(jane.with("SGARD_REMOTE", &copy.address).ok("doc raw kept b.md").out, "two\n");
    team.restart("--mode roles");
    assert!(team.daemon.log().contains("jane/book"));
    assert_eq!(each(&jane.json("repo list"), "full_name").len(), 2);
    jane.ok("repo delete book");
    team.admin.ok("admin repo erase jane/book --yes");
}

#[test]
fn a_renewed_certificate_is_served_and_an_expired_one_is_called_so() {
    let world = World::new();
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
    fs::write(world.at("ca.pem"), issuer.pem()).unwrap();
    let file = world.at("leaf.pem");
    let issue = |until: i32| {
        let mut params = CertificateParams::new(["127.0.0.1".into()]).unwrap();
        params.not_after = date_time_ymd(until, 1, 1);
        let key = KeyPair::generate().unwrap();
        fs::write(&file, params.signed_by(&key, &issuer).unwrap().pem() + &key.serialize_pem())
            .unwrap();
    };
    issue(2020);
    let daemon = world.daemon("daemon", &["--tls-cert", text(&file), "--tls-key", text(&file)]);
    let home = world.home("a").with("SSL_CERT_FILE", text(&world.at("ca.pem")));
    let pull = format!("pull -r https://{}", daemon.address);
    let refusal = home.fails(&pull, 1, "untrusted_certificate");
    assert!(refusal.contains("expired at 2020-01-01") && !refusal.contains("trust"), "{refusal}");

    issue(2999);
    eventually("it is reloaded", || daemon.events("reloaded").len() == 1);
    home.ok(&pull);
    fs::write(&file, "half written").unwrap();
    kill_process(Pid::from_child(&daemon.process.0), Signal::HUP).unwrap();
    eventually("it says so", || !daemon.events("the old certificate is still served").is_empty());
    home.ok(&pull);
}

#[test]
fn sighup_reloads_and_does_not_stop_it() {
    let team = Team::new("");
    fs::write(team.world.at("authorized_keys"), "not a key\n").unwrap();
    let key = team.world.keygen("new-key", &["-t", "ed25519", "-N", ""]);
    team.world.authorize("", &key);
    kill_process(Pid::from_child(&team.daemon.process.0), Signal::HUP).unwrap();
    eventually("it is reloaded", || !team.daemon.events("reloaded").is_empty());
    assert!(team.daemon.log().contains("line 1"), "{}", team.daemon.log());
    team.admin.with("SGARD_SSH_KEY", text(&key)).ok("admin user list");
}

#[test]
fn a_public_issuer_without_a_requirement_is_warned_of() {
    // The provider is asked nothing until someone signs in.
    let google = "--oidc-issuer https://accounts.google.com --oidc-client-id x";
    let mut team = Team::new(google);
    assert_eq!(team.daemon.events("anyone can get an account").len(), 1);
    team.restart(&format!("{google} --oidc-require hd=example.org"));
    assert!(team.daemon.events("anyone can get an account").is_empty());
}

#[test]
fn a_backups_database_put_into_its_daemons_folder_is_not_mixed_with_the_lost_ones_log() {
    let mut team = Team::new("");
    let backup = team.world.at("backup");
    run(team.world.daemon_command("127.0.0.1:0", "daemon").args(["backup", text(&backup)]))
        .exits(0);
    let id = string(&team.user("bob").json("repo create later")["id"]);
    let database = team.daemon.folder.join("daemon/sgardd.db");
    fs::remove_file(&database).unwrap();
    team.daemon.process.terminate();
    fs::copy(backup.join("daemon/sgardd.db"), database).unwrap();
    team.restart("");
    assert!(!team.admin.ok("audit").out.contains("bob"));
    assert!(string(&team.daemon.events("no repository is listed")[0]["message"]).contains(&id));
}
