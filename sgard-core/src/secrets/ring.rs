//! The data keys that a repository has had. Each new key holds the ones before it, so old
//! revisions still open, and each old key vouches for the next, so a daemon cannot slip in its own.

use std::collections::{BTreeMap, BTreeSet};

use super::{
    key::Key,
    slot::{Slot, base64, bytes_at},
};
use crate::model::{
    Error, Fields, Flag, Manifest, Result, Settings, Value, key_named_in,
    manifest::settings::{DATA_KEYS, KEY_SLOTS},
};

pub(crate) const ALGORITHM: &str = "xchacha20-poly1305";

/// The keys that have been opened, by id, under a manifest's settings.
pub(crate) struct Ring<'a> {
    settings: &'a Settings,
    pub(crate) keys: BTreeMap<String, Key>,
    /// The slots that were opened, each with the id of its key.
    pub(crate) opened: Vec<(Slot<'a>, String)>,
}

/// What a rotation changes besides the key.
#[derive(Default)]
pub(crate) struct SlotChange<'a> {
    pub(crate) remove: Option<&'a str>,
    /// The passphrase of the new key, if it is to have one.
    pub(crate) passphrase: Option<String>,
}

fn voucher(parent: &Key, child_id: &str) -> [u8; 32] {
    parent.mac("sgard next key", &[child_id.as_bytes()])
}

impl<'a> Ring<'a> {
    /// The keys from slots, and all that they hold.
    pub(super) fn new(settings: &'a Settings, opened: impl IntoIterator<Item = Key>) -> Self {
        let mut ring = Self { settings, keys: BTreeMap::new(), opened: Vec::new() };
        let mut to_add = Vec::from_iter(opened);
        while let Some(key) = to_add.pop() {
            if ring.keys.insert(key.id(), key.clone()).is_none() {
                to_add.extend(ring.parents(&key));
            }
        }
        ring
    }

    /// The keys that this one replaced, and that vouch for it.
    fn parents(&self, key: &Key) -> Vec<Key> {
        let id = key.id();
        let links =
            self.settings.get(DATA_KEYS, &id).and_then(|record| record.get("replaces")?.as_map());
        let open = |link: &Value| {
            let parent = Key::from_slice(&key.open(&bytes_at(link, "sealed")?)?)?;
            (bytes_at(link, "voucher")? == voucher(&parent, &id)).then_some(parent)
        };
        links.into_iter().flat_map(Fields::values).filter_map(open).collect()
    }

    fn lineage(&self, key: &Key) -> BTreeSet<String> {
        Ring::new(self.settings, [key.clone()]).keys.into_keys().collect()
    }

    pub(crate) fn is_replaced(settings: &Settings, id: &str) -> bool {
        settings
            .section(DATA_KEYS)
            .values()
            .any(|record| record.get("replaces").and_then(|links| links.get(id)).is_some())
    }

    /// The opened keys that nothing has replaced: one, unless machines rotated at once.
    pub(crate) fn newest(&self) -> impl Iterator<Item = &Key> {
        self.keys.iter().filter(|(id, _)| !Self::is_replaced(self.settings, id)).map(|(_, key)| key)
    }

    /// The key to encrypt under: a newest one that is the pinned key, or follows from it.
    pub(crate) fn trusted(&self, pin: Option<&str>) -> Option<&Key> {
        let is_in_use =
            |key: &Key| self.opened.iter().any(|(slot, id)| !slot.is_retired() && *id == key.id());
        let follows_pin = |key: &Key| pin.is_none_or(|pin| self.lineage(key).contains(pin));
        self.newest().find(|key| is_in_use(key) && follows_pin(key))
    }

    /// The newest keys that slots say they wrap.
    pub(crate) fn in_use(settings: &Settings) -> BTreeSet<&str> {
        Slot::all(settings)
            .filter(|slot| !slot.is_retired())
            .filter_map(|slot| slot.key_id())
            .filter(|id| !Self::is_replaced(settings, id))
            .collect()
    }

