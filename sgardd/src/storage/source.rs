//! Opens a folder that must be there already, as the source of a backup, restore or migration is.

use std::{fs::File, path::Path};

use sgard_core::{Code, Error, Result};

use super::{DATABASE, Storage, engine, hold, records::Records};

fn require_database(folder: &Path) -> Result<()> {
    if folder.join(DATABASE).exists() {
        return Ok(());
    }
    Err(Error::new(
        Code::NotFound,
        format!("{} is not a daemon's folder or a backup: it has no {DATABASE}", folder.display()),
        "check the path; if that file is lost, bring a backup into a new folder with `sgardd restore`",
    ))
}

impl Storage {
    /// For a folder that must be a daemon's already.
    pub(crate) fn existing(folder: &Path) -> Result<Self> {
        require_database(folder)?;
        Self::embedded(folder)
    }

    /// A folder to change, on which no daemon starts until the file is dropped.
    pub(crate) fn held(folder: &Path) -> Result<(Self, File)> {
        require_database(folder)?;
        let held = hold(folder).map_err(|error| error.with_hint("stop that first"))?;
        Ok((Self::for_serving(folder)?, held))
    }

    /// A backup may be read-only, or in an older format. So its database is opened as a copy, in
    /// `scratch`.
    pub(crate) fn backup(folder: &Path, scratch: &Path) -> Result<Self> {
        require_database(folder)?;
        for ending in ["", "-wal"] {
            let file = folder.join(format!("{DATABASE}{ending}"));
            if file.exists() {
                // Not `fs::copy`, which would carry a read-only mode along.
                let mut copy = File::create(scratch.join(format!("db{ending}")))
                    .map_err(|cause| Error::io("write in", scratch, cause))?;
                File::open(&file)
                    .and_then(|mut original| std::io::copy(&mut original, &mut copy))
                    .map_err(|cause| Error::io("copy", &file, cause))?;
            }
        }
        Ok(Self::new(folder, Records::new(engine::Sqlite::open(&scratch.join("db"))?), None))
    }

    /// A folder to copy, on which no daemon starts until the file is dropped. It keeps its format.
    pub(crate) fn stopped(folder: &Path, scratch: &Path) -> Result<(Self, File)> {
        require_database(folder)?;
        let held = hold(folder)?;
        Ok((Self::backup(folder, scratch)?, held))
    }

    /// A folder to copy, which a daemon may be serving. It keeps its format, since that daemon, or
    /// the one that an operator goes back to, may be an older one.
    pub(crate) fn perhaps_serving(folder: &Path, scratch: &Path) -> Result<(Self, Option<File>)> {
        require_database(folder)?;
        if !engine::Sqlite::is_outdated(&folder.join(DATABASE))? {
            return Ok((Self::embedded(folder)?, None));
        }
        match Self::stopped(folder, scratch) {
            Err(error) if error.code() == Code::Raced => Err(error.with_hint(engine::OLDER_DAEMON)),
            opened => opened.map(|(storage, held)| (storage, Some(held))),
        }
    }
}
