//! The repository as the GardenSync protocol sees it: one manifest and no history, where the
//! later timestamp wins whole.

use std::{collections::BTreeMap, time::Duration};

use super::{AuthorSource, ManifestFile, Repository, intake::Intake, parcel::Piece};
use crate::{
    model::{
        BlobId, Code, Entry, Error, Flag, Manifest, NEVER, ONLY, PLAINTEXT_HASH, PROTOCOL, Reason,
        Result, RevisionId, Timestamp, Value, Version,
        manifest::settings::{ENCRYPTION, EXCLUDE, KEY_SLOTS},
    },
    secrets::{Slot, go_can_open},
};

/// How far ahead an offer's clock may be. One far ahead would outrank every honest one.
const CLOCK_SLACK: Duration = Duration::from_secs(300);

/// A manifest with the fields that the GardenSync protocol carries. The protocol is frozen, and
/// so are these types; their fields are those of manifest.yaml.
#[derive(Debug, Clone, Default, PartialEq)]
#[allow(missing_docs)]
pub struct FlatManifest {
    pub created: Timestamp,
    pub updated: Timestamp,
    pub message: String,
    pub files: Vec<FlatEntry>,
    pub encryption: Option<FlatEncryption>,
    pub exclude: Vec<String>,
}

/// An entry of a [`FlatManifest`], not yet checked. An absent text is empty.
#[derive(Debug, Clone, Default, PartialEq)]
#[allow(missing_docs)]
pub struct FlatEntry {
    pub path: String,
    pub hash: String,
    pub kind: String,
    pub mode: String,
    pub target: String,
    pub updated: Timestamp,
    pub plaintext_hash: String,
    pub encrypted: bool,
    pub locked: bool,
    pub only: Vec<String>,
    pub never: Vec<String>,
}

/// The `encryption` of a [`FlatManifest`].
#[derive(Debug, Clone, Default, PartialEq)]
#[allow(missing_docs)]
pub struct FlatEncryption {
    pub algorithm: String,
    pub kek_slots: BTreeMap<String, FlatSlot>,
}

/// One wrapping of the data key.
#[derive(Debug, Clone, Default, PartialEq)]
#[allow(missing_docs)]
pub struct FlatSlot {
    pub kind: String,
    pub argon2_time: i32,
    pub argon2_memory: i32,
    pub argon2_threads: i32,
    pub credential_id: String,
    pub salt: String,
    pub wrapped_dek: String,
}

/// The answer to an offered manifest.
pub enum Verdict {
    /// It is the later one, and takes effect once its blobs are in.
    Accepted(Box<FlatOffer>),
    /// The repository's is later.
    Rejected,
    /// They have the same time.
    UpToDate,
}

/// An accepted manifest that waits for its blobs.
pub struct FlatOffer {
    repository: Repository,
    offered: Manifest,
    intake: Intake,
    missing: Vec<BlobId>,
}

impl FlatSlot {
    fn from_value(slot: &Value) -> Self {
        let text = |name| slot.text_at(name).unwrap_or("").to_owned();
        let number = |name| {
            slot.get(name).and_then(Value::as_int).and_then(|n| n.try_into().ok()).unwrap_or(0)
        };
        Self {
            kind: text("type"),
            argon2_time: number("argon2_time"),
            argon2_memory: number("argon2_memory"),
            argon2_threads: number("argon2_threads"),
            credential_id: text("credential_id"),
            salt: text("salt"),
            wrapped_dek: text("wrapped_dek"),
        }
    }

    fn to_value(&self) -> Value {
        let texts = [
            ("type", &self.kind),
            ("credential_id", &self.credential_id),
            ("salt", &self.salt),
            ("wrapped_dek", &self.wrapped_dek),
        ];
        let numbers = [
            ("argon2_time", self.argon2_time),
            ("argon2_memory", self.argon2_memory),
            ("argon2_threads", self.argon2_threads),
        ];
        let texts = texts
            .into_iter()
            .filter(|(_, text)| !text.is_empty())
            .map(|(name, text)| (name, Value::text(text)));
        let numbers = numbers
            .into_iter()
            .filter(|(_, n)| *n != 0)
            .map(|(name, n)| (name, Value::Int(n.into())));
        Value::map(texts.chain(numbers))
    }
}

