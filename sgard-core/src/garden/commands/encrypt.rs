//! `encrypt`: sets encryption up, and manages the data key and its slots.

use std::path::Path;

use serde::Serialize;

use super::Garden;
use crate::{
    disk,
    garden::{
        content::Contents,
        workspace::{Workspace, absolute},
    },
    machine::{Base, Bases, check_name},
    model::{
        BlobId, Code, Entry, Error, Flag, Manifest, Reason, Report, Result, Settings, Value,
        limits,
        manifest::settings::{DATA_KEYS, ENCRYPTION, KEY_SLOTS},
        text,
    },
    secrets::{ALGORITHM, Key, Ring, Slot, SlotChange},
};

/// One way to open the data key.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct SlotInfo {
    /// What `remove_slot` takes.
    pub name: String,
    /// `passphrase`, `age`, or the Go program's `fido2`.
    #[serde(rename = "type")]
    pub kind: String,
    /// The public key, for an `age` slot.
    pub recipient: Option<String>,
    /// Whether it holds a key that has been replaced, and so opens only older content.
    pub stale: bool,
}

/// What is to change in the slots as the data key is replaced.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Rotation<'a> {
    KeyOnly,
    RemoveSlot(&'a str),
    NewPassphrase,
}

impl Garden {
    /// Makes the data key, and wraps it with a passphrase.
    pub fn init_encryption(&self) -> Result<Report> {
        let refuse_twice = |settings: &Settings| {
            if settings.has_encryption() {
                return Err(Error::new(
                    Code::AlreadyExists,
                    "encryption is set up already",
                    "`sg encrypt list-slots` shows what opens it",
                ));
            }
            Ok(())
        };
        // Check before asking for a passphrase, and again below, once the lock is held.
        if self.exists() || !self.workspace.is_default() {
            refuse_twice(&self.workspace.state()?.manifest.settings)?;
        }
        let key = Key::random()?;
        let passphrase =
            self.new_passphrase(self.workspace.context.passphrase.as_ref(), "SGARD_PASSPHRASE")?;
        let slot = Slot::for_passphrase(&key, &passphrase)?;
        self.workspace.create()?;
        let mut session = self.begin("encrypt init")?;
        let settings = &mut session.transaction.manifest.settings;
        refuse_twice(settings)?;
        settings.put(ENCRYPTION, "algorithm", Some(Value::text(ALGORITHM)));
        settings.put(KEY_SLOTS, Slot::PASSPHRASE, Some(slot));
        self.workspace.vault.learn(settings, &key, Some(&passphrase));
        session.record_changes(Reason::default())?;
        session.contents.keyring.pin(&key)?;
        session.finish()
    }

    /// The slots, by name.
    pub fn slots(&self) -> Result<Vec<SlotInfo>> {
        let settings = self.workspace.state()?.manifest.settings;
        let rotated = !settings.section(DATA_KEYS).is_empty();
        let is_passphrase = |slot: &Slot| slot.name == Slot::PASSPHRASE;
        let describe = |slot: Slot| SlotInfo {
            name: slot.name.into(),
            kind: slot.kind().into(),
            recipient: slot.recipient().map(Into::into),
            stale: slot.is_retired()
                || slot.key_id().map_or(rotated && !is_passphrase(&slot), |id| {
                    Ring::is_replaced(&settings, id)
                }),
        };
        Ok(Slot::all(&settings).map(describe).collect())
    }

