//! What the last clean `status` looked at. While none of it has changed, the answer is the same,
//! and takes one stat a file and no decoding of the manifest or the bases. That is what a shell
//! prompt asks, nearly every time.

use std::{
    path::Path,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

use crate::{
    disk::{self, FolderCursor, NewFile, PRIVATE_FILE, place_of},
    model::{Hash, ManifestPath, Mode, Put, Reader, Result, limits, malformed},
    parallel,
    platform::{FileKind, Stat},
};

/// Entries are stored in runs of this many, which can be checked side by side.
const RUN: usize = 256;

// The byte that says which kind of `Evidence` follows.
const STAT: u8 = 0;
const FOLDER: u8 = 1;
const SKIPPED: u8 = 2;

/// What shows that one entry is still as it was.
pub(crate) enum Evidence {
    Stat(Stat),
    Folder(Mode),
    /// It is not meant for this machine.
    Skipped,
}

/// The record of a clean `status`, found to be still true. Its file is a cache, so it has a
/// checksum and is never flushed.
pub(crate) struct CleanMark {
    bytes: Vec<u8>,
    pub(crate) ok_count: usize,
    pub(crate) skipped: Vec<ManifestPath>,
}

fn runs<'a>(from: &mut Reader<'a>) -> Result<Vec<&'a [u8]>> {
    (0..from.count()?).map(|_| from.bytes()).collect()
}

fn next<'a>(from: &mut Reader<'a>) -> Result<(&'a str, Evidence)> {
    let path = from.text()?;
    match from.byte()? {
        STAT => Ok((path, Evidence::Stat(Stat::decode(from)?))),
        FOLDER => Ok((path, Evidence::Folder(Mode::from_disk(from.number()? as u32)))),
        SKIPPED => Ok((path, Evidence::Skipped)),
        _ => Err(malformed("an unknown witness")),
    }
}

impl CleanMark {
    /// `status_inputs` is a hash of everything besides the files that the answer depends on.
    pub(crate) fn write(
        path: &Path,
        status_inputs: Hash,
        all_evidence: &[(&ManifestPath, Evidence)],
    ) -> Result<()> {
        let mut bytes = [b"sgard clean 1\n", &status_inputs[..]].concat();
        let mut run = Vec::new();
        bytes.put_count(all_evidence.len().div_ceil(RUN));
        for chunk in all_evidence.chunks(RUN) {
            run.clear();
            for (path, evidence) in chunk {
                run.put_text(path.as_str());
                match evidence {
                    Evidence::Stat(stat) => {
                        run.push(STAT);
                        stat.encode(&mut run);
                    }
                    Evidence::Folder(mode) => {
                        run.push(FOLDER);
                        run.put_number(mode.bits().into());
                    }
                    Evidence::Skipped => run.push(SKIPPED),
                }
            }
            bytes.put_bytes(&run);
        }
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        disk::remove_file(path)?;
        NewFile::create(path.to_owned(), PRIVATE_FILE)?.write(&bytes)
    }

    /// The mark at `path`, if all that it records is still so.
    pub(crate) fn holding(path: &Path, status_inputs: Hash, root: &Path) -> Option<Self> {
        let bytes = disk::read_if_present(path, limits::MANIFEST_BYTES).ok()??;
        let (body, check) = bytes.split_last_chunk()?;
        let mut from = Reader::open(body, "clean").ok()?;
        if from.hash().ok()? != status_inputs || crc32fast::hash(body).to_le_bytes() != *check {
            return None;
        }
        // One changed file settles the answer, so the runs that have not started are skipped.
        let changed = AtomicBool::new(false);
        let checked = parallel::map(&runs(&mut from).ok()?, 4, |run| {
            if changed.load(Relaxed) {
                return None;
            }
            let holds = check_run(run, root);
            changed.fetch_or(holds.is_none(), Relaxed);
            holds
        });
        let (counts, skipped): (Vec<usize>, Vec<Vec<ManifestPath>>) =
            checked.into_iter().collect::<Option<_>>()?;
        Some(Self { ok_count: counts.iter().sum(), skipped: skipped.concat(), bytes })
    }

    pub(crate) fn ok_paths(&self) -> Result<Vec<ManifestPath>> {
        let mut from = Reader::open(&self.bytes, "clean")?;
        let mut paths = Vec::with_capacity(self.ok_count);
        // Skip `status_inputs`, which `holding` has compared.
        from.hash()?;
        for mut run in runs(&mut from)?.into_iter().map(Reader::new) {
            while !run.rest().is_empty() {
                match next(&mut run)? {
                    (_, Evidence::Skipped) => {}
                    (path, _) => paths.push(path.parse()?),
                }
            }
        }
        Ok(paths)
    }
}

/// How many entries of a run are unchanged, and the skipped ones; or `None` if any has changed.
fn check_run(run: &[u8], root: &Path) -> Option<(usize, Vec<ManifestPath>)> {
    let mut from = Reader::new(run);
    let mut cursor = FolderCursor::new(root);
    let mut ok = 0;
    let mut skipped = Vec::new();
    while !from.rest().is_empty() {
        let holds = match next(&mut from).ok()? {
            (path, Evidence::Stat(stat)) => cursor.stat(path)? == stat,
            (path, Evidence::Folder(mode)) => {
                let now = Stat::of_path(&place_of(path, root).ok()?).ok()?;
                now.kind() == FileKind::Folder && now.mode() == mode
            }
            (path, Evidence::Skipped) => {
                skipped.push(path.parse().ok()?);
                continue;
            }
        };
        if !holds {
            return None;
        }
        ok += 1;
    }
    Some((ok, skipped))
}
