//! Which paths are secret, and the last check of a revision before it is recorded. A path is secret
//! from the first revision that shows it encrypted until `add --decrypt`.

use std::{collections::HashSet, io::Read};

use super::gate::whole;
use crate::{
    Conflict, Entry, ManifestPath, Result, RevisionId,
    garden::session::Session,
    limits,
    machine::undo::Record,
    manifest::{
        Content, Delta, Flag, Manifest,
        settings::{CONFLICTS, ENCRYPTED_MIRRORS},
    },
    repository::{ADOPTED, PROTOCOL},
    revision::Revision,
    safeguard::Safeguard,
    secrets::Key,
    tree::{Stat, open_file},
};

/// The trailer of a revision that `add --decrypt` made.
pub(crate) const DECRYPTED: &str = "decrypted";
/// Reading this many revisions again costs less than writing down that they were read.
const MOST_REREAD: usize = 32;

impl Session<'_> {
    /// Learns the secret paths from the head's history, and from that of a head that is about to be merged.
    pub(crate) fn learn_secret_paths(&mut self, incoming: Option<RevisionId>) -> Result<()> {
        let repository = &self.garden.repository;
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
                Ok::<_, crate::Error>(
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

    /// Learns the secret files as they are on disk now, before any copy of one can be taken for
    /// an ordinary file.
    pub(crate) fn learn_secret_files(&self) {
        let paths: HashSet<&ManifestPath> =
            self.memory.secrets.iter().chain(self.memory.encrypted.keys()).collect();
        let surveyor = self.surveyor();
        for entry in paths.into_iter().filter_map(|path| self.manifest.entries.get(path.as_str())) {
            let is_for_here = surveyor.reason_to_pass(entry).is_ok_and(|passed| passed.is_none());
            if entry.blob().is_some() && self.memory.is_secret(&entry.path) && is_for_here {
                // One that cannot be read is named by whichever step needs it.
                let _ = surveyor
                    .guard()
                    .locate(&entry.path)
                    .and_then(|place| self.learn_file(entry, &place));
            }
        }
    }

    fn learn_file(&self, entry: &Entry, place: &std::path::Path) -> Result<()> {
        let workbench = &self.workbench;
        let base = self.bases.get(entry.path.as_str());
        let is_known = |content: &Content| match content {
            Content::File(veiled) => workbench
                .fingerprints()
                .is_ok_and(|all| all.is_some_and(|all| all.has_seen(veiled.0))),
            _ => false,
        };
        let knows_base = || base.is_some_and(|base| is_known(&base.version_on_disk().content));
        let stat = Stat::at(place).ok().flatten();
        let is_as_it_was = stat.is_some() && base.is_some_and(|base| base.stat == stat);
        let is_public = !entry.is_opaque() && is_as_it_was;
        if !is_public
            && !(is_as_it_was && knows_base())
            && let Ok((file, stat)) = open_file(place)
        {
            limits::check("bytes", stat.size as usize, limits::ENCRYPTED_BYTES)?;
            let mut bytes = Vec::new();
            file.take(stat.size)
                .read_to_end(&mut bytes)
                .map_err(|cause| crate::Error::io("read", place, cause))?;
            match entry.is(Flag::Template) && !entry.is_encrypted() {
                true if knows_base() => {}
                true => workbench.learn_output_unrendered(base, &bytes)?,
                false => workbench.learn_secret(&entry.path, &bytes)?,
            }
        }
        // The file may have been moved away, or may never have been written here.
        let knows_entry =
            knows_base() && base.is_some_and(|base| base.entry.version == entry.version);
        if entry.is_encrypted() && !knows_entry {
            let opened =
                self.garden.vault.open_unasked(&self.garden.context, &workbench.settings());
            let named = entry.plaintext_hash().and_then(Key::named_in);
            if named.map_or(!opened.is_empty(), |id| opened.contains(id)) {
                workbench.read(entry, limits::ENCRYPTED_BYTES)?;
            }
        }
        Ok(())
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
