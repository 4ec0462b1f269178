//! The gate on the way out. A checkpoint knows only what the machine knew at the time, so the
//! revisions that have never been sent are judged again, and written anew without what must not
//! leave. `remedies` says what takes its place.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    disk::Stat,
    garden::{Garden, content::whole, engine::session::Session},
    model::{BlobId, Code, Entry, Error, Flag, Manifest, ManifestPath, Result, RevisionId, limits},
    repository::{ADOPTED, Changeset, Draft, PurgeOf},
    safeguard::Safeguard,
    secrets::{Fingerprints, Key, Ring},
    store::Object,
};

/// Why the unsent revisions are being judged.
#[derive(Clone, Copy)]
pub(crate) enum Occasion<'a> {
    /// Another side is about to be merged in, with what it has encrypted and purged since `base`.
    Merge { base: &'a Manifest, theirs: &'a Manifest },
    /// Everything is known that can be.
    Sending,
}

#[derive(Clone, PartialEq)]
pub(super) enum Offence {
    SecretPath,
    /// What the gate finds in its content.
    Content(String),
    /// It is an edit of a version that has since been purged, and so has what was to go.
    EditOfPurged,
    /// It is encrypted under a key that the other side has replaced, and a removed slot may open.
    ReplacedKey,
    /// It is purged already, so it cannot take the place of a later version that goes.
    Gone,
}

/// A version, by its path and blob.
pub(super) type VersionKey = (ManifestPath, BlobId);

pub(super) fn key_of(entry: &Entry) -> Option<VersionKey> {
    Some((entry.path.clone(), entry.blob()?))
}

pub(super) struct Offender {
    pub(super) entry: Entry,
    pub(super) offence: Offence,
}

pub(super) type Offenders = BTreeMap<VersionKey, Offender>;

