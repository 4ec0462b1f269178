//! What git ignores in a work tree: by its .gitignore files, its own `info/exclude`, and the
//! user's global file.

use std::{
    collections::HashSet,
    path::{Path, PathBuf},
    sync::Arc,
};

use ignore::gitignore::{Gitignore, GitignoreBuilder};

use super::guard::Guard;
use crate::{
    context::Context,
    disk,
    model::{Entry, IN_WORK_TREE, Manifest, limits},
};

const GIT: &str = ".git";
pub(super) const IGNORE_FILE: &str = ".gitignore";

/// The rules in force in one folder.
#[derive(Clone, Default)]
pub(super) enum GitRules {
    #[default]
    OutsideAWorkTree,
    /// Weakest first, each with the folder that its patterns start from.
    Patterns(Vec<(PathBuf, Arc<Gitignore>)>),
    InAnIgnoredFolder,
}

/// Finds the rules for each folder.
pub(crate) struct Git<'a> {
    context: &'a Context,
    /// The folders whose .gitignore holds although they may be in no work tree here. `.git` never
    /// syncs, so most machines have only that file.
    known_elsewhere: HashSet<PathBuf>,
}

impl<'a> Git<'a> {
    pub(super) fn new(guard: &Guard, manifest: &Manifest, context: &'a Context) -> Self {
        let mut git = Self { context, known_elsewhere: HashSet::new() };
        git.learn_from(guard, manifest.entries.iter());
        git
    }

    pub(crate) fn learn_from<'e>(
        &mut self,
        guard: &Guard,
        entries: impl Iterator<Item = &'e Entry>,
    ) {
        let marked = entries.filter(|it| it.attributes().contains_key(IN_WORK_TREE));
        self.known_elsewhere.extend(marked.filter_map(|it| guard.folder(it.path.split().0).ok()));
    }

    /// Whether git ignores a file or folder, or a folder above it. It need not exist.
    pub(crate) fn ignores(&self, place: &Path, is_folder: bool) -> bool {
        self.inside(disk::parent_of(place), GitRules::InAnIgnoredFolder).ignores(place, is_folder)
    }

    /// The rules that reach a folder from above. Whoever names a folder that git ignores wants
    /// what is in it, so then there are none.
    pub(super) fn reaching(&self, folder: &Path) -> GitRules {
        let rules = folder.parent().map(|parent| self.inside(parent, GitRules::OutsideAWorkTree));
        rules.filter(|rules| !rules.ignores(folder, true)).unwrap_or_default()
    }

    /// `when_ignored` takes the place of the rules in a folder that they ignore.
    fn inside(&self, folder: &Path, when_ignored: GitRules) -> GitRules {
        let mut rules = GitRules::default();
        for folder in folder.ancestors().collect::<Vec<_>>().into_iter().rev() {
            if rules.ignores(folder, true) {
                rules = when_ignored.clone();
            }
            rules = self.entering(&rules, folder, |name| folder.join(name).exists());
        }
        rules
    }

    /// The rules inside a folder. `has` says whether it has something of a name.
    pub(super) fn entering(
        &self,
        outer: &GitRules,
        folder: &Path,
        has: impl Fn(&str) -> bool,
    ) -> GitRules {
        let of_a_work_tree = || {
            work_tree_files(folder, self.context)
                .iter()
                .filter_map(|file| patterns_in(file, folder))
                .collect()
        };
        let mut patterns = match outer {
            GitRules::InAnIgnoredFolder => return outer.clone(),
            _ if has(GIT) => of_a_work_tree(),
            GitRules::OutsideAWorkTree if self.known_elsewhere.contains(folder) => of_a_work_tree(),
            GitRules::OutsideAWorkTree => return outer.clone(),
            GitRules::Patterns(patterns) => patterns.clone(),
        };
        if has(IGNORE_FILE) {
            patterns.extend(patterns_in(&folder.join(IGNORE_FILE), folder));
        }
        GitRules::Patterns(patterns)
    }
}

impl GitRules {
    pub(super) fn ignores(&self, place: &Path, is_folder: bool) -> bool {
        let verdict = |(folder, patterns): &(PathBuf, Arc<Gitignore>)| {
            let found = patterns.matched(place.strip_prefix(folder).ok()?, is_folder);
            (!found.is_none()).then(|| found.is_ignore())
        };
        match self {
            Self::OutsideAWorkTree => false,
            Self::Patterns(patterns) => patterns.iter().rev().find_map(verdict) == Some(true),
            Self::InAnIgnoredFolder => true,
        }
    }
}

pub(crate) fn is_a_work_trees_ignore_file(place: &Path) -> bool {
    place.ends_with(IGNORE_FILE)
        && place.ancestors().skip(1).any(|folder| folder.join(GIT).exists())
}

/// A file that cannot be read says nothing, as for git.
fn text_of(file: &Path) -> Option<String> {
    let bytes = disk::read_if_present(file, limits::SETTINGS_FILE_BYTES).ok()??;
    Some(String::from_utf8_lossy(&bytes).trim_start_matches('\u{feff}').into())
}

fn patterns_in(file: &Path, folder: &Path) -> Option<(PathBuf, Arc<Gitignore>)> {
    let mut builder = GitignoreBuilder::new("");
    for line in text_of(file)?.lines() {
        // A pattern that does not parse matches nothing.
        let _ = builder.add_line(None, line);
    }
    Some((folder.into(), builder.build().ok()?.into()))
}

/// The files whose patterns hold in all of a work tree, weakest first.
fn work_tree_files(top: &Path, context: &Context) -> [PathBuf; 2] {
    // In a submodule or a second work tree, `.git` is a file that names the real folder.
    let named =
        text_of(&top.join(GIT)).and_then(|it| Some(top.join(it.strip_prefix("gitdir:")?.trim())));
    let own = named.unwrap_or_else(|| top.join(GIT));
    let git = text_of(&own.join("commondir")).map_or(own.clone(), |shared| own.join(shared.trim()));

    let user = context.config_dir.join("git");
    let strongest_first =
        [git.join("config"), context.home.join(".gitconfig"), user.join("config")];
    let configured = strongest_first.iter().find_map(|file| excludes_file_in(&text_of(file)?));
    let global = configured.map_or(user.join("ignore"), |path| match path.strip_prefix("~/") {
        Some(rest) => context.home.join(rest),
        None => top.join(path),
    });
    [global, git.join("info/exclude")]
}

/// The value of `core.excludesFile` in a configuration file.
fn excludes_file_in(config: &str) -> Option<String> {
    let mut is_in_core = false;
    let mut found = None;
    for line in config.lines().map(str::trim) {
        if let Some(heading) = line.strip_prefix('[') {
            is_in_core = heading.to_ascii_lowercase().starts_with("core]");
        } else if let Some((key, value)) = line.split_once('=')
            && is_in_core
            && key.trim().eq_ignore_ascii_case("excludesfile")
        {
            let value = match value.trim().strip_prefix('"') {
                Some(quoted) => quoted.split('"').next(),
                None => value.split(['#', ';']).next().map(str::trim),
            };
            found = value.map(String::from);
        }
    }
    found
}
