//! A revision: one signed step of history. docs/format.md gives its encoding.

use std::{collections::BTreeMap, ops::Range};

use p256::ecdsa::{
    Signature, SigningKey, VerifyingKey,
    signature::hazmat::{PrehashSigner, PrehashVerifier},
};
use serde::Serialize;

use super::{
    code::Code,
    codec::{Put, Reader, malformed},
    error::{Error, Result},
    ids::{Hash, RevisionId, random, sha256},
    limits,
    manifest::{Delta, Manifest},
    time::Timestamp,
    value::{Fields, Value, decode_fields, encode_fields},
};

const SIGNATURE_BYTES: usize = 64;
const KEY_FILE_START: &str = "sgard signing-key 1\n";

/// The ECDSA P-256 key with which one machine or daemon signs its revisions.
#[derive(Clone)]
pub struct Signer(SigningKey);

impl Signer {
    /// A new key, in the form in which it is stored.
    pub fn new_stored() -> Result<Vec<u8>> {
        Ok([KEY_FILE_START.as_bytes(), &random::<32>()?].concat())
    }

    /// Reads a key in its stored form.
    pub fn from_stored(bytes: &[u8]) -> Result<Self> {
        let key = bytes.strip_prefix(KEY_FILE_START.as_bytes()).filter(|key| key.len() == 32);
        let hint = "delete it: a new key is made, and old revisions still verify";
        key.and_then(|key| SigningKey::from_slice(key).ok())
            .map(Self)
            .ok_or_else(|| Error::new(Code::Damaged, "it is not a signing key", hint))
    }

    /// A key that everyone has, and that so proves nothing. It signs the revisions that a dry run
    /// throws away, and those that every machine must make alike.
    pub(crate) fn of_nobody() -> Self {
        Self(p256::NonZeroScalar::from_uint(p256::U256::ONE).expect("one is not zero").into())
    }

    fn public_key(&self) -> Vec<u8> {
        self.0.verifying_key().to_sec1_point(true).as_bytes().to_vec()
    }

    /// How logs name this key.
    pub fn fingerprint(&self) -> String {
        fingerprint(&self.public_key())
    }
}

fn fingerprint(public_key: &[u8]) -> String {
    hex::encode(&sha256(public_key)[..16])
}

/// Who records a revision, and when.
#[derive(Clone)]
pub struct Author {
    pub(crate) name: String,
    pub(crate) machine: String,
    pub(crate) signer: Signer,
    pub(crate) now: Timestamp,
}

impl Author {
    /// The name and the machine are claims; only the key is proved.
    pub fn new(name: &str, machine: &str, signer: &Signer, now: Timestamp) -> Self {
        Self { name: name.into(), machine: machine.into(), signer: signer.clone(), now }
    }
}

/// Why a revision is recorded.
#[derive(Debug, Clone, Default)]
pub(crate) struct Reason {
    pub(crate) message: String,
    pub(crate) trailers: BTreeMap<String, String>,
}

impl Reason {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), trailers: BTreeMap::new() }
    }
}

/// What a revision says about itself.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct RevisionInfo {
    /// The hash of its encoding.
    pub id: RevisionId,
    /// The revisions that it follows: none for the first, two for a merge.
    pub parents: Vec<RevisionId>,
    /// The user who made it, by their own account.
    pub author: String,
    /// The machine that made it, by its own account.
    pub machine: String,
    /// When it was made, by that machine's clock.
    pub time: Timestamp,
    /// Why it was made.
    pub message: String,
    /// Facts for programs, such as the revision that it reverts.
    pub trailers: BTreeMap<String, String>,
    /// The fingerprint of the key that signed it.
    pub signer: String,
}

pub(crate) struct Revision {
    pub(crate) info: RevisionInfo,
    /// One more than the highest among its parents. It orders history without trusting clocks.
    pub(crate) generation: u64,
    /// The digest of the manifest that results.
    pub(crate) digest: Hash,
    pub(crate) bytes: Vec<u8>,
    /// Where in `bytes` the signer's key and the changes lie. The signature follows the changes.
    public_key: Range<usize>,
    delta: Range<usize>,
}

