//! Carries out a command's changes to the user's files, so that none is lost and none is left
//! half written: save what is there, delete, stage the new files, wait for the disk, rename.

use std::{
    collections::{BTreeMap, HashSet},
    path::{Path, PathBuf},
};

use super::{
    database::{check_at_rest, check_no_journal_is_left},
    guard::Guard,
    in_place::overwrite,
    look::{Found, changed_meanwhile, open_file},
    names::TEMPORARY,
};
use crate::{
    context::{Frontend, Progress},
    disk::{self, Barrier, NewFile, StatCutoff},
    machine::undo::{Before, Record},
    model::{
        BlobId, Code, Content, Error, IoContext, ManifestPath, Mode, Result, is_reserved, limits,
    },
    parallel,
    platform::{self, FileKind, Stat},
    repository::Repository,
    secrets::Key,
};

pub(crate) enum Payload {
    Nothing,
    Blob(BlobId),
    Bytes(Vec<u8>),
    /// An undo copy, and the hash that it must have.
    Copy(PathBuf, BlobId),
    Link(PathBuf),
    Folder,
}

/// One path's change.
pub(crate) struct Write {
    pub(crate) path: ManifestPath,
    pub(crate) payload: Payload,
    pub(crate) mode: Mode,
    /// What was there when the change was decided. Anything else is not replaced.
    pub(crate) found: Found,
}

/// What a write left: the stat, and whether any later edit must change it.
pub(crate) type Written = Option<(Stat, bool)>;

impl Write {
    /// Saves what the write will replace, as copy `number` of the record, sealed if a key is given.
    pub(crate) fn save(&self, record: &Record, number: usize, key: Option<&Key>) -> Result<Before> {
        let Some(stat) = self.found.stat() else { return Ok(Before::Absent) };
        let place = &self.found.place;
        match stat.kind() {
            FileKind::Folder => Ok(Before::Folder { mode: stat.mode().bits() }),
            FileKind::Link => {
                let target = place.read_link().doing("read", place)?;
                Ok(Before::Link { target: target.into_os_string().into_encoded_bytes() })
            }
            FileKind::File => {
                check_at_rest(place)?;
                let mut copy = record.new_copy(number)?;
                let mut whole = Vec::new();
                let hash = disk::stream(&mut open_file(place)?.0, place, |bytes| {
                    if key.is_none() {
                        return copy.write(bytes);
                    }
                    // Sealing needs the content in one piece.
                    limits::check("bytes to encrypt", whole.len(), limits::ENCRYPTED_BYTES)?;
                    whole.extend(bytes);
                    Ok(())
                })?;
                let mut check = hash;
                if let Some(key) = key {
                    let sealed = key.seal(&whole)?;
                    copy.write(&sealed)?;
                    check = BlobId::of(&sealed);
                }
                // The stat may have vouched for the file, but only its content is proof.
                if self.found.version().is_none_or(|version| version.content != Content::File(hash))
                {
                    return Err(changed_meanwhile());
                }
                Ok(Before::File {
                    copy: number,
                    mode: stat.mode().bits(),
                    check: check.to_string(),
                    sealed: key.is_some(),
                })
            }
            _ => Err(Error::new(
                Code::Io,
                "a socket, FIFO or device is in its place",
                "move that away",
            )),
        }
    }

    pub(super) fn check_untouched(&self, place: &Path) -> Result<()> {
        if self.found.stat().is_some_and(|stat| stat.is_file()) {
            check_at_rest(place)?;
        }
        let now = Stat::at(place).doing("read", place)?;
        // Leave out the ctime: replacing one name of a hard-linked file changes it for the others.
        let essence = |stat: Stat| (stat.inode, stat.size, stat.modified, stat.mode());
        if now.map(essence) == self.found.stat().map(essence) {
            Ok(())
        } else {
            Err(changed_meanwhile())
        }
    }
}

/// A batch of writes under way. Each has its own outcome, and a failure spares the others.
pub(crate) struct Writing<'a> {
    writes: &'a [Write],
    outcomes: Vec<Result<Written>>,
    changed_folders: Barrier,
    /// Folders that are known to be there.
    folders: HashSet<PathBuf>,
}

struct Staged {
    temporary: PathBuf,
    place: PathBuf,
    stat: Stat,
}

