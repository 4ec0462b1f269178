//! What every part of a merge needs: the three-way rule, and a way to the texts.

use crate::model::{
    error::Result,
    manifest::{Entry, Settings},
    path::ManifestPath,
};

pub(crate) const NO_KEY: &str = "both sides changed it, and no key to it was at hand";
pub(crate) const TOO_LARGE: &str = "both sides changed it, and it is too large to merge";
pub(crate) const VERSION_GONE: &str =
    "both sides changed it, and a version that the merge needs is gone";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Party {
    Ours,
    Theirs,
}

/// The merge's only way to content, which keeps it free of storage and of keys.
pub(crate) trait Texts {
    /// A file's content, or why it cannot be merged by line.
    fn load(&self, entry: &Entry) -> Result<Result<Vec<u8>, &'static str>>;

    /// Learns the merged settings, which have the keys of both sides.
    fn use_settings(&self, _settings: &Settings) {}

    /// Whether `save` can encrypt.
    fn can_seal(&self) -> Result<bool> {
        Ok(false)
    }

    /// The entry at another path, or `None` if that takes a key which is not at hand.
    fn moved(&self, entry: &Entry, to: &ManifestPath) -> Result<Option<Entry>> {
        Ok((!entry.is_encrypted()).then(|| entry.at(to)))
    }

    /// The versions that one side has had of a file, newest first.
    fn history_of(&self, _party: Party, _entry: &Entry) -> Result<Vec<Entry>> {
        Ok(Vec::new())
    }

    /// The machine that made one side's version, if that can be told.
    fn machine_of(&self, _party: Party, _entry: &Entry) -> Result<Option<String>> {
        Ok(None)
    }

    /// Gives `entry` new content.
    fn save(&self, entry: Entry, bytes: &[u8]) -> Result<Entry>;
}

/// The value that follows from both sides' changes, unless they changed it in different ways.
pub(crate) fn three_way<T: PartialEq>(base: T, ours: T, theirs: T) -> Option<T> {
    if ours == theirs || theirs == base {
        Some(ours)
    } else if ours == base {
        Some(theirs)
    } else {
        None
    }
}
