//! What the last clean `status` looked at. While none of it has changed, the answer is the same,
//! and takes one stat a file and no decoding of the manifest or the bases. That is what a shell
//! prompt asks, nearly every time.

use std::path::Path;

use crate::{
    disk::{self, FolderCursor, NewFile, PRIVATE_FILE, place_of},
    model::{Hash, ManifestPath, Mode, Put, Reader, Result, limits, malformed},
    parallel,
    platform::{FileKind, Stat},
};

const RUN: usize = 256;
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

/// A mark that was found to hold. It is derived, so it is checked but never flushed.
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
        let (mut bytes, mut run) = ([b"sgard clean 1\n", &status_inputs[..]].concat(), Vec::new());
        bytes.put_count(all_evidence.len().div_ceil(RUN));
        for all_evidence in all_evidence.chunks(RUN) {
            run.clear();
            for (path, evidence) in all_evidence {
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
        (from.hash().ok()? == status_inputs && crc32fast::hash(body).to_le_bytes() == *check)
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
                    (_, Evidence::Skipped) => {}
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
        ok += holds.then_some(1)?;
    }
    Some((ok, skipped))
}
