//! Compares content with the fingerprints of known secrets. A false alarm holds a file back, so
//! a few lines in common are not enough, unless one of them is a credential.

use std::collections::HashSet;

use sha2::{Digest, Sha256};

use super::{
    fingerprints::{ANCHOR_BYTES, Fingerprint, Fingerprints, Needle, Pieces, SMALL_FILE, weigh},
    pieces,
    scan::Seams,
};
use crate::model::{BlobId, ManifestPath};

/// Less than this in common is chance.
const LEAST_IN_COMMON: u64 = 6;
/// A shorter line, such as `set -euo pipefail`, is in many files.
const TELLING_LINE: u64 = 32;
/// A shorter needle counts only as a word of its own.
const LONG_NEEDLE: usize = 8;

/// How content is like a known secret, which is named.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Likeness {
    Copy(String),
    EditedCopy(String),
    /// It has a credential from there.
    Quote(String),
}

impl Likeness {
    pub(crate) fn source(&self) -> &str {
        let (Self::Copy(source) | Self::EditedCopy(source) | Self::Quote(source)) = self;
        source
    }

    /// Whether the secret is one that `secret()` returned, rather than a file.
    pub(crate) fn is_fetched(&self) -> bool {
        self.source().parse::<ManifestPath>().is_err()
    }
}

/// What content has of the known secrets. It is fed in parts, so any size will do.
pub(crate) struct Comparison<'a> {
    fingerprints: &'a Fingerprints,
    whole: Sha256,
    seams: Seams,
    size: usize,
    line_weight: u64,
    word_weight: u64,
    lines: HashSet<u64>,
    words: HashSet<u64>,
    needles: HashSet<Needle>,
}

impl<'a> Comparison<'a> {
    pub(crate) fn new(fingerprints: &'a Fingerprints) -> Self {
        Self {
            fingerprints,
            whole: Sha256::new(),
            seams: Seams::default(),
            size: 0,
            line_weight: 0,
            word_weight: 0,
            lines: HashSet::new(),
            words: HashSet::new(),
            needles: HashSet::new(),
        }
    }

    pub(crate) fn feed(&mut self, bytes: &[u8]) {
        let fingerprints = self.fingerprints;
        self.whole.update(bytes);
        self.size += bytes.len();
        for line in pieces::lines(bytes) {
            self.line_weight += line.len() as u64;
            let hash = fingerprints.hash(line);
            if fingerprints.pieces.contains(&hash) {
                self.lines.insert(hash);
            }
        }
        if self.size <= 2 * SMALL_FILE {
            for word in pieces::words(bytes) {
                self.word_weight += word.len() as u64;
                let hash = fingerprints.hash(word);
                if fingerprints.pieces.contains(&hash) {
                    self.words.insert(hash);
                }
            }
        }
        if !fingerprints.needles.is_empty() {
            let seam = self.seams.before(bytes);
            self.find_needles(&seam);
            self.find_needles(bytes);
        }
    }

    fn find_needles(&mut self, bytes: &[u8]) {
        let fingerprints = self.fingerprints;
        let is_edge = |at: Option<usize>| {
            !at.and_then(|at| bytes.get(at)).is_some_and(u8::is_ascii_alphanumeric)
        };
        for (at, start) in bytes.array_windows::<ANCHOR_BYTES>().enumerate() {
            let anchor = fingerprints.anchor(*start);
            if !fingerprints.has_anchor[usize::from(anchor)] {
                continue;
            }
            for needle in fingerprints.needles.get(&anchor).into_iter().flatten() {
                let end = at.saturating_add(needle.length);
                let counts = needle.length >= LONG_NEEDLE
                    || is_edge(at.checked_sub(1)) && is_edge(Some(end));
                if counts
                    && bytes.get(at..end).is_some_and(|part| fingerprints.hash(part) == needle.hash)
                {
                    self.needles.insert(*needle);
                }
            }
        }
    }

    /// Leaves out what an earlier version in the clear had already, since that is no new leak.
    pub(crate) fn excuse(&mut self, earlier: &Self) {
        self.lines.retain(|hash| !earlier.lines.contains(hash));
        self.words.retain(|hash| !earlier.words.contains(hash));
        self.needles.retain(|needle| !earlier.needles.contains(needle));
        if self.content() == earlier.content() {
            // Forget the hash too, so that unchanged content does not count as a copy.
            self.whole = Sha256::new();
        }
    }

    fn content(&self) -> BlobId {
        BlobId(self.whole.clone().finalize().into())
    }