impl<'a> Writing<'a> {
    /// `outcomes` holds the failures so far, in the order of `writes`, which is by path.
    pub(crate) fn new(writes: &'a [Write], outcomes: Vec<Result<Written>>) -> Self {
        Self { writes, outcomes, changed_folders: Barrier::default(), folders: HashSet::new() }
    }

    fn pending(&self, wanted: impl Fn(&Payload) -> bool) -> Vec<usize> {
        (0..self.writes.len())
            .filter(|&at| self.outcomes[at].is_ok() && wanted(&self.writes[at].payload))
            .collect()
    }

    /// Deletes, children before their folders. A folder that is not empty stays.
    pub(crate) fn delete(&mut self) {
        for at in self.pending(|payload| matches!(payload, Payload::Nothing)).into_iter().rev() {
            let write = &self.writes[at];
            let place = &self.writes[at].found.place;
            let removed = if !write.found.is_folder() {
                write.check_untouched(place).and_then(|()| disk::remove_file(place))
            } else if has_no_files(place, &|_| false) {
                remove_empty_tree(place)
            } else {
                Err(Error::new(
                    Code::Skipped,
                    "the folder still holds files, so it stays",
                    "remove it yourself if you wish",
                ))
            };
            self.changed_folders.folder(disk::parent_of(place));
            self.outcomes[at] = removed.map(|()| None);
        }
    }

    /// Writes the rest. The guard is from after the deletions, which may have removed links.
    pub(crate) fn finish(
        mut self,
        guard: &Guard,
        repository: &Repository,
        frontend: &dyn Frontend,
    ) -> Result<Vec<Result<Written>>> {
        let mut folders = BTreeMap::new();
        for at in self.pending(|payload| matches!(payload, Payload::Folder)) {
            match self.place_folder(at, guard) {
                Ok(place) => {
                    folders.insert(at, place);
                }
                Err(error) => self.outcomes[at] = Err(error),
            }
        }
        let mut placed = Vec::new();
        for at in self.pending(|payload| !matches!(payload, Payload::Nothing | Payload::Folder)) {
            let place = guard.locate(&self.writes[at].path).and_then(|place| {
                guard.check_replaceable(&place)?;
                self.make_parents(disk::parent_of(&place))?;
                Ok(place)
            });
            match place {
                Ok(place) => placed.push((at, place)),
                Err(error) => self.outcomes[at] = Err(error),
            }
        }
        frontend.progress(Progress::Stage { name: "writing", total: placed.len() });
        let staged = parallel::map(&placed, parallel::FILES, |(at, place)| {
            frontend.progress(Progress::Advanced(1));
            (*at, stage(&self.writes[*at], place, repository))
        });
        let (published, cutoff) = self.publish(staged)?;
        // Children first, because a folder's own mode may shut us out.
        for (at, place) in folders.into_iter().rev() {
            self.changed_folders.folder(&place);
            let set = set_folder_mode(&place, self.writes[at].mode.bits());
            self.outcomes[at] = set.map(|()| Stat::of_path(&place).ok().map(|stat| (stat, false)));
        }
        self.changed_folders.wait()?;
        let later = StatCutoff::now();
        let stats =
            parallel::map(&published, 512, |(_, staged)| Stat::at(&staged.place).ok().flatten());
        for ((at, staged), stat) in published.into_iter().zip(stats) {
            // A stat is settled if it is still the staged file's, and that file was written well
            // before its rename: any edit since then must have a later mtime.
            let ours = |stat: &Stat| {
                (stat.inode, stat.modified, stat.size)
                    == (staged.stat.inode, staged.stat.modified, staged.stat.size)
            };
            let settled = stat
                .filter(|stat| ours(stat) && cutoff.is_past(stat.modified) && later.trusts(stat));
            self.outcomes[at] = Ok(Some((settled.unwrap_or(staged.stat), settled.is_some())));
        }
        Ok(self.outcomes)
    }

