//! The part of `doctor` that concerns the keys and the remote.

use sgard_core::{Code, Error, Finding, Garden, RemoteHead, Result, SavedRemote};

use crate::{daemon::Client, keys, remotes, settings::Settings};

/// A clock that is further than this from the daemon's gets a warning.
const MAX_SKEW_SECONDS: u64 = 30;

/// Checks the remote, and for a daemon the SSH keys and the clock.
pub fn diagnose(garden: &Garden, settings: &Settings) -> Vec<Finding> {
    let mut client = match Client::new(garden, settings) {
        Err(error) if error.code() == Code::NoRemote => {
            return vec![match settings.remote_for(garden) {
                Ok(_) => check_other_remote(garden, settings)
                    .unwrap_or_else(|error| Finding::problem("remote", &error)),
                Err(_) => Finding::ok("daemon", "no remote is set, so this repository is local"),
            }];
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
    if let Ok(position) = head.position() {
        check_related(garden, &client.location, position)?;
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

fn check_other_remote(garden: &Garden, settings: &Settings) -> Result<Finding> {
    let mut remote = remotes::open(garden, settings)?;
    let position = remote.head()?;
    check_related(garden, &remote.location(), position)?;
    let address = remote.location().shown();
    let survey = remote.survey();
    Ok(match survey.unsettled() {
        Some(matter) => Finding::warning("remote", format!("{address}: {matter}"), matter.hint()),
        None if survey.has_repository() => Finding::ok("remote", format!("{address} answers")),
        None => Finding::warning("remote", format!("{address} has nothing yet"), "run `sg sync`"),
    })
}

fn check_related(garden: &Garden, location: &SavedRemote, position: RemoteHead) -> Result<()> {
    if garden.bound_to()?.is_none_or(|bound| bound == position.repository) {
        return Ok(());
    }
    let address = location.shown();
    Err(Error::new(
        Code::Unrelated,
        format!("{address} serves another repository than the one that this one syncs with"),
        "check `sg remote show`; to join the two, run `sg sync --allow-unrelated`",
    ))
}
