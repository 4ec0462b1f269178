//! Applies a manifest that was changed from outside: by hand, by git, or by the Go program, on disk
//! or over the wire. Such an edit cannot destroy. It never drops a key that content needs, turns
//! ciphertext or a template's output into content, or loses what its writer could not carry.

use std::collections::HashMap;

use super::{Repository, go_compat::FlatManifest};
use crate::{
    model::{
        BlobId, Code, Delta, Entry, Error, Flag, Manifest, PLAINTEXT_HASH, Result, RevisionId,
        Settings, Value, limits,
        manifest::settings::{
            CONFLICTS, DATA_KEYS, ENCRYPTED_MIRRORS, ENCRYPTION, KEY_SLOTS, PURGES, REQUIRES,
            UNUSABLE_ENTRIES,
        },
    },
    safeguard::Safeguard,
    secrets::{Key, Ring, Slot},
    store::Object,
};

/// What only sgard's own commands take away, since content or an edit would go with it.
const PERMANENT: [&str; 5] = [CONFLICTS, DATA_KEYS, ENCRYPTION, PURGES, REQUIRES];

/// An outside edit as it is taken in.
pub(super) struct Applied {
    pub(super) manifest: Manifest,
    /// What was not taken, by path.
    pub(super) remarks: Vec<(String, Error)>,
    /// Templates' outputs that the writer stored as blobs. They may hold secrets.
    pub(super) outputs: Vec<BlobId>,
}

impl Applied {
    pub(super) fn remark(&mut self, about: impl ToString, kept: &str, hint: impl Into<String>) {
        let message = format!("manifest.yaml was changed from outside, but {kept}");
        self.remarks.push((about.to_string(), Error::new(Code::Skipped, message, hint)));
    }
}

/// The manifest as the Go program sees it.
fn as_go_sees(manifest: &Manifest) -> Result<Manifest> {
    FlatManifest::from_manifest(manifest).to_manifest()
}

/// Whether it has nothing that the Go program would have dropped.
fn could_be_from_go(edited: &Manifest) -> Result<bool> {
    let seen = as_go_sees(edited)?;
    let changes = seen.settings.changes_to(&edited.settings);
    Ok(changes.iter().all(|change| change.section == UNUSABLE_ENTRIES)
        && seen.entries.differences(&edited.entries).is_empty())
}

/// Whether a manifest.yaml ends where no person or program would end it.
pub(super) fn is_cut_short(before: &Manifest, edited: &Manifest, text: &[u8]) -> bool {
    if !Safeguard::OutsideEdits.is_on() {
        return false;
    }
    let entries = before.entries.differences(&edited.entries);
    // Whatever sealed a new version had a key, and wrote its slot.
    let is_sealed_anew = |(old, new): &(Option<&Entry>, Option<&Entry>)| {
        new.is_some_and(|new| new.is_encrypted() && old.is_some_and(|old| old.blob() != new.blob()))
    };
    if edited.settings.section(KEY_SLOTS).is_empty() && entries.iter().any(is_sealed_anew) {
        return true;
    }
    let written = before.to_yaml();
    let whole = written.strip_suffix(Manifest::LAST_LINE).unwrap_or(&written).trim_end();
    text.len() < whole.len() && whole.as_bytes().starts_with(text)
}