    /// Makes a key that replaces all the newest ones, and wraps it for the slots that the trusted
    /// key vouches for. Returns it with the new settings, and the names of the slots that went.
    pub(crate) fn rotate(
        &self,
        trusted: &Key,
        change: &SlotChange,
    ) -> Result<(Key, Settings, Vec<String>)> {
        let new = Key::random()?;
        let mut settings = self.settings.clone();
        let lineage = self.lineage(trusted);
        // A slot that another machine removed at the same time must stay removed.
        let other_keys = self.keys.keys().filter(|id| !lineage.contains(*id));
        let elsewhere =
            other_keys.filter_map(|id| self.settings.get(DATA_KEYS, id)?.text_at("removed"));
        let removed: BTreeSet<&str> = elsewhere.chain(change.remove).collect();
        let mut slots = Fields::new();
        for slot in Slot::all(self.settings).filter(|slot| !removed.contains(slot.plain_name())) {
            let is_carried_along = slot.key_id().is_some_and(|id| self.keys.contains_key(id))
                || self.opened.iter().any(|(opened, _)| opened.name == slot.name);
            match (slot.kind(), slot.recipient()) {
                // It may be the only way to a key that old content needs.
                _ if slot.is_retired() && !is_carried_along => {
                    slots.insert(slot.name.into(), slot.value.clone());
                }
                (Slot::RECIPIENT, Some(recipient)) if slot.is_vouched_by(trusted) => {
                    slots.insert(slot.plain_name().into(), Slot::for_recipient(&new, recipient)?);
                }
                // Dropped: a recipient that is not vouched for, and the old passphrase slots.
                (Slot::RECIPIENT | Slot::PASSPHRASE, _) => {}
                // A FIDO2 slot cannot be wrapped anew without its device. It still opens what it did.
                _ => {
                    slots.insert(slot.name.into(), slot.value.clone());
                }
            }
        }
        if let Some(passphrase) = &change.passphrase {
            slots.insert(Slot::PASSPHRASE.into(), Slot::for_passphrase(&new, passphrase)?);
        }
        if !slots.values().any(|slot| slot.text_at("key") == Some(&new.id())) {
            return Err(Error::invalid(
                "no slot would be left that opens the repository",
                "add another first, with `sg encrypt add-key`",
            ));
        }
        let gone = Slot::all(self.settings)
            .filter(|slot| !slot.is_retired() && !slots.contains_key(slot.plain_name()))
            .map(|slot| slot.name.into())
            .collect();
        for slot in Slot::all(self.settings) {
            settings.put(KEY_SLOTS, slot.name, None);
        }
        for (name, slot) in slots {
            settings.put(KEY_SLOTS, &name, Some(slot));
        }
        let mut links = Fields::new();
        for old in self.newest() {
            let link = Value::map([
                ("sealed", base64(&new.seal(&old.0)?)),
                ("voucher", base64(&voucher(old, &new.id()))),
            ]);
            links.insert(old.id(), link);
        }
        let mut record = vec![("replaces", Value::Map(links))];
        if let Some(name) = change.remove {
            record.push(("removed", Value::text(name)));
        }
        settings.put(DATA_KEYS, &new.id(), Some(Value::map(record)));
        Ok((new, settings, gone))
    }
}

/// Whether the Go program can open every encrypted entry. It knows one data key, from the slot
/// named `passphrase` or from a FIDO2 slot.
pub(crate) fn go_can_open(manifest: &Manifest) -> bool {
    let settings = &manifest.settings;
    let mut encrypted = manifest.entries.iter().filter(|entry| entry.is(Flag::Encrypted));
    let Some(slot) = Slot::all(settings).find(|slot| slot.name == Slot::PASSPHRASE) else {
        let has_one_key = settings.section(DATA_KEYS).is_empty();
        let has_fido2 = Slot::all(settings).any(|slot| slot.kind() == "fido2");
        return has_one_key && has_fido2 || encrypted.next().is_none();
    };
    // The Go program's own slots and hashes name no key, and are taken to fit.
    let Some(key) = slot.key_id() else { return true };
    encrypted.all(|entry| entry.plaintext_hash().and_then(key_named_in).is_none_or(|id| id == key))
}

/// The slots that were added while another machine replaced the key, so that they hold the old one.
pub(crate) fn slots_left_behind(settings: &Settings) -> impl Iterator<Item = &str> {
    let is_behind = |slot: &Slot| {
        slot.recipient().is_some()
            && !slot.is_retired()
            && slot.key_id().is_some_and(|id| Ring::is_replaced(settings, id))
    };
    Slot::all(settings).filter(is_behind).map(|slot| slot.name)
}

/// What to say of such a slot, and what to do.
pub(crate) const LEFT_BEHIND: (&str, &str) = (
    "was added while the data key was being replaced, so it opens only older secrets",
    "run `sg encrypt add-key` with its public key again",
);
