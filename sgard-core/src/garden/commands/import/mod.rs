//! `import`: starts tracking what another tool manages. That tool's own folder is only read.

mod chezmoi;
mod git;
mod plan;
mod stow;

use crate::garden::engine::CaptureOptions;
use std::{collections::BTreeSet, path::Path};

use super::{
    Garden,
    add::{Roots, add_leaves, gather_files},
};
use crate::{
    garden::{
        engine::{BaseUpdate, Command, Origin, Pass},
        workspace::absolute,
    },
    model::{Action, Code, Error, IoContext, ManifestPath, Report, Result, Scope},
    worktree::{Payload, Write},
};

/// A tool to move in from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Tool {
    /// Its source folder, usually `~/.local/share/chezmoi`.
    Chezmoi,
    /// A stow folder, or one package in it.
    Stow,
    /// A git repository: a bare one whose files are in the home folder, yadm's, or an ordinary one.
    Git,
}

impl Garden {
    /// Tracks the files that a tool manages, and notes each thing that it cannot carry over.
    pub fn import(&self, tool: Tool, source: &Path) -> Result<Report> {
        let source = absolute(&self.workspace.context, source);
        let source = source.canonicalize().doing("read", &source)?;
        let plan = match tool {
            Tool::Chezmoi => chezmoi::plan(&source, &self.workspace.root),
            Tool::Stow => stow::plan(&source, &self.workspace.root),
            Tool::Git => {
                git::plan(&source, &self.workspace.root, &*self.workspace.context.frontend)
            }
        }?;
        if plan.present.is_empty() && plan.to_make.is_empty() && plan.not_carried.is_empty() {
            return Err(Error::new(
                Code::NotFound,
                format!("{} manages no file", source.display()),
                "name the tool's own folder; --help has examples",
            ));
        }
        self.workspace.require_or_create_default()?;
        let mut session = self.begin("import")?;
        for (what, error) in plan.not_carried {
            session.report.note(what, error);
        }
        let named = |place: &Path, report: &mut Report| {
            self.workspace
                .manifest_path(place)
                .map_err(|error| report.note(place.display(), error))
                .ok()
        };
        let mut leaves: BTreeSet<ManifestPath> =
            plan.present.iter().filter_map(|place| named(place, &mut session.report)).collect();
        let mut folders = Vec::new();
        for (place, payload, mode) in plan.to_make {
            let Some(path) = named(&place, &mut session.report) else { continue };
            let found = session.scanner().look(&path);
            let Some(found) = session.report.or_note(&path, found) else { continue };
            if matches!(payload, Payload::Folder) {
                session.plan.leaving.insert(path.clone());
                folders.push(path.clone());
            }
            let write = Write { path, payload, mode, found };
            session.plan.add(write, BaseUpdate::Keep, Action::Written, Origin::Outside);
        }
        session.apply_writes()?;
        session.plan.leaving.clear();
        // Track only what was really made, or a link that still stands in its place would be
        // tracked.
        if !self.workspace.is_dry_run() {
            let made = session.report.files.iter().map(|change| &change.path);
            leaves.extend(made.filter(|path| !folders.contains(*path)).cloned());
        }
        let outside = leaves.iter().filter(|path| path.is_absolute());
        session.local.memory.outside.extend(outside.cloned());
        if !leaves.is_empty() {
            let scope: Scope = leaves.into_iter().collect();
            let leaves = gather_files(
                session.workspace,
                &session.transaction.manifest,
                &mut session.local.memory,
                &mut session.report,
                &scope,
                Roots::AsFound,
            )?;
            // Not `Add`: nobody chose each of these files over the repository's version.
            let capture = CaptureOptions { is_chosen: true, ..CaptureOptions::default() };
            add_leaves(
                &mut session,
                &Pass { capture, ..Pass::new(Command::AddFolder, &scope) },
                &leaves,
            )?;
        }
        session.finish()
    }
}