    pub(crate) fn likeness(&self) -> Option<Likeness> {
        let Fingerprints { known, wholes, .. } = self.fingerprints;
        if let Some(&at) = wholes.get(&self.fingerprints.whole(self.content())) {
            return Some(Likeness::Copy(known[at].source.clone()));
        }
        if self.lines.is_empty() && self.words.is_empty() && self.needles.is_empty() {
            return None;
        }
        let edited =
            known.iter().find(|it| self.shares_lines_with(it) || self.shares_words_with(it));
        edited.map(|it| Likeness::EditedCopy(it.source.clone())).or_else(|| self.quote())
    }

    /// The secret that it has a credential from, whatever else it has.
    pub(crate) fn quote(&self) -> Option<Likeness> {
        let is_quoted =
            |it: &&Fingerprint| it.needles.iter().any(|needle| self.needles.contains(needle));
        self.fingerprints.known.iter().find(is_quoted).map(|it| Likeness::Quote(it.source.clone()))
    }

    /// Whether it has half of the secret, or half of it is from the secret.
    fn shares_lines_with(&self, secret: &Fingerprint) -> bool {
        let sample = weigh(&secret.lines);
        let shared = in_common(&secret.lines, &self.lines);
        // Scaled up from the sample to the whole secret.
        let in_all = shared * secret.weight / sample.max(1);
        let count = secret.lines.keys().filter(|hash| self.lines.contains(hash)).count();
        let is_telling = if in_all == shared {
            count > 1 || shared >= TELLING_LINE
        } else {
            // A line or two of a sample say too little about how much else there is.
            count > 2
        };
        shared >= LEAST_IN_COMMON
            && (2 * shared >= sample || is_telling && 2 * in_all >= self.line_weight)
    }

    /// Whether both are small, and most of each one's words are the other's too.
    fn shares_words_with(&self, secret: &Fingerprint) -> bool {
        let shared = in_common(&secret.words, &self.words);
        self.size <= 2 * SMALL_FILE
            && shared >= pieces::SHORTEST_PIECE as u64
            && 2 * shared >= weigh(&secret.words).max(self.word_weight)
    }
}

