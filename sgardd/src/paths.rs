//! Paths as the document commands spell them: `hr/leave.md` is the entry `~/hr/leave.md`.

use std::{fmt, str::FromStr};

use sgard_core::{Code, Error, ManifestPath, Result};

/// A path beneath a repository's root.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct DocumentPath(ManifestPath);

impl DocumentPath {
    pub(crate) fn as_str(&self) -> &str {
        &self.0.as_str()["~/".len()..]
    }

    pub(crate) fn entry(&self) -> &ManifestPath {
        &self.0
    }

    pub(crate) fn is_beneath(&self, folder: &Self) -> bool {
        self.as_str().strip_prefix(folder.as_str()).is_some_and(|rest| rest.starts_with('/'))
    }

    /// Reads a folder, for which empty text, `.` and `/` mean the whole repository.
    pub(crate) fn optional(text: &str) -> Result<Option<Self>> {
        let text = text.trim_matches('/');
        (!matches!(text, "" | "." | "~")).then(|| text.parse()).transpose()
    }
}

impl FromStr for DocumentPath {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let relative = text.strip_prefix("~/").or_else(|| text.strip_prefix("./")).unwrap_or(text);
        format!("~/{relative}").parse().map(Self).map_err(|_| {
            let hint = "write it from the repository's root, as in hr/leave.md, with no \"..\" and at most 4,096 bytes";
            Error::new(Code::UnsafePath, format!("\"{text:.200}\" is not a path in a repository"), hint)
        })
    }
}

impl fmt::Display for DocumentPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// Stored with its `~/`, so that reading it back takes nothing else off.
impl crate::storage::Column for DocumentPath {
    fn to_value(&self) -> crate::storage::Value {
        self.0.to_string().to_value()
    }

    fn from_value(value: crate::storage::Value) -> Option<Self> {
        String::from_value(value)?.parse().ok()
    }
}
