//! The part of `doctor` that concerns the keys and the daemon.

use sgard_core::{Code, Error, Finding, Garden, Result};

use crate::{daemon::Client, keys, settings::Settings};

/// The difference between two clocks that is worth a word, in seconds.
const SKEW: u64 = 30;

/// Checks the SSH keys, the daemon and the clock.
pub fn diagnose(garden: &Garden, settings: &Settings) -> Vec<Finding> {
    let mut client = match Client::new(garden, settings) {
        Err(error) if error.code() == Code::NoRemote => {
            return vec![Finding::ok("daemon", "none is set, so this repository is local")];
        }
        Err(error) => return vec![Finding::problem("daemon", &error)],
        Ok(client) => client,
    };
    let usable: Vec<String> = keys::candidates(settings, garden.context(), None)
        .iter()
        .filter_map(|key| key.fingerprint())
        .collect();
    let mut findings = vec![match usable.len() {
        0 => Finding::warning(
            "ssh keys",
            "none was found, so no new token can be had",
            "run `ssh-keygen -t ed25519`, or name one with SGARD_SSH_KEY",
        ),
        _ => Finding::ok("ssh keys", usable.join(", ")),
    }];
    findings.extend(
        check_daemon(garden, &mut client)
            .unwrap_or_else(|error| vec![Finding::problem("daemon", &error)]),
    );
    findings
}

fn check_daemon(garden: &Garden, client: &mut Client) -> Result<Vec<Finding>> {
    let head = client.get_head()?;
    let address = &client.location.address;
    if garden
        .bound_to()?
        .is_some_and(|bound| head.position().is_ok_and(|position| position.repository != bound))
    {
        let message =
            format!("{address} serves another repository than the one that this one syncs with");
        return Err(Error::new(
            Code::Unrelated,
            message,
            "check `sg remote show`; to join the two, run `sg sync --allow-unrelated`",
        ));
    }
    let who = client.signed_in_with().map_or(
        if client.has_given_token() { "signed in with a token" } else { "not signed in" }.into(),
        |key| format!("signed in with {key}"),
    );
    let skew = head.clock()?.seconds().abs_diff((garden.context().clock)().seconds());
    let clock = match skew > SKEW {
        true => Finding::warning(
            "clock",
            format!("{skew} s from the daemon's"),
            "turn on network time on both; conflicts favour the later clock",
        ),
        false => Finding::ok("clock", "agrees with the daemon's"),
    };
    Ok(vec![Finding::ok("daemon", format!("{address} answers; {who}")), clock])
}
