//! Puts real files and folders in the place of another tool's links. What they led to is only read.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use super::{
    session::Session,
    write_plan::{BaseUpdate, Origin},
};
use crate::{
    disk,
    model::{Action, Content, IoContext, ManifestPath, Mode, Result, is_reserved},
    platform::{Stat, open},
    worktree::{Found, Payload, Write},
};

#[derive(Default)]
pub(crate) struct Unfolding(Vec<(ManifestPath, Payload, Mode)>);

/// What one link has led to.
#[derive(Default)]
pub(crate) struct Unfolded {
    /// The files and links that take its place.
    pub(crate) leaves: Vec<ManifestPath>,
    /// What cannot: git's own folders, sockets, and names that are not UTF-8.
    pub(crate) left_out: Vec<PathBuf>,
}

impl Unfolding {
    /// Plans to copy `source` to where `link` is.
    pub(crate) fn add(&mut self, source: &Path, link: &ManifestPath) -> Result<Unfolded> {
        let mut unfolded = Unfolded::default();
        self.add_within(source, source, link.clone(), &mut unfolded)?;
        Ok(unfolded)
    }

    /// A link that stays inside `top` means the same in the copy.
    fn add_within(
        &mut self,
        top: &Path,
        source: &Path,
        path: ManifestPath,
        unfolded: &mut Unfolded,
    ) -> Result<()> {
        if let Ok(target) = source.read_link() {
            let leaves_it = |real: &PathBuf| {
                target.is_relative() && (source == top || !real.starts_with(disk::real_path(top)))
            };
            let elsewhere = source.canonicalize().ok().filter(leaves_it);
            unfolded.leaves.push(path.clone());
            self.0.push((path, Payload::Link(elsewhere.unwrap_or(target)), Mode::LINK));
        } else if source.is_dir() {
            self.0.push((
                path.clone(),
                Payload::Folder,
                Stat::of_path(source).doing("read", source)?.mode(),
            ));
            for child in source.read_dir().doing("list", source)? {
                let child = child.doing("list", source)?;
                let name = child.file_name();
                match name
                    .to_str()
                    .filter(|_| !is_reserved(&name))
                    .and_then(|name| path.join(name).ok())
                {
                    Some(inner) => self.add_within(top, &child.path(), inner, unfolded)?,
                    None => unfolded.left_out.push(child.path()),
                }
            }
        } else if let Some(version) = Found::look(source.to_owned())?.version()
            && let Content::File(hash) = version.content
        {
            unfolded.leaves.push(path.clone());
            self.0.push((path, Payload::Copy(source.to_owned(), hash), version.mode));
        } else {
            unfolded.left_out.push(source.into());
        }
        Ok(())
    }

    /// Makes the copies at once, and returns their paths. Each keeps its original's time, and takes
    /// the mode that the repository has for it, since git has kept none.
    pub(crate) fn apply(self, session: &mut Session) -> Result<BTreeSet<ManifestPath>> {
        let mut originals = Vec::new();
        let reported = session.report.files.len();
        for (path, payload, mut mode) in self.0 {
            let found = session.scanner().look(&path);
            let Some(found) = session.report.or_note(&path, found) else { continue };
            let entry = session.transaction.manifest.entries.get(path.as_str());
            match &payload {
                Payload::Folder => {
                    mode = entry.filter(|it| it.is_directory()).map_or(mode, |it| it.version.mode);
                    session.plan.leaving.insert(path.clone());
                }
                Payload::Copy(original, _) => {
                    mode =
                        entry.filter(|it| it.blob().is_some()).map_or(mode, |it| it.version.mode);
                    originals.push((path.clone(), original.clone()));
                }
                _ => {}
            }
            session.plan.add(
                Write { path, payload, mode, found },
                BaseUpdate::Keep,
                Action::Written,
                Origin::Outside,
            );
        }
        session.apply_writes()?;
        session.plan.leaving.clear();
        let made: BTreeSet<ManifestPath> =
            session.report.files[reported..].iter().map(|it| it.path.clone()).collect();
        for (path, original) in
            originals.iter().filter(|it| made.contains(&it.0) && !session.workspace.is_dry_run())
        {
            // If this fails the copy is only newer, and so is asked about before it is replaced.
            let place = session.workspace.place(path)?;
            let _ = original.metadata().and_then(|it| open(&place)?.set_modified(it.modified()?));
        }
        Ok(made)
    }
}
