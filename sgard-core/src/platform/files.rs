//! Modes, owners, links, and the flags with which files are opened and renamed.

use std::{
    fs::{DirBuilder, File, Metadata, OpenOptions, Permissions},
    io,
    os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt, PermissionsExt},
    path::Path,
    sync::LazyLock,
};

use rustix::{
    fs::{Access, CWD, OFlags, RenameFlags},
    io::Errno,
    process::{Flock, FlockType},
};

/// Names a file or folder, however its path is spelled.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct FileId {
    pub(crate) device: u64,
    inode: u64,
}

impl FileId {
    pub(crate) fn of(metadata: &Metadata) -> Self {
        Self { device: metadata.dev(), inode: metadata.ino() }
    }
}

/// Opens for reading. A FIFO in the file's place does not hang the command.
pub(crate) fn open(path: &Path) -> io::Result<File> {
    open_with(path, OFlags::NONBLOCK)
}

/// Like `open`, but fails if the path's last name is a link.
pub(crate) fn open_unless_link(path: &Path) -> io::Result<File> {
    open_with(path, OFlags::NONBLOCK | OFlags::NOFOLLOW)
}

fn open_with(path: &Path, flags: OFlags) -> io::Result<File> {
    OpenOptions::new().read(true).custom_flags(flags.bits() as i32).open(path)
}

/// Opens a file to write over it. It is not emptied, and a link is not followed.
pub(crate) fn open_to_overwrite(path: &Path) -> io::Result<File> {
    let flags = OFlags::NONBLOCK | OFlags::NOFOLLOW;
    OpenOptions::new().write(true).custom_flags(flags.bits() as i32).open(path)
}

/// Fills the buffer from the file's start, and leaves its position alone.
pub(crate) fn read_start(file: &File, buffer: &mut [u8]) -> io::Result<()> {
    file.read_exact_at(buffer, 0)
}

/// Whether another process has a lock on any part of the file. It takes none itself.
pub(crate) fn is_locked_by_another(file: &File) -> bool {
    let blocking = rustix::process::fcntl_getlk(file, &Flock::from(FlockType::WriteLock));
    blocking.is_ok_and(|lock| lock.is_some())
}

/// How many names the file has.
pub(crate) fn hard_links(metadata: &Metadata) -> u64 {
    metadata.nlink()
}

/// Options for writing. A file that they create is never more open than `mode`.
pub(crate) fn writing_with_mode(mode: u32) -> OpenOptions {
    let mut options = OpenOptions::new();
    options.write(true).mode(mode);
    options
}

pub(crate) fn create_folder(path: &Path, mode: u32) -> io::Result<()> {
    DirBuilder::new().mode(mode).create(path)
}

pub(crate) fn create_link(target: &Path, path: &Path) -> io::Result<()> {
    std::os::unix::fs::symlink(target, path)
}

/// The permission bits, with the set-id and sticky bits.
pub(crate) fn mode_of(metadata: &Metadata) -> u32 {
    metadata.mode() & 0o7777
}

pub(crate) fn permissions(mode: u32) -> Permissions {
    Permissions::from_mode(mode)
}

/// Whether the error is one of those with which a file system without modes (exFAT) refuses one.
pub(crate) fn means_no_modes(error: &io::Error) -> bool {
    matches!(Errno::from_io_error(error), Some(Errno::PERM | Errno::NOTSUP | Errno::NOSYS))
}

/// Whether it belongs to the user who runs this program.
pub(crate) fn is_own(metadata: &Metadata) -> bool {
    metadata.uid() == rustix::process::geteuid().as_raw()
}

/// Gives `file` the owner and group of another.
pub(crate) fn copy_owner(from: &Metadata, file: &File) -> io::Result<()> {
    std::os::unix::fs::fchown(file, Some(from.uid()), Some(from.gid()))
}

/// For root at work in another user's folder, as under `sudo`: the owner and group that what it
/// makes there must get, or that user would be shut out.
fn heir_of(path: &Path) -> Option<(u32, u32)> {
    static IS_ROOT: LazyLock<bool> = LazyLock::new(|| rustix::process::geteuid().is_root());
    let folder = IS_ROOT.then(|| path.parent()?.metadata().ok())??;
    let is_shared = folder.mode() & 0o002 != 0;
    (folder.uid() != 0 && !is_shared).then(|| (folder.uid(), folder.gid()))
}

/// Gives a new file to the owner of its folder, if root made it. A disk without owners refuses, and
/// then nobody is shut out either.
pub(crate) fn leave_file_to_owner(file: &File, path: &Path) {
    if let Some((user, group)) = heir_of(path) {
        let _ = std::os::unix::fs::fchown(file, Some(user), Some(group));
    }
}

/// The same for a new folder or link.
pub(crate) fn leave_to_owner(path: &Path) {
    if let Some((user, group)) = heir_of(path) {
        let _ = std::os::unix::fs::lchown(path, Some(user), Some(group));
    }
}

pub(crate) fn is_writable(path: &Path) -> bool {
    rustix::fs::access(path, Access::WRITE_OK).is_ok()
}

/// Renames in one step unless something is at `to`, which fails with `AlreadyExists`. It fails with
/// `Unsupported` on NFS and FUSE, which have no such step.
pub(crate) fn rename_without_replacing(from: &Path, to: &Path) -> io::Result<()> {
    match rustix::fs::renameat_with(CWD, from, CWD, to, RenameFlags::NOREPLACE) {
        Err(Errno::INVAL | Errno::NOTSUP | Errno::NOSYS) => Err(io::ErrorKind::Unsupported.into()),
        renamed => Ok(renamed?),
    }
}