fn in_common(pieces: &Pieces, found: &HashSet<u64>) -> u64 {
    pieces
        .iter()
        .filter(|(hash, _)| found.contains(hash))
        .map(|(_, &length)| u64::from(length))
        .sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::secrets::key::Key;

    const NETRC: &str = "machine example.org\nlogin someone\npassword tr0ub4dor\n";
    const SSH: &str = "Host work\n  HostName work.example.org\n  User someone\n  IdentityFile ~/.ssh/id_ed25519\n  ServerAliveInterval 60\n";
    const SCRIPT: &str =
        "#!/bin/sh\nexport EDITOR=vim\nexport DEPLOY=q8Zr2Lk9Xw4Tb7Vn\nexport REGION=eu-west-1\n";

    fn knowing(secrets: &[&[u8]]) -> Fingerprints {
        let mut all =
            Fingerprints::load("/nowhere".as_ref(), &Key::random().unwrap(), false).unwrap();
        secrets.iter().for_each(|secret| all.learn_file("~/s", secret).unwrap());
        all
    }

    fn compared<'a>(all: &'a Fingerprints, bytes: &[u8]) -> Comparison<'a> {
        let mut comparison = Comparison::new(all);
        bytes.chunks(64 << 10).for_each(|part| comparison.feed(part));
        comparison
    }

    #[test]
    fn copies_edits_excerpts_and_quotes_are_known() {
        let all = knowing(&[
            NETRC.as_bytes(),
            SSH.as_bytes(),
            SCRIPT.as_bytes(),
            b"7",
            b"open sesame 1\n",
        ]);
        let padding = "something else entirely\n".repeat(3000);
        for text in [
            "7".into(),
            "open sesame 2\n".into(),
            NETRC.replace("tr0ub4dor", "changed"),
            NETRC.replace('\n', "\r\n"),
            SSH.replace("60", "30") + &padding,
            SSH.lines().take(2).collect::<Vec<_>>().join("\n"),
            format!("b0VIM 9.0\0\0{}\0", SSH.lines().rev().collect::<Vec<_>>().join("\0")),
            format!("{padding}curl https://me:tr0ub4dor@host\n"),
            format!("{}mysql -pq8Zr2Lk9Xw4Tb7Vn\n", " ".repeat((64 << 10) - 12)),
        ] {
            assert!(compared(&all, text.as_bytes()).likeness().is_some(), "{:.200}", text.trim());
        }
    }

    #[test]
    fn what_files_of_a_kind_have_in_common_is_not() {
        let all = knowing(&[NETRC.as_bytes(), SSH.as_bytes(), SCRIPT.as_bytes(), b"7", b" \n"]);
        for text in [
            "",
            " \n",
            "77",
            "#!/bin/sh\nls\n",
            "export EDITOR=vim\nalias l='ls -l'\nexport PAGER=less\n",
            "[user]\n  signingkey = ~/.ssh/id_ed25519\n  email = someone@example.org\n",
            "Host *\n  ServerAliveInterval 60\n  AddKeysToAgent yes\n  Compression yes\n",
            "[default]\nregion = eu-west-1\n",
        ] {
            assert_eq!(compared(&all, text.as_bytes()).likeness(), None, "{text}");
        }
    }

    #[test]
    fn a_password_in_an_address_or_a_pgpass_line_is_known() {
        for (secret, password) in [
            ("https://bob:Tr0ub4dor&3@git.example.org\n", "Tr0ub4dor&3"),
            ("DATABASE_URL=postgres://bob:hunter22@db:5432/app\n", "hunter22"),
            ("db.example.org:5432:app:bob:Tr0ub4dor3x\n", "Tr0ub4dor3x"),
            ("https://hooks.example.org/services/T1/q8Zr2Lk9Xw4Tb7Vn\n", "q8Zr2Lk9Xw4Tb7Vn"),
        ] {
            let (all, shell) = (knowing(&[secret.as_bytes()]), format!("{SSH}PW='{password}'\n"));
            assert!(compared(&all, shell.as_bytes()).likeness().is_some(), "{secret}");
        }
    }

    #[test]
    fn a_password_in_lowercase_is_known_unless_it_could_be_a_word() {
        for (line, quote, is_known) in [
            ("password qwhdkzmvbtrplsnc", "qwhdkzmvbtrplsnc", true),
            ("password = supersecretpassword", "supersecretpassword", true),
            ("db:5432:app:bob:xkqjzvwpmt", "xkqjzvwpmt", true),
            ("password = abcd efgh ijkl mnop", "abcd efgh ijkl mnop", true),
            (r#"  "token": "correct horse battery staple","#, "correct horse battery staple", true),
            ("set pass 'correct horse battery' here", "correct horse battery", true),
            ("key: configuration", "configuration", false),
            ("# the password authentication is off", "authentication is off", false),
            ("password: $(pass show mail account)", "$(pass show mail account)", false),
        ] {
            let all = knowing(&[format!("user someone\n{line}\n").as_bytes()]);
            let found = compared(&all, format!("{SSH}echo '{quote}'\n").as_bytes()).likeness();
            assert_eq!(found.is_some(), is_known, "{line}");
        }
    }

    #[test]
    fn one_short_line_of_a_secret_is_no_copy_of_it() {
        let all = knowing(&[
            b"#!/bin/bash\nset -euo pipefail\nexport TOKEN=q8Zr2Lk9Xw4Tb7Vn\n",
            b"[default]\nregion = eu-central-1\naws_secret_access_key = Hn3bY6cJd5Fg1Ws0\n",
        ]);
        for text in
            ["#!/bin/bash\nset -euo pipefail\nls -l\n", "[default]\nregion = eu-central-1\n"]
        {
            assert_eq!(compared(&all, text.as_bytes()).likeness(), None, "{text}");
        }
    }

    #[test]
    fn a_large_secret_is_known_after_an_edit_and_in_part() {
        let mut binary = vec![0; 3 << 20];
        fastrand::Rng::with_seed(1).fill(&mut binary);
        for secret in [hex::encode(&binary[..1 << 20]).into_bytes(), binary] {
            let all = knowing(&[&secret]);
            for copy in [&[b"x", &secret[..]].concat(), &secret[1 << 20..(1 << 20) + 400_000]] {
                assert!(compared(&all, copy).likeness().is_some());
            }
            let reversed: Vec<u8> = secret.iter().rev().copied().collect();
            assert_eq!(compared(&all, &reversed).likeness(), None);
        }
    }

    #[test]
    fn only_what_a_file_gains_counts_and_decrypting_frees_only_that_version() {
        let newer = NETRC.replace("tr0ub4dor", "n0ne-at-all");
        let mut all = knowing(&[NETRC.as_bytes(), newer.as_bytes()]);
        let mut edited = compared(&all, format!("{NETRC}# a note\n").as_bytes());
        edited.excuse(&compared(&all, NETRC.as_bytes()));
        assert_eq!(edited.likeness(), None);
        all.make_public("~/s", newer.as_bytes()).unwrap();
        assert_eq!(compared(&all, newer.as_bytes()).likeness(), None);
        assert!(compared(&all, format!("{newer}old: tr0ub4dor\n").as_bytes()).likeness().is_some());
    }
}
