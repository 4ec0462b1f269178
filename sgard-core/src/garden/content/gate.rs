//! The one gate for plaintext. It judges content by its form, and by its likeness to the secrets
//! that this machine has seen. `secret_paths` judges by path, and `unsent` applies both again
//! before anything leaves.

use super::contents::Workbench;
use crate::{
    garden::Garden,
    model::{Code, Entry, Error, Flag, ManifestPath, Result},
    repository::State,
    safeguard::Safeguard,
    secrets::{Comparison, Key, Likeness, Scan},
};

type Sink<'a> = &'a mut dyn FnMut(&[u8]) -> Result<()>;

/// Gives content, part by part, to what it is handed.
pub(crate) type Feed<'a> = &'a mut dyn FnMut(Sink) -> Result<()>;

/// Feeds content that is at hand whole.
pub(crate) fn whole(bytes: &[u8]) -> impl FnMut(Sink) -> Result<()> {
    move |sink| sink(bytes)
}

/// Why content seems to be a secret.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Suspicion {
    /// What it seems to have, and on which line.
    Form(&'static str, usize),
    Like(Likeness),
}

impl Suspicion {
    pub(crate) fn reason(&self) -> String {
        let likeness = match self {
            Self::Form(what, line) => return format!("line {line} seems to have {what}"),
            Self::Like(likeness) => likeness,
        };
        let secret = match likeness.is_fetched() {
            true => format!("what {} returned", likeness.source()),
            false => format!("the secret {}", likeness.source()),
        };
        match likeness {
            Likeness::Copy(_) => format!("it is a copy of {secret}"),
            Likeness::EditedCopy(_) => format!("it seems to be an edited copy of {secret}"),
            Likeness::Quote(_) => format!("it has a part of {secret}"),
        }
    }

    /// Whether the file as a whole is a secret's, so that no edit of it makes it safe.
    pub(crate) fn is_copy(&self) -> bool {
        matches!(self, Self::Like(Likeness::Copy(_) | Likeness::EditedCopy(_)))
    }
}