impl Repository {
    /// `recorded` with the changes that turned `before` into `edited`.
    pub(super) fn apply_outside_edit(
        &self,
        head: Option<RevisionId>,
        recorded: &Manifest,
        before: &Manifest,
        edited: &Manifest,
    ) -> Result<Applied> {
        let mut applied =
            Applied { manifest: recorded.clone(), remarks: Vec::new(), outputs: Vec::new() };
        if !Safeguard::OutsideEdits.is_on() {
            Delta::between(before, edited).apply(&mut applied.manifest);
            return Ok(applied);
        }
        // Only what the writer changed in what it can see counts, so the rest is kept.
        let visible = if could_be_from_go(edited)? { as_go_sees(before)? } else { before.clone() };
        let mut changes = Delta::between(&visible, edited);
        let unseen_settings = visible.settings.changes_to(&before.settings);
        if unseen_settings.iter().any(|change| change.section != KEY_SLOTS) {
            applied.remark(
                "~",
                "the settings that the Go program does not know, such as hooks and mirrors, are kept",
                "change those with `sg` itself",
            );
        }
        let entries = std::mem::take(&mut changes.put);
        changes.settings.retain(|change| {
            let is_set = recorded.settings.has(&change.section, &change.key);
            let is_permanent =
                change.section == PURGES || is_set && PERMANENT.contains(&change.section.as_str());
            !is_permanent && change.section != KEY_SLOTS
        });
        changes.apply(&mut applied.manifest);
        change_slots(&mut applied, &recorded.settings, &visible.settings, &edited.settings);
        let ciphertexts = self.ciphertexts(head, recorded, &entries)?;
        for mut entry in entries {
            let path = entry.path.as_str();
            if let (Some(old), Some(seen)) = (before.entries.get(path), visible.entries.get(path)) {
                let unseen = old.attributes().iter().filter(|(name, _)| {
                    !seen.attributes().contains_key(*name) && *name != Flag::Template.name()
                });
                for (name, value) in unseen {
                    entry.set_attribute(name, Some(value.clone()));
                }
            }
            if self.is_newly_sealed(&entry, recorded) {
                entry.set(Flag::Encrypted, true);
            }
            let entry = keep_form(&mut applied, entry, recorded, &ciphertexts);
            applied.manifest.track(entry);
        }
        Ok(applied)
    }

    /// Whether an entry that is not marked encrypted holds a version that the Go program sealed.
    /// A new plaintext hash shows that. But the Go program leaves the old hash both when it stores
    /// a version in the clear and when it seals one under a new key, which an unchanged size shows.
    fn is_newly_sealed(&self, entry: &Entry, recorded: &Manifest) -> bool {
        let old = recorded.entries.get(entry.path.as_str()).filter(|old| old.is_encrypted());
        let has_new_hash = |old: &Entry| {
            entry.plaintext_hash().is_some_and(|hash| Some(hash) != old.plaintext_hash())
        };
        let size_of =
            |entry: &Entry| Some(self.store().details(Object::Blob(entry.blob()?)).ok()??.size);
        let is_sealed_anew = |old: &Entry| {
            old.blob() != entry.blob() && size_of(old).is_some() && size_of(old) == size_of(entry)
        };
        !entry.is_encrypted()
            && old.is_some_and(|old| has_new_hash(old) || is_sealed_anew(old))
            && self.could_be_ciphertext(entry) == Some(true)
    }

    /// Takes the mark off the new versions that are plainly not encrypted, so that the gate seals them
    /// before they leave. Of a binary one, only the gate itself can tell.
    pub(super) fn unmark_plaintext(&self, applied: &mut Applied, recorded: &Manifest) {
        let changed = Delta::between(recorded, &applied.manifest).put;
        for mut entry in changed.into_iter().filter(Entry::is_encrypted) {
            let old = recorded.entries.get(entry.path.as_str());
            let is_new = old.is_none_or(|old| old.blob() != entry.blob());
            if is_new && self.could_be_ciphertext(&entry) == Some(false) {
                unmark(applied, &mut entry, recorded);
                applied.manifest.track(entry);
            }
        }
    }

    /// `None` if the entry's blob cannot be read.
    fn could_be_ciphertext(&self, entry: &Entry) -> Option<bool> {
        let bytes = self.read_object(Object::Blob(entry.blob()?), limits::ENCRYPTED_BYTES);
        Some(Key::could_have_sealed(&bytes.ok()??))
    }

    /// The encrypted entries of history by blob, if some changed entry might name one unawares.
    pub(crate) fn ciphertexts(
        &self,
        head: Option<RevisionId>,
        recorded: &Manifest,
        changed: &[Entry],
    ) -> Result<HashMap<BlobId, Entry>> {
        let mut found = HashMap::new();
        let is_bare = |entry: &Entry| !entry.is_encrypted() || entry.plaintext_hash().is_none();
        if recorded.settings.has_encryption() && changed.iter().any(is_bare) {
            for revision in self.history(head)? {
                let encrypted = revision?.delta()?.put.into_iter().filter(Entry::is_encrypted);
                for (blob, entry) in encrypted.filter_map(|entry| Some((entry.blob()?, entry))) {
                    found.entry(blob).or_insert(entry);
                }
            }
        }
        Ok(found)
    }
}

