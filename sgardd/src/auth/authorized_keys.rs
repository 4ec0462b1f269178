//! The administrator's keys, in OpenSSH's authorized_keys format.

use std::{
    path::PathBuf,
    sync::{Arc, Mutex},
};

use sgard_core::{Code, Result, Timestamp, meaningful_lines, read_text};
use ssh_key::{Algorithm, HashAlg, PublicKey};

use super::{Peer, key_options::KeyOptions};
use crate::model::{errors::invalid, locked};

const SMALLEST_RSA_BITS: u32 = 2048;

#[derive(Clone)]
pub(crate) struct AuthorizedKey {
    pub(crate) key: PublicKey,
    pub(crate) fingerprint: String,
    pub(crate) comment: String,
    pub(crate) options: KeyOptions,
}

impl AuthorizedKey {
    /// Reads the line of a .pub file. No error quotes the text, since it may be a private key.
    pub(crate) fn plain(text: &str) -> Result<Self> {
        let is_plain = parse_key(text).is_some() && text.trim().lines().count() == 1;
        let parsed =
            if is_plain { parse_line(text.trim()) } else { Err("it is not one public key".into()) };
        parsed.map_err(|why| {
            invalid(
                format!("the key cannot be used: {why}"),
                "give the .pub file that `ssh-keygen -t ed25519` makes",
            )
        })
    }
}

pub(crate) struct AuthorizedKeys {
    path: PathBuf,
    parsed: Mutex<Parsed>,
}

/// The file's text when it was last read, and the keys in it.
#[derive(Default)]
struct Parsed {
    text: String,
    keys: Arc<[AuthorizedKey]>,
}

impl AuthorizedKeys {
    pub(crate) fn new(path: PathBuf) -> Self {
        Self { path, parsed: Mutex::default() }
    }

    /// The file is read at every use and parsed when it differs, so a removed key stops at once.
    pub(crate) fn current(&self) -> Result<Arc<[AuthorizedKey]>> {
        let text = self.read()?;
        let mut parsed = locked(&self.parsed);
        if parsed.text != text {
            let usable = |(line, text)| {
                let skip = |why| tracing::warn!(file = %self.path.display(), line, "skipping line {line}: {why}");
                parse_line(text).map_err(skip).ok()
            };
            parsed.keys = meaningful_lines(&text).filter_map(usable).collect();
            parsed.text = text;
        }
        Ok(parsed.keys.clone())
    }

    /// The file's text, which is empty if there is no file.
    fn read(&self) -> Result<String> {
        match read_text(&self.path) {
            // The file was read, but could not be decoded. A comment in a legacy code page must not
            // lock everyone out, and the keys themselves are ASCII.
            Err(error) if error.code() == Code::Invalid => match std::fs::read(&self.path) {
                Ok(bytes) if !is_utf16_or_utf32(&bytes) => {
                    Ok(String::from_utf8_lossy(&bytes).into_owned())
                }
                _ => Err(error),
            },
            text => Ok(text?.unwrap_or_default()),
        }
    }

    /// A line that lets the key with this fingerprint in, from this peer and at this time.
    pub(crate) fn admitting(
        &self,
        fingerprint: &str,
        peer: Peer,
        now: Timestamp,
    ) -> Result<Option<AuthorizedKey>> {
        let admits = |line: &&AuthorizedKey| {
            line.fingerprint == fingerprint && line.options.admit(peer.ip(), now)
        };
        Ok(self.current()?.iter().find(admits).cloned())
    }
}

