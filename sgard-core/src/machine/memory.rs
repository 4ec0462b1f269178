//! The decisions and facts that a checkout must remember whatever a pulled manifest says.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
};

use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::Checkout;
use crate::{Code, Error, ManifestPath, Result, disk, limits};

const FILE: &str = "memory.json";

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Memory {
    /// Absolute paths that were added here, or allowed with `--allow-outside`.
    pub(crate) outside: BTreeSet<ManifestPath>,
    /// Links that sgard made, with their targets. They stay suspect after they are untracked,
    /// or a manifest could plant one, forget it, and then write through it.
    pub(crate) links: BTreeSet<(ManifestPath, String)>,
    /// Files and folders that have held secrets here. They are only ever recorded encrypted.
    pub(crate) secrets: BTreeSet<ManifestPath>,
    /// Keyed hashes of the rendered lines that held a secret, so that none is ever taken for
    /// literal text once its template no longer asks for it.
    pub(crate) secret_lines: BTreeSet<String>,
    /// The marks of the hooks and templates that were approved here.
    pub(crate) trusted: BTreeSet<String>,
    /// The open conflicts that have been announced here.
    pub(crate) conflicts: BTreeSet<String>,
    /// What a later version remembers.
    #[serde(flatten)]
    unknown: BTreeMap<String, serde_json::Value>,
}

impl Memory {
    pub(crate) fn is_secret(&self, path: &ManifestPath) -> bool {
        !self.secrets.is_empty()
            && self.secrets.iter().any(|secret| path.is_within(secret.as_str()))
    }

    pub(crate) fn load(checkout: &Checkout) -> Result<Self> {
        read_json(&checkout.file(FILE)).map(Option::unwrap_or_default)
    }

    pub(crate) fn save(&self, checkout: &Checkout) -> Result<()> {
        disk::write_private(&checkout.file(FILE), &to_json(self)?)
    }
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u32,
    data: T,
}

/// Reads one of this machine's JSON files, all of which carry a version.
pub(super) fn read_json<T: DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    let Some(bytes) = disk::read_if_present(path, limits::MANIFEST_BYTES)? else { return Ok(None) };
    let garbled = |cause: serde_json::Error| {
        Error::new(
            Code::Damaged,
            format!("{} is garbled: {cause}", path.display()),
            "move it away; sgard does without it",
        )
    };
    match serde_json::from_slice::<Versioned<serde::de::IgnoredAny>>(&bytes)
        .map_err(garbled)?
        .version
    {
        1 => Ok(Some(serde_json::from_slice::<Versioned<T>>(&bytes).map_err(garbled)?.data)),
        later => Err(Error::too_new(format!("{} is in format version {later}", path.display()))),
    }
}

pub(super) fn to_json(data: &impl Serialize) -> Result<Vec<u8>> {
    serde_json::to_vec(&Versioned { version: 1, data })
        .map_err(|cause| Error::new(Code::Internal, cause.to_string(), "report this as a bug"))
}
