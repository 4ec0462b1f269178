//! What this machine remembers of the secrets that it has seen: keyed hashes of each version and
//! of its pieces, and of what `secret()` returned. They serve every repository on the machine.
//!
//! The file has a JSON record on each line and only grows, so commands add to it without a lock,
//! and a line that a crash tore is passed over.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};
use siphasher::sip::SipHasher13;

use super::{key::Key, pieces};
use crate::{
    disk::LineFile,
    model::{BlobId, Hash, Result, variants},
};

const FILE: &str = "fingerprints";
/// If a version has more lines than this, those with the lowest hashes are kept as a sample.
const MOST_PIECES: usize = 256;
const MOST_CREDENTIALS: usize = 256;
/// Up to this size a file's words are remembered too.
pub(super) const SMALL_FILE: usize = 512;
/// A needle is looked for where its first bytes give the same anchor.
pub(super) const ANCHOR_BYTES: usize = pieces::SHORTEST_PIECE;

/// The keyed hash of a piece, and its length.
pub(super) type Pieces = BTreeMap<u64, u32>;

/// A short secret that is looked for at every place in a file.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Needle {
    pub(super) anchor: u16,
    pub(super) length: usize,
    pub(super) hash: u64,
}

/// One version of a secret.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Fingerprint {
    /// Its path, or the call that returned it.
    pub(super) source: String,
    /// The keyed hash of all of it, which is the same one that a base holds.
    pub(super) whole: String,
    /// The length of all its lines, of which `lines` may be a sample.
    pub(super) weight: u64,
    pub(super) lines: Pieces,
    pub(super) words: Pieces,
    pub(super) needles: Vec<Needle>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Record {
    Secret(Fingerprint),
    /// Its user has decrypted this version, so nothing in it is a secret of that path any more.
    Public(Fingerprint),
}

pub(crate) struct Fingerprints {
    file: Option<LineFile>,
    key: Key,
    hasher: SipHasher13,
    anchor_factor: u64,
    pub(super) known: Vec<Fingerprint>,
    /// These follow from `known`, and make the scan of a file that has none of it quick.
    pub(super) wholes: HashMap<String, usize>,
    pub(super) pieces: HashSet<u64>,
    pub(super) needles: HashMap<u16, HashSet<Needle>>,
    pub(super) has_anchor: Vec<bool>,
}

impl Fingerprints {
    fn place(state_dir: &Path) -> PathBuf {
        state_dir.join(FILE)
    }

    /// Whether this machine has ever seen a secret.
    pub(crate) fn exist(state_dir: &Path) -> bool {
        Self::place(state_dir).exists()
    }

    /// What is learned afterwards is written down only if `keeps_changes` is set.
    pub(crate) fn load(state_dir: &Path, key: &Key, keeps_changes: bool) -> Result<Self> {
        let file = LineFile::at(Self::place(state_dir), FILE);
        let records: Vec<Record> = file.read()?;
        let seed = key.mac("sgard fingerprints", &[]);
        let (numbers, _) = seed.as_chunks();
        let number = |at: usize| u64::from_le_bytes(numbers[at]);
        let mut all = Self {
            file: keeps_changes.then_some(file),
            key: key.clone(),
            hasher: SipHasher13::new_with_keys(number(0), number(1)),
            anchor_factor: number(2) | 1,
            known: Vec::new(),
            wholes: HashMap::new(),
            pieces: HashSet::new(),
            needles: HashMap::new(),
            has_anchor: vec![false; 1 << 16],
        };
        for record in records {
            all.apply(record);
        }
        Ok(all)
    }

    pub(super) fn hash(&self, piece: &[u8]) -> u64 {
        self.hasher.hash(piece)
    }

    /// A quick keyed hash of a needle's first bytes: the top 16 bits of a multiplication.
    pub(super) fn anchor(&self, start: [u8; ANCHOR_BYTES]) -> u16 {
        (u64::from(u32::from_le_bytes(start)).wrapping_mul(self.anchor_factor) >> 48) as u16
    }

    pub(super) fn whole(&self, content: BlobId) -> String {
        hex::encode(self.key.keyed_id(content).0)
    }

    /// Whether the content that a base has under this keyed hash is known.
    pub(crate) fn has_seen(&self, keyed_version: Hash) -> bool {
        self.wholes.contains_key(&hex::encode(keyed_version))
    }

    /// Learns a version of a secret file. Each of its variants is a secret by itself too.
    pub(crate) fn learn_file(&mut self, source: &str, bytes: &[u8]) -> Result<()> {
        for variant in variants::sources_in(bytes) {
            self.learn_one(source, variant.as_bytes())?;
        }
        self.learn_one(source, bytes)
    }

    fn learn_one(&mut self, source: &str, bytes: &[u8]) -> Result<()> {
        if self.wholes.contains_key(&self.whole(BlobId::of(bytes))) || bytes.trim_ascii().is_empty()
        {
            return Ok(());
        }
        let mut new = self.fingerprint(source, bytes);
        new.needles.retain(|needle| !self.has_needle(needle));
        // Keep no lines if nearly all are known: an earlier version matches this one well enough,
        // and a large file that changes often would fill the disk.
        let unknown = new.lines.keys().filter(|hash| !self.pieces.contains(hash)).count();
        if unknown * 32 < new.lines.len() {
            new.lines.clear();
        }
        self.add(Record::Secret(new))
    }

