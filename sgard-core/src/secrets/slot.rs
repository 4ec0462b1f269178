//! A slot: the data key, wrapped for one passphrase or one public key.

use std::io::Read;

use argon2::{Algorithm, Argon2, Params, Version};
use base64::{Engine, engine::general_purpose::STANDARD};

use super::key::Key;
use crate::model::{BlobId, Error, Result, Settings, Value, manifest::settings::KEY_SLOTS, random};

/// What the Go program uses: three passes over 64 MiB, in four lanes.
#[cfg(not(test))]
const ARGON2: [(&str, i64); 3] =
    [("argon2_time", 3), ("argon2_memory", 64 << 10), ("argon2_threads", 4)];
/// The model test opens a slot in nearly every one of its steps.
#[cfg(test)]
const ARGON2: [(&str, i64); 3] = [("argon2_time", 1), ("argon2_memory", 8), ("argon2_threads", 1)];
/// A manifest is untrusted, and could otherwise ask for all of the machine's memory or time.
const MOST_MEMORY_KIB: i64 = 1 << 20;
const MOST_WORK_KIB: i64 = 4 << 20;

const RETIRED: &str = "retired";

#[derive(Clone, Copy)]
pub(crate) struct Slot<'a> {
    pub(crate) name: &'a str,
    pub(crate) value: &'a Value,
}

pub(super) fn base64(bytes: &[u8]) -> Value {
    Value::Text(STANDARD.encode(bytes))
}

pub(super) fn bytes_at(value: &Value, name: &str) -> Option<Vec<u8>> {
    STANDARD.decode(value.text_at(name)?).ok()
}

impl<'a> Slot<'a> {
    pub(crate) const PASSPHRASE: &'static str = "passphrase";
    pub(crate) const RECIPIENT: &'static str = "age";

    pub(crate) fn all(settings: &'a Settings) -> impl Iterator<Item = Self> {
        settings.section(KEY_SLOTS).iter().map(|(name, value)| Self { name, value })
    }

