//! `exclude` and `include`: what is never picked up.

use std::path::{Path, PathBuf};

use super::{Garden, remove::untrack};
use crate::{
    garden::engine::Session,
    model::{Code, Error, Manifest, ManifestPath, Report, Result, manifest::settings::EXCLUDE},
    worktree::{Ignore, is_transient, literal_pattern},
};

impl Garden {
    /// The paths and patterns that are never picked up.
    pub fn exclusions(&self) -> Result<Vec<String>> {
        Ok(self.workspace.state()?.manifest.settings.keys(EXCLUDE).map(Into::into).collect())
    }

    /// Keeps paths, or whatever matches patterns, from being picked up, and untracks what is. The
    /// files stay, and `mirror down` leaves them alone.
    pub fn exclude(&self, patterns: &[PathBuf]) -> Result<Report> {
        self.workspace.require_or_create_default()?;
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

    /// Lifts exclusions, or makes an exception: to a pattern, to what git ignores, or to the list of
    /// programs' lock and temporary files.
    pub fn include(&self, patterns: &[PathBuf]) -> Result<Report> {
        self.workspace.require_or_create_default()?;
        let mut session = self.begin("include")?;
        for typed in patterns {
            include(&mut session, typed)?;
        }
        session.finish()
    }
}

fn include(session: &mut Session, typed: &Path) -> Result<()> {
    let workspace = session.workspace;
    let manifest = &mut session.transaction.manifest;
    let path = workspace.manifest_path(typed).ok();
    // It may have been excluded as a path that has since gone, or before its name was taken literally.
    let spellings = typed
        .to_str()
        .map(String::from)
        .into_iter()
        .chain(path.iter().flat_map(|it| [literal_pattern(it), it.to_string()]));
    let listed = spellings.into_iter().find(|it| manifest.settings.has(EXCLUDE, it));
    let was_listed = listed.is_some();
    let pattern = listed.map_or_else(|| workspace.pattern_from(typed, manifest), Ok)?;
    manifest.settings.remove_member(EXCLUDE, &pattern);

    let path = path.filter(|path| pattern == path.as_str() || pattern == literal_pattern(path));
    let is_excluded = |manifest: &Manifest| {
        path.as_ref()
            .is_some_and(|path| Ignore::new(manifest).covers(path, workspace.has_folder(path)))
    };
    if !is_excluded(manifest) && !is_passed_over(session, &pattern, path.as_ref())? {
        let hint = "`sg exclude` lists the exclusions; a .sgardignore file is edited by hand";
        let is_included =
            session.transaction.manifest.settings.has(EXCLUDE, &format!("!{pattern}"));
        return if was_listed || is_included {
            Ok(())
        } else {
            Err(Error::new(Code::NotFound, format!("{pattern} is not excluded"), hint))
        };
    }
    let manifest = &mut session.transaction.manifest;
    let exception =
        path.as_ref().filter(|path| workspace.has(path)).map_or(pattern.clone(), literal_pattern);
    manifest.settings.add_member(EXCLUDE, &format!("!{exception}"));
    if is_excluded(manifest) {
        return Err(Error::invalid(
            format!("{pattern} lies in an excluded folder"),
            "include that folder; `sg exclude` lists the exclusions",
        ));
    }
    Ok(())
}

/// Whether a walk leaves out something that the pattern names, though no exclusion says so.
fn is_passed_over(session: &Session, pattern: &str, path: Option<&ManifestPath>) -> Result<bool> {
    let workspace = session.workspace;
    let example = match path {
        Some(path) if workspace.has(path) => workspace.place(path)?,
        _ => workspace.root.join(pattern.replace('*', "x")),
    };
    if !example.is_dir() && is_transient(&example) {
        return Ok(true);
    }
    if let Some(path) = path {
        let scanner = session.scanner();
        return Ok(scanner
            .walk()
            .git
            .ignores(&scanner.guard().locate(path)?, workspace.has_folder(path)));
    }
    let mirrors = workspace.mirrors(&session.transaction.manifest);
    let walked = session.scanner().walk_folders(&mirrors.into_iter().collect())?;
    let matches = Ignore::matcher(pattern);
    let is_named = |left: &ManifestPath| {
        matches(left) || left.join("x").is_ok_and(|it| workspace.has_folder(left) && matches(&it))
    };
    Ok(walked.ignored_by_git.iter().chain(&walked.transient).any(is_named))
}
