//! SQLite databases. One that is in use is whole only together with its journal, so a copy of it
//! may be torn, and replacing it would have the journal replayed onto another file.

use std::{
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

use crate::{
    model::{Code, Error, Result},
    platform,
};

const HEADER: &[u8; 16] = b"SQLite format 3\0";
const WRITE_AHEAD_LOG: &str = "-wal";
const ROLLBACK_JOURNAL: &str = "-journal";
const SIDECARS: [&str; 3] = [WRITE_AHEAD_LOG, "-shm", ROLLBACK_JOURNAL];
const EXTENSIONS: [&str; 5] = [".db", ".db3", ".sqlite", ".sqlite3", ".vscdb"];

fn is_database(file: &File) -> bool {
    let mut header = [0; HEADER.len()];
    platform::read_start(file, &mut header).is_ok() && header == *HEADER
}

fn is_database_at(place: &Path) -> bool {
    platform::open(place).is_ok_and(|file| is_database(&file))
}

/// Where the database is, if this has the name of one of its journals.
pub(crate) fn database_of(place: &Path) -> Option<&Path> {
    let spelled = place.to_str()?;
    SIDECARS.iter().find_map(|end| spelled.strip_suffix(end)).map(Path::new)
}

/// Whether it is a database's journal. The name alone does not tell: `travel-journal` is none.
pub(crate) fn is_sidecar(place: &Path) -> bool {
    database_of(place).is_some_and(|database| {
        let name = database.to_string_lossy();
        EXTENSIONS.iter().any(|end| name.ends_with(end)) || is_database_at(database)
    })
}

/// Whether a journal holds anything. One that is kept for the next write has its start zeroed.
fn has_live_journal(place: &Path) -> bool {
    [WRITE_AHEAD_LOG, ROLLBACK_JOURNAL].iter().any(|end| {
        let mut journal = place.as_os_str().to_owned();
        journal.push(end);
        let journal = PathBuf::from(journal);
        let mut first = [0];
        let read = platform::open(&journal).and_then(|mut file| file.read_exact(&mut first));
        read.is_ok() && first != [0]
    })
}

fn in_use() -> Error {
    Error::new(
        Code::Skipped,
        "it is a database that is in use, so it waits",
        "close the program that has it open, and sync again; after a crash, open and close it once",
    )
}

/// Reads a file with `read`, unless it is a database that was in use at any time meanwhile.
pub(crate) fn read_at_rest<T>(
    file: &mut File,
    place: &Path,
    read: impl FnOnce(&mut File) -> Result<T>,
) -> Result<T> {
    if !is_database(file) {
        return read(file);
    }
    let stat = |file: &File| platform::Stat::of_file(file).ok();
    let is_in_use = |file: &File| platform::is_locked_by_another(file) || has_live_journal(place);
    let before = stat(file);
    if is_in_use(file) {
        return Err(in_use());
    }
    let result = read(file)?;
    if is_in_use(file) || stat(file) != before { Err(in_use()) } else { Ok(result) }
}

/// Fails if the file at `place` must not be replaced, moved or deleted now.
pub(crate) fn check_at_rest(place: &Path) -> Result<()> {
    match platform::open_unless_link(place) {
        Ok(mut file) => read_at_rest(&mut file, place, |_| Ok(())),
        Err(_) => Ok(()),
    }
}

/// Fails if `start` is that of a database, and another's journal has been left at `place`.
pub(super) fn check_no_journal_is_left(start: &[u8], place: &Path) -> Result<()> {
    if !start.starts_with(HEADER) || !has_live_journal(place) {
        return Ok(());
    }
    Err(Error::new(
        Code::Skipped,
        "it is a database, and the journal of another copy lies in its place, so it waits",
        "close the program that uses it; if none does, move its -wal, -shm and -journal files away; then sync again",
    ))
}

/// The same for a file that is to be moved there.
pub(super) fn check_may_move(from: &Path, to: &Path) -> Result<()> {
    if from.is_symlink() || !is_database_at(from) {
        Ok(())
    } else {
        check_no_journal_is_left(HEADER, to)
    }
}