    /// Learns content of which only some parts are secret, such as a template's output.
    pub(crate) fn learn_parts(
        &mut self,
        source: &str,
        whole: &[u8],
        parts: &[&[u8]],
    ) -> Result<()> {
        let mut new = Fingerprint {
            source: source.into(),
            whole: self.whole(BlobId::of(whole)),
            needles: parts.iter().filter_map(|part| self.needle(part.trim_ascii())).collect(),
            ..Fingerprint::default()
        };
        new.needles.truncate(MOST_CREDENTIALS);
        let is_known = self.wholes.contains_key(&new.whole)
            && new.needles.iter().all(|needle| self.has_needle(needle));
        if is_known || whole.trim_ascii().is_empty() {
            Ok(())
        } else {
            self.add(Record::Secret(new))
        }
    }

    /// Learns what `secret(name)` returned.
    pub(crate) fn learn_value(&mut self, name: &str, value: &str) -> Result<()> {
        let source = value_source(name);
        let part = if value.trim().contains('\n') {
            self.learn_file(&source, value.as_bytes())?;
            pieces::lines(value.as_bytes()).next().unwrap_or_default()
        } else {
            value.as_bytes()
        };
        self.learn_parts(&source, value.as_bytes(), &[part])
    }

    /// A value that `secret(name)` once returned, if the text has one.
    pub(crate) fn find_value(&self, name: &str, text: &[u8]) -> Option<String> {
        let source = value_source(name);
        let of_that_name = self.known.iter().rev().filter(|known| known.source == source);
        let mut needles = of_that_name.flat_map(|known| &known.needles);
        let value = needles.find_map(|needle| {
            text.windows(needle.length.max(1)).find(|window| self.hash(window) == needle.hash)
        })?;
        String::from_utf8(value.to_vec()).ok()
    }

    /// Stops treating content that its user has decrypted as a secret of that path. What only its
    /// earlier versions had stays secret.
    pub(crate) fn make_public(&mut self, source: &str, bytes: &[u8]) -> Result<()> {
        for variant in variants::sources_in(bytes) {
            self.add(Record::Public(self.fingerprint(source, variant.as_bytes())))?;
        }
        self.add(Record::Public(self.fingerprint(source, bytes)))
    }

    /// Makes what was learned durable, and returns whether there was anything.
    pub(crate) fn flush(&mut self) -> Result<bool> {
        self.file.as_mut().map_or(Ok(false), LineFile::flush)
    }

    fn has_needle(&self, needle: &Needle) -> bool {
        self.needles.get(&needle.anchor).is_some_and(|known| known.contains(needle))
    }

    fn needle(&self, part: &[u8]) -> Option<Needle> {
        let anchor = self.anchor(*part.first_chunk()?);
        Some(Needle { anchor, length: part.len(), hash: self.hash(part) })
    }

    fn fingerprint(&self, source: &str, bytes: &[u8]) -> Fingerprint {
        let mut new = Fingerprint {
            source: source.into(),
            whole: self.whole(BlobId::of(bytes)),
            ..Fingerprint::default()
        };
        for line in pieces::lines(bytes) {
            if new.lines.insert(self.hash(line), line.len() as u32).is_none() {
                new.weight += line.len() as u64;
            }
            if new.lines.len() > MOST_PIECES {
                new.lines.pop_last();
            }
        }
        if bytes.len() <= SMALL_FILE {
            new.words =
                pieces::words(bytes).map(|word| (self.hash(word), word.len() as u32)).collect();
        }
        let credentials = pieces::credentials(bytes).take(MOST_CREDENTIALS);
        new.needles = credentials.filter_map(|part| self.needle(part)).collect();
        new
    }

    fn add(&mut self, record: Record) -> Result<()> {
        if let Some(file) = &mut self.file {
            file.append(std::slice::from_ref(&record))?;
        }
        self.apply(record);
        Ok(())
    }

    fn apply(&mut self, record: Record) {
        match record {
            Record::Secret(new) => self.index(new),
            Record::Public(public) => {
                self.wholes.clear();
                self.pieces.clear();
                self.needles.clear();
                for mut known in std::mem::take(&mut self.known) {
                    if known.source == public.source {
                        known.leave_out(&public);
                    }
                    self.index(known);
                }
            }
        }
    }

    fn index(&mut self, new: Fingerprint) {
        self.wholes.insert(new.whole.clone(), self.known.len());
        self.pieces.extend(new.lines.keys().chain(new.words.keys()));
        for &needle in &new.needles {
            self.has_anchor[usize::from(needle.anchor)] = true;
            self.needles.entry(needle.anchor).or_default().insert(needle);
        }
        self.known.push(new);
    }
}

impl Fingerprint {
    fn leave_out(&mut self, public: &Self) {
        if self.whole == public.whole {
            self.whole.clear();
        }
        let before = weigh(&self.lines);
        self.lines.retain(|hash, _| !public.lines.contains_key(hash));
        self.weight = self.weight * weigh(&self.lines) / before.max(1);
        self.words.retain(|hash, _| !public.words.contains_key(hash));
        self.needles.retain(|needle| !public.needles.contains(needle));
    }
}

pub(super) fn weigh(pieces: &Pieces) -> u64 {
    pieces.values().copied().map(u64::from).sum()
}

fn value_source(name: &str) -> String {
    format!("secret({name:?})")
}
