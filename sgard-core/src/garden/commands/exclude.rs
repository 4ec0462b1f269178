//! `exclude` and `include`: what is never picked up.

use std::path::PathBuf;

use super::{Garden, remove::untrack};
use crate::{
    model::{Code, Error, Manifest, ManifestPath, Report, Result, manifest::settings::EXCLUDE},
    worktree::Ignore,
};

impl Garden {
    /// The paths and patterns that are never picked up.
    pub fn exclusions(&self) -> Result<Vec<String>> {
        Ok(self.workspace.state()?.manifest.settings.keys(EXCLUDE).map(Into::into).collect())
    }

    /// Keeps paths, or whatever matches patterns, from being picked up, and untracks what is. The
    /// files stay, and `mirror down` leaves them alone.
    pub fn exclude(&self, patterns: &[PathBuf]) -> Result<Report> {
        if self.workspace.is_default() {
            self.workspace.create()?;
        }
        self.workspace.require_repository()?;
        let mut session = self.begin("exclude")?;
        for typed in patterns {
            let manifest = &mut session.transaction.manifest;
            let pattern = self.workspace.pattern_from(typed, manifest)?;
            if pattern == "~" {
                return Err(Error::invalid("that would exclude everything", "name what is in it"));
            }
            manifest.settings.remove_member(EXCLUDE, &format!("!{pattern}"));
            manifest.settings.add_member(EXCLUDE, &pattern);
            let ignore = Ignore::new(manifest);
            let matches = Ignore::matcher(&pattern);
            let excluded: Vec<ManifestPath> = manifest
                .entries
                .iter()
                .filter(|entry| {
                    matches(&entry.path) && ignore.covers(&entry.path, entry.is_directory())
                })
                .map(|entry| entry.path.clone())
                .collect();
            for path in &excluded {
                untrack(manifest, &mut session.local.memory, &mut session.report, path);
            }
        }
        session.finish()
    }

    /// Lifts exclusions, or makes a path an exception to a pattern.
    pub fn include(&self, patterns: &[PathBuf]) -> Result<Report> {
        self.workspace.require_repository()?;
        let mut session = self.begin("include")?;
        for typed in patterns {
            let manifest = &mut session.transaction.manifest;
            let pattern = match typed.to_str() {
                Some(text) if manifest.settings.has(EXCLUDE, text) => text.to_owned(),
                _ => self.workspace.pattern_from(typed, manifest)?,
            };
            let was_listed = manifest.settings.has(EXCLUDE, &pattern);
            manifest.settings.remove_member(EXCLUDE, &pattern);
            let is_excluded = |manifest: &Manifest| {
                pattern.parse::<ManifestPath>().is_ok_and(|path| {
                    Ignore::new(manifest).covers(&path, self.workspace.has_folder(&path))
                })
            };
            if is_excluded(manifest) {
                manifest.settings.add_member(EXCLUDE, &format!("!{pattern}"));
                if is_excluded(manifest) {
                    return Err(Error::invalid(
                        format!("{pattern} lies in an excluded folder"),
                        "include that folder; `sg exclude` lists the exclusions",
                    ));
                }
            } else if !was_listed {
                return Err(Error::new(
                    Code::NotFound,
                    format!("{pattern} is not excluded"),
                    "`sg exclude` lists the exclusions; a .sgardignore file is edited by hand",
                ));
            }
        }
        session.finish()
    }
}
