//! Sees what is at one path, without following a link or opening anything but a plain file.

use std::{
    fs::File,
    path::{Path, PathBuf},
};

use crate::{
    disk,
    model::{BlobId, Code, Content, Error, IoContext, Mode, Result, Version},
    platform::{self, FileKind, Stat},
};

#[derive(Debug, Clone)]
pub(crate) enum OnDisk {
    Absent,
    Present(Version, Stat),
    /// Something that no entry can describe, and why.
    Unsupported(&'static str, Stat),
}

/// What is at a path, and where that is once the user's own links are followed.
#[derive(Debug, Clone)]
pub(crate) struct Found {
    pub(crate) place: PathBuf,
    pub(crate) on_disk: OnDisk,
}

impl Found {
    /// Looks at a place, and hashes it if it is a file.
    pub(crate) fn look(place: PathBuf) -> Result<Self> {
        Self::look_with(place, |file, _, name| disk::stream(file, name, |_| Ok(())))
    }

    /// `read` consumes a file and gives its hash. The stat is from before the read, so an edit
    /// during it shows next time.
    pub(crate) fn look_with(
        place: PathBuf,
        read: impl FnOnce(&mut File, Stat, &Path) -> Result<BlobId>,
    ) -> Result<Self> {
        let Some(stat) = Stat::at(&place).doing("read", &place)? else {
            return Ok(Self { place, on_disk: OnDisk::Absent });
        };
        let present = |content, mode| OnDisk::Present(Version { content, mode }, stat);
        let on_disk = match stat.kind() {
            FileKind::File => {
                let (mut file, stat) = open_file(&place)?;
                let content = Content::File(read(&mut file, stat, &place)?);
                OnDisk::Present(Version { content, mode: stat.mode() }, stat)
            }
            FileKind::Folder => present(Content::Directory, stat.mode()),
            FileKind::Link => match place.read_link().doing("read", &place)?.to_str() {
                Some(target) => present(Content::link(target)?, Mode::LINK),
                None => OnDisk::Unsupported("its target is not UTF-8", stat),
            },
            FileKind::Fifo => OnDisk::Unsupported("it is a FIFO", stat),
            FileKind::Socket => OnDisk::Unsupported("it is a socket", stat),
            FileKind::Device => OnDisk::Unsupported("it is a device", stat),
        };
        Ok(Self { place, on_disk })
    }

    pub(crate) fn version(&self) -> Option<&Version> {
        if let OnDisk::Present(version, _) = &self.on_disk { Some(version) } else { None }
    }

    pub(crate) fn stat(&self) -> Option<Stat> {
        match self.on_disk {
            OnDisk::Absent => None,
            OnDisk::Present(_, stat) | OnDisk::Unsupported(_, stat) => Some(stat),
        }
    }

    pub(crate) fn is_absent(&self) -> bool {
        matches!(self.on_disk, OnDisk::Absent)
    }

    pub(crate) fn is_folder(&self) -> bool {
        self.version().is_some_and(|version| version.content == Content::Directory)
    }
}

/// Opens a plain file. If a link or a FIFO has just taken its place, it fails and does not hang.
pub(crate) fn open_file(place: &Path) -> Result<(File, Stat)> {
    let file = platform::open_unless_link(place).doing("read", place)?;
    let stat = Stat::of_file(&file).doing("read", place)?;
    if stat.kind() != FileKind::File {
        return Err(changed_meanwhile());
    }
    Ok((file, stat))
}

pub(super) fn changed_meanwhile() -> Error {
    Error::new(
        Code::Raced,
        "it changed while sgard was at work, and was left alone",
        "run the command again",
    )
}
