//! A version that lost a merge. It stays in the manifest, and so on every machine, until
//! someone resolves it.

use super::{Manifest, entry::Entry, settings::CONFLICTS};
use crate::model::{code::Code, error::Error, ids::BlobId, value::Value};

/// The version of a path that did not stand, and why the two could not be merged.
#[derive(Debug, Clone, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Conflict {
    /// Derived from the losing version, so machines that find the same conflict give it one id.
    pub id: String,
    /// Why the versions could not be merged.
    pub reason: String,
    /// The version that lost.
    pub other: Entry,
}

impl Conflict {
    pub(crate) fn new(other: Entry, reason: &str) -> Self {
        let mut bytes = other.path.as_str().as_bytes().to_vec();
        bytes.push(0);
        other.version.encode(&mut bytes);
        Self { id: BlobId::of(&bytes).short(), reason: reason.into(), other }
    }

    pub(crate) fn record_in(&self, manifest: &mut Manifest) {
        let value =
            Value::map([("reason", Value::text(&self.reason)), ("other", self.other.to_value())]);
        manifest.settings.put(CONFLICTS, &self.id, Some(value));
    }

    pub(crate) fn to_error(&self) -> Error {
        let path = self.other.path.quoted();
        let hint = format!(
            "compare them with `sg conflicts {path}`, then `sg resolve {path} --keep`, `--other` or `--edited`"
        );
        Error::new(
            Code::Conflict,
            format!("conflict: {}; both versions are kept", self.reason),
            hint,
        )
    }
}

impl Manifest {
    /// The open conflicts, by path and then by time.
    pub(crate) fn conflicts(&self) -> Vec<Conflict> {
        let read = |(id, value): (&String, &Value)| {
            let other = Entry::from_value(value.get("other")?)?;
            Some(Conflict { id: id.clone(), reason: value.text_at("reason")?.into(), other })
        };
        let mut conflicts: Vec<Conflict> =
            self.settings.section(CONFLICTS).iter().filter_map(read).collect();
        conflicts.sort_by_key(|conflict| (conflict.other.path.clone(), conflict.other.updated));
        conflicts
    }
}
