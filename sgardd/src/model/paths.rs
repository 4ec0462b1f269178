//! Paths as the document commands spell them: `hr/leave.md` is the entry `~/hr/leave.md`.

use std::{fmt, str::FromStr};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use sgard_core::{Code, Error, ManifestPath, Result};

/// A path beneath a repository's root.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct DocumentPath(ManifestPath);

/// What must be escaped in a URL's path.
const UNSAFE: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'/').remove(b'-').remove(b'.').remove(b'_').remove(b'~');

pub(crate) fn in_url(path: &str) -> String {
    utf8_percent_encode(path, UNSAFE).to_string()
}

impl DocumentPath {
    /// `None` for the root, and for what is outside it.
    pub(crate) fn of_entry(path: &ManifestPath) -> Option<Self> {
        path.as_str().starts_with("~/").then(|| Self(path.clone()))
    }

    /// A name with no dot is Markdown. A dotfile, or a name with an extension, stays as it is.
    pub(crate) fn for_new(text: &str) -> Result<Self> {
        let path: Self = text.parse()?;
        if text.contains(char::is_control) {
            return Err(Error::new(
                Code::UnsafePath,
                format!("{text:?} has a control character"),
                "choose a plain name",
            ));
        }
        if path.name().contains('.') {
            return Ok(path);
        }
        Ok(path.with_md().unwrap_or(path))
    }

    pub(crate) fn with_md(&self) -> Option<Self> {
        format!("{}.md", self.0).parse().ok().map(Self)
    }

    pub(crate) fn name(&self) -> &str {
        self.as_str().rsplit('/').next().unwrap_or_default()
    }

    /// In lower case, and empty if there is none.
    pub(crate) fn extension(&self) -> String {
        self.name().rsplit_once('.').map_or(String::new(), |(_, end)| end.to_lowercase())
    }

    pub(crate) fn in_url(&self) -> String {
        in_url(self.as_str())
    }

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
        match text.trim_matches('/') {
            "" | "." | "~" => Ok(None),
            folder => folder.parse().map(Some),
        }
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
