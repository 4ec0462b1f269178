//! Opens slots with what the user has, trying what needs no question first. What it opens stays
//! in memory for the life of the process, and is never written down.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::PathBuf,
    sync::{Mutex, PoisonError},
};

use super::{
    key::Key,
    ring::{ALGORITHM, Ring},
    slot::Slot,
};
use crate::{
    context::Context,
    disk,
    model::{Code, Error, Result, Settings, Value, manifest::settings::ENCRYPTION, text},
};

/// Trying a slot costs an Argon2 run. An honest manifest has one such slot, and one more for each
/// key that the Go program has replaced.
const MOST_PASSPHRASE_SLOTS: usize = 16;
const MOST_QUESTIONS: u8 = 3;

enum Identity {
    Ssh(age::ssh::Identity),
    Age(Box<dyn age::Identity + Send + Sync>),
}

#[derive(Default)]
pub(crate) struct Vault(Mutex<Credentials>);

#[derive(Default)]
struct Credentials {
    loaded: bool,
    identities: Vec<(PathBuf, Identity)>,
    passphrases: Vec<String>,
    /// By slot, with the passphrase that opened it if one did.
    opened: BTreeMap<Value, (Key, Option<String>)>,
    /// A slot, and a passphrase that does not open it.
    failed: BTreeSet<(Value, String)>,
    questions: u8,
}

impl Vault {
    /// Opens slots until `pick` finds what it needs among the keys. `None` means that keys were
    /// opened, but not the one needed.
    pub(crate) fn find<T>(
        &self,
        context: &Context,
        settings: &Settings,
        pick: impl Fn(&Ring) -> Option<T>,
    ) -> Result<Option<T>> {
        self.search(context, settings, |credentials| pick(&credentials.ring(settings)))
    }

    /// The passphrase of a slot that holds this key.
    pub(crate) fn passphrase_of(
        &self,
        context: &Context,
        settings: &Settings,
        key: &Key,
    ) -> Result<Option<String>> {
        let holds =
            |opened: &Key| Ring::new(settings, [key.clone()]).keys.contains_key(&opened.id());
        self.search(context, settings, |credentials| {
            Slot::all(settings)
                .filter_map(|slot| credentials.opened.get(slot.value))
                .find_map(|(opened, passphrase)| passphrase.clone().filter(|_| holds(opened)))
        })
    }

    /// Opens every slot that needs no question, and returns the ids of all the keys that are open.
    pub(crate) fn open_unasked(&self, context: &Context, settings: &Settings) -> BTreeSet<String> {
        let mut credentials = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        credentials.load(context);
        // A slot with unusable parameters is reported when it is really needed.
        while credentials.open_one_more(settings) == Ok(true) {}
        credentials.ring(settings).keys.into_keys().collect()
    }

    /// Takes in a key that was just wrapped into these slots, to spare opening them.
    pub(crate) fn learn(&self, settings: &Settings, key: &Key, passphrase: Option<&str>) {
        let mut credentials = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        for slot in Slot::all(settings).filter(|slot| slot.key_id() == Some(&key.id())) {
            let passphrase = passphrase.filter(|_| slot.kind() == Slot::PASSPHRASE).map(Into::into);
            credentials.opened.insert(slot.value.clone(), (key.clone(), passphrase));
        }
    }

    fn search<T>(
        &self,
        context: &Context,
        settings: &Settings,
        pick: impl Fn(&Credentials) -> Option<T>,
    ) -> Result<Option<T>> {
        match settings.get(ENCRYPTION, "algorithm").map(|name| name.as_text().unwrap_or("")) {
            Some(ALGORITHM) => {}
            Some(other) => {
                return Err(Error::too_new(format!("the repository is encrypted with {other:?}")));
            }
            None => {
                return Err(Error::new(
                    Code::NoKey,
                    "encryption is not set up in this repository",
                    "run `sg encrypt init`",
                ));
            }
        }
        let mut credentials = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        credentials.load(context);
        let mut fault = None;
        loop {
            if let Some(found) = pick(&credentials) {
                return Ok(Some(found));
            }
            match credentials.open_one_more(settings) {
                Ok(true) => continue,
                Ok(false) => {}
                Err(error) => fault = Some(error),
            }
            if fault.is_some() || !credentials.ask(context, settings) {
                break;
            }
        }
        let refused = Slot::all(settings)
            .any(|slot| credentials.failed.iter().any(|(failed, _)| failed == slot.value));
        match fault {
            Some(error) => Err(error),
            None if !credentials.ring(settings).keys.is_empty() => Ok(None),
            None if refused => Err(Error::new(
                Code::WrongPassphrase,
                "the passphrase is wrong",
                "type it again, or correct SGARD_PASSPHRASE",
            )),
            None => {
                let way_in = if Slot::all(settings).any(|slot| slot.kind() == Slot::PASSPHRASE) {
                    "give the passphrase on a terminal or in SGARD_PASSPHRASE"
                } else {
                    "give a slot's private key with --ssh-key or SGARD_AGE_KEY"
                };
                Err(Error::new(
                    Code::NoKey,
                    "it is encrypted, and no key is at hand, so it is skipped",
                    format!(
                        "{way_in}; or, where you can, run `sg encrypt add-key` with this machine's .pub file"
                    ),
                ))
            }
        }
    }
}

