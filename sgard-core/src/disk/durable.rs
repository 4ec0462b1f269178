//! Small private files and folders that are on the disk, whole, when the call returns.

use std::{fs, path::Path};

use super::{
    barrier::sync_folder,
    files::{
        NewFile, PRIVATE_FILE, PRIVATE_FOLDER, make_folder, parent_of, random_name,
        read_if_present, remove_file, rename, rename_if_vacant,
    },
};
use crate::model::{IoContext, Result, limits, text::decode_text};

/// Durably makes a private folder, and those above it.
pub(crate) fn make_private_folders(path: &Path) -> Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    make_private_folders(parent_of(path))?;
    make_folder(path, PRIVATE_FOLDER)?;
    sync_folder(parent_of(path))
}

/// Writes a durable private file beside `path`, and has `publish` move it there.
fn write_beside<T>(
    path: &Path,
    bytes: &[u8],
    publish: impl FnOnce(&Path) -> Result<T>,
) -> Result<T> {
    let folder = parent_of(path);
    make_private_folders(folder)?;
    let mut new = NewFile::create(folder.join(format!(".tmp-{}", random_name()?)), PRIVATE_FILE)?;
    let published = new.write(bytes).and_then(|()| new.sync()).and_then(|()| publish(&new.path));
    // The temporary file is still there only if it was not published, and then it is mere litter.
    let _ = remove_file(&new.path);
    let published = published?;
    sync_folder(folder)?;
    Ok(published)
}

/// Replaces a small private (0600) file: durably, and wholly or not at all.
pub fn write_private(path: &Path, bytes: &[u8]) -> Result<()> {
    write_beside(path, bytes, |temporary| rename(temporary, path))
}

/// Replaces a private file wholly or not at all, without waiting for the disk. It is for caches.
pub(crate) fn write_unflushed(path: &Path, bytes: &[u8]) -> Result<()> {
    let temporary = path.with_extension("next");
    remove_file(&temporary)?;
    NewFile::create(temporary.clone(), PRIVATE_FILE)?.write(bytes)?;
    rename(&temporary, path)
}

/// Reads a small private file, making it first if it is absent. Of several processes that
/// race to make it, all get the winner's bytes.
pub fn read_or_create(path: &Path, make: impl FnOnce() -> Result<Vec<u8>>) -> Result<Vec<u8>> {
    if let Some(bytes) = read_if_present(path, limits::SETTINGS_FILE_BYTES)? {
        return Ok(bytes);
    }
    write_beside(path, &make()?, |temporary| rename_if_vacant(temporary, path))?;
    fs::read(path).doing("read", path)
}

/// Reads a text file, with or without a BOM, in UTF-8 or UTF-16, with any line ending.
/// An absent file is `None`.
pub fn read_text(path: &Path) -> Result<Option<String>> {
    let Some(bytes) = read_if_present(path, limits::SETTINGS_FILE_BYTES)? else { return Ok(None) };
    decode_text(&bytes).map(Some).map_err(|error| error.about(path.display()))
}