impl FlatEntry {
    fn from_entry(entry: &Entry) -> Self {
        Self {
            path: entry.path.to_string(),
            hash: entry.blob().map(|hash| hash.to_string()).unwrap_or_default(),
            kind: entry.type_name().into(),
            mode: entry.mode(),
            target: entry.target().unwrap_or("").into(),
            updated: entry.updated,
            plaintext_hash: entry.plaintext_hash().unwrap_or("").into(),
            encrypted: entry.is(Flag::Encrypted),
            locked: entry.is(Flag::Locked),
            only: entry.labels(ONLY).map(Into::into).collect(),
            never: entry.labels(NEVER).map(Into::into).collect(),
        }
    }

    fn version(&self) -> Result<Version> {
        let hash = if self.hash.is_empty() { None } else { Some(self.hash.parse()?) };
        let mode = if self.mode.is_empty() { None } else { Some(self.mode.parse()?) };
        Version::from_parts(&self.kind, hash, Some(&self.target), mode)
    }

    fn to_entry(&self) -> Result<Entry> {
        let path = self.path.parse()?;
        let version = self.version().map_err(|error| error.about(&path))?;
        let mut entry = Entry::new(path, version, self.updated);
        entry.set(Flag::Encrypted, self.encrypted);
        entry.set(Flag::Locked, self.locked);
        entry.set_labels(ONLY, &self.only);
        entry.set_labels(NEVER, &self.never);
        let hash = &self.plaintext_hash;
        entry.set_attribute(PLAINTEXT_HASH, (!hash.is_empty()).then(|| Value::text(hash)));
        Ok(entry)
    }
}

impl FlatManifest {
    pub(super) fn to_manifest(&self) -> Result<Manifest> {
        let mut manifest = Manifest::default();
        manifest.stamp.created = self.created;
        manifest.stamp.updated = self.updated;
        manifest.stamp.message.clone_from(&self.message);
        for flat in &self.files {
            if manifest.entries.get(&flat.path).is_some() {
                return Err(Error::invalid(
                    format!("{} is listed twice", flat.path),
                    "remove one from the manifest",
                ));
            }
            manifest.entries.insert(flat.to_entry()?);
        }
        for path in &self.exclude {
            manifest.settings.add_member(EXCLUDE, path);
        }
        if let Some(encryption) = &self.encryption {
            manifest.settings.put(
                ENCRYPTION,
                "algorithm",
                Some(Value::text(&encryption.algorithm)),
            );
            for (name, slot) in &encryption.kek_slots {
                manifest.settings.put(KEY_SLOTS, name, Some(slot.to_value()));
            }
        }
        manifest.check()?;
        Ok(manifest)
    }

    pub(super) fn from_manifest(manifest: &Manifest) -> Self {
        let slots = Slot::all(&manifest.settings);
        let encryption =
            manifest.settings.get(ENCRYPTION, "algorithm").map(|algorithm| FlatEncryption {
                algorithm: algorithm.as_text().unwrap_or("").into(),
                kek_slots: slots
                    .map(|slot| (slot.name.to_owned(), FlatSlot::from_value(slot.value)))
                    .collect(),
            });
        Self {
            created: manifest.stamp.created,
            updated: manifest.stamp.updated,
            message: manifest.stamp.message.clone(),
            files: manifest.entries.iter().map(FlatEntry::from_entry).collect(),
            encryption,
            exclude: manifest.settings.keys(EXCLUDE).map(Into::into).collect(),
        }
    }
}

impl Repository {
    /// The head's manifest. An empty repository has the time 1970, so that it outranks nobody.
    pub fn flat_manifest(&self, author: AuthorSource) -> Result<FlatManifest> {
        self.flat_state(author).map(|manifest| FlatManifest::from_manifest(&manifest))
    }

