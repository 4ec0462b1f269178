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
        ADOPTED, BlobId, Code, Entry, Error, Flag, Manifest, ManifestPath, Renames, Result,
        RevisionId, key_named_in, limits,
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
    Merge { base: &'a Manifest, theirs: &'a Manifest, their_head: RevisionId },
    /// They are about to be sent, so their content is read too.
    Sending,
}

/// Why a version must not leave.
#[derive(Clone, PartialEq)]
pub(super) enum BlockCause {
    SecretPath,
    /// What the gate finds in its content.
    Content(String),
    /// It is an edit of a version that has since been purged, so it may hold the purged content.
    EditOfPurged,
    /// It is encrypted under a key that the other side has replaced, which a removed slot may open.
    ReplacedKey,
    /// It is purged already, so it cannot take the place of a later version that goes.
    Gone,
}

/// A version, by its path and blob.
pub(super) type VersionKey = (ManifestPath, BlobId);

pub(super) fn key_of(entry: &Entry) -> Option<VersionKey> {
    Some((entry.path.clone(), entry.blob()?))
}

pub(super) struct BlockedVersion {
    pub(super) entry: Entry,
    pub(super) cause: BlockCause,
}

pub(super) type BlockedVersions = BTreeMap<VersionKey, BlockedVersion>;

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

    /// Fails if a remote that has the heads `sent`, its own first, would still be sent something
    /// that must not leave.
    pub(crate) fn check_sendable(&self, sent: &[RevisionId]) -> Result<()> {
        let repository = &self.workspace.repository;
        self.check_settings(&repository.manifest_or_empty(sent.first().copied())?, self.manifest)?;
        let lacking = repository.revisions_since(self.head, sent)?;
        let blocked = self.find_blocked_versions(&lacking, sent, CheckBefore::Sending)?;
        // Name a version that is still in use, if any: once that is settled, the old ones go too.
        let is_old = |entry: &Entry| !self.is_current(entry) && !self.is_in_conflict(entry);
        match blocked.into_values().min_by_key(|it| is_old(&it.entry)) {
            Some(first) => Err(self.refusal(&first).about(&first.entry.path)),
            None => Ok(()),
        }
    }

    /// The same for a proposal, which brings only each path's latest version.
    pub(crate) fn check_proposal(&self, changeset: &Changeset) -> Result<()> {
        self.check_settings(&changeset.base().manifest, changeset.result())?;
        let renames = changeset.renames();
        for (entry, content) in changeset.new_contents() {
            if entry.is_encrypted() && !self.contents.gate.is_plaintext(content)? {
                continue;
            }
            let earlier = Vec::from_iter(
                changeset.base().entry(renames.former_of(&entry.path).unwrap_or(&entry.path)),
            );
            let reason = if entry.is_encrypted() || self.memory.must_seal(entry) {
                Some("it is a secret, and is in the clear".into())
            } else {
                let suspicion =
                    self.contents.gate.suspect_for(entry, &mut whole(content), &earlier)?;
                suspicion.map(|it| it.reason())
            };
            if let Some(reason) = reason {
                return Err(self.contents.held_back(&entry.path, &reason).about(&entry.path));
            }
        }
        Ok(())
    }

    fn refusal(&self, BlockedVersion { entry, cause }: &BlockedVersion) -> Error {
        let path = entry.path.quoted();
        let why = match cause {
            BlockCause::Content(reason) => reason,
            _ => "it is a secret",
        };
        let hint = if self.is_in_conflict(entry) {
            format!(
                "give the passphrase, so that it can be encrypted; or end its conflict with `sg resolve {path} --keep`"
            )
        } else if !self.is_current(entry) {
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

    /// Whether the manifest has this version at its path.
    pub(super) fn is_current(&self, entry: &Entry) -> bool {
        self.manifest.entries.get(entry.path.as_str()).is_some_and(|now| now.blob() == entry.blob())
    }

    /// Whether this version is the other side of an open conflict.
    pub(super) fn is_in_conflict(&self, entry: &Entry) -> bool {
        self.manifest.conflicts().iter().any(|it| key_of(&it.other) == key_of(entry))
    }

    /// Whether this machine's file has this version, or an edit of it. A template's file has only
    /// its output, and so never counts.
    pub(super) fn is_live(&self, entry: &Entry) -> bool {
        let base = self.bases.get(entry.path.as_str());
        !entry.is(Flag::Template)
            && base.is_some_and(|base| base.entry.blob() == entry.blob())
            && self.workspace.stat(&entry.path).is_some_and(|stat| stat.is_file())
    }

    pub(super) fn find_blocked_versions(
        &self,
        revisions: &[RevisionId],
        sent: &[RevisionId],
        occasion: CheckBefore,
    ) -> Result<BlockedVersions> {
        let repository = &self.workspace.repository;
        let mut blocked = BTreeMap::new();
        if !Safeguard::GateOut.is_on() || revisions.is_empty() {
            return Ok(blocked);
        }
        let purged = match occasion {
            CheckBefore::Merge { base, theirs, .. } => self.paths_purged(base, theirs)?,
            CheckBefore::Sending => BTreeSet::new(),
        };
        let reads_content = matches!(occasion, CheckBefore::Sending);
        let public: Vec<Manifest> = if reads_content {
            sent.iter().filter_map(|&id| repository.manifest_at(id).ok()).collect()
        } else {
            Vec::new()
        };
        let falsely_encrypted = self.falsely_encrypted(revisions)?;
        let secret_by_rename = self.secret_by_rename(revisions, occasion)?;
        let renames = if reads_content {
            repository.renames_since(self.head, sent)?
        } else {
            Renames::default()
        };
        for (key, mut entry) in self.versions_in(revisions)? {
            let cause = if falsely_encrypted.contains(&key.1) && entry.is_encrypted() {
                entry.set(Flag::Encrypted, false);
                Some(BlockCause::SecretPath)
            } else if entry.is_encrypted() {
                self.can_leave_a_replaced_key(&entry, occasion).then_some(BlockCause::ReplacedKey)
            } else if self.memory.must_seal(&entry) || secret_by_rename.contains(&key) {
                Some(BlockCause::SecretPath)
            } else if purged.contains(&entry.path) {
                Some(BlockCause::EditOfPurged)
            } else if reads_content {
                self.cause_in_content(&entry, key.1, &public, renames.former_of(&entry.path))?
            } else {
                None
            };
            if let Some(cause) = cause
                && repository.contains(Object::Blob(key.1))?
            {
                blocked.insert(key, BlockedVersion { entry, cause });
            }
        }
        self.excuse_sent(&mut blocked, sent)?;
        Ok(blocked)
    }

    fn versions_in(&self, revisions: &[RevisionId]) -> Result<BTreeMap<VersionKey, Entry>> {
        let mut versions = BTreeMap::new();
        for &id in revisions {
            let delta = self.workspace.repository.revision(id)?.delta()?;
            versions.extend(delta.entries().filter_map(|entry| Some((key_of(&entry)?, entry))));
        }
        Ok(versions)
    }

    /// The versions that files had under a former name, if their present one is a secret path.
    fn secret_by_rename(
        &self,
        revisions: &[RevisionId],
        occasion: CheckBefore,
    ) -> Result<BTreeSet<VersionKey>> {
        let repository = &self.workspace.repository;
        let mut found = BTreeSet::new();
        if self.memory.encrypted.is_empty() {
            return Ok(found);
        }
        let mut renaming = revisions.to_vec();
        if let CheckBefore::Merge { their_head, .. } = occasion {
            renaming.extend(repository.revisions_since(Some(their_head), self.head.as_slice())?);
        }
        let former =
            repository.former_names_in(&renaming, &|path| self.memory.is_encrypted(path))?;
        for &id in revisions.iter().filter(|_| former.paths().next().is_some()) {
            for entry in repository.revision(id)?.delta()?.entries() {
                if former.has(&entry.path, id)? {
                    found.extend(key_of(&entry));
                }
            }
        }
        Ok(found)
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
                // A blob that cannot be read is not sent either.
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
        blocked: &mut BlockedVersions,
    ) -> Result<()> {
        let paths: BTreeSet<ManifestPath> = blocked.keys().map(|(path, _)| path.clone()).collect();
        for (key, entry) in self.versions_in(unsent)? {
            if paths.contains(&entry.path) && !self.contents.blobs.has_content(&entry) {
                blocked.insert(key, BlockedVersion { entry, cause: BlockCause::Gone });
            }
        }
        Ok(())
    }

    /// Whether the other side has just replaced the entry's key, and the new one is at hand.
    fn can_leave_a_replaced_key(&self, entry: &Entry, occasion: CheckBefore) -> bool {
        let CheckBefore::Merge { base, theirs, .. } = occasion else { return false };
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

    fn cause_in_content(
        &self,
        entry: &Entry,
        blob: BlobId,
        public: &[Manifest],
        former_name: Option<&ManifestPath>,
    ) -> Result<Option<BlockCause>> {
        let path = entry.path.as_str();
        let is_allowed = |entry: &Entry| entry.is(Flag::AllowSecret);
        if is_allowed(entry) || self.manifest.entries.get(path).is_some_and(is_allowed) {
            return Ok(None);
        }
        let sent_as = former_name.map_or(path, ManifestPath::as_str);
        let earlier: Vec<&Entry> =
            public.iter().filter_map(|manifest| manifest.entries.get(sent_as)).collect();
        let mut feed =
            |sink: &mut dyn FnMut(&[u8]) -> Result<()>| self.contents.blobs.stream(blob, sink);
        match self.contents.gate.suspect(&mut feed, &earlier) {
            // A purged or damaged blob is not sent either.
            Err(error) if matches!(error.code(), Code::Purged | Code::Damaged) => Ok(None),
            suspicion => Ok(suspicion?.map(|it| BlockCause::Content(it.reason()))),
        }
    }

    /// Unblocks the versions that have been sent already, unless the other side has purged them.
    fn excuse_sent(&self, blocked: &mut BlockedVersions, sent: &[RevisionId]) -> Result<()> {
        let repository = &self.workspace.repository;
        let mut read = Vec::new();
        for &head in sent {
            if blocked.is_empty() || !repository.contains(Object::Revision(head))? {
                continue;
            }
            let purges = repository.purges(&repository.manifest_at(head)?)?;
            let mut blobs = BTreeSet::new();
            for id in repository.revisions_since(Some(head), &read)? {
                blobs.extend(repository.revision(id)?.delta()?.blobs());
            }
            blocked.retain(|(_, blob), _| !blobs.contains(blob) || purges.covers(*blob));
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
