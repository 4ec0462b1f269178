//! Decides which paths a walk leaves out: those in the manifest's `exclude`, and those that a
//! `.sgardignore` file names.

use std::{path::Path, sync::Arc};

use ignore::gitignore::{Gitignore, GitignoreBuilder};

use crate::{
    disk,
    model::{Error, Manifest, ManifestPath, Result, manifest::settings::EXCLUDE, text},
};

pub(super) const IGNORE_FILE: &str = ".sgardignore";

/// The rules in force in one folder.
#[derive(Clone)]
pub(crate) struct Ignore {
    manifest: Manifest,
    /// Outermost first, each with the length of its folder's spelling.
    rules: Vec<(usize, Arc<Gitignore>)>,
}

/// Whether a member of `exclude` is more than a plain path.
pub(crate) fn is_pattern(member: &str) -> bool {
    member.parse::<ManifestPath>().is_err() || member.contains(['*', '?', '['])
}

/// The pattern that matches just this path, whatever characters its names have.
pub(crate) fn literal_pattern(path: &ManifestPath) -> String {
    let mut pattern = String::new();
    for character in path.as_str().chars() {
        if matches!(character, '*' | '?' | '[' | ']' | '{' | '}' | '\\') {
            pattern.push('\\');
        }
        pattern.push(character);
    }
    // A space at the end would be dropped.
    pattern.strip_suffix(' ').map_or(pattern.clone(), |start| format!("{start}\\ "))
}

impl Ignore {
    pub(crate) fn new(manifest: &Manifest) -> Self {
        let mut patterns: Vec<&str> =
            manifest.settings.keys(EXCLUDE).filter(|member| is_pattern(member)).collect();
        // The members have no order of their own, so exceptions come last, where they prevail.
        patterns.sort_by_key(|pattern| pattern.starts_with('!'));
        let mut builder = GitignoreBuilder::new("");
        for pattern in &patterns {
            // A pattern from elsewhere that does not parse matches nothing, as in git.
            let _ = builder.add_line(None, &anchored(pattern));
        }
        let mut rules = Vec::new();
        if !patterns.is_empty()
            && let Ok(built) = builder.build()
        {
            rules.push((0, built.into()));
        }
        Self { manifest: manifest.clone(), rules }
    }

    pub(crate) fn check_pattern(pattern: &str) -> Result<()> {
        if is_pattern(pattern)
            && let Err(fault) = GitignoreBuilder::new("").add_line(None, &anchored(pattern))
        {
            return Err(Error::invalid(fault.to_string(), "write it as in a .gitignore file"));
        }
        Ok(())
    }

    /// A test of whether one path or pattern covers a file.
    pub(crate) fn matcher(pattern: &str) -> impl Fn(&ManifestPath) -> bool + use<> {
        let mut alone = Manifest::default();
        alone.settings.add_member(EXCLUDE, pattern);
        let ignore = Self::new(&alone);
        let is_everything = pattern == "~";
        move |path| is_everything || ignore.covers(path, false)
    }

    /// Whether it leaves out the path, or a folder above it.
    pub(crate) fn covers(&self, path: &ManifestPath, is_folder: bool) -> bool {
        self.leaves_out(path, is_folder)
            || path
                .ancestors()
                .any(|folder| folder.parse().is_ok_and(|folder| self.leaves_out(&folder, true)))
    }

    /// Adds the rules of the `.sgardignore` in a folder, if it has one.
    pub(crate) fn entering(&self, folder: &str, place: &Path) -> Result<Self> {
        let path = place.join(IGNORE_FILE);
        let Some(text) = disk::read_text(&path)? else { return Ok(self.clone()) };
        let faulty = |line: usize, fault: ignore::Error| {
            Error::invalid(
                format!("{}, line {line}: {fault}", path.display()),
                "write it as in a .gitignore file",
            )
        };
        let mut builder = GitignoreBuilder::new("");
        for (line, pattern) in text::meaningful_lines(&text) {
            builder.add_line(None, pattern).map_err(|fault| faulty(line, fault))?;
        }
        let rules = builder.build().map_err(|fault| faulty(1, fault))?;
        let mut inner = self.clone();
        inner.rules.push((folder.len() + 1, rules.into()));
        Ok(inner)
    }

    pub(crate) fn leaves_out(&self, path: &ManifestPath, is_folder: bool) -> bool {
        self.manifest.excludes(path) || self.verdict(path, is_folder) == Some(true)
    }

    /// Whether an exception names the path, as `sg include` makes one.
    pub(crate) fn includes(&self, path: &ManifestPath, is_folder: bool) -> bool {
        self.verdict(path, is_folder) == Some(false)
    }

    /// Whether an exception names something beneath a folder.
    pub(crate) fn includes_beneath(&self, folder: &ManifestPath) -> bool {
        let start = format!("!{}/", literal_pattern(folder));
        self.manifest.settings.keys(EXCLUDE).any(|member| member.starts_with(&start))
    }

    /// Whether the innermost rule that speaks of the path leaves it out.
    fn verdict(&self, path: &ManifestPath, is_folder: bool) -> Option<bool> {
        let verdict = |(skip, rules): &(usize, Arc<Gitignore>)| {
            let relative = if *skip == 0 { path.relative() } else { path.as_str().get(*skip..)? };
            let found = rules.matched(relative, is_folder);
            if found.is_none() { None } else { Some(found.is_ignore()) }
        };
        self.rules.iter().rev().find_map(verdict)
    }
}

/// A pattern that starts at `~/` starts at the root, which gitignore spells `/`.
fn anchored(pattern: &str) -> String {
    match pattern.strip_prefix('!') {
        Some(exception) => format!("!{}", anchored(exception)),
        None => pattern
            .strip_prefix('~')
            .filter(|rest| rest.starts_with('/'))
            .unwrap_or(pattern)
            .to_owned(),
    }
}