    fn flat_state(&self, author: AuthorSource) -> Result<Manifest> {
        let state = self.state(Some(author))?;
        check_fits(&state.manifest)?;
        Ok(if state.head.is_some() { state.manifest } else { Manifest::default() })
    }

    /// Weighs an offered manifest against the head's, and also returns the head's time.
    pub fn offer_flat(
        &self,
        offered: &FlatManifest,
        author: AuthorSource,
    ) -> Result<(Verdict, Timestamp)> {
        let offered = offered.to_manifest()?;
        let current = self.flat_state(author)?;
        let verdict = match offered.stamp.updated.cmp(&current.stamp.updated) {
            std::cmp::Ordering::Less => Verdict::Rejected,
            std::cmp::Ordering::Equal => Verdict::UpToDate,
            _ if offered.stamp.updated > author()?.now.plus(CLOCK_SLACK) => {
                let message =
                    format!("the manifest is dated {}, in the future", offered.stamp.updated);
                return Err(Error::invalid(
                    message,
                    "set this machine's clock, then checkpoint and push again",
                ));
            }
            _ => {
                let mut intake = self.intake()?;
                intake.need(offered.blobs());
                let missing = intake.await_missing()?;
                Verdict::Accepted(Box::new(FlatOffer {
                    repository: self.clone(),
                    offered,
                    intake,
                    missing,
                }))
            }
        };
        Ok((verdict, current.stamp.updated))
    }
}

/// Refuses a manifest that the Go program would mishandle: it would write a template's source as
/// the file, and fail on a secret under a key that it cannot open.
fn check_fits(manifest: &Manifest) -> Result<()> {
    let is_beyond_it = |entry: &&Entry| {
        entry.is(Flag::Template)
            || entry.is(Flag::Create)
            || entry.all_labels().any(|label| label.as_basic().is_none())
    };
    let why = match manifest.entries.iter().find(is_beyond_it) {
        Some(entry) if entry.is(Flag::Template) => format!("{} is a template", entry.path),
        Some(entry) => format!("{} is {}", entry.path, entry.traits().join(" ")),
        None if !go_can_open(manifest) => {
            "it has secrets under a key that the Go program cannot open".into()
        }
        None => return Ok(()),
    };
    Err(Error::new(
        Code::Unsupported,
        format!("this repository cannot be synced through GardenSync: {why}"),
        "upgrade this machine to `sg`",
    ))
}

impl FlatOffer {
    /// The blobs to send.
    pub fn missing_blobs(&self) -> &[BlobId] {
        &self.missing
    }

    /// Takes blobs, each checked against its hash.
    pub fn take_blobs(&mut self, parcel: Vec<Piece>) -> Result<()> {
        self.intake.take_blobs(parcel)
    }

    /// Records the offer as a revision, and returns it with the number of blobs received.
    pub fn land(mut self, author: AuthorSource) -> Result<(RevisionId, usize)> {
        self.intake.store()?;
        let mut writer = self.repository.writer(author, &|| ())?;
        let current = writer.state.manifest.clone();
        check_fits(&current)?;
        if writer.state.head.is_some() && self.offered.stamp.updated <= current.stamp.updated {
            return Err(Error::new(
                Code::PullFirst,
                "a later manifest arrived meanwhile",
                "pull, then push again",
            ));
        }
        self.intake.confirm()?;
        let head = writer.state.head;
        let manifest =
            self.repository.apply_outside_edit(head, &current, &current, &self.offered)?.manifest;
        let message = &manifest.stamp.message;
        let mut reason =
            Reason::new(if message.is_empty() { "push through GardenSync" } else { message });
        reason.trailers.insert(PROTOCOL.into(), "GardenSync".into());
        let batch = self.repository.store().batch();
        let revision = writer.record_as_stamped(
            manifest,
            None,
            &*batch,
            &author()?,
            &reason,
            ManifestFile::Write,
        )?;
        Ok((revision, self.intake.blobs_received()))
    }
}