impl Workbench<'_> {
    /// Remembers a version of a secret file.
    pub(crate) fn learn_secret(&self, path: &ManifestPath, bytes: &[u8]) -> Result<()> {
        self.fingerprints_mut()?.learn_file(path.as_str(), bytes)
    }

    /// Why content seems to be a secret, if it does. What the path's `earlier` versions had in the
    /// clear is no new leak, and does not count.
    pub(crate) fn suspect(&self, feed: Feed, earlier: &[&Entry]) -> Result<Option<Suspicion>> {
        let fingerprints = self.fingerprints()?.filter(|_| Safeguard::Fingerprints.is_on());
        let mut comparison = fingerprints.as_deref().map(Comparison::new);
        let mut scan = Scan::default();
        let mut form = None;
        feed(&mut |part| {
            form = form.or_else(|| scan.feed(part));
            if let Some(comparison) = &mut comparison {
                comparison.feed(part);
            }
            Ok(())
        })?;
        let mut likeness = comparison.as_ref().and_then(Comparison::likeness);
        if let (Some(fingerprints), Some(comparison), Some(_)) =
            (&fingerprints, &mut comparison, &likeness)
        {
            for entry in earlier {
                let mut before = Comparison::new(fingerprints);
                let read = entry.plain_blob().map(|blob| {
                    self.stream(blob, &mut |part| {
                        before.feed(part);
                        Ok(())
                    })
                });
                // One that is purged or damaged excuses nothing.
                if read == Some(Ok(())) {
                    comparison.excuse(&before);
                }
            }
            likeness = comparison.likeness();
        }
        Ok(likeness.map(Suspicion::Like).or(form.map(|(what, line)| Suspicion::Form(what, line))))
    }

    /// The same for content that is to become `entry`'s, which may be encrypted or allowed anything.
    pub(crate) fn suspect_for(
        &self,
        entry: &Entry,
        feed: Feed,
        earlier: &[&Entry],
    ) -> Result<Option<Suspicion>> {
        if entry.is_encrypted() || entry.is(Flag::AllowSecret) || !Safeguard::GateIn.is_on() {
            return Ok(None);
        }
        self.suspect(feed, earlier)
    }

    /// The credential that a message or a command has, by its form or from a known secret. Such
    /// texts are too short for any other likeness to mean something.
    pub(crate) fn credential_in(&self, text: &str) -> Result<Option<Suspicion>> {
        let quote = self.fingerprints()?.and_then(|fingerprints| {
            let mut comparison = Comparison::new(&fingerprints);
            comparison.feed(text.as_bytes());
            comparison.quote().map(Suspicion::Like)
        });
        let form = Scan::default().feed(text.as_bytes());
        Ok(quote.or(form.map(|(what, line)| Suspicion::Form(what, line))))
    }

    /// Whether what an outside edit calls ciphertext is plaintext. That takes no key to tell.
    pub(crate) fn is_plaintext(&self, claimed_ciphertext: &[u8]) -> Result<bool> {
        Ok(!Key::could_have_sealed(claimed_ciphertext)
            || self.suspect(&mut whole(claimed_ciphertext), &[])?.is_some())
    }

    /// Whether a source has a value that `secret()` returned, or a line that it shaped in this template.
    pub(crate) fn has_fetched_secret(&self, path: &ManifestPath, source: &[u8]) -> Result<bool> {
        Ok(match self.suspect(&mut whole(source), &[])? {
            Some(Suspicion::Like(likeness)) => {
                likeness.is_fetched() || likeness.source() == path.as_str()
            }
            _ => false,
        })
    }

    /// The error for a file that the gate does not let in.
    pub(crate) fn held_back(&self, path: &ManifestPath, reason: &str) -> Error {
        let path = path.quoted();
        let set_up =
            if self.settings().has_encryption() { "" } else { "`sg encrypt init`, and then " };
        let hint = format!(
            "{set_up}`sg add --encrypt {path}` stores it encrypted; `sg add --allow-secret {path}` as it is, from now on"
        );
        Error::new(Code::Secret, format!("it is held back: {reason}"), hint)
    }

    /// The same where its user has asked for it in the clear.
    pub(crate) fn not_decrypted(&self, path: &ManifestPath, reason: &str) -> Error {
        let hint =
            format!("`sg add --decrypt --allow-secret {}` stores it as it is", path.quoted());
        self.held_back(path, reason).with_hint(hint)
    }
}

impl Garden {
    /// Refuses content that is about to go straight to a daemon, if the gate would hold it back as
    /// a file. No repository is needed.
    pub fn check_for_secrets(&self, content: &[u8]) -> Result<()> {
        let workbench = self.bench_that_knows_all_secrets();
        let Some(suspicion) = workbench.suspect(&mut whole(content), &[])? else { return Ok(()) };
        Err(Error::new(
            Code::Secret,
            format!("the content is held back: {}", suspicion.reason()),
            "take the secret out; --allow-secret sends it as it is",
        ))
    }

    /// Refuses a message, a title or a command with a credential in it, since those are never
    /// encrypted. `what` names it.
    pub fn check_for_credentials(&self, what: &str, text: &str) -> Result<()> {
        let workbench = self.bench_that_knows_all_secrets();
        let Some(suspicion) = workbench.credential_in(text)? else { return Ok(()) };
        Err(Error::new(
            Code::Secret,
            format!("{what} is stored in the clear, and {}", suspicion.reason()),
            "take the secret out, and run the command again",
        ))
    }

    fn bench_that_knows_all_secrets(&self) -> Workbench<'_> {
        let workbench = Workbench::new(self, &State::default(), &Default::default());
        workbench.learn_from_checkouts(None);
        workbench
    }
}
