//! Notices private keys and well-known tokens. It looks only for forms that nothing else has,
//! because a false alarm holds a file back.

use std::sync::LazyLock;

use memchr::memmem::Finder;

/// What history shows in the place of a message that had a secret.
pub(crate) const WITHHELD: &str = "(this message had a secret, and is withheld)";

struct Rule {
    name: &'static str,
    mark: &'static str,
    /// Judges what follows the mark.
    rest: fn(&[u8]) -> bool,
}

/// A run of letters, digits and `extra` whose length is in range, and which is no placeholder.
fn token(bytes: &[u8], extra: &[u8], shortest: usize, longest: usize) -> bool {
    let run = bytes
        .split(|byte| !byte.is_ascii_alphanumeric() && !extra.contains(byte))
        .next()
        .unwrap_or_default();
    (shortest..=longest).contains(&run.len())
        && !run.windows(10).any(|part| part.eq_ignore_ascii_case(b"xxxxxxxxxx"))
}

/// Where a token starts, after the letter for its kind and a separator: `ghp_…`, `xoxb-…`.
fn after(bytes: &[u8], kinds: &[u8], separator: u8) -> Option<usize> {
    matches!(bytes, [kind, found, ..] if kinds.contains(kind) && *found == separator).then_some(2)
}

/// A header alone is common in documentation and code; a key has a body.
fn key_body(bytes: &[u8]) -> bool {
    let is_base64 = |byte: &u8| byte.is_ascii_alphanumeric() || b"+/".contains(byte);
    bytes[..bytes.len().min(300)].split(|byte| !is_base64(byte)).any(|run| run.len() >= 40)
}

fn pem(bytes: &[u8]) -> bool {
    let Some(end) = bytes.iter().take(40).position(|&byte| byte == b'-') else { return false };
    let (label, rest) = bytes.split_at(end);
    let footer = memchr::memmem::find(&rest[..rest.len().min(300)], b"-----END");
    let body = &rest[..footer.unwrap_or(rest.len())];
    (label.ends_with(b"PRIVATE KEY") || label.ends_with(b"PRIVATE KEY BLOCK")) && key_body(body)
}

fn aws(bytes: &[u8]) -> bool {
    token(bytes, b"+/", 16, 16)
        && !bytes[..16].iter().any(|byte| byte.is_ascii_lowercase() || b"+/".contains(byte))
}

/// In sgard's own key files, 32 random bytes follow the first line.
fn own_key(bytes: &[u8]) -> bool {
    bytes.len() >= 32 && !bytes[..32].is_ascii()
}

const RULES: [Rule; 17] = [
    Rule { name: "an sgard signing key", mark: "sgard signing-key 1\n", rest: own_key },
    Rule { name: "an sgard machine key", mark: "sgard local-key 1\n", rest: own_key },
    Rule { name: "a private key", mark: "-----BEGIN ", rest: pem },
    Rule { name: "a PuTTY private key", mark: "Private-Lines: ", rest: key_body },
    Rule {
        name: "an age private key",
        mark: "AGE-SECRET-KEY-1",
        rest: |rest| token(rest, b"", 58, 58),
    },
    Rule { name: "an AWS access key", mark: "AKIA", rest: aws },
    Rule {
        name: "a GitHub token",
        mark: "gh",
        rest: |rest| after(rest, b"pousr", b'_').is_some_and(|at| token(&rest[at..], b"", 36, 255)),
    },
    Rule { name: "a GitHub token", mark: "github_pat_", rest: |rest| token(rest, b"_", 60, 255) },
    Rule { name: "a GitLab token", mark: "glpat-", rest: |rest| token(rest, b"_-", 20, 255) },
    Rule {
        name: "a Slack token",
        mark: "xox",
        rest: |rest| {
            after(rest, b"abprs", b'-')
                .is_some_and(|at| token(&rest[at..], b"-", 24, 255) && rest[at].is_ascii_digit())
        },
    },
    Rule { name: "a Stripe key", mark: "sk_live_", rest: |rest| token(rest, b"", 24, 255) },
    Rule { name: "an Anthropic key", mark: "sk-ant-", rest: |rest| token(rest, b"_-", 40, 255) },
    Rule { name: "an OpenAI key", mark: "sk-proj-", rest: |rest| token(rest, b"_-", 40, 255) },
    Rule { name: "a Google API key", mark: "AIza", rest: |rest| token(rest, b"_-+/", 35, 35) },
    Rule {
        name: "an npm token",
        mark: "npm_",
        rest: |rest| token(rest, b"_", 36, 36) && !rest[..36].contains(&b'_'),
    },
    Rule { name: "a PyPI token", mark: "pypi-AgE", rest: |rest| token(rest, b"_-", 50, 1000) },
    Rule {
        name: "a Hugging Face token",
        mark: "hf_",
        rest: |rest| token(rest, b"_", 34, 34) && !rest[..34].contains(&b'_'),
    },
];

