//! Changes that are not part of history yet: what a proposal holds, and what one edit through a
//! daemon is. They are made against a base, and merged onto whatever the head is by then.

mod encoding;
mod rebase;
mod review;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

pub use self::{rebase::Editor, review::OtherChange};
use super::view::View;
use crate::model::{
    BlobId, Code, Content, Delta, Entry, Error, Flag, Manifest, ManifestPath, Mode, Renames,
    Result, Timestamp, Version, is_reserved, limits, manifest::settings,
};

/// A base revision, the state that the changes make of it, and the content that they bring.
///
/// ```
/// use sgard_core::{
///     model::{RepositoryId, Timestamp},
///     repository::{Changeset, Repository},
/// };
///
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let scratch = tempfile::tempdir()?;
/// # let id = RepositoryId::from_bytes(&[7; 32])?;
/// let repository = Repository::open_or_create_as(scratch.path(), id, Timestamp::now())?;
/// let mut changeset = Changeset::new(&repository.view(None)?);
/// changeset.write(&"~/hr/leave.md".parse()?, "25 days\n".into(), Timestamp::now())?;
///
/// let received = repository.decode_changeset(None, &changeset.encode())?;
/// assert!(repository.diffs(&received)?[0].diff.ends_with(b"+25 days\n"));
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Changeset {
    base: View,
    result: Manifest,
    contents: BTreeMap<BlobId, Vec<u8>>,
}

/// The sections of settings that only say how a path left the manifest. Their keys are paths.
const REMOVAL_SECTIONS: [&str; 2] = [settings::DELETED, settings::RELEASED];

impl Changeset {
    /// Starts with no change.
    pub fn new(base: &View) -> Self {
        Self { result: base.manifest.clone(), base: base.clone(), contents: BTreeMap::new() }
    }

    /// The state that the changes were made against.
    pub fn base(&self) -> &View {
        &self.base
    }

    pub(crate) fn result(&self) -> &Manifest {
        &self.result
    }

    /// Gives a file new content, keeping its mode and attributes, or makes it.
    pub fn write(&mut self, path: &ManifestPath, content: Vec<u8>, now: Timestamp) -> Result<()> {
        let blob = BlobId::of(&content);
        let mut entry = match self.result.entries.get(path.as_str()) {
            Some(entry) if entry.is(Flag::Encrypted) => {
                return Err(Error::new(
                    Code::NoKey,
                    format!("{} is encrypted", path.relative()),
                    "edit it in a checkout that has the key, and use `sg propose` or `sg sync`",
                ));
            }
            Some(entry) if entry.blob() == Some(blob) => return Ok(()),
            Some(entry) if entry.blob().is_some() => entry.clone(),
            Some(entry) => {
                return Err(Error::invalid(
                    format!("{} is a {}", path.relative(), entry.type_name()),
                    "name a file",
                ));
            }
            None => {
                self.check_vacant(path)?;
                let version = Version { content: Content::File(blob), mode: Mode::FILE };
                Entry::new(path.clone(), version, now)
            }
        };
        entry.version.content = Content::File(blob);
        entry.updated = now;
        self.contents.insert(blob, content);
        self.result.track(entry);
        Ok(())
    }

    /// Puts an entry from the repository's history at a path that is free.
    pub fn place(&mut self, path: &ManifestPath, like: &Entry, now: Timestamp) -> Result<()> {
        self.check_vacant(path)?;
        let mut entry = like.clone();
        entry.path = path.clone();
        entry.updated = now;
        self.result.track(entry);
        Ok(())
    }

    /// Moves a file or link that is not encrypted to a path that is free.
    pub fn rename(&mut self, entry: &Entry, to: &ManifestPath, now: Timestamp) -> Result<()> {
        self.delete(&entry.path, now);
        self.place(to, entry, now)?;
        self.result.mark_renamed(&entry.path, to, now);
        Ok(())
    }

    /// Deletes a path, so that machines remove their untouched copies too.
    pub fn delete(&mut self, path: &ManifestPath, now: Timestamp) {
        self.result.delete(path, now);
    }

    /// Takes back any change to a path.
    pub fn revert(&mut self, path: &ManifestPath) {
        self.result.entries.remove(path.as_str());
        if let Some(entry) = self.base.entry(path) {
            self.result.entries.insert(entry.clone());
        }
        for section in REMOVAL_SECTIONS {
            let value = self.base.manifest.settings.get(section, path.as_str()).cloned();
            self.result.settings.put(section, path.as_str(), value);
        }
    }

