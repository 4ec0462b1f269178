//! The one gate for plaintext. It judges content by its form, and by its likeness to the secrets
//! that this machine has seen. The engine's `secret_paths` judges by path, and its `outgoing`
//! applies both again before anything leaves.

use std::{
    collections::BTreeMap,
    sync::{
        Arc, Mutex, MutexGuard, OnceLock, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard,
    },
};

use super::buffer::BlobBuffer;
use crate::{
    machine::Machine,
    model::{Entry, Error, Flag, ManifestPath, Result},
    safeguard::Safeguard,
    secrets::{Comparison, CredentialScan, Fingerprints, Key, Likeness},
};

type Sink<'a> = &'a mut dyn FnMut(&[u8]) -> Result<()>;

/// A source of content, which passes it to a sink part by part.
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
        let secret = if likeness.is_fetched() {
            format!("what {} returned", likeness.source())
        } else {
            format!("the secret {}", likeness.source())
        };
        match likeness {
            Likeness::Copy(_) => format!("it is a copy of {secret}"),
            Likeness::EditedCopy(_) => format!("it seems to be an edited copy of {secret}"),
            Likeness::Quote(_) => format!("it has a part of {secret}"),
        }
    }

    /// Whether the whole file is a copy of a secret, so that no edit of it makes it safe.
    pub(crate) fn is_copy(&self) -> bool {
        matches!(self, Self::Like(Likeness::Copy(_) | Likeness::EditedCopy(_)))
    }
}

pub(crate) struct Gate<'w> {
    machine: &'w Machine,
    blobs: Arc<BlobBuffer>,
    had_fingerprints: OnceLock<bool>,
    fingerprints: OnceLock<Result<RwLock<Fingerprints>>>,
    /// The new files that this command has taken for copies of a secret, and why.
    held_files: Mutex<BTreeMap<ManifestPath, String>>,
}

impl<'w> Gate<'w> {
    pub(crate) fn new(machine: &'w Machine, blobs: Arc<BlobBuffer>) -> Self {
        Self {
            machine,
            blobs,
            had_fingerprints: OnceLock::new(),
            fingerprints: OnceLock::new(),
            held_files: Mutex::default(),
        }
    }

    fn loaded_fingerprints(&self) -> Result<&RwLock<Fingerprints>> {
        let load = || self.machine.load_fingerprints().map(RwLock::new);
        self.fingerprints.get_or_init(load).as_ref().map_err(Error::clone)
    }

    /// `None` on a machine that has never seen a secret, which is then spared loading them.
    pub(crate) fn fingerprints(&self) -> Result<Option<RwLockReadGuard<'_, Fingerprints>>> {
        let had_any = self.had_fingerprints.get_or_init(|| self.machine.has_fingerprints());
        if !had_any && self.fingerprints.get().is_none() {
            return Ok(None);
        }
        Ok(Some(self.loaded_fingerprints()?.read().unwrap_or_else(PoisonError::into_inner)))
    }

    pub(crate) fn fingerprints_mut(&self) -> Result<RwLockWriteGuard<'_, Fingerprints>> {
        Ok(self.loaded_fingerprints()?.write().unwrap_or_else(PoisonError::into_inner))
    }

    /// Makes the fingerprints that this command has added durable, and returns whether there are
    /// any.
    pub(crate) fn flush_fingerprints(&self) -> Result<bool> {
        match self.fingerprints.get() {
            Some(Ok(_)) => self.fingerprints_mut()?.flush(),
            _ => Ok(false),
        }
    }

    pub(crate) fn held_files(&self) -> MutexGuard<'_, BTreeMap<ManifestPath, String>> {
        self.held_files.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Remembers a version of a secret file.
    pub(crate) fn learn_secret(&self, path: &ManifestPath, bytes: &[u8]) -> Result<()> {
        self.fingerprints_mut()?.learn_file(path.as_str(), bytes)
    }

    /// Why content seems to be a secret, if it does. What the path's `earlier` versions had in the
    /// clear is no new leak, and does not count.
    pub(crate) fn suspect(&self, feed: Feed, earlier: &[&Entry]) -> Result<Option<Suspicion>> {
        let fingerprints = self.fingerprints()?.filter(|_| Safeguard::Fingerprints.is_on());
        let mut comparison = fingerprints.as_deref().map(Comparison::new);
        let mut scan = CredentialScan::default();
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
                let Some(blob) = entry.plain_blob() else { continue };
                let mut before = Comparison::new(fingerprints);
                let read = self.blobs.stream(blob, &mut |part| {
                    before.feed(part);
                    Ok(())
                });
                // A version that is purged or damaged excuses nothing.
                if read.is_ok() {
                    comparison.excuse(&before);
                }
            }
            likeness = comparison.likeness();
        }
        Ok(likeness.map(Suspicion::Like).or(form.map(|(what, line)| Suspicion::Form(what, line))))
    }

    /// The same for content that is to become `entry`'s, which may be encrypted or allowed
    /// anything.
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
        let form = CredentialScan::default().feed(text.as_bytes());
        Ok(quote.or(form.map(|(what, line)| Suspicion::Form(what, line))))
    }

    /// Whether what an outside edit calls ciphertext is plaintext. That takes no key to tell.
    pub(crate) fn is_plaintext(&self, claimed_ciphertext: &[u8]) -> Result<bool> {
        Ok(!Key::could_have_sealed(claimed_ciphertext)
            || self.suspect(&mut whole(claimed_ciphertext), &[])?.is_some())
    }

    /// Whether a source has a value that `secret()` returned, or a line that it shaped in this
    /// template.
    pub(crate) fn has_fetched_secret(&self, path: &ManifestPath, source: &[u8]) -> Result<bool> {
        Ok(match self.suspect(&mut whole(source), &[])? {
            Some(Suspicion::Like(likeness)) => {
                likeness.is_fetched() || likeness.source() == path.as_str()
            }
            _ => false,
        })
    }
}