fn parse_age_identity(line: &str) -> Option<Box<dyn age::Identity + Send + Sync>> {
    match line.parse::<age::x25519::Identity>() {
        Ok(classic) => Some(Box::new(classic)),
        Err(_) => Some(Box::new(line.parse::<age::pq::Identity>().ok()?)),
    }
}

impl Credentials {
    fn ring<'a>(&self, settings: &'a Settings) -> Ring<'a> {
        let opened: Vec<(Slot, &Key)> = Slot::all(settings)
            .filter_map(|slot| Some((slot, &self.opened.get(slot.value)?.0)))
            .collect();
        let mut ring = Ring::new(settings, opened.iter().map(|&(_, key)| key.clone()));
        ring.opened = opened.iter().map(|&(slot, key)| (slot, key.id())).collect();
        ring
    }

    /// A file that is absent or holds no usable key is simply not a way in.
    fn load(&mut self, context: &Context) {
        if std::mem::replace(&mut self.loaded, true) {
            return;
        }
        self.passphrases.extend(context.passphrase.iter().chain(&context.new_passphrase).cloned());
        for path in &context.identities {
            let Ok(Some(text)) = disk::read_text(path) else { continue };
            let ages = text::meaningful_lines(&text)
                .filter_map(|(_, line)| parse_age_identity(line))
                .map(Identity::Age);
            let ssh =
                age::ssh::Identity::from_buffer(text.as_bytes(), None).ok().map(Identity::Ssh);
            self.identities.extend(ages.chain(ssh).map(|identity| (path.clone(), identity)));
        }
    }

    fn closed<'a>(&self, settings: &'a Settings, kind: &str) -> Vec<Slot<'a>> {
        let most = if kind == Slot::PASSPHRASE { MOST_PASSPHRASE_SLOTS } else { usize::MAX };
        Slot::all(settings)
            .filter(|slot| slot.kind() == kind)
            .take(most)
            .filter(|slot| !self.opened.contains_key(slot.value))
            .collect()
    }

    fn open_one_more(&mut self, settings: &Settings) -> Result<bool> {
        for slot in self.closed(settings, Slot::RECIPIENT) {
            let opened = self.identities.iter().find_map(|(_, identity)| match identity {
                Identity::Ssh(identity) => slot.open_with_identity(identity),
                Identity::Age(identity) => slot.open_with_identity(&**identity),
            });
            if let Some(key) = opened {
                self.opened.insert(slot.value.clone(), (key, None));
                return Ok(true);
            }
        }
        for slot in self.closed(settings, Slot::PASSPHRASE) {
            for passphrase in &self.passphrases {
                let attempt = (slot.value.clone(), passphrase.clone());
                if self.failed.contains(&attempt) {
                    continue;
                } else if let Some(key) = slot.open_with_passphrase(passphrase)? {
                    self.opened.insert(attempt.0, (key, Some(attempt.1)));
                    return Ok(true);
                }
                self.failed.insert(attempt);
            }
        }
        Ok(false)
    }

    /// Asks for the passphrase of an SSH key that has a slot, or else for the repository's. Says
    /// whether there is anything new to try. An empty answer skips the question.
    #[allow(deprecated, reason = "SSH keys are not post-quantum, but they are what people have")]
    fn ask(&mut self, context: &Context, settings: &Settings) -> bool {
        let recipients: Vec<&str> =
            self.closed(settings, Slot::RECIPIENT).iter().filter_map(Slot::recipient).collect();
        let is_wanted = |(_, identity): &(PathBuf, Identity)| match identity {
            Identity::Ssh(key @ age::ssh::Identity::Encrypted(_)) => {
                age::ssh::Recipient::try_from(key.clone())
                    .is_ok_and(|public| recipients.contains(&public.to_string().as_str()))
            }
            _ => false,
        };
        if let Some(at) = self.identities.iter().position(is_wanted)
            && let (path, Identity::Ssh(age::ssh::Identity::Encrypted(locked))) =
                self.identities.remove(at)
        {
            let answer = || {
                context
                    .frontend
                    .passphrase(&format!("Passphrase for {}: ", path.display()))
                    .filter(|answer| !answer.is_empty())
            };
            let unlocked = std::iter::from_fn(answer)
                .take(MOST_QUESTIONS.into())
                .find_map(|answer| locked.decrypt(answer.into()).ok());
            // A key that stays locked is not put back, so that it is not asked about again.
            if let Some(key) = unlocked {
                self.identities.push((path, Identity::Ssh(key.into())));
            }
            return true;
        }
        if self.closed(settings, Slot::PASSPHRASE).is_empty()
            || self.questions >= MOST_QUESTIONS
            || context.passphrase.is_some()
        {
            return false;
        }
        let answer = context
            .frontend
            .passphrase("The repository's passphrase (Enter skips the secrets): ")
            .filter(|answer| !answer.is_empty());
        let Some(answer) = answer else {
            self.questions = MOST_QUESTIONS;
            return false;
        };
        self.questions += 1;
        self.passphrases.push(answer);
        true
    }
}
