//! Finds the versions in unsent revisions that must not leave.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    garden::{
        content::{Contents, whole},
        engine::session::Session,
        workspace::Workspace,
    },
    machine::{Bases, Memory},
    model::{
        ADOPTED, BlobId, Code, Entry, Error, Flag, Manifest, ManifestPath, Result, RevisionId,
        key_named_in, limits,
    },
    repository::{Changeset, PurgeOf},
    safeguard::Safeguard,
    secrets::Ring,
    store::Object,
};

/// Why the unsent revisions are being judged.
#[derive(Clone, Copy)]
pub(crate) enum CheckBefore<'a> {
    /// Another side is about to be merged in, with what it has encrypted and purged since `base`.
    Merge { base: &'a Manifest, theirs: &'a Manifest },
    /// Everything is known that can be.
    Sending,
}

#[derive(Clone, PartialEq)]
pub(super) enum HoldReason {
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

pub(super) struct HeldVersion {
    pub(super) entry: Entry,
    pub(super) reason_held: HoldReason,
}

pub(super) type HeldVersions = BTreeMap<VersionKey, HeldVersion>;

/// Judges what is about to leave. It only reads.
pub(crate) struct Judge<'a> {
    pub(super) workspace: &'a Workspace,
    pub(super) head: Option<RevisionId>,
    pub(super) manifest: &'a Manifest,
    pub(super) contents: &'a Contents<'a>,
    pub(super) bases: &'a Bases,
    pub(super) memory: &'a Memory,
}

impl<'a> Judge<'a> {
    pub(crate) fn of(session: &'a Session) -> Self {
        Self {
            workspace: session.workspace,
            head: session.transaction.recorded.head,
            manifest: &session.transaction.manifest,
            contents: &session.contents,
            bases: &session.local.bases,
            memory: &session.local.memory,
        }
    }

    /// Fails if a remote at `theirs` would still be sent something that must not leave.
    pub(crate) fn check_sendable(&self, theirs: Option<RevisionId>) -> Result<()> {
        let repository = &self.workspace.repository;
        self.check_hooks(&repository.manifest_or_empty(theirs)?, &self.manifest)?;
        let held = theirs.as_slice();
        let lacking = repository.revisions_since(self.head, held)?;
        let held = self.find_held_versions(&lacking, held, CheckBefore::Sending)?.into_values();
        // Old versions go by themselves once the one that is still in use is settled.
        match held.min_by_key(|it| !self.stands(&it.entry) && !self.is_in_conflict(&it.entry)) {
            Some(version) => Err(self.refusal(&version).about(&version.entry.path)),
            None => Ok(()),
        }
    }

    /// The same for a proposal, which brings only each path's latest version.
    pub(crate) fn check_proposal(&self, changeset: &Changeset) -> Result<()> {
        self.check_hooks(&changeset.base().manifest, changeset.result())?;
        for (entry, content) in changeset.new_contents() {
            if entry.is_encrypted() && !self.contents.gate.is_plaintext(content)? {
                continue;
            }
            let earlier = Vec::from_iter(changeset.base().entry(&entry.path));
            let reason = match entry.is_encrypted() || self.memory.must_seal(entry) {
                true => Some("it is a secret, and is in the clear".into()),
                false => self
                    .contents
                    .gate
                    .suspect_for(entry, &mut whole(content), &earlier)?
                    .map(|it| it.reason()),
            };
            if let Some(reason) = reason {
                return Err(self.contents.held_back(&entry.path, &reason).about(&entry.path));
            }
        }
        Ok(())
    }