    /// Wraps the data key to a public key: an SSH `.pub` file, or an age recipient, in a file or
    /// given as it is. The slot is named after the key's comment unless a name is given.
    pub fn add_key(&self, public_key: &Path, name: Option<&str>) -> Result<Report> {
        let path = absolute(&self.workspace.context, public_key);
        let text =
            match public_key.to_str().filter(|text| text.starts_with("age1") && !path.exists()) {
                Some(recipient) => recipient.into(),
                None => disk::read_text(&path)?
                    .ok_or_else(|| Error::io("read", &path, std::io::ErrorKind::NotFound))?,
            };
        let words: Vec<&str> = text::meaningful_lines(&text)
            .next()
            .map_or("", |(_, line)| line)
            .split_whitespace()
            .collect();
        // An SSH key is two words, its type and its data. An age recipient is one.
        let key_words = if text.contains("ssh-") { 2 } else { 1 };
        let (recipient, comment) = words.split_at(words.len().min(key_words));
        let recipient = recipient.join(" ");
        // Tried with a throwaway key first, so that a wrong file costs no passphrase.
        Slot::for_recipient(&Key::random()?, &recipient)
            .map_err(|error| error.about(public_key.display()))?;
        self.workspace.require_repository()?;
        let mut session = self.begin("encrypt add-key")?;
        let key = session.contents.keyring.trusted_key()?;
        let settings = &mut session.transaction.manifest.settings;
        let by_hash = format!("key-{}", &BlobId::of(recipient.as_bytes()).short()[..8]);
        let by_comment =
            check_name(&comment.join("-")).ok().filter(|name| !settings.has(KEY_SLOTS, name));
        let known = Slot::all(settings)
            .find(|slot| slot.recipient() == Some(&recipient))
            .map(|slot| slot.name.to_owned());
        let name = match name {
            Some(name) => check_name(name)?,
            None => known.or(by_comment).unwrap_or(by_hash),
        };
        if name == Slot::PASSPHRASE
            || settings
                .get(KEY_SLOTS, &name)
                .is_some_and(|slot| slot.text_at("recipient") != Some(&recipient))
        {
            return Err(Error::new(
                Code::AlreadyExists,
                format!("the slot name {name:?} is taken"),
                "choose another with --name",
            ));
        }
        settings.put(KEY_SLOTS, &name, Some(Slot::for_recipient(&key, &recipient)?));
        session.record_changes(Reason::new(format!("encrypt add-key {name}")))?;
        session.finish()
    }

    /// Removes a slot, and replaces the data key, since the slot stays in history.
    pub fn remove_slot(&self, name: &str) -> Result<Report> {
        self.rotate("encrypt remove-slot", Rotation::RemoveSlot(name))
    }

    /// Sets a new passphrase, and replaces the data key, since the old slot stays in history.
    pub fn change_passphrase(&self) -> Result<Report> {
        self.rotate("encrypt change-passphrase", Rotation::NewPassphrase)
    }

    /// Replaces the data key, and encrypts every encrypted entry under the new one. It also joins
    /// the keys of machines that rotated at the same time.
    pub fn rotate_key(&self) -> Result<Report> {
        self.rotate("encrypt rotate-dek", Rotation::KeyOnly)
    }

    /// Trusts the data key that opens now, in place of the pinned one. Returns its id.
    pub fn trust_key(&self) -> Result<String> {
        self.workspace.require_repository()?;
        let mut session = self.begin("encrypt trust-key")?;
        let in_use = session.contents.keyring.with_keys(|ring| ring.trusted(None).cloned())?;
        let key = match in_use {
            Some(key) => key,
            None => reinstate_slots(&mut session.transaction.manifest, &session.contents)?,
        };
        session.contents.keyring.pin(&key)?;
        session.finish().map(|_| key.id())
    }