    fn check_vacant(&self, path: &ManifestPath) -> Result<()> {
        let entries = &self.result.entries;
        if entries.within(path.as_str()).next().is_some() {
            return Err(Error::new(
                Code::AlreadyExists,
                format!("{} exists already", path.relative()),
                "edit it, or choose another path",
            ));
        }
        check_place(&self.result, path)
    }

    fn delta(&self) -> Delta {
        Delta::between(&self.base.manifest, &self.result)
    }

    /// Each path whose entry changes, before and after.
    fn entries(&self) -> impl Iterator<Item = (&ManifestPath, Option<&Entry>, Option<&Entry>)> {
        let pairs = self.base.manifest.entries.differences(&self.result.entries).into_iter();
        pairs
            .filter(|(old, new)| !old.zip(*new).is_some_and(|(old, new)| old.same_state(new)))
            .filter_map(|(old, new)| Some((&old.or(new)?.path, old, new)))
    }

    pub(crate) fn renames(&self) -> Renames {
        Renames::between(&self.base.manifest, &self.result)
    }

    /// The paths that it touches, in order.
    pub fn paths(&self) -> Vec<ManifestPath> {
        let mut paths: BTreeSet<ManifestPath> =
            self.entries().map(|(path, ..)| path.clone()).collect();
        for change in self.delta().settings {
            if REMOVAL_SECTIONS.contains(&change.section.as_str())
                && let Ok(path) = change.key.parse()
            {
                paths.insert(path);
            }
        }
        paths.into_iter().collect()
    }

    /// Whether it changes what concerns the whole repository, such as a hook.
    pub fn changes_settings(&self) -> bool {
        self.delta().settings.iter().any(|change| {
            !REMOVAL_SECTIONS.contains(&change.section.as_str())
                || change.key.parse::<ManifestPath>().is_err()
        })
    }

    /// Whether it changes nothing but times.
    pub fn is_empty(&self) -> bool {
        self.entries().next().is_none() && !self.changes_settings()
    }

    /// The files whose content it brings.
    pub fn new_contents(&self) -> impl Iterator<Item = (&Entry, &[u8])> {
        self.entries()
            .filter_map(|(_, _, new)| Some((new?, self.contents.get(&new?.blob()?)?.as_slice())))
    }

    pub(crate) fn of_states(base: View, result: Manifest) -> Self {
        Self { base, result, contents: BTreeMap::new() }
    }

    /// The changes between two states of a repository, with the content that `read` gives.
    pub(crate) fn between(
        base: View,
        result: Manifest,
        read: &dyn Fn(BlobId) -> Result<Vec<u8>>,
    ) -> Result<Self> {
        let mut changeset = Self::of_states(base, result);
        let mut total = 0;
        for blob in changeset.blobs_to_bring() {
            let content = read(blob)?;
            total += content.len();
            limits::check("bytes in a proposal", total, limits::CHANGESET_BYTES)?;
            changeset.contents.insert(blob, content);
        }
        Ok(changeset)
    }

    /// The blobs that the changes name, except where a path keeps the blob that it had.
    fn blobs_to_bring(&self) -> BTreeSet<BlobId> {
        let mut delta = self.delta();
        delta.put.retain(|entry| {
            self.base.entry(&entry.path).is_none_or(|old| old.blob() != entry.blob())
        });
        delta.blobs().into_iter().collect()
    }
}

fn has_too_many_lines(bytes: &[u8]) -> bool {
    bytes.iter().filter(|&&byte| byte == b'\n').nth(limits::LINES_TO_REVIEW).is_some()
}

/// Refuses a path that no machine would write.
fn check_place(manifest: &Manifest, path: &ManifestPath) -> Result<()> {
    let refusal = |why: String| {
        Err(Error::new(
            Code::UnsafePath,
            format!("{} cannot be written: {why}", path.relative()),
            "choose another path",
        ))
    };
    if let Some(name) =
        path.relative().split('/').find(|name| is_reserved(name.as_ref()) || name.len() > 255)
    {
        return refusal(format!("no file or folder may be called \"{name:.40}\""));
    }
    let mut above = path.ancestors().filter_map(|folder| manifest.entries.get(folder));
    match above.find(|entry| !entry.is_directory()) {
        Some(blocker) => refusal(format!("{} is not a folder", blocker.path.relative())),
        None => Ok(()),
    }
}
