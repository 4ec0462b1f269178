//! Moves the user's files by renaming them, so that each keeps its times, its other names and
//! whatever else no entry describes.

use std::{
    collections::HashSet,
    path::{Path, PathBuf},
};

use super::{
    case::is_spelled_so,
    database::check_may_move,
    guard::Guard,
    look::changed_meanwhile,
    names::TEMPORARY,
    read_only::OpenedFolders,
    write::{Write, has_no_files, remove_empty_tree, set_folder_mode},
};
use crate::{
    disk::{self, Barrier},
    model::{Code, Error, Manifest, ManifestPath, Mode, Result, is_reserved},
};

/// A batch of moves under way.
pub(crate) struct Mover<'a> {
    pub(crate) guard: &'a Guard,
    /// It has the modes of the folders to make.
    pub(crate) manifest: &'a Manifest,
    pub(crate) opened: &'a mut OpenedFolders,
}

impl Mover<'_> {
    /// Moves what each `Write` found to the path beside it. Each has its own outcome.
    pub(crate) fn move_all(
        &mut self,
        moves: &[(&Write, &ManifestPath)],
    ) -> Result<Vec<Result<()>>> {
        // A file waits under another name if a move needs its place, or its folder's: in a swap,
        // or for another spelling on a disk that ignores case.
        let needed: HashSet<String> = moves.iter().map(|(_, to)| to.folded()).collect();
        let needed_folders: HashSet<&str> =
            moves.iter().flat_map(|(_, to)| to.ancestors()).collect();
        let is_in_the_way = |from: &ManifestPath| {
            needed.contains(&from.folded())
                || needed_folders.contains(from.as_str())
                || from.ancestors().any(|folder| needed.contains(&folder.to_lowercase()))
        };
        let starts: Vec<Result<PathBuf>> = moves
            .iter()
            .map(|(source, to)| {
                source.check_untouched(&source.found.place)?;
                if is_in_the_way(&source.path) {
                    self.set_aside(source, to)
                } else {
                    Ok(source.found.place.clone())
                }
            })
            .collect();
        let mut changed_folders = Barrier::default();
        let mut outcomes = Vec::new();
        for ((source, to), start) in moves.iter().zip(starts) {
            let own = &source.found.place;
            let moved = start.and_then(|start| {
                self.put(&start, &source.path, to).map_err(|error| put_back(&start, own, error))
            });
            if let Ok(place) = &moved {
                changed_folders.folder(disk::parent_of(place));
                if disk::parent_of(own).is_dir() {
                    changed_folders.folder(disk::parent_of(own));
                }
            }
            outcomes.push(moved.map(drop));
        }
        changed_folders.wait()?;
        Ok(outcomes)
    }

    /// Into the nearest folder that both of its paths lie in.
    fn set_aside(&self, source: &Write, to: &ManifestPath) -> Result<PathBuf> {
        let shared = source.path.ancestors().find(|folder| to.ancestors().any(|it| it == *folder));
        let folder = match shared {
            None if source.path.is_absolute() => disk::parent_of(&source.found.place).into(),
            shared => self.guard.folder(shared.unwrap_or("~"))?,
        };
        let aside = folder.join(format!("{TEMPORARY}{}", disk::random_name()?));
        disk::rename(&source.found.place, &aside)?;
        Ok(aside)
    }

    fn put(&mut self, start: &Path, from: &ManifestPath, to: &ManifestPath) -> Result<PathBuf> {
        let place = self.guard.locate(to)?;
        self.guard.check_replaceable(&place)?;
        check_may_move(start, &place)?;
        for folder in to.ancestors().collect::<Vec<_>>().into_iter().rev() {
            self.make_folder(folder, from)?;
        }
        let is_folder = place.symlink_metadata().is_ok_and(|found| found.is_dir());
        if is_folder && has_no_files(&place, &|_| false) {
            remove_empty_tree(&place)?;
        }
        if disk::rename_if_vacant(start, &place)? { Ok(place) } else { Err(changed_meanwhile()) }
    }

    fn make_folder(&mut self, spelled: &str, from: &ManifestPath) -> Result<()> {
        let place = self.guard.folder(spelled)?;
        if place.is_dir() {
            let old = from.ancestors().find(|old| old.to_lowercase() == spelled.to_lowercase());
            let is_given_up = |old: &str| self.manifest.entries.within(old).next().is_none();
            if old.is_some_and(is_given_up) && !is_spelled_so(&place) {
                let aside = place.with_file_name(format!("{TEMPORARY}{}", disk::random_name()?));
                disk::rename(&place, &aside)?;
                disk::rename(&aside, &place)?;
            }
            return Ok(());
        }
        let entry = self.manifest.entries.get(spelled).filter(|entry| entry.is_directory());
        let mode = entry.map_or(Mode::FOLDER, |entry| entry.version.mode).bits();
        if !disk::make_folder(&place, mode)? {
            let message = format!("{} is in the way: it is not a folder", place.display());
            return Err(Error::new(Code::Io, message, "move it away, then run `sg restore`"));
        }
        set_folder_mode(&place, mode)?;
        self.opened.open(&place);
        Ok(())
    }
}

/// Returns a file that could not be moved to its own place.
fn put_back(start: &Path, own: &Path, error: Error) -> Error {
    if start == own || disk::rename_if_vacant(start, own) == Ok(true) {
        return error;
    }
    error.with_hint(format!("the file is now {}; `sg undo` brings it back", start.display()))
}

/// Moves all that is left in one folder into another, and removes it. What is in both stays.
pub(crate) fn move_the_rest(from: &Path, to: &Path) -> Result<()> {
    let is_folder = |place: &Path| place.symlink_metadata().is_ok_and(|found| found.is_dir());
    if !is_folder(from) || !is_spelled_so(from) || disk::rename_if_vacant(from, to)? {
        return Ok(());
    }
    let mut opened = OpenedFolders::default();
    opened.open(from);
    opened.open(to);
    for child in from.read_dir().into_iter().flatten().flatten() {
        let target = to.join(child.file_name());
        let can_be_joined = is_folder(&child.path()) && is_folder(&target);
        if can_be_joined && !is_reserved(&child.file_name()) {
            move_the_rest(&child.path(), &target)?;
        } else {
            disk::rename_if_vacant(&child.path(), &target)?;
        }
    }
    // It fails if something has had to stay.
    let _ = disk::remove_empty_folder(from);
    Ok(())
}
