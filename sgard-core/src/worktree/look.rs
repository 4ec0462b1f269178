//! Sees what is at one path, without following a link or opening anything but a plain file.

use std::{
    fs::{File, OpenOptions},
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
};

use rustix::fs::{FileType, OFlags};

use crate::{
    disk::{self, Stat},
    model::{BlobId, Code, Content, Error, IoContext, Mode, Result, Version},
};

#[derive(Debug, Clone)]
pub(crate) enum Sight {
    Absent,
    Present(Version, Stat),
    /// Something that no entry can describe, and why.
    Unsupported(&'static str, Stat),
}

/// What is at a path, and where that is once the user's own links are followed.
#[derive(Debug, Clone)]
pub(crate) struct Found {
    pub(crate) place: PathBuf,
    pub(crate) sight: Sight,
}

impl Found {
    /// Hashes a file.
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
            return Ok(Self { place, sight: Sight::Absent });
        };
        let present = |content, mode| Sight::Present(Version { content, mode }, stat);
        let sight = match stat.file_type() {
            FileType::RegularFile => {
                let (mut file, stat) = open_file(&place)?;
                let content = Content::File(read(&mut file, stat, &place)?);
                Sight::Present(Version { content, mode: stat.mode() }, stat)
            }
            FileType::Directory => present(Content::Directory, stat.mode()),
            FileType::Symlink => match place.read_link().doing("read", &place)?.to_str() {
                Some(target) => present(Content::link(target)?, Mode::LINK),
                None => Sight::Unsupported("its target is not UTF-8", stat),
            },
            FileType::Fifo => Sight::Unsupported("it is a FIFO", stat),
            FileType::Socket => Sight::Unsupported("it is a socket", stat),
            _ => Sight::Unsupported("it is a device", stat),
        };
        Ok(Self { place, sight })
    }

    pub(crate) fn version(&self) -> Option<&Version> {
        if let Sight::Present(version, _) = &self.sight { Some(version) } else { None }
    }

    pub(crate) fn stat(&self) -> Option<Stat> {
        match self.sight {
            Sight::Absent => None,
            Sight::Present(_, stat) | Sight::Unsupported(_, stat) => Some(stat),
        }
    }

    pub(crate) fn is_absent(&self) -> bool {
        matches!(self.sight, Sight::Absent)
    }

    pub(crate) fn is_folder(&self) -> bool {
        self.version().is_some_and(|version| version.content == Content::Directory)
    }
}

/// Opens a plain file, even if a link or a FIFO has just taken its place.
pub(crate) fn open_file(place: &Path) -> Result<(File, Stat)> {
    let flags = OFlags::NOFOLLOW | OFlags::NONBLOCK;
    let file = OpenOptions::new()
        .read(true)
        .custom_flags(flags.bits() as i32)
        .open(place)
        .doing("read", place)?;
    let stat = Stat::of_file(&file).doing("read", place)?;
    if stat.file_type() != FileType::RegularFile {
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
