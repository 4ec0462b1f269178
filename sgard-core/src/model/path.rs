//! Paths as a manifest spells them, checked once at the edge.

use std::{collections::BTreeSet, ffi::OsStr, fmt, str::FromStr, sync::Arc};
use unicode_normalization::UnicodeNormalization;

use super::{
    code::Code,
    error::{Error, Result},
    limits,
};

/// `~` (the root), a path beneath it such as `~/.bashrc`, or an absolute path.
///
/// It never holds `.`, `..` or an empty part, so two spellings cannot name one entry.
///
/// ```
/// use sgard_core::model::ManifestPath;
///
/// assert_eq!("~/.config/git".parse::<ManifestPath>()?.as_str(), "~/.config/git");
/// assert!("~/.config//git".parse::<ManifestPath>().is_err());
/// # Ok::<(), sgard_core::Error>(())
/// ```
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ManifestPath(Arc<str>);

impl ManifestPath {
    pub(crate) fn root() -> Self {
        Self("~".into())
    }

    /// The path as the manifest spells it.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub(crate) fn is_root(&self) -> bool {
        &*self.0 == "~"
    }

    pub(crate) fn is_absolute(&self) -> bool {
        self.0.starts_with('/')
    }

    /// The path without its leading `~/` or `/`.
    pub(crate) fn relative(&self) -> &str {
        self.0.split_once('/').map_or("", |(_, rest)| rest)
    }

    /// The folder (`""` for the file system's top) and the name in it.
    pub(crate) fn split(&self) -> (&str, &str) {
        self.0.rsplit_once('/').unwrap_or(("~", "."))
    }

    /// The folders above this path, nearest first, without the root.
    pub(crate) fn ancestors(&self) -> impl Iterator<Item = &str> {
        self.0.rmatch_indices('/').map(|(at, _)| &self.0[..at]).filter(|dir| dir.len() > 1)
    }

    /// Whether this path is `folder` or lies beneath it.
    pub(crate) fn is_within(&self, folder: &str) -> bool {
        self.0.strip_prefix(folder).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }

    pub(crate) fn join(&self, name: &str) -> Result<Self> {
        format!("{self}/{name}").parse()
    }

    /// This path, if the folder `from`, which it is or lies beneath, were at `to`.
    pub(crate) fn moved(&self, from: &Self, to: &Self) -> Result<Self> {
        format!("{to}{}", self.0.get(from.0.len()..).unwrap_or("")).parse()
    }

    /// What it has in common with the spellings that name the same file on a disk that ignores letter
    /// case and Unicode form.
    pub(crate) fn folded(&self) -> String {
        if self.0.is_ascii() {
            self.0.to_ascii_lowercase()
        } else {
            self.0.to_lowercase().nfd().collect()
        }
    }

    /// The path as one word for a shell, to quote in a command that a hint suggests.
    pub(crate) fn quoted(&self) -> String {
        let (start, rest) = self.0.split_at(self.0.len() - self.relative().len());
        if rest.chars().all(|c| c.is_alphanumeric() || "/._-+@,:=".contains(c)) {
            return self.0.to_string();
        }
        format!("{start}'{}'", rest.replace('\'', r"'\''"))
    }
}

impl FromStr for ManifestPath {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        limits::check("bytes in a path", text.len(), limits::PATH_BYTES)?;
        let fault = match text.strip_prefix("~/").or_else(|| text.strip_prefix('/')) {
            None if text == "~" => None,
            None => Some("it starts with neither ~/ nor /"),
            Some(rest) => rest.as_bytes().split(|&byte| byte == b'/').find_map(|part| match part {
                b".." => Some("it contains \"..\""),
                b"" | b"." => Some("it has an empty or \".\" part"),
                _ => part.contains(&0).then_some("it contains a NUL byte"),
            }),
        };
        match fault {
            None => Ok(Self(text.into())),
            Some(why) => Err(Error::new(
                Code::UnsafePath,
                format!("the path {text:?} is not allowed: {why}"),
                "spell it plainly, as in ~/.config/app/rc",
            )),
        }
    }
}

impl std::borrow::Borrow<str> for ManifestPath {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for ManifestPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl fmt::Debug for ManifestPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl serde::Serialize for ManifestPath {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&self.0)
    }
}

impl<'de> serde::Deserialize<'de> for ManifestPath {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        String::deserialize(from)?.parse().map_err(serde::de::Error::custom)
    }
}

/// The paths that a command was given: each with all that lies beneath it. Empty means all.
#[derive(Debug, Clone, Default)]
pub(crate) struct Scope(BTreeSet<ManifestPath>);

impl Scope {
    pub(crate) fn covers(&self, path: &ManifestPath) -> bool {
        self.0.is_empty()
            || self.names(path)
            || path.ancestors().any(|folder| self.0.contains(folder))
            || !path.is_absolute() && self.0.contains("~")
    }

    /// Whether the user gave this very path.
    pub(crate) fn names(&self, path: &ManifestPath) -> bool {
        self.0.contains(path)
    }

    pub(crate) fn paths(&self) -> impl Iterator<Item = &ManifestPath> {
        self.0.iter()
    }
}

impl FromIterator<ManifestPath> for Scope {
    fn from_iter<I: IntoIterator<Item = ManifestPath>>(paths: I) -> Self {
        Self(paths.into_iter().collect())
    }
}

/// Names whose contents would run code or change what sgard does.
pub(crate) fn is_reserved(name: &OsStr) -> bool {
    name.eq_ignore_ascii_case(".git") || name.eq_ignore_ascii_case(".sgard")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn path(text: &str) -> ManifestPath {
        text.parse().unwrap()
    }

    #[test]
    fn only_plain_paths_are_accepted() {
        for bad in
            ["", "/", "~/", "a", "~a/b", "~/../x", "~/a/..", "~//a", "~/a/./b", "/a/", "~/a\0"]
        {
            assert_eq!(bad.parse::<ManifestPath>().unwrap_err().code(), Code::UnsafePath, "{bad}");
        }
        let long = format!("~/{}", "a".repeat(5000));
        assert_eq!(long.parse::<ManifestPath>().unwrap_err().code(), Code::TooLarge);
    }

    #[test]
    fn a_folder_covers_what_is_beneath_it_and_not_its_namesakes() {
        let scope = Scope::from_iter([path("~/a")]);
        assert!(scope.covers(&path("~/a")) && scope.covers(&path("~/a/b/c")));
        assert!(!scope.covers(&path("~/ab")) && !scope.covers(&path("/a")));
        assert_eq!(path("/a/b/c").ancestors().collect::<Vec<_>>(), ["/a/b", "/a"]);
    }

    #[test]
    fn hints_quote_names_for_the_shell() {
        assert_eq!(path("~/.bashrc").quoted(), "~/.bashrc");
        assert_eq!(path("~/it's $(x)").quoted(), r"~/'it'\''s $(x)'");
    }
}