    fn publish(
        &mut self,
        staged: Vec<(usize, Result<Staged>)>,
    ) -> Result<(Vec<(usize, Staged)>, StatCutoff)> {
        let mut ready = Vec::new();
        let mut barrier = Barrier::default();
        for (at, staged) in staged {
            match staged {
                Ok(staged) => {
                    if staged.stat.kind() == FileKind::File {
                        barrier.file(staged.temporary.clone());
                    }
                    ready.push((at, staged));
                }
                Err(error) => self.outcomes[at] = Err(error),
            }
        }
        let durable = barrier.wait();
        let cutoff = StatCutoff::now();
        let renames = parallel::map(&ready, parallel::FILES, |(at, staged)| {
            let renamed = durable.clone().and_then(|()| rename(&self.writes[*at], staged));
            renamed.inspect_err(|_| drop(disk::remove_file(&staged.temporary)))
        });
        let mut published = Vec::new();
        for ((at, staged), renamed) in ready.into_iter().zip(renames) {
            self.changed_folders.folder(disk::parent_of(&staged.place));
            match renamed {
                Ok(()) => published.push((at, staged)),
                Err(error) => self.outcomes[at] = Err(error),
            }
        }
        Ok((published, cutoff))
    }

    /// Makes a tracked folder, never more open to others than its mode, but open to us for now.
    fn place_folder(&mut self, at: usize, guard: &Guard) -> Result<PathBuf> {
        let write = &self.writes[at];
        let place = if write.found.is_folder() {
            guard.folder(write.path.as_str())?
        } else {
            guard.locate(&write.path)?
        };
        if !write.found.is_folder() {
            self.make_parents(disk::parent_of(&place))?;
            if !write.found.is_absent() {
                write.check_untouched(&place)?;
                disk::remove_file(&place)?;
            }
            if !disk::make_folder(&place, write.mode.bits() | 0o700)?
                && !place.symlink_metadata().is_ok_and(|found| found.is_dir())
            {
                return Err(changed_meanwhile());
            }
            self.changed_folders.folder(disk::parent_of(&place));
        }
        set_folder_mode(&place, write.mode.bits() | 0o700)?;
        Ok(place)
    }

    fn make_parents(&mut self, folder: &Path) -> Result<()> {
        if self.folders.contains(folder) {
            return Ok(());
        }
        match folder.metadata() {
            Ok(found) if found.is_dir() => {}
            Ok(_) => {
                let message = format!("{} is in the way: it is not a folder", folder.display());
                return Err(Error::new(Code::Io, message, "move it away, then run `sg restore`"));
            }
            Err(_) => {
                self.make_parents(disk::parent_of(folder))?;
                if disk::make_folder(folder, Mode::FOLDER.bits())? {
                    set_folder_mode(folder, Mode::FOLDER.bits())?;
                    self.changed_folders.folder(disk::parent_of(folder));
                }
            }
        }
        self.folders.insert(folder.to_owned());
        Ok(())
    }
}

/// Keeps a set-group-id bit that the folder has inherited.
pub(super) fn set_folder_mode(place: &Path, mode: u32) -> Result<()> {
    let now = place.metadata().doing("read", place)?;
    if platform::mode_of(&now) & 0o777 == mode {
        return Ok(());
    }
    let set = disk::set_mode(place, platform::mode_of(&now) & 0o7000 | mode);
    // A refusal means a file system without modes only if the folder is the user's own.
    let set = if platform::is_own(&now) { disk::tolerate_no_modes(set) } else { set };
    set.doing("set the mode of", place)
}

/// Writes beside the destination, so that the rename never crosses file systems. The name
/// follows from the destination's, so that a rerun clears what a crash left.
fn stage(write: &Write, place: &Path, repository: &Repository) -> Result<Staged> {
    let name = BlobId::of(place.file_name().unwrap_or_default().as_encoded_bytes());
    let temporary = place.with_file_name(format!("{TEMPORARY}{}", name.short()));
    let mut filled = fill(write, [&temporary, place], repository);
    if filled.is_err() && temporary.symlink_metadata().is_ok() {
        // What a crash left may be in the way, so remove it and try once more.
        filled = disk::remove_file(&temporary)
            .and_then(|()| fill(write, [&temporary, place], repository));
    }
    match filled {
        Ok(stat) => Ok(Staged { temporary, place: place.to_owned(), stat }),
        Err(error) => {
            // If this fails too, the next write of this path clears it.
            let _ = disk::remove_file(&temporary);
            // The user knows the file by its real name, not the temporary one.
            let message =
                error.message().replace(&*temporary.to_string_lossy(), &place.to_string_lossy());
            Err(Error::new(error.code(), message, error.hint()))
        }
    }
}