/// Joins the end of one part of a file to the start of the next, to find what lies across the cut.
#[derive(Default)]
pub(super) struct Seams(Vec<u8>);

impl Seams {
    const REACH: usize = 1024;

    /// The seam between the part before and this one, which is empty for the first.
    pub(super) fn before(&mut self, part: &[u8]) -> Vec<u8> {
        let end = part[part.len().saturating_sub(Self::REACH)..].to_vec();
        let mut seam = std::mem::replace(&mut self.0, end);
        if !seam.is_empty() {
            seam.extend(&part[..part.len().min(Self::REACH)]);
        }
        seam
    }
}

/// A scan of content that comes in parts.
#[derive(Default)]
pub(crate) struct CredentialScan {
    seams: Seams,
    lines_before: usize,
}

impl CredentialScan {
    /// What the part's first secret seems to be, and its line. The secret itself is never returned.
    pub(crate) fn feed(&mut self, part: &[u8]) -> Option<(&'static str, usize)> {
        let seam = self.seams.before(part);
        let found = find_secret(part).or_else(|| find_secret(&seam).map(|(what, _)| (what, 1)));
        let found = found.map(|(what, line)| (what, self.lines_before + line));
        self.lines_before += memchr::memchr_iter(b'\n', part).count();
        found
    }
}

fn find_secret(bytes: &[u8]) -> Option<(&'static str, usize)> {
    static FINDERS: LazyLock<[Finder; RULES.len()]> =
        LazyLock::new(|| RULES.map(|rule| Finder::new(rule.mark)));
    RULES.iter().zip(&*FINDERS).find_map(|(rule, finder)| {
        let starts_a_word = |at: usize| {
            at == 0
                || rule.mark.starts_with('-')
                || !bytes[at - 1].is_ascii_alphanumeric() && bytes[at - 1] != b'+'
        };
        let at = finder
            .find_iter(bytes)
            .find(|&at| starts_a_word(at) && (rule.rest)(&bytes[at + rule.mark.len()..]))?;
        Some((rule.name, 1 + memchr::memchr_iter(b'\n', &bytes[..at]).count()))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Put together here, so that this file holds nothing that looks like a secret.
    fn filled(start: &str, length: usize) -> String {
        start.to_owned() + &"A1B2C3D4".chars().cycle().take(length).collect::<String>()
    }

    #[test]
    fn keys_and_tokens_are_found_with_their_line() {
        for (start, length) in [
            ("-----BEGIN OPENSSH PRIVATE KEY-----\n", 70),
            ("\"-----BEGIN PRIVATE KEY-----\\n", 64),
            ("-----BEGIN PGP PRIVATE KEY BLOCK-----\r\nComment: mine\r\n\r\n", 64),
            ("export TOKEN=ghp_", 36),
            ("https://me:glpat-", 20),
            ("aws_access_key_id = AKIA", 16),
            ("xoxb-1", 40),
            ("//registry/:_authToken=npm_", 36),
            ("AGE-SECRET-KEY-1", 58),
        ] {
            assert_eq!(
                find_secret(format!("# rc\n{}\n", filled(start, length)).as_bytes())
                    .map(|found| found.1),
                Some(2),
                "{start}"
            );
        }
    }

    #[test]
    fn a_token_is_found_across_the_cut_between_two_parts() {
        let text = format!("1\n2\nTOKEN={}\n", filled("ghp_", 36));
        let (first, second) = text.as_bytes().split_at(20);
        let mut scan = CredentialScan::default();
        assert_eq!((scan.feed(first), scan.feed(second)), (None, Some(("a GitHub token", 3))));
    }

    #[test]
    fn look_alikes_are_not() {
        for text in [
            filled("-----BEGIN CERTIFICATE-----\n", 64),
            filled("-----BEGIN RSA PRIVATE KEY-----\n...\n-----END RSA PRIVATE KEY-----\n", 64),
            format!("ghp_{}", "x".repeat(36)),
            filled("QUJDAKIA", 16),
            filled("AKIA", 60),
            "npm_config_update_notifier_check_interval".into(),
            "AKIA ghp_ xoxb- -----BEGIN ".into(),
        ] {
            assert_eq!(find_secret(text.as_bytes()), None, "{text}");
        }
    }
}