/// Keeps a blob what it is: ciphertext, a template's source, or plain content.
fn keep_form(
    applied: &mut Applied,
    mut entry: Entry,
    recorded: &Manifest,
    ciphertexts: &HashMap<BlobId, Entry>,
) -> Entry {
    let Some(blob) = entry.blob() else { return entry };
    let old = recorded.entries.get(entry.path.as_str());
    let path = entry.path.quoted();
    if let Some(old) = old.filter(|old| old.is(Flag::Template) && !entry.is(Flag::Template)) {
        if old.blob() != Some(blob) {
            applied.outputs.push(blob);
        }
        applied.remark(
            &entry.path,
            "it stays a template, and its source stays as it was",
            "`sg checkpoint` carries an edit of the file back into it",
        );
        entry.take_content_of(old);
        entry.updated = old.updated;
    } else if let Some(sealed) = ciphertexts.get(&blob) {
        if !entry.is_encrypted() {
            let hint = format!("`sg add --decrypt {path}` stops encrypting it");
            applied.remark(&entry.path, "it stays encrypted", hint);
        }
        if !entry.is_encrypted() || entry.plaintext_hash().is_none() {
            entry.take_content_of(sealed);
        }
    } else if entry.is_encrypted() && old.is_some_and(|old| old.plain_blob() == Some(blob)) {
        unmark(applied, &mut entry, recorded);
    }
    entry
}

/// Takes the mark off an entry that was marked encrypted by hand, but whose content is not.
fn unmark(applied: &mut Applied, entry: &mut Entry, recorded: &Manifest) {
    let hint = format!("`sg add --encrypt {}` encrypts it", entry.path.quoted());
    applied.remark(&entry.path, "its content is not encrypted for that", hint);
    // Its user takes it for a secret now, so its next version is one.
    if recorded.settings.has_encryption() {
        applied.manifest.settings.add_member(ENCRYPTED_MIRRORS, entry.path.as_str());
    }
    entry.set(Flag::Encrypted, false);
    entry.set_attribute(PLAINTEXT_HASH, None);
}

/// Changes the slots as the edit did, but retires one that may be the last way to its key.
fn change_slots(applied: &mut Applied, recorded: &Settings, visible: &Settings, edited: &Settings) {
    let settings = &mut applied.manifest.settings;
    let changes = visible.changes_to(edited).into_iter().filter(|it| it.section == KEY_SLOTS);
    for change in changes {
        // The Go program writes a slot back without the fields that it does not know.
        let old = recorded.get(KEY_SLOTS, &change.key);
        let is_as_before =
            |(name, value): (&String, &Value)| old.and_then(|old| old.get(name)) == Some(value);
        let new = change.value.as_ref().and_then(Value::as_map);
        let only_lacks_fields =
            new.is_some_and(|new| new.contains_key("wrapped_dek") && new.iter().all(is_as_before));
        if !only_lacks_fields {
            settings.put(KEY_SLOTS, &change.key, change.value);
        }
    }
    let (untouched, displaced): (Vec<Slot>, Vec<Slot>) = Slot::all(recorded)
        .partition(|slot| settings.get(KEY_SLOTS, slot.name) == Some(slot.value));
    let has_one_key = recorded.section(DATA_KEYS).is_empty();
    let holds_key_of = |other: &Slot, slot: &Slot| match (other.key_id(), slot.key_id()) {
        _ if other.is_retired() => false,
        (Some(theirs), Some(ours)) => theirs == ours,
        _ => has_one_key && !slot.is_retired() && other.kind() != "fido2",
    };
    let mut retired = Vec::new();
    for slot in displaced {
        // A slot may go if its key was replaced, or if it was removed and another slot holds its
        // key. One that was overwritten is kept even then: nobody meant to shut its users out.
        let is_removed = !settings.has(KEY_SLOTS, slot.name);
        let is_spare = slot.key_id().is_some_and(|id| Ring::is_replaced(recorded, id))
            || is_removed && untouched.iter().any(|other| holds_key_of(other, &slot));
        if !is_spare {
            retired.push(slot);
        }
    }
    // With no slot in use, nothing could be encrypted any more.
    let none_is_left = Slot::all(settings).all(|slot| slot.is_retired());
    for slot in &retired {
        let (name, value) =
            if none_is_left { (slot.name.to_owned(), slot.value.clone()) } else { slot.retired() };
        settings.put(KEY_SLOTS, &name, Some(value));
    }
    if !retired.is_empty() {
        applied.remark(
            "~",
            "the key slots that it displaced are kept, since encrypted content may need them",
            "`sg encrypt list-slots` shows them",
        );
    }
}
