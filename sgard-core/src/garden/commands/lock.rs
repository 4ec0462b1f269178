//! What sets entries apart: `lock`, `target`, `exclude` and `include`, and `info` to see it all.

use std::path::PathBuf;

use serde::Serialize;

use super::{Garden, remove::untrack};
use crate::{
    garden::engine::{Disk, FileState, Remark, Session, tell},
    machine::check_name,
    model::{
        Code, Entry, Error, Flag, Manifest, ManifestPath, NEVER, ONLY, Report, Result, Scope,
        manifest::settings::EXCLUDE,
    },
    store::Object,
    worktree::Ignore,
};

/// The machines that an entry is for. A label is a machine's name, `os:linux`, `arch:arm64` or
/// `tag:NAME`, and any one may match.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Targeting {
    /// All of them.
    Everywhere,
    /// Those with one of these labels.
    Only(Vec<String>),
    /// Those with none of these labels.
    Never(Vec<String>),
}

impl Targeting {
    /// A mistyped label would match no machine, and say nothing.
    pub(super) fn check(&self) -> Result<()> {
        let (Self::Only(labels) | Self::Never(labels)) = self else { return Ok(()) };
        for label in labels {
            let lower = label.to_lowercase();
            let (kind, name) = lower.split_once(':').unwrap_or(("tag", &lower));
            let hint = match (kind, name) {
                ("os", "mac" | "macos" | "osx") => "write os:darwin",
                ("arch", "x86_64" | "x64") => "write arch:amd64",
                ("arch", "aarch64") => "write arch:arm64",
                ("os" | "arch" | "tag", _) if check_name(name).is_ok() => continue,
                _ => {
                    "write a machine's name, os:NAME, arch:NAME or tag:NAME; `sg identity` shows this machine's"
                }
            };
            return Err(Error::new(Code::Usage, format!("{label:?} is not a label"), hint));
        }
        Ok(())
    }

    pub(super) fn apply(&self, entry: &mut Entry) {
        entry.set_labels(ONLY, if let Self::Only(labels) = self { labels } else { &[] });
        entry.set_labels(NEVER, if let Self::Never(labels) = self { labels } else { &[] });
    }
}

/// All that is known of one entry.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Info {
    /// The entry.
    #[serde(flatten)]
    pub entry: Entry,
    /// How its file stands.
    pub state: FileState,
    /// The size of its blob, if it has one and that is here.
    pub size: Option<u64>,
    /// Whether it has an open conflict.
    pub conflict: bool,
}

impl Garden {
    fn change_entries(
        &self,
        command: &'static str,
        paths: &[PathBuf],
        change: impl Fn(&mut Entry),
    ) -> Result<Report> {
        self.workspace.require_repository()?;
        let mut session = self.begin(command)?;
        let mut newly_locked = Vec::new();
        for mut entry in self
            .workspace
            .entries_in(&session.transaction.manifest, paths)?
            .into_iter()
            .filter(|entry| !entry.is(Flag::Parent))
        {
            let was_locked = entry.is(Flag::Locked);
            change(&mut entry);
            newly_locked
                .extend((entry.is(Flag::Locked) && !was_locked).then(|| entry.path.clone()));
            session.transaction.manifest.track(entry);
        }
        if !newly_locked.is_empty() {
            spare_edits(&mut session, &newly_locked.into_iter().collect())?;
        }
        session.finish()
    }

    /// Locks or unlocks the paths. A checkpoint never records a locked file, and a restore or a
    /// pull puts it back without asking.
    pub fn set_locked(&self, paths: &[PathBuf], locked: bool) -> Result<Report> {
        self.change_entries(if locked { "lock" } else { "unlock" }, paths, |entry| {
            entry.set(Flag::Locked, locked)
        })
    }

    /// Says which machines the paths are for. Copies on other machines stay as they are.
    pub fn target(&self, paths: &[PathBuf], targeting: &Targeting) -> Result<Report> {
        targeting.check()?;
        self.change_entries("target", paths, |entry| targeting.apply(entry))
    }

    /// The entries at and beneath the paths, each with its state.
    pub fn info(&self, paths: &[PathBuf]) -> Result<Vec<Info>> {
        let (entries, states) = (self.list(paths)?, self.status(paths)?.all());
        let describe = |entry: Entry| {
            let status = states
                .binary_search_by(|status| status.path.cmp(&entry.path))
                .ok()
                .map(|at| &states[at]);
            let details = entry
                .blob()
                .map(|blob| self.workspace.repository.store().details(Object::Blob(blob)))
                .transpose()?;
            let (state, conflict) =
                status.map_or((FileState::Ok, false), |status| (status.state, status.conflict));
            Ok(Info { entry, state, size: details.flatten().map(|details| details.size), conflict })
        };
        entries.into_iter().map(describe).collect()
    }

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
            let pattern = self.workspace.pattern_from(typed, &session.transaction.manifest)?;
            if pattern == "~" {
                return Err(Error::invalid("that would exclude everything", "name what is in it"));
            }
            session.transaction.manifest.settings.mark(EXCLUDE, &format!("!{pattern}"), false);
            session.transaction.manifest.settings.mark(EXCLUDE, &pattern, true);
            let (ignore, matches) =
                (Ignore::new(&session.transaction.manifest), Ignore::matcher(&pattern));
            let hit = session.transaction.manifest.entries.iter().filter(|entry| {
                matches(&entry.path) && ignore.covers(&entry.path, entry.is_directory())
            });
            hit.map(|entry| entry.path.clone()).collect::<Vec<_>>().iter().for_each(|path| {
                untrack(
                    &mut session.transaction.manifest,
                    &mut session.local.memory,
                    &mut session.report,
                    path,
                )
            });
        }
        session.finish()
    }

    /// Lifts exclusions, or makes a path an exception to a pattern.
    pub fn include(&self, patterns: &[PathBuf]) -> Result<Report> {
        self.workspace.require_repository()?;
        let mut session = self.begin("include")?;
        for typed in patterns {
            let as_typed = typed
                .to_str()
                .filter(|text| session.transaction.manifest.settings.has(EXCLUDE, text))
                .map(String::from);
            let pattern = as_typed.map_or_else(
                || self.workspace.pattern_from(typed, &session.transaction.manifest),
                Ok,
            )?;
            let was_listed = session.transaction.manifest.settings.has(EXCLUDE, &pattern);
            session.transaction.manifest.settings.mark(EXCLUDE, &pattern, false);
            let is_excluded = |manifest: &Manifest| {
                pattern.parse::<ManifestPath>().is_ok_and(|path| {
                    Ignore::new(manifest).covers(&path, self.workspace.has_folder(&path))
                })
            };
            if is_excluded(&session.transaction.manifest) {
                session.transaction.manifest.settings.mark(EXCLUDE, &format!("!{pattern}"), true);
                if is_excluded(&session.transaction.manifest) {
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

/// The survey tells the untouched files' bases of the lock, so that their next change is drift.
/// One that was edited before the lock is kept from being put back.
fn spare_edits(session: &mut Session, locked: &Scope) -> Result<()> {
    for difference in session.scan(locked)?.differences {
        if difference.situation.disk == Disk::Changed && difference.base.is_some() {
            tell(&mut session.report, &difference.entry, Remark::LockedWithEdit);
            session.local.memory.spared.insert(difference.entry.path);
        }
    }
    Ok(())
}
