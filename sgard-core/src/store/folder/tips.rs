//! The heads that machines have left in a folder which they share.
//!
//! A cloud drive carries no lock. When two machines replace `revisions/head`, it keeps one, and at
//! best leaves the other as a "conflicted copy". So each head also gets a **tip**: a file that is
//! named after it, which no other machine's file can replace.

use std::path::{Path, PathBuf};

use super::{
    head::HeadFile,
    layout::{HEAD, MANIFEST_FILE, NEXT_HEAD, NOTES, TIPS},
};
use crate::{
    disk::{self, NewFile, PRIVATE_FILE, PRIVATE_FOLDER},
    model::{Manifest, Result, RevisionId, limits, manifest::WrittenFor},
};

/// Whether another machine has written here, by what it or its drive has left.
pub(super) fn shows_sharing(folder: &Path) -> bool {
    folder.join(TIPS).exists() || copies_of_head(folder).is_ok_and(|copies| !copies.is_empty())
}

pub(super) fn list(folder: &Path) -> Result<Vec<RevisionId>> {
    Ok(files(folder)?.into_iter().map(|(id, _)| id).collect())
}

/// It is not flushed: until another machine's head replaces this one's, the head's file says the same.
pub(super) fn add(folder: &Path, id: RevisionId) -> Result<()> {
    let path = tip_of(folder, id);
    if path.exists() {
        return Ok(());
    }
    disk::make_folder(&folder.join(TIPS), PRIVATE_FOLDER)?;
    // Its content is its own too, or a drive could take it for the last one, renamed.
    NewFile::create(path, PRIVATE_FILE)?.write(format!("sgard tip 1\n{id}\n").as_bytes())
}

/// Removes the tips of the heads that are done with, but for that of `kept`. With them go the
/// conflicted copies that hold nothing of their own.
pub(super) fn remove(
    folder: &Path,
    kept: RevisionId,
    is_done_with: &dyn Fn(RevisionId) -> bool,
) -> Result<()> {
    for (id, path) in files(folder)? {
        if path != tip_of(folder, kept) && is_done_with(id) {
            disk::remove_file(&path)?;
        }
    }
    for ManifestCopy { path, manifest, written_for } in copies_of_manifest_file(folder)? {
        if written_for.is_some_and(|it| it.fits(&manifest) && is_done_with(it.revision)) {
            disk::remove_file(&path)?;
        }
    }
    let is_a_note = |name: &str| name.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'-');
    for name in disk::list(&folder.join(NOTES))? {
        // One that starts with a dot is the drive's own, on its way in.
        if !is_a_note(&name) && !name.starts_with('.') {
            disk::remove_file(&folder.join(NOTES).join(name))?;
        }
    }
    Ok(())
}

/// Each drive has its own way to name a conflicted copy, but all keep the start of the name.
pub(super) fn copies_of(original: &Path, start: &str) -> Result<Vec<PathBuf>> {
    let folder = disk::parent_of(original);
    let names = disk::list(folder)?.into_iter().filter(|name| name.starts_with(start));
    Ok(names.map(|name| folder.join(name)).filter(|path| path != original).collect())
}

pub(super) struct ManifestCopy {
    pub(super) path: PathBuf,
    pub(super) manifest: Manifest,
    written_for: Option<WrittenFor>,
}

/// A drive keeps the ending, which tells its copies from a user's backups.
pub(super) fn copies_of_manifest_file(folder: &Path) -> Result<Vec<ManifestCopy>> {
    let read = |path: PathBuf| {
        path.extension().filter(|ending| *ending == "yaml")?;
        let mut text = disk::read_if_present(&path, limits::MANIFEST_BYTES).ok()??;
        let written_for = WrittenFor::take_from(&mut text);
        Some(ManifestCopy { manifest: Manifest::from_yaml(&text).ok()?, path, written_for })
    };
    Ok(copies_of(&folder.join(MANIFEST_FILE), "manifest")?.into_iter().filter_map(read).collect())
}

fn tip_of(folder: &Path, id: RevisionId) -> PathBuf {
    folder.join(TIPS).join(id.to_string())
}

/// Every head that a tip or a conflicted copy names, with that file.
fn files(folder: &Path) -> Result<Vec<(RevisionId, PathBuf)>> {
    let mut found = copies_of_head(folder)?;
    for name in disk::list(&folder.join(TIPS))? {
        // A drive may have added to the name.
        let id = name.get(..64).and_then(|digits| digits.parse().ok());
        found.extend(id.map(|id| (id, folder.join(TIPS).join(name))));
    }
    Ok(found)
}

/// An older program leaves no tips, so these may be all that names its head.
fn copies_of_head(folder: &Path) -> Result<Vec<(RevisionId, PathBuf)>> {
    let mut found = Vec::new();
    for path in copies_of(&folder.join(HEAD), "head")? {
        let bytes = disk::read_if_present(&path, 4096).ok().flatten();
        let head = bytes.and_then(|bytes| HeadFile::decode(&bytes).ok()?.current.revision);
        found.extend(head.filter(|_| !path.ends_with(NEXT_HEAD)).map(|head| (head, path)));
    }
    Ok(found)
}
