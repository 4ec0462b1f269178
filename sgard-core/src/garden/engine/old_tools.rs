//! The tools that a repository was imported from. Another machine may still have their links, and a
//! write through one of those would land in the old checkout.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use super::{decide::Command, pass::Pass, session::Session, unfolding::Unfolding};
use crate::{
    disk::real_path,
    garden::workspace::Workspace,
    model::{Entry, Manifest, ManifestPath, Result, Value, manifest::settings::IMPORTED},
};

pub(crate) struct OldTool {
    pub(crate) name: String,
    /// Where its checkout was on the machine that imported it.
    folder: Option<ManifestPath>,
    /// For stow: by these, a checkout is known wherever it lies.
    pub(crate) packages: BTreeSet<String>,
}

impl OldTool {
    pub(crate) const CHEZMOI: &str = "chezmoi";
    pub(crate) const STOW: &str = "stow";
    pub(crate) const YADM: &str = "yadm";

    pub(crate) fn new(name: &str, folder: Option<ManifestPath>) -> Self {
        Self { name: name.into(), folder, packages: BTreeSet::new() }
    }

    pub(crate) fn all_in(manifest: &Manifest) -> Vec<Self> {
        let read = |record: &Value| {
            let packages = record
                .get("packages")
                .map_or(&[][..], Value::items)
                .iter()
                .filter_map(Value::as_text);
            Some(Self {
                name: record.text_at("tool")?.into(),
                folder: record.text_at("folder").and_then(|folder| folder.parse().ok()),
                packages: packages.map(String::from).collect(),
            })
        };
        manifest.settings.section(IMPORTED).values().filter_map(read).collect()
    }

    pub(crate) fn record_in(mut self, manifest: &mut Manifest) {
        let earlier = Self::all_in(manifest)
            .into_iter()
            .filter(|it| it.name == self.name && it.folder == self.folder);
        self.packages.extend(earlier.flat_map(|it| it.packages).collect::<Vec<_>>());
        let mut key = self.name.clone();
        let mut record = vec![("tool", Value::text(&self.name))];
        if let Some(folder) = &self.folder {
            key += &format!(" {folder}");
            record.push(("folder", Value::text(folder)));
        }
        if !self.packages.is_empty() {
            record.push(("packages", Value::texts(&self.packages)));
        }
        manifest.settings.put(IMPORTED, &key, Some(Value::map(record)));
    }

    /// Whether the link at `path`, which leads to `target`, is one that this tool has made.
    fn has_made(&self, workspace: &Workspace, path: &ManifestPath, target: &Path) -> bool {
        let folder =
            self.folder.as_ref().and_then(|it| workspace.place(it).ok()).map(|it| real_path(&it));
        let is_inside = |folder: PathBuf| {
            target.starts_with(&folder) && !real_path(&workspace.root).starts_with(&folder)
        };
        // Stow's links lead to PACKAGE/PATH.
        let is_in_a_package = || {
            let names = path.relative().rsplit('/');
            let is_spelled_alike = names.clone().zip(target.iter().rev()).all(|(name, spelled)| {
                spelled == name
                    || name.strip_prefix('.').is_some_and(|rest| *spelled == *format!("dot-{rest}"))
            });
            let package = target.iter().rev().nth(names.count()).and_then(|it| it.to_str());
            is_spelled_alike && package.is_some_and(|it| self.packages.contains(it))
        };
        folder.is_some_and(is_inside)
            || is_in_a_package()
            || self.name == Self::YADM && target.to_string_lossy().contains("##")
    }
}

