//! The decisions and facts that this machine must remember, whatever a pulled manifest says.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
};

use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::{bases::Base, state_folder::StateFolder};
use crate::{
    disk,
    model::{Code, Entry, Error, Flag, ManifestPath, Result, limits},
};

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
    /// Whether history last showed a file or a folder encrypted, or decrypted on purpose.
    pub(crate) encrypted: BTreeMap<ManifestPath, bool>,
    /// The revisions up to which history has been read for that.
    pub(crate) read_up_to: Vec<String>,
    /// New files that the gate took for copies of a secret, and why. They wait for an answer.
    pub(crate) held: BTreeMap<ManifestPath, String>,
    /// Paths with no base whose files were brought back here, each with the base that it had.
    pub(crate) returned: BTreeMap<ManifestPath, String>,
    /// Locked files that hold a person's edit, which no pull puts back.
    pub(crate) spared: BTreeSet<ManifestPath>,
    /// Files that history has renamed and that have yet to be moved here, each with its new path.
    pub(crate) moves: BTreeMap<ManifestPath, ManifestPath>,
    /// The inodes of those whose moves were begun, by which they are found after a crash.
    pub(crate) moves_begun: BTreeMap<ManifestPath, u64>,
    /// The revision up to which history has been read for those.
    pub(crate) moves_noted_at: Option<String>,
    /// Files that were gone at the last checkpoint. A new file that is only like one of these is
    /// another file.
    pub(crate) missing: BTreeSet<ManifestPath>,
    /// Untracked paths that an ignore file hid until sgard changed it. No mirror picks them up.
    pub(crate) kept_out: BTreeSet<ManifestPath>,
    /// How many paths in mirrored folders git was last said to ignore.
    pub(crate) ignored_by_git: usize,
    /// The folders that this machine mirrors already.
    pub(crate) mirrors: BTreeSet<ManifestPath>,
    /// The marks of the hooks and templates that were approved here.
    pub(crate) trusted: BTreeSet<String>,
    /// The open conflicts that have been announced here.
    pub(crate) conflicts: BTreeSet<String>,
    /// What a later version remembers.
    #[serde(flatten)]
    unknown: BTreeMap<String, serde_json::Value>,
}

impl Memory {
    /// Whether the path is encrypted, by itself or through its folder.
    pub(crate) fn is_encrypted(&self, path: &ManifestPath) -> bool {
        let mut nearest_first = [path.as_str()].into_iter().chain(path.ancestors()).chain(["~"]);
        nearest_first.find_map(|path| self.encrypted.get(path)) == Some(&true)
    }

    /// Whether the path is encrypted, or has held secrets here whatever history says.
    pub(crate) fn is_secret(&self, path: &ManifestPath) -> bool {
        for path in [path.as_str()].into_iter().chain(path.ancestors()).chain(["~"]) {
            if self.secrets.contains(path) {
                return true;
            }
            if let Some(&is_encrypted) = self.encrypted.get(path) {
                return is_encrypted;
            }
        }
        false
    }

    /// Whether an entry's content may be recorded only encrypted. A template fetches its secrets,
    /// so a secret in its output does not make its source one.
    pub(crate) fn must_seal(&self, entry: &Entry) -> bool {
        if entry.is(Flag::Template) {
            self.is_encrypted(&entry.path)
        } else {
            self.is_secret(&entry.path)
        }
    }

    /// Whether the path, or a folder above it, is in `kept_out`.
    pub(crate) fn keeps_out(&self, path: &ManifestPath) -> bool {
        !self.kept_out.is_empty()
            && path.ancestors().chain([path.as_str()]).any(|it| self.kept_out.contains(it))
    }

    /// Makes a file's new name a secret one, if another name of it is.
    pub(crate) fn inherit_secrecy(&mut self, other: &ManifestPath, new: &ManifestPath) {
        if self.is_secret(other) {
            self.secrets.insert(new.clone());
        }
    }

    /// Remembers the entry of a file that has lost its base, so that the file is still recognised
    /// if another machine deletes its path.
    pub(crate) fn note_diverged(&mut self, entry: &Entry) {
        if !entry.is(Flag::Template) {
            self.returned.insert(entry.path.clone(), Base::edited(entry.clone()).to_text());
        }
    }

    pub(crate) fn load(state_folder: &StateFolder) -> Result<Self> {
        read_json(&state_folder.file(FILE)).map(Option::unwrap_or_default)
    }

    pub(crate) fn save(&self, state_folder: &StateFolder) -> Result<()> {
        disk::write_private(&state_folder.file(FILE), &to_json(self)?)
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
    from_json(&bytes, path).map(Some)
}

pub(super) fn from_json<T: DeserializeOwned>(bytes: &[u8], path: &Path) -> Result<T> {
    let garbled = |cause: serde_json::Error| {
        Error::new(
            Code::Damaged,
            format!("{} is garbled: {cause}", path.display()),
            "move it away; sgard does without it",
        )
    };
    // The version is read alone first, since a later one's data may not fit `T`.
    let header: Versioned<serde::de::IgnoredAny> =
        serde_json::from_slice(bytes).map_err(garbled)?;
    match header.version {
        1 => Ok(serde_json::from_slice::<Versioned<T>>(bytes).map_err(garbled)?.data),
        later => Err(Error::too_new(format!("{} is in format version {later}", path.display()))),
    }
}

pub(super) fn to_json(data: &impl Serialize) -> Result<Vec<u8>> {
    serde_json::to_vec(&Versioned { version: 1, data })
        .map_err(|cause| Error::new(Code::Internal, cause.to_string(), "report this as a bug"))
}