    fn refusal(&self, HeldVersion { entry, reason_held }: &HeldVersion) -> Error {
        let path = entry.path.quoted();
        let why = match reason_held {
            HoldReason::Content(reason) => reason,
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
            && self.workspace.stat(&version.path).is_some_and(|stat| stat.is_file())
    }

    pub(super) fn find_held_versions(
        &self,
        revisions: &[RevisionId],
        sent: &[RevisionId],
        occasion: CheckBefore,
    ) -> Result<HeldVersions> {
        let repository = &self.workspace.repository;
        let mut held = BTreeMap::new();
        if !Safeguard::GateOut.is_on() || revisions.is_empty() {
            return Ok(held);
        }
        let purged = match occasion {
            CheckBefore::Merge { base, theirs } => self.paths_purged(base, theirs)?,
            CheckBefore::Sending => BTreeSet::new(),
        };
        let reads_content = matches!(occasion, CheckBefore::Sending);
        let public: Vec<Manifest> = match reads_content {
            true => sent.iter().filter_map(|&id| repository.manifest_at(id).ok()).collect(),
            false => Vec::new(),
        };
        let falsely_encrypted = self.falsely_encrypted(revisions)?;
        for (key, mut entry) in self.versions_in(revisions)? {
            let reason_held = if falsely_encrypted.contains(&key.1) && entry.is_encrypted() {
                entry.set(Flag::Encrypted, false);
                Some(HoldReason::SecretPath)
            } else if entry.is_encrypted() {
                self.can_leave_a_replaced_key(&entry, occasion).then_some(HoldReason::ReplacedKey)
            } else if self.memory.must_seal(&entry) {
                Some(HoldReason::SecretPath)
            } else if purged.contains(&entry.path) {
                Some(HoldReason::EditOfPurged)
            } else if reads_content {
                self.reason_in_content(&entry, key.1, &public)?
            } else {
                None
            };
            if let Some(reason_held) = reason_held
                && repository.contains(Object::Blob(key.1))?
            {
                held.insert(key, HeldVersion { entry, reason_held });
            }
        }
        self.excuse_sent(&mut held, sent).map(|()| held)
    }

    fn versions_in(&self, revisions: &[RevisionId]) -> Result<BTreeMap<VersionKey, Entry>> {
        let mut versions = BTreeMap::new();
        for &id in revisions {
            let delta = self.workspace.repository.revision(id)?.delta()?;
            versions.extend(delta.entries().filter_map(|entry| Some((key_of(&entry)?, entry))));
        }
        Ok(versions)
    }

    /// The blobs that an outside edit has marked encrypted, although they are in the clear.
    fn falsely_encrypted(&self, revisions: &[RevisionId]) -> Result<BTreeSet<BlobId>> {
        let repository = &self.workspace.repository;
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
                    && self.contents.gate.is_plaintext(&bytes)?
                {
                    found.insert(blob);
                }
            }
        }
        Ok(found)
    }

    pub(super) fn add_purged_versions(
        &self,
        unsent: &[RevisionId],
        held: &mut HeldVersions,
    ) -> Result<()> {
        let paths: BTreeSet<ManifestPath> = held.keys().map(|(path, _)| path.clone()).collect();
        for (key, entry) in self.versions_in(unsent)? {
            if paths.contains(&entry.path) && !self.contents.blobs.has_content(&entry) {
                held.insert(key, HeldVersion { entry, reason_held: HoldReason::Gone });
            }
        }
        Ok(())
    }

    /// Whether the other side has just replaced the entry's key, and the new one is at hand.
    fn can_leave_a_replaced_key(&self, entry: &Entry, occasion: CheckBefore) -> bool {
        let CheckBefore::Merge { base, theirs } = occasion else { return false };
        let Some(id) = entry.plaintext_hash().and_then(key_named_in) else { return false };
        Ring::is_replaced(&theirs.settings, id)
            && !Ring::is_replaced(&base.settings, id)
            && self.contents.keyring.key_at_hand().is_ok_and(|key| key.is_some())
            && self.contents.read(entry, limits::ENCRYPTED_BYTES).is_ok()
    }

    /// The paths whose version in `base` the other side has purged by name.
    fn paths_purged(&self, base: &Manifest, theirs: &Manifest) -> Result<BTreeSet<ManifestPath>> {
        let purges =
            self.workspace.repository.purges_between(base, theirs, Some(PurgeOf::Paths))?;
        let changed =
            if purges.is_empty() { Vec::new() } else { base.entries.differences(&theirs.entries) };
        let purged = changed
            .into_iter()
            .filter_map(|(old, _)| old)
            .filter(|old| old.blob().is_some_and(|blob| purges.covers(blob)));
        Ok(purged.map(|old| old.path.clone()).collect())
    }

    fn reason_in_content(
        &self,
        entry: &Entry,
        blob: BlobId,
        public: &[Manifest],
    ) -> Result<Option<HoldReason>> {
        let path = entry.path.as_str();
        let is_allowed = |entry: &Entry| entry.is(Flag::AllowSecret);
        if is_allowed(entry) || self.manifest.entries.get(path).is_some_and(is_allowed) {
            return Ok(None);
        }
        let earlier: Vec<&Entry> =
            public.iter().filter_map(|manifest| manifest.entries.get(path)).collect();
        match self
            .contents
            .gate
            .suspect(&mut |sink| self.contents.blobs.stream(blob, sink), &earlier)
        {
            // What is not here whole is not sent either.
            Err(error) if matches!(error.code(), Code::Purged | Code::Damaged) => Ok(None),
            suspicion => Ok(suspicion?.map(|it| HoldReason::Content(it.reason()))),
        }
    }

    /// What the other side has already cannot be kept from it.
    fn excuse_sent(&self, held: &mut HeldVersions, sent: &[RevisionId]) -> Result<()> {
        let repository = &self.workspace.repository;
        let mut read = Vec::new();
        for &head in sent {
            if held.is_empty() || !repository.contains(Object::Revision(head))? {
                continue;
            }
            let purges = repository.purges(&repository.manifest_at(head)?)?;
            let mut blobs = BTreeSet::new();
            for id in repository.revisions_since(Some(head), &read)? {
                blobs.extend(repository.revision(id)?.delta()?.blobs());
            }
            held.retain(|(_, blob), _| !blobs.contains(blob) || purges.covers(*blob));
            read.push(head);
        }
        Ok(())
    }
}

/// Whether the gate could find anything in these revisions that it did not on their way in.
pub(crate) fn may_hold_secrets(
    workspace: &Workspace,
    manifest: &Manifest,
    revisions: &[RevisionId],
) -> Result<bool> {
    if manifest.settings.has_encryption() || workspace.machine.has_fingerprints() {
        return Ok(true);
    }
    for &id in revisions {
        if workspace.repository.revision(id)?.info.trailers.contains_key(ADOPTED) {
            return Ok(true);
        }
    }
    Ok(false)
}
