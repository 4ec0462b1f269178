//! Turns the paths that a user types into the manifest's, and those into places on disk.

use std::path::{Path, PathBuf};

use super::{Workspace, locate::absolute};
use crate::{
    disk::{self, place_of, real_path},
    model::{Code, Entry, Error, Manifest, ManifestPath, Result, Scope},
    platform::Stat,
    worktree::{Ignore, is_pattern, literal_pattern},
};

impl Workspace {
    /// `~/…` as sgard prints it means the root, in a checkout too.
    pub(crate) fn manifest_path(&self, typed: &Path) -> Result<ManifestPath> {
        if typed.as_os_str().is_empty() {
            return Err(Error::invalid("a path is empty", "use . for the working directory"));
        }
        let full = match typed.strip_prefix("~") {
            Ok(rest) => absolute(&self.context, &self.root.join(rest)),
            Err(_) => absolute(&self.context, typed),
        };
        let beneath_root = full.strip_prefix(&self.root).map(Path::to_owned).or_else(|_| {
            // The root and the path may be spelled through different links.
            let real = real_path(disk::parent_of(&full)).join(full.file_name().unwrap_or_default());
            real.strip_prefix(real_path(&self.root)).map(Path::to_owned)
        });
        let spelled = match beneath_root {
            Ok(rest) if rest.as_os_str().is_empty() => return Ok(ManifestPath::root()),
            Ok(rest) => Path::new("~").join(rest),
            Err(_) if self.is_checkout => {
                let message =
                    format!("{} lies outside the checkout {}", full.display(), self.root.display());
                return Err(Error::new(
                    Code::UnsafePath,
                    message,
                    "leave the checkout's folder, or name another repository with --repo",
                ));
            }
            Err(_) => full,
        };
        let not_text = || {
            let name = spelled.as_os_str().as_encoded_bytes().escape_ascii();
            Error::invalid(format!("the name {name} is not UTF-8"), "rename it to track it")
        };
        spelled.to_str().ok_or_else(not_text)?.parse()
    }

    pub(crate) fn scope(&self, typed: &[PathBuf]) -> Result<Scope> {
        typed.iter().map(|path| self.manifest_path(path)).collect()
    }

    /// A scope in which every path is tracked, or has something tracked beneath it.
    pub(crate) fn tracked_scope(&self, typed: &[PathBuf], manifest: &Manifest) -> Result<Scope> {
        let scope = self.scope(typed)?;
        let untracked = scope.paths().find(|path| {
            !path.is_root() && manifest.entries.within(path.as_str()).next().is_none()
        });
        if let Some(path) = untracked {
            return Err(not_tracked(path));
        }
        Ok(scope)
    }

    /// A path in history, which may also be given from the root, as a diff prints it.
    pub(crate) fn path_in(
        &self,
        typed: &Path,
        known: impl Fn(&ManifestPath) -> bool,
    ) -> Result<ManifestPath> {
        let from_here = self.manifest_path(typed);
        if from_here.as_ref().is_ok_and(&known) || typed.is_absolute() {
            return from_here;
        }
        match self.manifest_path(&Path::new("~").join(typed)) {
            Ok(from_root) if known(&from_root) => Ok(from_root),
            _ => from_here,
        }
    }

    /// What a user means by a word that may be a path or a pattern. A bare name that is neither
    /// here nor tracked, such as `node_modules`, is a pattern and matches in every folder.
    pub(crate) fn pattern_from(&self, typed: &Path, manifest: &Manifest) -> Result<String> {
        let text = typed.to_string_lossy();
        let path = self.manifest_path(typed);
        let is_there = |path: &ManifestPath| {
            self.has(path) || manifest.entries.within(path.as_str()).next().is_some()
        };
        let anchored =
            typed.is_absolute() || ["~", ".", ".."].iter().any(|start| typed.starts_with(start));
        let names_a_folder =
            text.trim_end_matches('/').contains('/') && !text.starts_with(['*', '!']);
        let pattern =
            if anchored || names_a_folder || text.is_empty() || path.as_ref().is_ok_and(is_there) {
                self.pattern_for(&path?, is_there)?
            } else {
                text.into_owned()
            };
        Ignore::check_pattern(&pattern)?;
        Ok(pattern)
    }

    /// As much of the path as exists is taken literally, and only the rest as a pattern.
    fn pattern_for(
        &self,
        path: &ManifestPath,
        is_there: impl Fn(&ManifestPath) -> bool,
    ) -> Result<String> {
        let spelled = path.as_str();
        for start in [spelled].into_iter().chain(path.ancestors()).filter(|it| is_pattern(it)) {
            let existing = start.parse()?;
            if is_there(&existing) {
                return Ok(literal_pattern(&existing) + &spelled[start.len()..]);
            }
        }
        Ok(spelled.into())
    }

    pub(crate) fn entries_in(&self, manifest: &Manifest, paths: &[PathBuf]) -> Result<Vec<Entry>> {
        let scope = self.tracked_scope(paths, manifest)?;
        Ok(manifest.entries.iter().filter(|entry| scope.covers(&entry.path)).cloned().collect())
    }

    /// Where the path lies, before any link is followed. To read or write there, use a `Guard`.
    pub(crate) fn place(&self, path: &ManifestPath) -> Result<PathBuf> {
        place_of(path.as_str(), &self.root)
    }

    /// Follows a link. `None` if nothing can be seen there.
    pub(crate) fn stat(&self, path: &ManifestPath) -> Option<Stat> {
        Stat::of_path(&self.place(path).ok()?).ok()
    }

    /// Whether anything is there, even a link that leads nowhere.
    pub(crate) fn has(&self, path: &ManifestPath) -> bool {
        self.place(path).is_ok_and(|place| place.symlink_metadata().is_ok())
    }

    /// Whether a folder is there, or a link to one.
    pub(crate) fn has_folder(&self, path: &ManifestPath) -> bool {
        self.place(path).is_ok_and(|place| place.is_dir())
    }
}

pub(crate) fn not_tracked(path: &ManifestPath) -> Error {
    let hint = format!("`sg list` shows what is, and `sg add {}` tracks it", path.quoted());
    Error::new(Code::NotTracked, format!("{path} is not tracked"), hint)
}
