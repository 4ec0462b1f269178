//! Reading, writing, renaming and removing one file or folder, with errors that name it.

use std::{
    fs::{self, File},
    io::{self, ErrorKind, Read, Write},
    path::{Path, PathBuf},
};

use sha2::{Digest, Sha256};

use super::faults;
use crate::{
    model::{BlobId, Code, Error, IoContext, Result, limits, random},
    platform,
};

pub(crate) const PRIVATE_FILE: u32 = 0o600;
pub(crate) const PRIVATE_FOLDER: u32 = 0o700;

/// Whether an error only says that nothing is at the path.
pub(crate) fn is_absent(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
}

pub(crate) fn parent_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

pub(crate) fn open_if_present(path: &Path) -> Result<Option<File>> {
    match platform::open(path) {
        Err(error) if is_absent(&error) => Ok(None),
        opened => opened.map(Some).doing("read", path),
    }
}

pub(crate) fn read_if_present(path: &Path, limit: u64) -> Result<Option<Vec<u8>>> {
    let Some(file) = open_if_present(path)? else { return Ok(None) };
    let size = file.metadata().doing("read", path)?.len() as usize;
    let check = |size| limits::check("bytes", size, limit).map_err(|e| e.about(path.display()));
    check(size)?;
    let mut bytes = Vec::with_capacity(size + 1);
    // The file may have grown since its size was checked, so the length is checked again.
    file.take(limit + 1).read_to_end(&mut bytes).doing("read", path)?;
    check(bytes.len())?;
    Ok(Some(bytes))
}

/// The names in a folder. An absent folder has none.
pub(crate) fn list(folder: &Path) -> Result<Vec<String>> {
    let entries = match fs::read_dir(folder) {
        Err(error) if is_absent(&error) => return Ok(Vec::new()),
        entries => entries.doing("list", folder)?,
    };
    let names = entries.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()));
    names.collect::<io::Result<_>>().doing("list", folder)
}

/// A new file, open for writing.
pub(crate) struct NewFile {
    pub(crate) file: File,
    pub(crate) path: PathBuf,
}

impl NewFile {
    /// Never follows a link, and is never more open than `mode`, even for a moment.
    pub(crate) fn create(path: PathBuf, mode: u32) -> Result<Self> {
        let new = Self::create_as_own(path, mode)?;
        platform::leave_file_to_owner(&new.file, &new.path);
        Ok(new)
    }

    /// The same, but it stays root's even in another user's folder.
    pub(crate) fn create_as_own(path: PathBuf, mode: u32) -> Result<Self> {
        let mut options = platform::writing_with_mode(mode);
        options.create_new(true);
        let file = faults::step(&path).and_then(|()| options.open(&path)).doing("write", &path)?;
        Ok(Self { file, path })
    }

    pub(crate) fn write(&mut self, bytes: &[u8]) -> Result<()> {
        faults::step(&self.path)
            .and_then(|()| self.file.write_all(bytes))
            .doing("write", &self.path)
    }

    pub(crate) fn sync(&self) -> Result<()> {
        faults::step(&self.path).and_then(|()| self.file.sync_all()).doing("write", &self.path)
    }
}

/// Feeds `from` to `sink` in bounded pieces, and returns the hash of it all.
pub(crate) fn stream(
    from: &mut dyn Read,
    name: &Path,
    mut sink: impl FnMut(&[u8]) -> Result<()>,
) -> Result<BlobId> {
    let mut hasher = Sha256::new();
    let mut buffer = vec![0; 8 << 10];
    loop {
        let length = match from.read(&mut buffer) {
            Ok(0) => return Ok(BlobId(hasher.finalize().into())),
            Err(error) if error.kind() == ErrorKind::Interrupted => continue,
            read => read.doing("read", name)?,
        };
        hasher.update(&buffer[..length]);
        sink(&buffer[..length])?;
        // Most files are small, so the buffer starts small and grows only when a read fills it.
        if length == buffer.len() {
            buffer.resize((length * 4).min(256 << 10), 0);
        }
    }
}

/// Makes one folder, and says whether it had to.
pub(crate) fn make_folder(path: &Path, mode: u32) -> Result<bool> {
    match faults::step(path).and_then(|()| platform::create_folder(path, mode)) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(false),
        made => {
            made.doing("create", path)?;
            platform::leave_to_owner(path);
            Ok(true)
        }
    }
}

/// A file system without modes (exFAT) refuses to set one, which is no failure.
pub(crate) fn tolerate_no_modes(result: io::Result<()>) -> io::Result<()> {
    match result {
        Err(error) if platform::means_no_modes(&error) => Ok(()),
        other => other,
    }
}

pub(crate) fn set_mode(path: &Path, mode: u32) -> io::Result<()> {
    faults::step(path).and_then(|()| fs::set_permissions(path, platform::permissions(mode)))
}

pub(crate) fn make_link(target: &Path, path: &Path) -> Result<()> {
    faults::step(path).and_then(|()| platform::create_link(target, path)).doing("create", path)?;
    platform::leave_to_owner(path);
    Ok(())
}

pub(crate) fn rename(from: &Path, to: &Path) -> Result<()> {
    faults::step(to).and_then(|()| fs::rename(from, to)).doing("write", to)
}

/// Renames over a file, unless that is a mount point, and says whether it did.
pub(crate) fn rename_unless_mounted(from: &Path, to: &Path) -> Result<bool> {
    match faults::step(to).and_then(|()| fs::rename(from, to)) {
        Err(error) if error.kind() == ErrorKind::ResourceBusy => Ok(false),
        renamed => renamed.map(|()| true).doing("write", to),
    }
}

/// Renames unless something is at `to`, and says whether it did.
pub(crate) fn rename_if_vacant(from: &Path, to: &Path) -> Result<bool> {
    faults::step(to).doing("write", to)?;
    match platform::rename_without_replacing(from, to) {
        Ok(()) => Ok(true),
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(false),
        // NFS and FUSE cannot do it in one step, so a short window remains after the look.
        Err(error) if error.kind() == ErrorKind::Unsupported => match to.symlink_metadata() {
            Ok(_) => Ok(false),
            Err(_) => rename(from, to).map(|()| true),
        },
        Err(cause)
            if matches!(cause.kind(), ErrorKind::CrossesDevices | ErrorKind::ResourceBusy) =>
        {
            let message = format!("{} cannot be moved to another file system", from.display());
            Err(Error::new(Code::Unsupported, message, "move it with `mv`"))
        }
        Err(cause) => Err(Error::io("write", to, cause)),
    }
}

fn remove_if_present(path: &Path, remove: impl FnOnce() -> io::Result<()>) -> Result<()> {
    match faults::step(path).and_then(|()| remove()) {
        Err(error) if is_absent(&error) => Ok(()),
        other => other.doing("remove", path),
    }
}

pub(crate) fn remove_file(path: &Path) -> Result<()> {
    remove_if_present(path, || fs::remove_file(path))
}

pub(crate) fn remove_empty_folder(path: &Path) -> Result<()> {
    remove_if_present(path, || fs::remove_dir(path))
}

/// Only for sgard's own folders: a user's folder is never removed with its contents.
pub(crate) fn remove_own_folder(path: &Path) -> Result<()> {
    remove_if_present(path, || fs::remove_dir_all(path))
}

pub(crate) fn random_name() -> Result<String> {
    random::<8>().map(hex::encode)
}

/// `path` with links resolved, as far as it exists.
pub(crate) fn real_path(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| match (path.parent(), path.file_name()) {
        (Some(parent), Some(name)) => real_path(parent).join(name),
        _ => path.to_owned(),
    })
}
