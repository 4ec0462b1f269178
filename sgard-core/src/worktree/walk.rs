//! Lists what lies beneath a folder, leaving out what must not or cannot be tracked.

use std::path::Path;

use super::{
    git_ignore::{self, Git, GitRules},
    guard::Guard,
    ignore::{IGNORE_FILE, Ignore},
    names::TEMPORARY,
    transient::is_transient,
};
use crate::{
    context::Context,
    model::{
        Code, Error, IoContext, Manifest, ManifestPath, Result, is_reserved,
        manifest::settings::MIRRORS,
    },
    parallel,
};

pub(crate) struct Walk<'a> {
    guard: &'a Guard,
    manifest: &'a Manifest,
    pub(crate) git: Git<'a>,
    ignore: Ignore,
}

#[derive(Default)]
pub(crate) struct Walked {
    /// Files and links, sorted.
    pub(crate) leaves: Vec<ManifestPath>,
    /// Folders beneath the start, parents first.
    pub(crate) folders: Vec<ManifestPath>,
    /// What cannot be tracked.
    pub(crate) left_out: Vec<LeftOut>,
    /// Untracked files that programs have left, sorted.
    pub(crate) transient: Vec<ManifestPath>,
    /// Untracked files and whole folders that git ignores, sorted.
    pub(crate) ignored_by_git: Vec<ManifestPath>,
    /// Files and whole folders that only a .sgardignore leaves out.
    pub(crate) ignored: Vec<ManifestPath>,
}

impl Walked {
    pub(crate) fn extend(&mut self, more: Self) {
        self.leaves.extend(more.leaves);
        self.folders.extend(more.folders);
        self.left_out.extend(more.left_out);
        self.transient.extend(more.transient);
        self.ignored_by_git.extend(more.ignored_by_git);
        self.ignored.extend(more.ignored);
    }
}

pub(crate) struct LeftOut {
    /// A name that is not UTF-8 is escaped.
    pub(crate) path: String,
    pub(crate) why: Error,
    /// Whether it is of a kind that no repository has, so that its user has nothing to mend.
    pub(crate) is_never_tracked: bool,
}

impl LeftOut {
    pub(crate) fn trouble(path: impl ToString, why: Error) -> Self {
        Self { path: path.to_string(), why, is_never_tracked: false }
    }

    fn never_tracked(path: &ManifestPath, why: &str, hint: &str) -> Self {
        let why = Error::new(Code::Skipped, why, hint);
        Self { path: path.to_string(), why, is_never_tracked: true }
    }

    /// Meeting a forbidden folder on the way is no failure.
    fn folder(path: &ManifestPath, error: Error) -> Self {
        match error.code() {
            Code::UnsafePath => Self::never_tracked(path, error.message(), "it is never tracked"),
            _ => Self::trouble(path, error),
        }
    }
}

#[derive(Default)]
struct Level {
    found: Walked,
    deeper: Vec<(ManifestPath, Ignore, GitRules)>,
}

impl<'a> Walk<'a> {
    pub(crate) fn new(guard: &'a Guard, manifest: &'a Manifest, context: &'a Context) -> Self {
        Self {
            guard,
            manifest,
            git: Git::new(guard, manifest, context),
            ignore: Ignore::new(manifest),
        }
    }

    /// The rules in force where `path` lies, or `None` if they leave it out.
    pub(crate) fn rules_for(&self, path: &ManifestPath, is_folder: bool) -> Result<Option<Ignore>> {
        let mut ignore = self.ignore.clone();
        if path.is_root() {
            return Ok(Some(ignore));
        }
        if !path.is_absolute() {
            ignore = ignore.entering("~", &self.guard.folder("~")?)?;
        }
        for folder in path.ancestors().collect::<Vec<_>>().into_iter().rev() {
            if ignore.leaves_out(&folder.parse()?, true) {
                return Ok(None);
            }
            ignore = ignore.entering(folder, &self.guard.folder(folder)?)?;
        }
        Ok((!ignore.leaves_out(path, is_folder)).then_some(ignore))
    }

    pub(crate) fn beneath(&self, start: &ManifestPath) -> Result<Walked> {
        let mut all = Walked::default();
        let Some(ignore) = self.rules_for(start, true)? else { return Ok(all) };
        // One depth at a time, so that the folders of each can be listed in parallel.
        let git = self.guard.folder(start.as_str()).map(|it| self.git.reaching(&it));
        let mut folders = vec![(start.clone(), ignore, git.unwrap_or_default())];
        while !folders.is_empty() {
            let levels =
                parallel::map(&folders, 64, |(folder, ignore, git)| self.list(folder, ignore, git));
            let listed = std::mem::take(&mut folders);
            for ((folder, ..), level) in listed.into_iter().zip(levels) {
                match level {
                    Ok(Level { found, deeper }) => {
                        if folder != *start {
                            all.folders.push(folder);
                        }
                        all.extend(found);
                        folders.extend(deeper);
                    }
                    Err(error) => all.left_out.push(LeftOut::folder(&folder, error)),
                }
            }
        }
        all.leaves.sort();
        all.transient.sort();
        all.ignored_by_git.sort();
        all.left_out.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(all)
    }