    fn rotate(&self, command: &'static str, rotation: Rotation) -> Result<Report> {
        self.workspace.require_repository()?;
        let mut session = self.begin(command)?;
        let settings = session.transaction.manifest.settings.clone();
        let mut change = SlotChange { remove: None, passphrase: None };
        if let Rotation::RemoveSlot(name) = rotation {
            let Some(slot) = Slot::all(&settings).find(|slot| slot.name == name) else {
                return Err(Error::new(
                    Code::NotFound,
                    format!("there is no slot {name:?}"),
                    "`sg encrypt list-slots` shows them",
                ));
            };
            change.remove = Some(slot.plain_name());
        }
        let trusted = session.contents.keyring.trusted_key()?;
        let Workspace { context, vault, .. } = &self.workspace;
        if rotation == Rotation::NewPassphrase {
            change.passphrase =
                Some(self.new_passphrase(context.new_passphrase.as_ref(), "SGARD_NEW_PASSPHRASE")?);
        } else if Slot::all(&settings)
            .any(|slot| slot.kind() == Slot::PASSPHRASE && Some(slot.plain_name()) != change.remove)
        {
            let needed = || {
                Error::new(
                    Code::NoKey,
                    "the passphrase is needed, to wrap the new key with",
                    "give it on a terminal or in SGARD_PASSPHRASE",
                )
            };
            let passphrase = vault.passphrase_of(context, &settings, &trusted)?;
            change.passphrase = Some(passphrase.ok_or_else(needed)?);
        }
        // The keys that retired slots hold are carried along too, if they open.
        vault.open_unasked(context, &settings);
        // Every key in use must be carried along, or what it sealed could no longer be opened.
        let opens_all =
            |ring: &Ring| Ring::in_use(&settings).iter().all(|id| ring.keys.contains_key(*id));
        let rotated = session
            .contents
            .keyring
            .with_keys(|ring| opens_all(ring).then(|| ring.rotate(&trusted, &change)))?;
        let (key, settings, gone) = rotated.ok_or_else(no_newest_key)??;
        let is_shut_out = change.passphrase.is_none()
            && !vault.open_unasked(context, &settings).contains(&key.id());
        if is_shut_out && let Some(name) = change.remove {
            session.report.skip(
                name,
                "it is removed, and no key on this machine opens a slot that is left",
                "give a slot's private key with --ssh-key or SGARD_AGE_KEY from now on",
            );
        }
        vault.learn(&settings, &key, change.passphrase.as_deref());
        session.transaction.manifest.settings = settings;
        encrypt_anew(
            &mut session.transaction.manifest,
            &mut session.local.bases,
            &session.contents,
            &key,
        )?;
        for name in gone.iter().filter(|name| name.split('~').next() != change.remove) {
            let why = "the slot is dropped: the trusted key does not vouch for it, or another machine removed it";
            session.report.skip(name, why, "`sg encrypt add-key` adds it again");
        }
        let message = match change.remove {
            Some(name) => format!("{command} {name}"),
            None => command.to_owned(),
        };
        session.record_changes(Reason::new(message))?;
        // Pin only after recording: a pin that is ahead of the repository would trust nothing in
        // it.
        session.contents.keyring.pin(&key)?;
        session.finish()
    }

    /// The passphrase for a new slot: the one given, or else one typed twice.
    fn new_passphrase(&self, given: Option<&String>, variable: &str) -> Result<String> {
        if let Some(passphrase) = given {
            return Ok(passphrase.clone());
        }
        let nobody = || {
            Error::new(
                Code::NoKey,
                "a passphrase is needed, and there is no terminal to ask for it",
                format!("give it in {variable}"),
            )
        };
        let ask = |prompt| self.workspace.context.frontend.passphrase(prompt).ok_or_else(nobody);
        let passphrase = ask("New passphrase: ")?;
        if ask("The same again: ")? != passphrase {
            return Err(Error::new(
                Code::WrongPassphrase,
                "the two passphrases differ",
                "run the command again",
            ));
        }
        Ok(passphrase)
    }
}

fn no_newest_key() -> Error {
    let hint = "if two machines changed the passphrase at once, give the other one in SGARD_NEW_PASSPHRASE";
    Error::new(Code::NoKey, "a data key that is in use does not open here", hint)
}

/// Puts the retired slots of a key that opens back into use, when no slot that is in use opens.
fn reinstate_slots(manifest: &mut Manifest, contents: &Contents) -> Result<Key> {
    let found = contents.keyring.with_keys(|ring| {
        let key = ring.newest().next()?;
        let slots = ring.opened.iter().filter(|(_, id)| *id == key.id());
        let slots: Vec<_> =
            slots.map(|(slot, _)| (slot.name.to_owned(), slot.reinstated())).collect();
        (!slots.is_empty()).then(|| (key.clone(), slots))
    })?;
    let (key, slots) = found.ok_or_else(no_newest_key)?;
    for (name, slot) in slots {
        manifest.settings.put(KEY_SLOTS, &name, Some(slot));
    }
    Ok(key)
}

/// The Go program knows only the newest key, so the entries move to it. Their times stay,
/// because no edit was made.
fn encrypt_anew(
    manifest: &mut Manifest,
    bases: &mut Bases,
    contents: &Contents,
    key: &Key,
) -> Result<()> {
    let encrypted: Vec<Entry> = manifest
        .entries
        .iter()
        .filter(|entry| entry.is(Flag::Encrypted) && entry.blob().is_some())
        .cloned()
        .collect();
    for old in encrypted {
        let source =
            contents.read(&old, limits::ENCRYPTED_BYTES).map_err(|error| error.about(&old.path))?;
        let new = contents.sealed(old.clone(), &source, Some(key))?;
        if let Some(base) = bases.get(old.path.as_str()).filter(|base| base.entry.same_state(&old))
        {
            bases.set(Base { entry: new.clone(), ..base.clone() });
        }
        manifest.track(new);
    }
    Ok(())
}