/// Makes real files of the old tools' links that lie in the way of what a pass may write.
pub(super) fn replace_old_links(session: &mut Session, pass: &Pass) -> Result<()> {
    let tools = OldTool::all_in(&session.transaction.manifest);
    if tools.is_empty() || !pass.updates_files() || !pass.writes_files {
        return Ok(());
    }
    let workspace = session.workspace;
    let scanner = session.scanner();
    let may_be_written = |entry: &&Entry| {
        let is_current =
            scanner.bases.get(entry.path.as_str()).is_some_and(|it| it.entry.same_state(entry));
        pass.scope.covers(&entry.path)
            && (!is_current || pass.command == Command::Restore)
            && scanner.is_in_use_here(entry)
    };
    let entries = scanner.manifest.entries.iter().filter(may_be_written).map(|entry| &entry.path);
    let leaving = scanner.orphans(pass.scope);
    let paths = entries.chain(leaving.iter().map(|base| base.path()));
    let candidates: BTreeSet<&str> =
        paths.flat_map(|path| path.ancestors().chain([path.as_str()])).collect();
    let mut links: Vec<(ManifestPath, PathBuf)> = Vec::new();
    for path in candidates.into_iter().filter_map(|it| it.parse::<ManifestPath>().ok()) {
        let is_meant_as_a_link =
            scanner.manifest.entries.get(path.as_str()).is_some_and(|it| it.target().is_some());
        let place = workspace.place(&path)?;
        if !is_meant_as_a_link
            && place.is_symlink()
            && !links.iter().any(|(outer, _)| path.is_within(outer.as_str()))
            && !scanner.memory.links.iter().any(|(planted, _)| *planted == path)
            && let Ok(target) = place.canonicalize()
            && tools.iter().any(|tool| tool.has_made(workspace, &path, &target))
        {
            links.push((path, target));
        }
    }
    drop(scanner);
    let Some((first, _)) = links.first() else { return Ok(()) };
    let mut unfolding = Unfolding::default();
    for (path, target) in &links {
        unfolding.add(target, path).map_err(|error| error.about(path))?;
    }
    let made = unfolding.apply(session)?;
    let others =
        if links.len() > 1 { format!(", like {} more,", links.len() - 1) } else { String::new() };
    let why =
        format!("it was a link into the old tool's folder{others} and has become what it led to");
    session.report.skip(first, why, "that folder is as it was, and is no longer used");
    if session.workspace.is_dry_run() {
        let why = "a dry run cannot tell whether what these links lead to is only an old version";
        session.report.skip(first, why, "the real run replaces those without asking");
    }
    keep_own_files_out(session, &made);
    recognise_old_versions(session, &made)
}

/// What only this machine's checkout had may be what git was told to ignore, so no mirror picks it up.
fn keep_own_files_out(session: &mut Session, paths: &BTreeSet<ManifestPath>) {
    let manifest = &session.transaction.manifest;
    let mirrors = session.workspace.mirrors(manifest);
    let memory = &mut session.local.memory;
    for path in paths {
        let is_known = manifest.entries.within(path.as_str()).next().is_some()
            || manifest.is_deleted(path)
            || manifest.excludes(path)
            || mirrors.contains(path);
        if !is_known && !memory.keeps_out(path) {
            memory.kept_out.insert(path.clone());
            let why = "only this machine's checkout had it, so it stays untracked";
            session.report.skip(path, why, format!("`sg add {}` tracks it", path.quoted()));
        }
    }
}

/// A checkout that was behind holds no edit, so its files yield without a question.
fn recognise_old_versions(session: &mut Session, paths: &BTreeSet<ManifestPath>) -> Result<()> {
    let versions = session.workspace.repository.versions(session.transaction.recorded.head)?;
    let scanner = session.scanner();
    let mut bases = Vec::new();
    for path in paths.iter().filter(|it| scanner.bases.get(it.as_str()).is_none()) {
        let is_a_file = |entry: &Entry| entry.blob().is_some();
        if scanner.manifest.entries.get(path.as_str()).is_some_and(is_a_file)
            && let Ok(found) = scanner.look(path)
            && let Some(old) =
                versions.at(path).find(|old| scanner.matches(old, &found) == Ok(true))
        {
            bases.push(scanner.agree(old.clone(), &found)?);
        }
    }
    drop(scanner);
    for base in bases {
        session.local.bases.set(base);
    }
    Ok(())
}
