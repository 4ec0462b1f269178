//! Which paths are secret, and the last check of a revision before it is recorded. A path is secret
//! from the first revision that shows it encrypted until `add --decrypt`.

use super::session::Session;
use crate::{
    garden::content::whole,
    machine::undo::Record,
    model::{
        Conflict, Delta, Entry, Error, Flag, Manifest, ManifestPath, Result, Revision, RevisionId,
        limits,
        manifest::settings::{CONFLICTS, ENCRYPTED_MIRRORS},
    },
    repository::{ADOPTED, PROTOCOL},
    safeguard::Safeguard,
    template,
};

/// The trailer of a revision that `add --decrypt` made.
pub(crate) const DECRYPTED: &str = "decrypted";
/// Reading this many revisions again costs less than writing down that they were read.
const MOST_REREAD: usize = 32;

impl Session<'_> {
    /// Learns the secret paths from the head's history, and from that of a head that is about to be merged.
    pub(crate) fn learn_secret_paths(&mut self, incoming: Option<RevisionId>) -> Result<()> {
        let repository = &self.garden.repository;
        if let Some(incoming) = incoming {
            self.learn_new_templates(&repository.manifest_at(incoming)?);
        }
        let is_set_up = self.manifest.settings.has_encryption()
            || repository.manifest_or_empty(incoming)?.settings.has_encryption();
        if !is_set_up {
            return Ok(());
        }
        if Safeguard::SecretHistory.is_on() {
            self.read_history(incoming)?;
        }
        let files = self.manifest.entries.iter().filter(|entry| entry.is_encrypted());
        let folders =
            self.manifest.settings.keys(ENCRYPTED_MIRRORS).filter_map(|it| it.parse().ok());
        for path in files.map(|entry| entry.path.clone()).chain(folders) {
            self.memory.encrypted.insert(path.clone(), true);
            self.memory.secrets.insert(path);
        }
        Ok(())
    }

    /// A plain file that arrives as a template with `secret()` in it has most likely held that secret.
    fn learn_new_templates(&mut self, incoming: &Manifest) {
        for pair in self.manifest.entries.differences(&incoming.entries) {
            if let (Some(old), Some(new)) = pair
                && !old.is_opaque()
                && new.is(Flag::Template)
                && !new.is_encrypted()
                && let Ok(source) = self.workbench.read(new, limits::TEXT_BYTES)
                && template::may_ask_for_secrets(&source)
            {
                self.memory.secrets.insert(new.path.clone());
            }
        }
    }

    fn read_history(&mut self, incoming: Option<RevisionId>) -> Result<()> {
        let repository = &self.garden.repository;
        let known = self.memory.encrypted.clone();
        let mut read: Vec<RevisionId> =
            self.memory.read_up_to.iter().filter_map(|id| id.parse().ok()).collect();
        let heads: Vec<RevisionId> = self.recorded.head.into_iter().chain(incoming).collect();
        let mut count = 0;
        for &head in &heads {
            for id in repository.revisions_since(Some(head), &read)? {
                self.read_revision(&*repository.revision(id)?)?;
                count += 1;
            }
            read.push(head);
        }
        if count > MOST_REREAD || self.memory.encrypted != known {
            self.memory.read_up_to = heads.iter().map(ToString::to_string).collect();
        }
        Ok(())
    }

    fn read_revision(&mut self, revision: &Revision) -> Result<()> {
        let (delta, info) = (revision.delta()?, &revision.info);
        let is_by_a_command = info.parents.len() == 1
            && !info.trailers.contains_key(ADOPTED)
            && !info.trailers.contains_key(PROTOCOL);
        for change in delta.settings.iter().filter(|change| change.section == ENCRYPTED_MIRRORS) {
            let Ok(folder) = change.key.parse::<ManifestPath>() else { continue };
            if change.value.is_some() {
                self.memory.encrypted.insert(folder, true);
            } else if is_by_a_command {
                self.memory.encrypted.remove(&folder);
            }
        }
        for entry in delta.put.iter().filter(|entry| entry.blob().is_some()) {
            // An earlier version left no trailer, but only decrypting took the flag from an entry.
            let was_encrypted = || {
                let before = self.garden.repository.manifest_or_empty(revision.first_parent())?;
                Ok::<_, Error>(
                    before.entries.get(entry.path.as_str()).is_some_and(Entry::is_encrypted),
                )
            };
            let is_decrypted = !entry.is_encrypted()
                && is_by_a_command
                && self.memory.is_encrypted(&entry.path)
                && (info.trailers.contains_key(DECRYPTED) || was_encrypted()?);
            if entry.is_encrypted() || is_decrypted {
                self.memory.encrypted.insert(entry.path.clone(), !is_decrypted);
            }
        }
        Ok(())
    }

    /// For `add --decrypt`: nothing at or beneath `root` is secret any more, nor are these files in it.
    pub(crate) fn forget_secrets<'p>(
        &mut self,
        root: &'p ManifestPath,
        files: impl Iterator<Item = &'p ManifestPath>,
    ) {
        self.memory.secrets.retain(|path| !path.is_within(root.as_str()));
        self.memory.encrypted.retain(|path, _| !path.is_within(root.as_str()));
        let within = files.filter(|path| path.is_within(root.as_str()));
        // Each is named, since a folder above may still be encrypted.
        self.memory.encrypted.extend(within.chain([root]).map(|path| (path.clone(), false)));
        self.memory.read_up_to = self.recorded.head.iter().map(ToString::to_string).collect();
    }

    /// Encrypts what the next revision would bring to a secret path in the clear, whichever command
    /// put it there: an old version that comes back, a merged text, a conflict's other side.
    pub(crate) fn seal_exposed(&mut self, merged: Option<&Manifest>) -> Result<()> {
        if self.memory.secrets.is_empty() && self.memory.encrypted.is_empty()
            || !Safeguard::GateIn.is_on()
        {
            return Ok(());
        }
        let parents: Vec<&Manifest> = [&self.recorded.manifest].into_iter().chain(merged).collect();
        let is_exposed =
            |entry: &Entry| entry.plain_blob().is_some() && self.memory.must_seal(entry);
        // A merge or a conflict must not fail for lack of a key. Its plaintext is in the repository
        // already, and `unsent` keeps it from leaving.
        let can_seal = || self.workbench.key_at_hand().map(|key| key.is_some());
        let mut manifest = self.manifest.clone();
        for entry in
            Delta::between(parents[0], &self.manifest).put.iter().filter(|it| is_exposed(it))
        {
            let stands_already = parents.iter().any(|parent| {
                parent
                    .entries
                    .get(entry.path.as_str())
                    .is_some_and(|old| old.blob() == entry.blob())
            });
            if !stands_already && (merged.is_none() || can_seal()?) {
                let why = "it has held secrets, so it is recorded only encrypted";
                let sealed = self
                    .workbench
                    .encrypted(entry)
                    .map_err(|error| error.about(why).about(&entry.path))?;
                manifest.entries.insert(sealed);
            }
        }
        for Conflict { id, reason, other } in self.manifest.conflicts() {
            let is_new = !parents.iter().any(|parent| parent.settings.has(CONFLICTS, &id));
            if is_new && is_exposed(&other) && can_seal()? {
                manifest.settings.put(CONFLICTS, &id, None);
                Conflict::new(self.workbench.encrypted(&other)?, &reason).record_in(&mut manifest);
            }
        }
        self.manifest = manifest;
        Ok(())
    }

    /// Seals the undo copies that were saved before they were known to hold a secret.
    pub(crate) fn seal_undo_copies(&self) -> Result<()> {
        let is_secret = |path: &ManifestPath, bytes: &[u8]| {
            self.memory.is_secret(path)
                || self.workbench.suspect(&mut whole(bytes), &[]) != Ok(None)
        };
        for record in Record::all(&self.checkout)? {
            record.seal_copies(self.garden.local_key()?, is_secret)?;
        }
        Ok(())
    }
}
