//! Finds the keys that some revision needs and that the head no longer leads to. An earlier version
//! adopted outside edits that dropped them, and history still has every one.

use std::collections::{BTreeMap, BTreeSet};

use super::{Repository, State};
use crate::{
    model::{
        Result, Settings, Value, key_named_in,
        manifest::settings::{DATA_KEYS, ENCRYPTION, KEY_SLOTS},
    },
    secrets::Slot,
    store::Object,
};

/// All that history says of keys.
#[derive(Default)]
struct KeyHistory {
    /// The ids of the keys that content is sealed under. `None` stands for the Go program's.
    needed: BTreeSet<Option<String>>,
    /// The latest value of each setting of `encryption` and `data_keys`.
    settings: BTreeMap<(String, String), Value>,
    /// Every slot that there has been, newest first.
    slots: Vec<(String, Value)>,
}

impl KeyHistory {
    fn slots(&self) -> impl Iterator<Item = Slot<'_>> {
        self.slots.iter().map(|(name, value)| Slot { name, value })
    }

    /// The key that a slot wraps. The Go program drops that field, but an earlier revision has it.
    fn key_of<'a>(&'a self, slot: &Slot<'a>) -> Option<&'a str> {
        let same_wrapping =
            |other: &Slot| other.value.get("wrapped_dek") == slot.value.get("wrapped_dek");
        slot.key_id()
            .or_else(|| self.slots().filter(same_wrapping).find_map(|other| other.key_id()))
    }
}

/// The key, and all that have replaced it in turn. Each of them leads to it.
fn with_successors<'a>(settings: &'a Settings, key: &'a str) -> Vec<&'a str> {
    let mut found = vec![key];
    let mut next = 0;
    while let Some(&old) = found.get(next) {
        for (new, record) in settings.section(DATA_KEYS) {
            let replaces = record.get("replaces").and_then(|links| links.get(old)).is_some();
            if replaces && !found.contains(&new.as_str()) {
                found.push(new);
            }
        }
        next += 1;
    }
    found
}

impl Repository {
    /// The head's settings with the lost slots and key records put back, or `None` if none is lost.
    pub(crate) fn settings_with_lost_keys(&self, state: &State) -> Result<Option<Settings>> {
        let history = self.key_history(state)?;
        if history.needed.is_empty() {
            return Ok(None);
        }
        let present = &state.manifest.settings;
        let mut whole = present.clone();
        for ((section, key), value) in &history.settings {
            if !present.has(section, key) {
                whole.put(section, key, Some(value.clone()));
            }
        }
        let linked = whole.clone();
        let has_slot_in_use = Slot::all(present).any(|slot| !slot.is_retired());
        for needed in &history.needed {
            let ways = needed.as_deref().map_or(Vec::new(), |key| with_successors(&linked, key));
            let wraps = |slot: &Slot, key: &str| history.key_of(slot) == Some(key);
            let newest =
                ways.iter().rev().find(|key| history.slots().any(|slot| wraps(&slot, key)));
            // A key that no slot ever named is the Go program's, and any slot may be the way to it.
            let is_reached = Slot::all(&whole)
                .any(|slot| newest.is_none() || ways.iter().any(|key| wraps(&slot, key)));
            if is_reached {
                continue;
            }
            for slot in history.slots().filter(|slot| slot.key_id() == newest.copied()) {
                let (name, value) = if has_slot_in_use {
                    slot.retired()
                } else {
                    (slot.name.to_owned(), slot.value.clone())
                };
                if !whole.has(KEY_SLOTS, &name) {
                    whole.put(KEY_SLOTS, &name, Some(value));
                }
            }
        }
        Ok((!present.changes_to(&whole).is_empty()).then_some(whole))
    }

    fn key_history(&self, state: &State) -> Result<KeyHistory> {
        let mut history = KeyHistory::default();
        for revision in self.history(state.head)? {
            let delta = revision?.delta()?;
            for entry in delta.entries().filter(|entry| entry.is_encrypted()) {
                let key = entry.plaintext_hash().and_then(key_named_in).map(str::to_owned);
                if !history.needed.contains(&key)
                    && let Some(blob) = entry.blob()
                    && self.contains(Object::Blob(blob))?
                {
                    history.needed.insert(key);
                }
            }
            for change in delta.settings {
                match (change.section.as_str(), change.value) {
                    (KEY_SLOTS, Some(value)) => history.slots.push((change.key, value)),
                    (ENCRYPTION | DATA_KEYS, Some(value)) => {
                        history.settings.entry((change.section, change.key)).or_insert(value);
                    }
                    _ => {}
                }
            }
        }
        Ok(history)
    }
}