/// The same test as in `decode_text`: a byte order mark, or a first character that is ASCII in
/// UTF-16. That function reads every other file as UTF-8.
fn is_utf16_or_utf32(bytes: &[u8]) -> bool {
    let has_mark = matches!(bytes, [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [0, 0, 0xfe, 0xff, ..]);
    has_mark || matches!(bytes, [1..=127, 0, ..] | [0, 1..=127, ..])
}

pub(crate) fn parse_line(line: &str) -> Result<AuthorizedKey, String> {
    // A line that does not start with a key starts with options.
    let (options, key, rest) = match parse_key(line) {
        Some(key) => (KeyOptions::default(), key, line),
        None => {
            let (options, rest) = KeyOptions::split_off(line);
            let key = parse_key(rest).ok_or("it is not a public key")?;
            (KeyOptions::parse(&options)?, key, rest)
        }
    };
    match key.algorithm() {
        Algorithm::Rsa { .. }
            if key.key_data().rsa().is_none_or(|rsa| rsa.key_size() < SMALLEST_RSA_BITS) =>
        {
            Err(format!("an RSA key needs {SMALLEST_RSA_BITS} bits or more"))
        }
        Algorithm::Rsa { .. }
        | Algorithm::Ed25519
        | Algorithm::Ecdsa { .. }
        | Algorithm::SkEd25519
        | Algorithm::SkEcdsaSha2NistP256 => Ok(AuthorizedKey {
            fingerprint: key.fingerprint(HashAlg::Sha256).to_string(),
            comment: rest.split_whitespace().skip(2).collect::<Vec<_>>().join(" "),
            key,
            options,
        }),
        other => Err(format!("{other} keys are not accepted")),
    }
}

/// Reads the first two words as a key's type and its data.
fn parse_key(text: &str) -> Option<PublicKey> {
    let mut words = text.split_whitespace();
    PublicKey::from_openssh(&format!("{} {}", words.next()?, words.next()?)).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    const KEY: &str =
        "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEB";

    fn admits(options: &str, ip: &str) -> bool {
        let now = "2026-06-15T12:00:00Z".parse().unwrap();
        parse_line(&format!("{options} {KEY}")).unwrap().options.admit(ip.parse().unwrap(), now)
    }

    #[test]
    fn options_tabs_and_comments_are_read() {
        for line in [
            format!("{KEY} my old laptop"),
            format!("restrict {KEY}"),
            format!("no-pty,environment=\"A=b #c\"\t{}", KEY.replace(' ', "\t")),
        ] {
            assert!(parse_line(&line).is_ok(), "{line}");
        }
    }

    #[test]
    fn a_restriction_that_cannot_be_enforced_skips_the_key() {
        for options in [
            "restrict,command=\"a b\"",
            "COMMAND=\"a \\\" b\"",
            "cert-authority",
            "new-option",
            "from=\"*,!10.0.0.0/99\"",
            "from=\"*,!10.0.0.256\"",
            "from=\"!*.example.org,*\"",
            "expiry-time=\"soon\"",
            "from=\"10.0.0.1",
        ] {
            assert!(parse_line(&format!("{options} {KEY}")).is_err(), "{options}");
        }
        assert!(parse_line("junk").is_err());
    }

    #[test]
    fn from_and_expiry_are_honoured() {
        assert!(admits("from=\"10.0.0.0/8,127.0.0.?\"", "127.0.0.1"));
        assert!(admits("from=\"192.168.*\"", "192.168.1.9") && admits("from=\"localhost\"", "::1"));
        assert!(
            !admits("from=\"10.0.0.0/8\"", "127.0.0.1")
                && !admits("from=\"host.example.org\"", "127.0.0.1")
        );
        assert!(!admits("from=\"10.0.0.0/8,!10.0.0.5\"", "10.0.0.5"));
        assert!(
            admits("expiry-time=\"20260617\"", "::1")
                && admits("expiry-time=\"202606151201Z\"", "::1")
        );
        assert!(
            !admits("expiry-time=\"20260615115959Z\"", "::1")
                && !admits("expiry-time=\"20200101\"", "::1")
        );
    }

    #[test]
    fn wildcards_match_as_in_openssh_however_many_there_are() {
        let from = |pattern: &str| admits(&format!("from=\"{pattern}\""), "192.0.2.7");
        let stars = "*".repeat(200);
        for pattern in
            ["*", "*7", "192*", "1*2*2*7", "192.0.2.7*", "?92.?.*?", &format!("{stars}7")]
        {
            assert!(from(pattern), "{pattern}");
        }
        for pattern in ["?", "*8", "92*", "1*7*2", "192.0.2.7?", "*2.", &format!("{stars}8")] {
            assert!(!from(pattern), "{pattern}");
        }
    }
}