fn fill(write: &Write, [temporary, place]: [&Path; 2], repository: &Repository) -> Result<Stat> {
    if let Payload::Link(target) = &write.payload {
        disk::make_link(target, temporary)?;
        return Stat::at(temporary).doing("read", temporary)?.ok_or_else(changed_meanwhile);
    }
    // Outside the root, a folder's owner is not the one whom root is working for.
    let create = if write.path.is_absolute() { NewFile::create_as_own } else { NewFile::create };
    let mut new = create(temporary.to_owned(), write.mode.bits())?;
    let mut is_first = true;
    let mut put = |bytes: &[u8]| {
        if std::mem::take(&mut is_first) {
            check_no_journal_is_left(bytes, place)?;
        }
        new.write(bytes)
    };
    match &write.payload {
        Payload::Blob(blob) => repository.stream_blob(*blob, put)?,
        Payload::Bytes(bytes) => put(bytes)?,
        Payload::Copy(copy, hash) => {
            if disk::stream(&mut open_file(copy)?.0, copy, put)? != *hash {
                return Err(Error::new(
                    Code::Damaged,
                    format!("its undo copy {} is damaged", copy.display()),
                    "see what is left in that file",
                ));
            }
        }
        Payload::Nothing | Payload::Link(_) | Payload::Folder => {}
    }
    if !write.found.is_absent()
        && let Ok(old) = write.found.place.symlink_metadata()
    {
        // Keep the owner, so that a run as root does not take the file over. Other users may not
        // change an owner, so a failure is ignored.
        let _ = platform::copy_owner(&old, &new.file);
    }
    let stat = Stat::of_file(&new.file).doing("read", temporary)?;
    if stat.mode().bits() == write.mode.bits() {
        return Ok(stat);
    }
    // The umask took something away.
    disk::tolerate_no_modes(new.file.set_permissions(platform::permissions(write.mode.bits())))
        .doing("write", temporary)?;
    Stat::of_file(&new.file).doing("read", temporary)
}

fn rename(write: &Write, staged: &Staged) -> Result<()> {
    if !write.found.is_absent() && !write.found.is_folder() {
        write.check_untouched(&staged.place)?;
        if disk::rename_unless_mounted(&staged.temporary, &staged.place)? {
            return Ok(());
        }
        return overwrite(&staged.temporary, &staged.place);
    }
    if disk::rename_if_vacant(&staged.temporary, &staged.place)? {
        return Ok(());
    }
    if !staged.place.symlink_metadata().is_ok_and(|found| found.is_dir()) {
        return Err(changed_meanwhile());
    } else if !has_no_files(&staged.place, &|_| false) {
        return Err(Error::new(
            Code::Io,
            "a folder with files in it is in the way",
            "move it away, then run `sg restore`; or keep it with `sg add`",
        ));
    }
    remove_empty_tree(&staged.place)?;
    if !disk::rename_if_vacant(&staged.temporary, &staged.place)? {
        return Err(changed_meanwhile());
    }
    Ok(())
}

/// Whether only folders will be left beneath `folder`, at any depth, once what is `leaving` has
/// gone. A `.git` or `.sgard` folder, or one that cannot be read, counts as a file.
pub(crate) fn has_no_files(folder: &Path, leaving: &dyn Fn(&Path) -> bool) -> bool {
    let Ok(mut children) = folder.read_dir() else { return false };
    children.all(|child| {
        let Ok(child) = child else { return false };
        if child.file_type().is_ok_and(|kind| kind.is_dir()) {
            !is_reserved(&child.file_name()) && has_no_files(&child.path(), leaving)
        } else {
            leaving(&child.path())
        }
    })
}

pub(super) fn remove_empty_tree(folder: &Path) -> Result<()> {
    for child in folder.read_dir().doing("list", folder)? {
        let child = child.doing("list", folder)?;
        if child.file_type().is_ok_and(|kind| kind.is_dir()) {
            remove_empty_tree(&child.path())?;
        }
    }
    disk::remove_empty_folder(folder)
}
