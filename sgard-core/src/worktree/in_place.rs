//! Writes a file that is mounted in place, as in a container, and so cannot be replaced by rename.

use std::{io::Seek, path::Path};

use super::look::open_file;
use crate::{
    disk::{self, NewFile},
    model::{IoContext, Result},
    platform,
};

/// Copies a staged file over the one at `place`, and removes it. This is not all-or-nothing: after
/// a crash, the undo copy has what was there.
pub(super) fn overwrite(staged: &Path, place: &Path) -> Result<()> {
    let (mut source, stat) = open_file(staged)?;
    let file = platform::open_to_overwrite(place).doing("write", place)?;
    // The mode goes first, so that the new content is never more open than it should be.
    let mode = platform::permissions(stat.mode().bits());
    disk::tolerate_no_modes(file.set_permissions(mode)).doing("write", place)?;
    let mut target = NewFile { file, path: place.into() };
    disk::stream(&mut source, staged, |bytes| target.write(bytes))?;
    let length = target.file.stream_position().doing("write", place)?;
    target.file.set_len(length).doing("write", place)?;
    target.sync()?;
    disk::remove_file(staged)
}
