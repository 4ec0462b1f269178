//! Certificates: pinned, changed, or vouched for.

use std::fs;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};

use crate::support::*;

#[test]
fn a_changed_certificate_is_refused_until_it_is_accepted() {
    let world = World::new();
    let (a, daemon) = (world.home("a"), world.daemon("daemon", &[]));
    let address = daemon.address.clone();
    a.ok(&format!("pull --tls -r {address}")).says(&daemon.certificate);
    drop(daemon);
    let daemon = world.daemon_at(&address, "daemon", &[]);
    assert_eq!(a.ok("pull").err, "up to date\n");
    drop(daemon);
    fs::remove_file(world.at("daemon/daemon/tls.pem")).unwrap();
    let daemon = world.daemon_at(&address, "daemon", &["--log-level", "debug"]);
    let refusal = a.fails("pull", 1, "untrusted_certificate");
    assert!(refusal.contains("HAS CHANGED") && daemon.events("call").is_empty());
    a.ok(refusal.split('`').nth(1).unwrap().trim_start_matches("sg "));
    a.ok("pull");
}

#[test]
fn an_authority_vouches_and_then_nothing_else_will_do() {
    let world = World::new();
    let authority = |name: &str| {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        fs::write(world.at(name), issuer.pem()).unwrap();
        issuer
    };
    let (issuer, _other, key) =
        (authority("ca.pem"), authority("other.pem"), KeyPair::generate().unwrap());
    let leaf =
        CertificateParams::new(["127.0.0.1".into()]).unwrap().signed_by(&key, &issuer).unwrap();
    let both = world.at("leaf.pem");
    fs::write(&both, leaf.pem() + &key.serialize_pem()).unwrap();
    let (a, daemon) = (
        world.home("a"),
        world.daemon("daemon", &["--tls-cert", text(&both), "--tls-key", text(&both)]),
    );
    let address = daemon.address.clone();
    a.fails(&format!("pull -r {address} --tls-ca ../other.pem"), 1, "untrusted_certificate");
    a.fails(
        &format!("pull -r {} --tls-ca ../ca.pem", address.replace("127.0.0.1", "localhost")),
        1,
        "untrusted_certificate",
    );
    a.ok(&format!("pull -r {address} --tls-ca ../ca.pem"));
    let by_system = world.home("b").with("SSL_CERT_FILE", text(&world.at("ca.pem")));
    assert!(!by_system.ok(&format!("pull -r https://{address}")).err.contains("pinned"));
    drop(daemon);
    let _self_signed = world.daemon_at(&address, "daemon", &[]);
    a.fails("pull", 1, "untrusted_certificate");
    by_system.fails("pull", 1, "untrusted_certificate");
}