    pub(crate) fn kind(&self) -> &'a str {
        self.value.text_at("type").unwrap_or("")
    }

    /// The name without the mark that a merge gives the second of two slots of one name.
    pub(crate) fn plain_name(&self) -> &'a str {
        self.name.split('~').next().unwrap_or(self.name)
    }

    /// The key that it says it wraps; the Go program's slots do not say.
    pub(crate) fn key_id(&self) -> Option<&'a str> {
        self.value.text_at("key")
    }

    /// Whether an outside edit displaced it. It is kept for the content that needs its key, and
    /// nothing new is encrypted under a key that only such slots hold.
    pub(crate) fn is_retired(&self) -> bool {
        self.value.get(RETIRED).is_some()
    }

    /// Its name and value as a retired slot.
    pub(crate) fn retired(&self) -> (String, Value) {
        let mut fields = self.value.as_map().cloned().unwrap_or_default();
        fields.insert(RETIRED.into(), Value::Bool(true));
        let wrapped = self.value.text_at("wrapped_dek").unwrap_or("");
        let name = format!("{}~{:.8}", self.plain_name(), BlobId::of(wrapped.as_bytes()).short());
        (name, Value::Map(fields))
    }

    /// Its value once it is back in use.
    pub(crate) fn reinstated(&self) -> Value {
        let mut fields = self.value.as_map().cloned().unwrap_or_default();
        fields.remove(RETIRED);
        Value::Map(fields)
    }

    pub(crate) fn recipient(&self) -> Option<&'a str> {
        self.value.text_at("recipient")
    }

    pub(crate) fn for_passphrase(key: &Key, passphrase: &str) -> Result<Value> {
        if passphrase.is_empty() {
            return Err(Error::invalid("the passphrase is empty", "choose one of several words"));
        }
        let numbers = ARGON2.map(|(name, number)| (name, Value::Int(number)));
        let fields = [
            ("type", Value::text(Self::PASSPHRASE)),
            ("salt", base64(&random::<16>()?)),
            ("key", Value::Text(key.id())),
        ];
        let mut fields: Vec<_> = numbers.into_iter().chain(fields).collect();
        let parameters = Value::map(fields.clone());
        let wrapping = Slot { name: Self::PASSPHRASE, value: &parameters }.derive(passphrase)?;
        fields.push(("wrapped_dek", base64(&wrapping.seal(&key.0)?)));
        Ok(Value::map(fields))
    }

    fn derive(&self, passphrase: &str) -> Result<Key> {
        let [time, memory, lanes] =
            ARGON2.map(|(name, _)| self.value.get(name).and_then(Value::as_int).unwrap_or(0));
        let absurd = || {
            let message = format!(
                "the slot {:?} has unusable Argon2 parameters: {time} passes over {memory} KiB in {lanes} lanes",
                self.name
            );
            Error::invalid(
                message,
                "at most 1 GiB, and 4 GiB over all passes, is accepted; `sg log` shows who changed the manifest",
            )
        };
        let sane = (1..=MOST_MEMORY_KIB).contains(&memory)
            && (1..=MOST_WORK_KIB / memory).contains(&time)
            && (1..=255).contains(&lanes);
        if !sane {
            return Err(absurd());
        }
        let params = Params::new(memory as u32, time as u32, lanes as u32, Some(32))
            .map_err(|_| absurd())?;
        let salt = bytes_at(self.value, "salt").unwrap_or_default();
        let mut key = Key([0; 32]);
        let derived = Argon2::new(Algorithm::Argon2id, Version::V0x13, params).hash_password_into(
            passphrase.as_bytes(),
            &salt,
            &mut key.0,
        );
        derived.map(|()| key).map_err(|cause| absurd().about(cause))
    }

    pub(super) fn open_with_passphrase(&self, passphrase: &str) -> Result<Option<Key>> {
        let wrapped = bytes_at(self.value, "wrapped_dek").unwrap_or_default();
        Ok(self.derive(passphrase)?.open(&wrapped).and_then(|key| Key::from_slice(&key)))
    }

    /// `recipient` is an Ed25519 or RSA SSH public key, or an age recipient.
    #[allow(deprecated, reason = "SSH keys are not post-quantum, but they are what people have")]
    pub(crate) fn for_recipient(key: &Key, recipient: &str) -> Result<Value> {
        let unusable = || {
            Error::invalid(
                "that is not a public key which can be encrypted to",
                "give an Ed25519 or RSA (2048 bits or more) .pub file, or an age1… recipient",
            )
        };
        let wrapped = if let Ok(recipient) = recipient.parse::<age::x25519::Recipient>() {
            age::encrypt(&recipient, &key.0)
        } else if let Ok(recipient) = recipient.parse::<age::ssh::Recipient>() {
            age::encrypt(&recipient, &key.0)
        } else {
            let recipient = recipient.parse::<age::pq::Recipient>().map_err(|_| unusable())?;
            age::encrypt(&recipient, &key.0)
        };
        Ok(Value::map([
            ("type", Value::text(Self::RECIPIENT)),
            ("recipient", Value::text(recipient)),
            ("wrapped_dek", base64(&wrapped.map_err(|_| unusable())?)),
            ("key", Value::Text(key.id())),
            ("voucher", base64(&key.mac("sgard recipient", &[recipient.as_bytes()]))),
        ]))
    }

    /// Whether a holder of the key made this slot. Anyone can add one to a manifest, and a
    /// rotation must not hand the new key to them.
    pub(super) fn is_vouched_by(&self, key: &Key) -> bool {
        self.recipient().is_some_and(|recipient| {
            bytes_at(self.value, "voucher")
                == Some(key.mac("sgard recipient", &[recipient.as_bytes()]).into())
        })
    }

    pub(super) fn open_with_identity(&self, identity: &dyn age::Identity) -> Option<Key> {
        let wrapped = bytes_at(self.value, "wrapped_dek")?;
        let decryptor = age::Decryptor::new_buffered(&wrapped[..]).ok()?;
        let mut reader = decryptor.decrypt(std::iter::once(identity)).ok()?;
        let mut key = Vec::new();
        reader.read_to_end(&mut key).ok()?;
        Key::from_slice(&key)
    }
}
