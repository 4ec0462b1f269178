//! What git ignores in a work tree: by its .gitignore files, its own `info/exclude`, and the
//! user's global file.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use ignore::gitignore::{Gitignore, GitignoreBuilder};

use crate::{context::Context, disk, model::limits};

const GIT: &str = ".git";
const IGNORE_FILE: &str = ".gitignore";

/// The rules in force in one folder.
#[derive(Clone, Default)]
pub(super) enum GitRules {
    #[default]
    OutsideAWorkTree,
    /// Weakest first, each with the folder that its patterns start from.
    Patterns(Vec<(PathBuf, Arc<Gitignore>)>),
    InAnIgnoredFolder,
}

impl GitRules {
    /// The rules that reach a folder from above. Whoever names a folder that git ignores wants
    /// what is in it, so then there are none.
    pub(super) fn reaching(folder: &Path, context: &Context) -> Self {
        Self::from_above(folder, context, Self::OutsideAWorkTree)
    }

    /// `when_ignored` takes the place of the rules in a folder that they ignore.
    fn from_above(folder: &Path, context: &Context, when_ignored: Self) -> Self {
        let mut from_the_top: Vec<&Path> = folder.ancestors().collect();
        from_the_top.reverse();
        let mut rules = Self::default();
        for pair in from_the_top.windows(2) {
            rules = rules.entering(pair[0], |name| pair[0].join(name).exists(), context);
            if rules.ignores(pair[1], pair[1].is_dir()) {
                rules = when_ignored.clone();
            }
        }
        rules
    }

    /// The rules inside a folder. `has` says whether it has something of a name.
    pub(super) fn entering(
        &self,
        folder: &Path,
        has: impl Fn(&str) -> bool,
        context: &Context,
    ) -> Self {
        let mut patterns = match self {
            Self::InAnIgnoredFolder => return self.clone(),
            _ if has(GIT) => work_tree_files(folder, context)
                .iter()
                .filter_map(|file| patterns_in(file, folder))
                .collect(),
            Self::OutsideAWorkTree => return self.clone(),
            Self::Patterns(patterns) => patterns.clone(),
        };
        if has(IGNORE_FILE) {
            patterns.extend(patterns_in(&folder.join(IGNORE_FILE), folder));
        }
        Self::Patterns(patterns)
    }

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

/// Whether git ignores a file or folder, or a folder above it.
pub(crate) fn is_ignored_by_git(place: &Path, context: &Context) -> bool {
    matches!(
        GitRules::from_above(place, context, GitRules::InAnIgnoredFolder),
        GitRules::InAnIgnoredFolder
    )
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
