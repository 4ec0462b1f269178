//! The gate on the way out. A checkpoint knows only what the machine knew at the time, so the
//! revisions that have never been sent are judged again, and written anew without what must not
//! leave. No edit goes with it: a version is encrypted, or a later one has replaced it, or it is
//! still in the live file and counts as an edit again.

use std::collections::{BTreeMap, BTreeSet};

use super::gate::whole;
use crate::{
    BlobId, Changeset, Code, Conflict, Entry, Error, ManifestPath, Result, RevisionId,
    garden::{Garden, session::Session},
    machine::Base,
    manifest::{
        Flag, Manifest,
        settings::{CONFLICTS, DELETED, RELEASED},
    },
    repository::{ADOPTED, PurgeOf},
    safeguard::Safeguard,
    secrets::Fingerprints,
    store::Object,
    tree::Stat,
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
enum Offence {
    SecretPath,
    /// What the gate finds in its content.
    Content(String),
    /// It is an edit of a version that has since been purged, and so has what was to go.
    EditOfPurged,
}

/// A version in the clear, by its path and blob.
type Plaintext = (ManifestPath, BlobId);

struct Offender {
    entry: Entry,
    offence: Offence,
}

/// What takes the place of the offending versions.
#[derive(Default)]
struct Remedies {
    /// In an entry: the version encrypted, or else whatever the path had before.
    in_entries: BTreeMap<Plaintext, Option<Entry>>,
    /// As a conflict's other side: the version encrypted, or else no conflict.
    in_conflicts: BTreeMap<Plaintext, Option<Entry>>,
}

fn plaintext_of(entry: &Entry) -> Option<Plaintext> {
    Some((entry.path.clone(), entry.plain_blob()?))
}

impl Remedies {
    fn apply(&self, manifest: &mut Manifest, before: &Manifest) {
        let paths: BTreeSet<&ManifestPath> = self.in_entries.keys().map(|(path, _)| path).collect();
        for path in paths.into_iter().map(ManifestPath::as_str) {
            let Some(mut entry) = manifest.entries.get(path).cloned() else { continue };
            let Some(sealed) = plaintext_of(&entry).and_then(|it| self.in_entries.get(&it)) else {
                continue;
            };
            match (sealed, before.entries.get(path)) {
                (Some(sealed), _) => entry.take_content_of(sealed),
                (None, Some(earlier)) => {
                    entry.take_content_of(earlier);
                    entry.version.mode = earlier.version.mode;
                    entry.updated = earlier.updated;
                }
                (None, None) => {
                    manifest.entries.remove(path);
                    for section in [DELETED, RELEASED] {
                        manifest.settings.put(
                            section,
                            path,
                            before.settings.get(section, path).cloned(),
                        );
                    }
                    continue;
                }
            }
            manifest.entries.insert(entry);
        }
        for Conflict { id, reason, mut other } in manifest.conflicts() {
            let Some(sealed) = plaintext_of(&other).and_then(|it| self.in_conflicts.get(&it))
            else {
                continue;
            };
            manifest.settings.put(CONFLICTS, &id, None);
            if let Some(sealed) = sealed {
                other.take_content_of(sealed);
                Conflict::new(other, &reason).record_in(manifest);
            }
        }
    }
}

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
        let offenders = self.offenders(&unsent, sent, occasion)?;
        if offenders.is_empty() {
            return Ok(());
        }
        // Files that match the repository get their bases, which show that they have its version.
        self.survey(&offenders.keys().map(|(path, _)| path.clone()).collect())?;
        let remedies = self.remedies(&offenders)?;
        let before = self.manifest.clone();
        let sealed = remedies.in_entries.values().chain(remedies.in_conflicts.values()).flatten();
        self.workbench.keep(|| sealed.filter_map(Entry::blob).collect(), &*self.batch)?;
        let dropped: Vec<BlobId> = offenders.keys().map(|&(_, blob)| blob).collect();
        let signer = self.garden.author()?.signer;
        let batch = self.take_batch();
        let change = |manifest: &mut Manifest, before: &Manifest| remedies.apply(manifest, before);
        self.writer()?.rewrite(&unsent, &change, &dropped, &*batch, &signer)?;
        self.follow_head()?;
        self.move_bases(&remedies)?;
        self.note_what_is_held(&before, &offenders);
        Ok(())
    }

    /// Fails if a remote that has `held` would still be sent something that must not leave.
    pub(crate) fn check_sendable(&self, held: &[RevisionId]) -> Result<()> {
        let lacking = self.garden.repository.revisions_since(self.recorded.head, held)?;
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
        for (entry, content) in changeset.new_contents().filter(|(entry, _)| !entry.is_encrypted())
        {
            let earlier = Vec::from_iter(changeset.base().entry(&entry.path));
            let reason = match self.memory.must_seal(entry) {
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
                "give the passphrase, so that it can be encrypted; or end its conflict with `sg resolve {path} --keep` or `--other`"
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

    fn stands(&self, version: &Entry) -> bool {
        self.manifest
            .entries
            .get(version.path.as_str())
            .is_some_and(|now| now.blob() == version.blob())
    }

    fn is_in_conflict(&self, version: &Entry) -> bool {
        self.manifest.conflicts().iter().any(|it| plaintext_of(&it.other) == plaintext_of(version))
    }

    /// Whether this machine's file has the version, or an edit of it. A template's has only its output.
    fn is_live(&self, version: &Entry) -> bool {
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
    ) -> Result<BTreeMap<Plaintext, Offender>> {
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
        let mut versions = BTreeMap::new();
        for &id in revisions {
            let delta = repository.revision(id)?.delta()?;
            versions
                .extend(delta.entries().filter_map(|entry| Some((plaintext_of(&entry)?, entry))));
        }
        for (plaintext, entry) in versions {
            let offence = if self.memory.must_seal(&entry) {
                Some(Offence::SecretPath)
            } else if purged.contains(&entry.path) {
                Some(Offence::EditOfPurged)
            } else if reads_content {
                self.offence_in_content(&entry, plaintext.1, &public)?
            } else {
                None
            };
            if let Some(offence) = offence
                && repository.contains(Object::Blob(plaintext.1))?
            {
                offenders.insert(plaintext, Offender { entry, offence });
            }
        }
        self.excuse_sent(&mut offenders, sent).map(|()| offenders)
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
    fn excuse_sent(
        &self,
        offenders: &mut BTreeMap<Plaintext, Offender>,
        sent: &[RevisionId],
    ) -> Result<()> {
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

    fn remedies(&self, offenders: &BTreeMap<Plaintext, Offender>) -> Result<Remedies> {
        let mut remedies = Remedies::default();
        // With the standing version of such a path left as it is, its older ones cannot go either.
        let mut stuck = BTreeSet::new();
        for (plaintext, Offender { entry, offence }) in offenders {
            let is_in_conflict = self.is_in_conflict(entry);
            let belongs_sealed = *offence == Offence::SecretPath
                && (self.memory.is_encrypted(&entry.path) || self.stands(entry));
            let needs_key = belongs_sealed || is_in_conflict && *offence != Offence::EditOfPurged;
            let sealed = match needs_key && self.workbench.key_at_hand()?.is_some() {
                true => Some(self.workbench.encrypted(entry)?),
                false => None,
            };
            let in_entry = sealed.clone().filter(|_| belongs_sealed);
            if in_entry.is_none() && self.stands(entry) && !self.is_live(entry) {
                stuck.insert(&entry.path);
            }
            remedies.in_entries.insert(plaintext.clone(), in_entry);
            if sealed.is_some() || !is_in_conflict {
                remedies.in_conflicts.insert(plaintext.clone(), sealed);
            }
        }
        remedies.in_entries.retain(|(path, _), _| !stuck.contains(path));
        Ok(remedies)
    }

    /// A base of a version that is encrypted now follows it. One of a version that is gone goes
    /// back to what the path had before, so that the file counts as an edit of that.
    fn move_bases(&mut self, remedies: &Remedies) -> Result<()> {
        for ((path, blob), sealed) in &remedies.in_entries {
            let base = self.bases.get(path.as_str());
            let Some(mut base) =
                base.filter(|base| base.entry.plain_blob() == Some(*blob)).cloned()
            else {
                continue;
            };
            let moved = match sealed {
                Some(sealed) if base.entry.is_opaque() => {
                    base.entry.take_content_of(sealed);
                    Some(base)
                }
                Some(sealed) => {
                    let on_disk = base.version_on_disk().clone();
                    base.entry.take_content_of(sealed);
                    Some(self.workbench.base(base.entry, on_disk, base.stat)?)
                }
                None => self.base_after_withdrawal(&base),
            };
            self.bases.put(path.clone(), moved);
        }
        self.bases.compact();
        Ok(())
    }

    fn base_after_withdrawal(&mut self, old: &Base) -> Option<Base> {
        let path = old.path();
        let now = self.manifest.entries.get(path.as_str())?;
        let was_the_newest = !old.entry.is(Flag::Template)
            && !now.is(Flag::Template)
            && now.updated <= old.entry.updated;
        // It holds a person's edit, since it was once added as it is.
        if now.is(Flag::Locked) {
            self.memory.spared.insert(path.clone());
        }
        was_the_newest.then(|| Base::edited(now.clone()))
    }

    fn note_what_is_held(&mut self, before: &Manifest, offenders: &BTreeMap<Plaintext, Offender>) {
        for Offender { entry, offence } in offenders.values() {
            let path = &entry.path;
            let stood =
                before.entries.get(path.as_str()).is_some_and(|old| old.blob() == entry.blob());
            let is_sealed =
                self.manifest.entries.get(path.as_str()).is_some_and(Entry::is_encrypted);
            if let (Offence::Content(reason), true) =
                (offence, stood && !self.stands(entry) && !is_sealed)
            {
                if self.manifest.entries.get(path.as_str()).is_none() {
                    self.memory.held.insert(path.clone(), reason.clone());
                }
                self.report.recorded.retain(|change| change.path != *path);
                self.report.note(path, self.workbench.held_back(path, reason));
            }
        }
    }
}
