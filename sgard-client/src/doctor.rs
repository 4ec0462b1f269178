//! The part of `doctor` that concerns the keys and the daemon.

use sgard_core::{Code, Error, Finding, Garden, Result};

use crate::{daemon::Client, keys, settings::Settings};

/// A clock that is further than this from the daemon's gets a warning.
const MAX_SKEW_SECONDS: u64 = 30;

/// Checks the SSH keys, the daemon and the clock.
pub fn diagnose(garden: &Garden, settings: &Settings) -> Vec<Finding> {
    let mut client = match Client::new(garden, settings) {
        Err(error) if error.code() == Code::NoRemote => {
            return vec![Finding::ok("daemon", "none is set, so this repository is local")];
        }
        Err(error) => return vec![Finding::problem("daemon", &error)],
        Ok(client) => client,
    };
    let mut usable = Vec::new();
    let candidates = keys::candidates(&client.address.host, settings, garden.context(), None);
    for fingerprint in candidates.iter().filter_map(|key| key.fingerprint()) {
        if !usable.contains(&fingerprint) {
            usable.push(fingerprint);
        }
    }
    let keys = if usable.is_empty() {
        Finding::warning(
            "ssh keys",
            "none was found, so no new token can be had",
            "run `ssh-keygen -t ed25519`, or name one with SGARD_SSH_KEY",
        )
    } else {
        Finding::ok("ssh keys", usable.join(", "))
    };
    let mut findings = vec![keys];
    match check_daemon(garden, &mut client) {
        Ok(found) => findings.extend(found),
        Err(error) => findings.push(Finding::problem("daemon", &error)),
    }
    findings
}

fn check_daemon(garden: &Garden, client: &mut Client) -> Result<Vec<Finding>> {
    let head = client.get_head()?;
    let address = &client.location.address;
    if let Some(bound) = garden.bound_to()?
        && let Ok(position) = head.position()
        && position.repository != bound
    {
        let message =
            format!("{address} serves another repository than the one that this one syncs with");
        return Err(Error::new(
            Code::Unrelated,
            message,
            "check `sg remote show`; to join the two, run `sg sync --allow-unrelated`",
        ));
    }
    let who = match client.signed_in_with() {
        Some(key) => format!("signed in with {key}"),
        None if client.has_given_token() => "signed in with a token".into(),
        None => "not signed in".into(),
    };
    let skew = head.clock()?.seconds().abs_diff((garden.context().clock)().seconds());
    let clock = if skew > MAX_SKEW_SECONDS {
        Finding::warning(
            "clock",
            format!("{skew} s from the daemon's"),
            "turn on network time on both; conflicts favour the later clock",
        )
    } else {
        Finding::ok("clock", "agrees with the daemon's")
    };
    Ok(vec![Finding::ok("daemon", format!("{address} answers; {who}")), clock])
}