    fn list(&self, folder: &ManifestPath, ignore: &Ignore, git: &GitRules) -> Result<Level> {
        let place = self.guard.folder(folder.as_str())?;
        let children = read_folder(&place).doing("list", &place)?;
        let has = |wanted: &str| children.iter().any(|(name, _)| name == wanted);
        let git = self.git.entering(git, &place, has);
        let ignore = if has(IGNORE_FILE) {
            ignore.entering(folder.as_str(), &place)?
        } else {
            ignore.clone()
        };
        let mut level = Level::default();
        for (name, kind) in children {
            let path = match name.to_str() {
                Some(name) if name.starts_with(TEMPORARY) => continue,
                Some(name) => folder
                    .join(name)
                    .map_err(|error| LeftOut::trouble(format!("{folder}/{name}"), error)),
                None => Err(LeftOut::trouble(
                    format!("{folder}/{}", name.as_encoded_bytes().escape_ascii()),
                    Error::new(Code::Skipped, "its name is not UTF-8", "rename it to track it"),
                )),
            };
            let path = match path {
                Ok(path) if ignore.leaves_out(&path, kind.is_dir()) => {
                    if !self.ignore.leaves_out(&path, kind.is_dir()) {
                        level.found.ignored.push(path);
                    }
                    continue;
                }
                Ok(path) => path,
                Err(unnamed) => {
                    level.found.left_out.push(unnamed);
                    continue;
                }
            };
            let child = place.join(&name);
            // The user moved a tracked folder out and left a link, so it is still that folder.
            let stands_for_folder = || {
                kind.is_symlink()
                    && self.manifest.is_folder(&path)
                    && child.is_dir()
                    && !self.guard.is_alias(path.as_str())
            };
            let is_wanted = || {
                self.manifest.entries.get(path.as_str()).is_some() || ignore.includes(&path, false)
            };
            if kind.is_dir() || stands_for_folder() {
                match self.git_rules_in(&path, &child, &ignore, &git) {
                    Some(git) => level.deeper.push((path, ignore.clone(), git)),
                    None => level.found.ignored_by_git.push(path),
                }
            } else if !kind.is_file() && !kind.is_symlink() {
                level.found.left_out.push(LeftOut::never_tracked(
                    &path,
                    "it is a socket, FIFO or device",
                    "only files, folders and links are tracked",
                ));
            } else if is_reserved(&name) {
                level.found.left_out.push(LeftOut::never_tracked(
                    &path,
                    "it belongs to git or sgard",
                    "it is never tracked",
                ));
            } else if is_transient(&child) && !is_wanted() {
                level.found.transient.push(path);
            } else if git.ignores(&child, false) && !is_wanted() {
                level.found.ignored_by_git.push(path);
            } else {
                level.found.leaves.push(path);
            }
        }
        Ok(level)
    }

    /// Git's rules for what is in a folder, or `None` if they leave out all of it.
    fn git_rules_in(
        &self,
        folder: &ManifestPath,
        place: &Path,
        ignore: &Ignore,
        git: &GitRules,
    ) -> Option<GitRules> {
        if !git.ignores(place, true) || place.file_name().is_some_and(is_reserved) {
            return Some(git.clone());
        }
        let mut mirrors =
            self.manifest.settings.keys(MIRRORS).filter_map(|it| it.parse::<ManifestPath>().ok());
        if ignore.includes(folder, true) || self.manifest.settings.has(MIRRORS, folder.as_str()) {
            Some(GitRules::OutsideAWorkTree)
        } else {
            let has_something_wanted = self.manifest.is_folder(folder)
                || ignore.includes_beneath(folder)
                || mirrors.any(|it| it.is_within(folder.as_str()));
            has_something_wanted.then_some(GitRules::InAnIgnoredFolder)
        }
    }
}

/// Whether a walk reads rules from this file.
pub(crate) fn is_ignore_file(path: &ManifestPath) -> bool {
    [IGNORE_FILE, git_ignore::IGNORE_FILE].contains(&path.split().1)
}

fn read_folder(place: &Path) -> std::io::Result<Vec<(std::ffi::OsString, std::fs::FileType)>> {
    place
        .read_dir()?
        .map(|child| child.and_then(|child| Ok((child.file_name(), child.file_type()?))))
        .collect()
}