impl Revision {
    /// `delta` leads from the first parent's manifest to `manifest`.
    pub(crate) fn create(
        parents: &[&Revision],
        delta: &Delta,
        manifest: &Manifest,
        author: &Author,
        reason: &Reason,
    ) -> Result<Self> {
        let mut bytes = b"sgard revision 1\n".to_vec();
        bytes.put_count(parents.len());
        for parent in parents {
            bytes.extend(parent.info.id.0);
        }
        bytes.put_number(parents.iter().map(|parent| parent.generation).max().unwrap_or(0) + 1);
        bytes.extend(manifest.digest());
        bytes.put_time(author.now);
        bytes.put_bytes(&author.signer.public_key());
        let trailers =
            reason.trailers.iter().map(|(name, value)| (name.as_str(), Value::text(value)));
        let fields = Fields::from([
            ("author".into(), Value::text(&author.name)),
            ("machine".into(), Value::text(&author.machine)),
            ("message".into(), Value::text(&reason.message)),
            ("trailers".into(), Value::map(trailers)),
        ]);
        encode_fields(&fields, &mut bytes);
        delta.encode(&mut bytes);
        let signature: Signature =
            author.signer.0.sign_prehash(&sha256(&bytes)).map_err(|cause| {
                Error::new(
                    Code::Internal,
                    format!("cannot sign the revision: {cause}"),
                    "try again",
                )
            })?;
        bytes.extend(signature.to_bytes());
        Self::decode(bytes)
    }

    /// Reads all but the changes, which most callers do not need.
    pub(crate) fn decode(bytes: Vec<u8>) -> Result<Self> {
        limits::check("bytes in a revision", bytes.len(), limits::REVISION_BYTES)?;
        let body = &bytes[..bytes.len().saturating_sub(SIGNATURE_BYTES)];
        let mut from = Reader::open(body, "revision")?;
        let count = from.count()?;
        limits::check("parents of a revision", count, limits::PARENTS)?;
        let parents = (0..count).map(|_| from.hash().map(RevisionId)).collect::<Result<_>>()?;
        let generation = from.number()?;
        let digest = from.hash()?;
        let time = from.time()?;
        let key = from.bytes()?;
        let key_end = body.len() - from.rest().len();
        let fields = Value::Map(decode_fields(&mut from)?);
        let text = |name| {
            let text = fields.text_at(name).ok_or_else(|| malformed("a revision lacks a field"))?;
            limits::check(&format!("bytes in the {name}"), text.len(), limits::MESSAGE_BYTES)?;
            Ok::<_, Error>(text.to_owned())
        };
        let trailers = fields.get("trailers").and_then(Value::as_map).into_iter().flatten();
        let info = RevisionInfo {
            id: RevisionId(sha256(body)),
            parents,
            author: text("author")?,
            machine: text("machine")?,
            time,
            message: text("message")?,
            trailers: trailers
                .map(|(name, value)| (name.clone(), value.as_text().unwrap_or("").into()))
                .collect(),
            signer: fingerprint(key),
        };
        let public_key = key_end - key.len()..key_end;
        let delta = body.len() - from.rest().len()..body.len();
        Ok(Self { info, generation, digest, bytes, public_key, delta })
    }

    pub(crate) fn id(&self) -> RevisionId {
        self.info.id
    }

    pub(crate) fn first_parent(&self) -> Option<RevisionId> {
        self.info.parents.first().copied()
    }

    /// Its changes against its first parent.
    pub(crate) fn delta(&self) -> Result<Delta> {
        Delta::decode(&self.bytes[self.delta.clone()]).map_err(|error| error.about(self.name()))
    }

    pub(crate) fn check_signature(&self) -> Result<()> {
        let bad = |_| Error::damaged(format!("{} has a bad signature", self.name()));
        let key =
            VerifyingKey::from_sec1_bytes(&self.bytes[self.public_key.clone()]).map_err(bad)?;
        let signature = Signature::from_slice(&self.bytes[self.delta.end..]).map_err(bad)?;
        key.verify_prehash(&self.id().0, &signature).map_err(bad)
    }

    pub(crate) fn check_result(&self, manifest: &Manifest) -> Result<()> {
        if manifest.digest() == self.digest {
            return Ok(());
        }
        Err(Error::damaged(format!("{} does not give the manifest that it names", self.name())))
    }

    pub(crate) fn name(&self) -> String {
        format!("revision {}", self.id().short())
    }
}
