//! What the last clean `status` looked at. While none of it has changed, the answer is the same,
//! and takes one stat a file and no decoding of the manifest or the bases. That is what a shell
//! prompt asks, nearly every time.

use std::path::Path;

use crate::{
    disk::{self, FolderCursor, NewFile, PRIVATE_FILE, Stat},
    model::{Hash, ManifestPath, Mode, Put, Reader, Result, limits, malformed, spelled_on_disk},
    parallel,
};

const RUN: usize = 256;
const STAT: u8 = 0;
const FOLDER: u8 = 1;
const SKIPPED: u8 = 2;

/// What shows that one entry is still as it was.
pub(crate) enum Witness {
    Stat(Stat),
    Folder(Mode),
    /// It is not meant for this machine.
    Skipped,
}

/// A mark that was found to hold. It is derived, so it is checked but never flushed.
pub(crate) struct CleanMark {
    bytes: Vec<u8>,
    pub(crate) ok_count: usize,
    pub(crate) skipped: Vec<ManifestPath>,
}

fn runs<'a>(from: &mut Reader<'a>) -> Result<Vec<&'a [u8]>> {
    (0..from.count()?).map(|_| from.bytes()).collect()
}

fn next<'a>(from: &mut Reader<'a>) -> Result<(&'a str, Witness)> {
    let path = from.text()?;
    match from.byte()? {
        STAT => Ok((path, Witness::Stat(Stat::decode(from)?))),
        FOLDER => Ok((path, Witness::Folder(Mode::from_disk(from.number()? as u32)))),
        SKIPPED => Ok((path, Witness::Skipped)),
        _ => Err(malformed("an unknown witness")),
    }
}

impl CleanMark {
    /// `circumstances` is a hash of everything besides the files that the answer depends on.
    pub(crate) fn write(
        path: &Path,
        circumstances: Hash,
        witnesses: &[(&ManifestPath, Witness)],
    ) -> Result<()> {
        let (mut bytes, mut run) = ([b"sgard clean 1\n", &circumstances[..]].concat(), Vec::new());
        bytes.put_count(witnesses.len().div_ceil(RUN));
        for witnesses in witnesses.chunks(RUN) {
            run.clear();
            for (path, witness) in witnesses {
                run.put_text(path.as_str());
                match witness {
                    Witness::Stat(stat) => {
                        run.push(STAT);
                        stat.encode(&mut run);
                    }
                    Witness::Folder(mode) => {
                        run.push(FOLDER);
                        run.put_number(mode.bits().into());
                    }
                    Witness::Skipped => run.push(SKIPPED),
                }
            }
            bytes.put_bytes(&run);
        }
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        disk::remove_file(path)?;
        NewFile::create(path.to_owned(), PRIVATE_FILE)?.write(&bytes)
    }

    /// The mark at `path`, if all that it records is still so.
    pub(crate) fn holding(path: &Path, circumstances: Hash, root: &Path) -> Option<Self> {
        let bytes = disk::read_if_present(path, limits::MANIFEST_BYTES).ok()??;
        let (body, check) = bytes.split_last_chunk()?;
        let mut from = Reader::open(body, "clean").ok()?;
        (from.hash().ok()? == circumstances && crc32fast::hash(body).to_le_bytes() == *check)
            .then_some(())?;
        let changed = std::sync::atomic::AtomicBool::new(false);
        let checked = parallel::map(&runs(&mut from).ok()?, 4, |run| {
            use std::sync::atomic::Ordering::Relaxed;
            let holds = (!changed.load(Relaxed)).then(|| check_run(run, root)).flatten();
            changed.fetch_or(holds.is_none(), Relaxed);
            holds
        });
        let (counts, skipped): (Vec<usize>, Vec<Vec<ManifestPath>>) =
            checked.into_iter().collect::<Option<_>>()?;
        Some(Self { ok_count: counts.iter().sum(), skipped: skipped.concat(), bytes })
    }

    pub(crate) fn ok_paths(&self) -> Result<Vec<ManifestPath>> {
        let (mut from, mut paths) =
            (Reader::open(&self.bytes, "clean")?, Vec::with_capacity(self.ok_count));
        from.hash()?;
        for mut run in runs(&mut from)?.into_iter().map(Reader::new) {
            while !run.rest().is_empty() {
                match next(&mut run)? {
                    (_, Witness::Skipped) => {}
                    (path, _) => paths.push(path.parse()?),
                }
            }
        }
        Ok(paths)
    }
}

fn check_run(run: &[u8], root: &Path) -> Option<(usize, Vec<ManifestPath>)> {
    let (mut from, mut cursor, mut ok, mut skipped) =
        (Reader::new(run), FolderCursor::new(root), 0, Vec::new());
    while !from.rest().is_empty() {
        let holds = match next(&mut from).ok()? {
            (path, Witness::Stat(stat)) => cursor.stat(path)? == stat,
            (path, Witness::Folder(mode)) => {
                let now = Stat::of_path(&spelled_on_disk(path, root)).ok()?;
                now.file_type().is_dir() && now.mode() == mode
            }
            (path, Witness::Skipped) => {
                skipped.push(path.parse().ok()?);
                continue;
            }
        };
        ok += holds.then_some(1)?;
    }
    Some((ok, skipped))
}
