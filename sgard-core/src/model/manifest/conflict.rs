//! A version that lost a merge. It stays in the manifest, and so on every machine, until
//! someone resolves it.

use super::{Manifest, entry::Entry, settings::CONFLICTS};
use crate::model::{code::Code, error::Error, ids::BlobId, time::Timestamp, value::Value};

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
    #[serde(skip)]
    pub(crate) origin: Origin,
}

/// Where a conflict's versions came from, as far as whoever recorded it could tell.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Origin {
    pub(crate) kept: Made,
    pub(crate) other: Made,
    /// The time of the version that both sides edited, by which history finds it. Naming its blob
    /// would keep that from a purge.
    pub(crate) base: Option<Timestamp>,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Made {
    pub(crate) by: Option<String>,
    pub(crate) at: Option<Timestamp>,
}

impl Origin {
    fn fields(&self) -> impl Iterator<Item = (&'static str, Value)> {
        let fields = [
            ("kept_by", self.kept.by.as_ref().map(Value::text)),
            ("kept_at", self.kept.at.map(Value::text)),
            ("other_by", self.other.by.as_ref().map(Value::text)),
            ("other_at", self.other.at.map(Value::text)),
            ("base_at", self.base.map(Value::text)),
        ];
        fields.into_iter().filter_map(|(name, value)| Some((name, value?)))
    }

    fn in_record(record: &Value) -> Self {
        let text = |name| record.text_at(name).map(String::from);
        let time = |name| record.text_at(name)?.parse().ok();
        Self {
            kept: Made { by: text("kept_by"), at: time("kept_at") },
            other: Made { by: text("other_by"), at: time("other_at") },
            base: time("base_at"),
        }
    }
}

impl Conflict {
    pub(crate) fn new(other: Entry, reason: &str) -> Self {
        let mut bytes = other.path.as_str().as_bytes().to_vec();
        bytes.push(0);
        other.version.encode(&mut bytes);
        Self {
            id: BlobId::of(&bytes).short(),
            reason: reason.into(),
            other,
            origin: Origin::default(),
        }
    }

    /// Puts the same version in another form, such as encrypted, in this conflict's place.
    pub(crate) fn replace_in(&self, manifest: &mut Manifest, other: Entry) {
        manifest.settings.put(CONFLICTS, &self.id, None);
        Self { origin: self.origin.clone(), ..Self::new(other, &self.reason) }.record_in(manifest);
    }

    pub(crate) fn record_in(&self, manifest: &mut Manifest) {
        let fields = [("reason", Value::text(&self.reason)), ("other", self.other.to_value())];
        let value = Value::map(fields.into_iter().chain(self.origin.fields()));
        manifest.settings.put(CONFLICTS, &self.id, Some(value));
    }

    pub(crate) fn to_error(&self) -> Error {
        let path = self.other.path.quoted();
        let hint = format!(
            "compare them with `sg conflicts {path}`, then `sg resolve {path} --keep`, `--other`, `--edited` or `--tool`"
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
            let origin = Origin::in_record(value);
            Some(Conflict {
                id: id.clone(),
                reason: value.text_at("reason")?.into(),
                other,
                origin,
            })
        };
        let mut conflicts: Vec<Conflict> =
            self.settings.section(CONFLICTS).iter().filter_map(read).collect();
        conflicts.sort_by_key(|conflict| (conflict.other.path.clone(), conflict.other.updated));
        conflicts
    }
}