impl Garden {
    /// Whether the gate could find anything in these revisions that it did not on their way in.
    pub(crate) fn may_hold_secrets(
        &self,
        manifest: &Manifest,
        revisions: &[RevisionId],
    ) -> Result<bool> {
        if manifest.settings.has_encryption() || Fingerprints::exist(&self.context.state_dir) {
            return Ok(true);
        }
        for &id in revisions {
            if self.repository.revision(id)?.info.trailers.contains_key(ADOPTED) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

impl Session<'_> {
    /// Takes what must not leave out of the revisions that none of `sent` leads to. Call it before
    /// anything is changed or planned.
    pub(crate) fn clean_unsent(&mut self, sent: &[RevisionId], occasion: Occasion) -> Result<()> {
        let unsent = self.garden.repository.revisions_since(self.recorded.head, sent)?;
        let mut offenders = self.offenders(&unsent, sent, occasion)?;
        if offenders.is_empty() {
            return Ok(());
        }
        self.add_purged_versions(&unsent, &mut offenders)?;
        // Files that match the repository get their bases, which show that they have its version.
        self.survey(&offenders.keys().map(|(path, _)| path.clone()).collect())?;
        let remedies = self.remedies(&offenders, sent)?;
        self.save_withdrawn(&offenders, &remedies)?;
        let before = self.manifest.clone();
        self.workbench.keep(|| remedies.blobs(), &*self.batch)?;
        let dropped: Vec<BlobId> = offenders.keys().map(|&(_, blob)| blob).collect();
        let change =
            |draft: &mut Draft, before: &Manifest| remedies.apply(&mut draft.manifest, before);
        self.rewrite(&unsent, &change, &dropped)?;
        self.move_bases(&remedies)?;
        self.note_what_is_held(&before, &offenders);
        Ok(())
    }

    /// Writes the unsent revisions anew, without the blobs in `dropped`.
    pub(super) fn rewrite(
        &mut self,
        unsent: &[RevisionId],
        change: &dyn Fn(&mut Draft, &Manifest),
        dropped: &[BlobId],
    ) -> Result<()> {
        let signer = self.garden.author()?.signer;
        let batch = self.take_batch();
        self.writer()?.rewrite(unsent, change, dropped, &*batch, &signer)?;
        self.follow_head()?;
        // A daemon keeps what arrived of a push that then failed.
        let offered = self.garden.offered_head().filter(|offered| unsent.contains(offered));
        if self.garden.repository.descends(self.recorded.head, offered) != Ok(true) {
            self.report.skip(
                "~",
                "what is now kept from leaving may have reached the daemon, in a push that failed",
                "change the secret; a day after that push, `sg prune --remote` clears its remains",
            );
        }
        Ok(())
    }

    /// Fails if a remote at `theirs` would still be sent something that must not leave.
    pub(crate) fn check_sendable(&self, theirs: Option<RevisionId>) -> Result<()> {
        let repository = &self.garden.repository;
        self.check_hooks(&repository.manifest_or_empty(theirs)?, &self.manifest)?;
        let held = theirs.as_slice();
        let lacking = repository.revisions_since(self.recorded.head, held)?;
        let offenders = self.offenders(&lacking, held, Occasion::Sending)?.into_values();
        // Old versions go by themselves once the one that is still in use is settled.
        match offenders.min_by_key(|it| !self.stands(&it.entry) && !self.is_in_conflict(&it.entry))
        {
            Some(offender) => Err(self.refusal(&offender).about(&offender.entry.path)),
            None => Ok(()),
        }
    }

    /// The same for a proposal, which brings only each path's latest version.
    pub(crate) fn check_proposal(&self, changeset: &Changeset) -> Result<()> {
        self.check_hooks(&changeset.base().manifest, changeset.result())?;
        for (entry, content) in changeset.new_contents() {
            if entry.is_encrypted() && !self.workbench.is_plaintext(content)? {
                continue;
            }
            let earlier = Vec::from_iter(changeset.base().entry(&entry.path));
            let reason = match entry.is_encrypted() || self.memory.must_seal(entry) {
                true => Some("it is a secret, and is in the clear".into()),
                false => self
                    .workbench
                    .suspect_for(entry, &mut whole(content), &earlier)?
                    .map(|it| it.reason()),
            };
            if let Some(reason) = reason {
                return Err(self.workbench.held_back(&entry.path, &reason).about(&entry.path));
            }
        }
        Ok(())
    }

    fn refusal(&self, Offender { entry, offence }: &Offender) -> Error {
        let path = entry.path.quoted();
        let why = match offence {
            Offence::Content(reason) => reason,
            _ => "it is a secret",
        };
        let hint = if self.is_in_conflict(entry) {
            format!(
                "give the passphrase, so that it can be encrypted; or end its conflict with `sg resolve {path} --keep`"
            )
        } else if !self.stands(entry) {
            format!("`sg prune --purge {path}` drops its old versions")
        } else if entry.is(Flag::Template) {
            format!(
                "take the secret out with `sg edit {path}`; or give the passphrase, and run `sg add --encrypt {path}`"
            )
        } else {
            format!(
                "`sg restore {path}` writes it here, for `sg add --encrypt {path}` or `--allow-secret`; or `sg remove {path}`"
            )
        };
        Error::new(
            Code::Secret,
            format!("{why}, and a version of it is in the clear, so nothing was sent"),
            hint,
        )
    }

    pub(super) fn stands(&self, version: &Entry) -> bool {
        self.manifest
            .entries
            .get(version.path.as_str())
            .is_some_and(|now| now.blob() == version.blob())
    }

    pub(super) fn is_in_conflict(&self, version: &Entry) -> bool {
        self.manifest.conflicts().iter().any(|it| key_of(&it.other) == key_of(version))
    }

    /// Whether this machine's file has the version, or an edit of it. A template's has only its output.
    pub(super) fn is_live(&self, version: &Entry) -> bool {
        let base = self.bases.get(version.path.as_str());
        !version.is(Flag::Template)
            && base.is_some_and(|base| base.entry.blob() == version.blob())
            && Stat::of_path(&version.path.on_disk(&self.garden.root))
                .is_ok_and(|stat| stat.file_type().is_file())
    }

    fn offenders(
        &self,
        revisions: &[RevisionId],
        sent: &[RevisionId],
        occasion: Occasion,
    ) -> Result<Offenders> {
        let repository = &self.garden.repository;
        let mut offenders = BTreeMap::new();
        if !Safeguard::GateOut.is_on() || revisions.is_empty() {
            return Ok(offenders);
        }
        let purged = match occasion {
            Occasion::Merge { base, theirs } => self.paths_purged(base, theirs)?,
            Occasion::Sending => BTreeSet::new(),
        };
        let reads_content = matches!(occasion, Occasion::Sending);
        let public: Vec<Manifest> = match reads_content {
            true => sent.iter().filter_map(|&id| repository.manifest_at(id).ok()).collect(),
            false => Vec::new(),
        };
        let falsely_encrypted = self.falsely_encrypted(revisions)?;
        for (key, mut entry) in self.versions_in(revisions)? {
            let offence = if falsely_encrypted.contains(&key.1) && entry.is_encrypted() {
                entry.set(Flag::Encrypted, false);
                Some(Offence::SecretPath)
            } else if entry.is_encrypted() {
                self.can_leave_a_replaced_key(&entry, occasion).then_some(Offence::ReplacedKey)
            } else if self.memory.must_seal(&entry) {
                Some(Offence::SecretPath)
            } else if purged.contains(&entry.path) {
                Some(Offence::EditOfPurged)
            } else if reads_content {
                self.offence_in_content(&entry, key.1, &public)?
            } else {
                None
            };
            if let Some(offence) = offence
                && repository.contains(Object::Blob(key.1))?
            {
                offenders.insert(key, Offender { entry, offence });
            }
        }
        self.excuse_sent(&mut offenders, sent).map(|()| offenders)
    }

    fn versions_in(&self, revisions: &[RevisionId]) -> Result<BTreeMap<VersionKey, Entry>> {
        let mut versions = BTreeMap::new();
        for &id in revisions {
            let delta = self.garden.repository.revision(id)?.delta()?;
            versions.extend(delta.entries().filter_map(|entry| Some((key_of(&entry)?, entry))));
        }
        Ok(versions)
    }

    /// The blobs that an outside edit has marked encrypted, although they are in the clear.
    fn falsely_encrypted(&self, revisions: &[RevisionId]) -> Result<BTreeSet<BlobId>> {
        let repository = &self.garden.repository;
        let mut found = BTreeSet::new();
        for &id in revisions {
            let revision = repository.revision(id)?;
            if !revision.info.trailers.contains_key(ADOPTED) {
                continue;
            }
            for entry in revision.delta()?.entries().filter(Entry::is_encrypted) {
                // What is not here whole is not sent either.
                if let Some(blob) = entry.blob()
                    && let Ok(bytes) = repository.read_blob(blob, limits::ENCRYPTED_BYTES)
                    && self.workbench.is_plaintext(&bytes)?
                {
                    found.insert(blob);
                }
            }
        }
        Ok(found)
    }

    fn add_purged_versions(&self, unsent: &[RevisionId], offenders: &mut Offenders) -> Result<()> {
        let paths: BTreeSet<ManifestPath> =
            offenders.keys().map(|(path, _)| path.clone()).collect();
        for (key, entry) in self.versions_in(unsent)? {
            if paths.contains(&entry.path) && !self.workbench.has_content(&entry) {
                offenders.insert(key, Offender { entry, offence: Offence::Gone });
            }
        }
        Ok(())
    }

    /// Whether the other side has just replaced the entry's key, and the new one is at hand.
    fn can_leave_a_replaced_key(&self, entry: &Entry, occasion: Occasion) -> bool {
        let Occasion::Merge { base, theirs } = occasion else { return false };
        let Some(id) = entry.plaintext_hash().and_then(Key::named_in) else { return false };
        Ring::is_replaced(&theirs.settings, id)
            && !Ring::is_replaced(&base.settings, id)
            && self.workbench.key_at_hand().is_ok_and(|key| key.is_some())
            && self.workbench.read(entry, limits::ENCRYPTED_BYTES).is_ok()
    }

    /// The paths whose version in `base` the other side has purged by name.
    fn paths_purged(&self, base: &Manifest, theirs: &Manifest) -> Result<BTreeSet<ManifestPath>> {
        let purges = self.garden.repository.purges_between(base, theirs, Some(PurgeOf::Paths))?;
        let changed =
            if purges.is_empty() { Vec::new() } else { base.entries.differences(&theirs.entries) };
        let purged = changed
            .into_iter()
            .filter_map(|(old, _)| old)
            .filter(|old| old.blob().is_some_and(|blob| purges.covers(blob)));
        Ok(purged.map(|old| old.path.clone()).collect())
    }

    fn offence_in_content(
        &self,
        entry: &Entry,
        blob: BlobId,
        public: &[Manifest],
    ) -> Result<Option<Offence>> {
        let path = entry.path.as_str();
        let is_allowed = |entry: &Entry| entry.is(Flag::AllowSecret);
        if is_allowed(entry) || self.manifest.entries.get(path).is_some_and(is_allowed) {
            return Ok(None);
        }
        let earlier: Vec<&Entry> =
            public.iter().filter_map(|manifest| manifest.entries.get(path)).collect();
        match self.workbench.suspect(&mut |sink| self.workbench.stream(blob, sink), &earlier) {
            // What is not here whole is not sent either.
            Err(error) if matches!(error.code(), Code::Purged | Code::Damaged) => Ok(None),
            suspicion => Ok(suspicion?.map(|it| Offence::Content(it.reason()))),
        }
    }

    /// What the other side has already cannot be kept from it.
    fn excuse_sent(&self, offenders: &mut Offenders, sent: &[RevisionId]) -> Result<()> {
        let repository = &self.garden.repository;
        let mut read = Vec::new();
        for &head in sent {
            if offenders.is_empty() || !repository.contains(Object::Revision(head))? {
                continue;
            }
            let purges = repository.purges(&repository.manifest_at(head)?)?;
            let mut blobs = BTreeSet::new();
            for id in repository.revisions_since(Some(head), &read)? {
                blobs.extend(repository.revision(id)?.delta()?.blobs());
            }
            offenders.retain(|(_, blob), _| !blobs.contains(blob) || purges.covers(*blob));
            read.push(head);
        }
        Ok(())
    }
}
