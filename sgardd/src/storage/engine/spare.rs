//! Room on the disk that is kept back for the database. When the disk is full, signing in, revoking,
//! pruning and erasing all still need to write a few rows.

use std::{
    fs::File,
    io,
    path::PathBuf,
    sync::Mutex,
    time::{Duration, Instant},
};

use sgard_core::{Code, Error, Result};

use crate::{model::locked, platform};

const SPARE_BYTES: u64 = 4 << 20;

/// It is given back a little at a time, since other programs may take whatever is free.
const STEP_BYTES: u64 = 256 << 10;

/// With less than this free besides, the disk counts as full.
const MARGIN_BYTES: u64 = 1 << 20;

const ANSWER_LIFE: Duration = Duration::from_secs(1);

/// A file that only takes up room.
pub(super) struct Spare {
    path: PathBuf,
    /// When there last was room.
    had_room_at: Mutex<Option<Instant>>,
}

impl Spare {
    pub(super) fn at(path: PathBuf) -> Self {
        Self { path, had_room_at: Mutex::default() }
    }

    /// Makes the file whole again. It tries the disk and does not ask it, since a quota or a mount
    /// that has turned read-only stops a write too.
    pub(super) fn require_room(&self) -> Result<()> {
        let mut had_room_at = locked(&self.had_room_at);
        if had_room_at.is_some_and(|at| at.elapsed() < ANSWER_LIFE) {
            return Ok(());
        }
        self.fill().map_err(|cause| {
            Error::new(
                Code::Unreachable,
                format!("the daemon cannot write to its disk: {cause}"),
                "make room there; `sg prune --remote` and `sg admin repo erase` still work",
            )
        })?;
        *had_room_at = Some(Instant::now());
        Ok(())
    }

    fn fill(&self) -> io::Result<()> {
        let file = File::options().create(true).append(true).open(&self.path)?;
        let before = file.metadata()?.len();
        let grown = platform::allocate(&file, SPARE_BYTES + MARGIN_BYTES);
        file.set_len(if grown.is_ok() { SPARE_BYTES } else { before }).and(grown)
    }

    /// Gives some back to the disk, and says whether there was any.
    pub(super) fn release(&self) -> bool {
        let mut had_room_at = locked(&self.had_room_at);
        *had_room_at = None;
        let shrink = || {
            let file = File::options().write(true).open(&self.path)?;
            let before = file.metadata()?.len();
            file.set_len(before.saturating_sub(STEP_BYTES)).map(|()| before > 0)
        };
        shrink().unwrap_or(false)
    }
}
