//! `propose`: a checkout's own changes, as a changeset against what it last saw of the daemon.

use std::path::PathBuf;

use super::{Garden, add::AddOptions, checkpoint::CheckpointOptions};
use crate::{
    garden::{engine::Judge, workspace::REMOTE_HEAD},
    model::{
        Code, Entry, Error, Manifest, ManifestPath, Renames, Result, RevisionId, Scope, limits,
        manifest::settings,
    },
    repository::Changeset,
};

/// The settings that belong to this repository's own past, and are never proposed.
const UNPROPOSED_SECTIONS: [&str; 2] = [settings::PURGES, settings::CONFLICTS];

impl Garden {
    /// All that is recorded here and not on the daemon, and all edits that a checkpoint would
    /// record; or only what is at the paths, which may be new files. Nothing changes here.
    pub fn propose(self, paths: &[PathBuf]) -> Result<Changeset> {
        self.workspace.require_repository()?;
        let unknown = || {
            Error::new(
                Code::PullFirst,
                "this repository has not yet seen the daemon's head",
                "run `sg pull` first",
            )
        };
        let noted = self.workspace.repository.note(REMOTE_HEAD).ok_or_else(unknown)?;
        // An empty note means that the daemon had no revision.
        let base =
            if noted.is_empty() { None } else { Some(noted.parse().map_err(|_| unknown())?) };
        // The edits are recorded in a dry run, so that nothing changes here.
        let garden = self.rehearse()?;
        let scope =
            if paths.is_empty() { Scope::default() } else { garden.workspace.scope(paths)? };
        let mut report = garden.checkpoint(&CheckpointOptions::default())?;
        report.notes.retain(|note| {
            note.error.code() != Code::Conflict
                && note.path.parse().map_or(true, |path| scope.covers(&path))
        });
        report.verdict()?;
        let tracked = garden.workspace.state()?.manifest;
        let is_new = |path: &&PathBuf| {
            garden.workspace.manifest_path(path).is_ok_and(|path| {
                tracked.entries.get(path.as_str()).is_none_or(Entry::is_directory)
                    && garden.workspace.stat(&path).is_some()
            })
        };
        let new: Vec<PathBuf> = paths.iter().filter(is_new).cloned().collect();
        if !new.is_empty() {
            garden.add(&new, &AddOptions::default())?.verdict()?;
        }
        let state = garden.workspace.state()?;
        if !garden.workspace.repository.descends(state.head, base)? {
            return Err(unknown());
        }
        let base = garden.workspace.repository.view(base)?;
        let result = with_own_changes(
            &base.manifest,
            &state.manifest,
            (!paths.is_empty()).then_some(&scope),
        );
        let changeset = Changeset::between(base, result, &|blob| {
            garden.workspace.repository.read_blob(blob, limits::CHANGESET_BYTES)
        })?;
        if changeset.is_empty() {
            return Err(Error::invalid(
                "there is nothing to propose",
                "edit a file first, or name a new one: `sg propose PATH`",
            ));
        }
        let session = garden.begin("propose")?;
        Judge::of(&session).check_proposal(&changeset)?;
        Ok(changeset)
    }

    /// Whether the daemon already has the result of this repository's unpushed revisions, as it
    /// does after their proposal was merged.
    pub(super) fn is_all_merged(&self, theirs: Option<RevisionId>) -> Result<bool> {
        let base = self.workspace.repository.view(theirs)?;
        let own = self.workspace.state()?.manifest;
        let result = with_own_changes(&base.manifest, &own, None);
        Ok(own.settings.section(settings::PURGES) == result.settings.section(settings::PURGES)
            && Changeset::of_states(base, result).is_empty())
    }
}

fn with_own_changes(base: &Manifest, own: &Manifest, scope: Option<&Scope>) -> Manifest {
    let mut result = base.clone();
    let renames = Renames::between(base, own);
    let new_names = renames.to_map();
    // Either name of a renamed file brings both.
    let covers = |path: &ManifestPath| {
        let other_name = renames.former_of(path).or(new_names.get(path));
        scope.is_none_or(|scope| [path].into_iter().chain(other_name).any(|it| scope.covers(it)))
    };
    for pair in base.entries.differences(&own.entries) {
        match pair {
            (old, Some(new))
                if covers(&new.path) && !old.is_some_and(|old| old.same_state(new)) =>
            {
                result.track(new.clone())
            }
            (Some(old), None) if covers(&old.path) => {
                result.entries.remove(old.path.as_str());
            }
            _ => {}
        }
    }
    for change in base.settings.changes_to(&own.settings) {
        let is_wanted = match change.section.as_str() {
            // Leave out the deletion or release of a file that the daemon never had.
            settings::DELETED | settings::RELEASED => {
                base.entries.get(&change.key).is_some_and(|entry| covers(&entry.path))
            }
            section => scope.is_none() && !UNPROPOSED_SECTIONS.contains(&section),
        };
        if is_wanted {
            result.settings.put(&change.section, &change.key, change.value);
        }
    }
    // The names in between are none that the daemon has had.
    for (from, to) in renames
        .iter()
        .filter(|(from, to)| covers(from) && own.renamed_to(from).as_ref() != Some(to))
    {
        result.mark_renamed(from, to, own.stamp.updated);
    }
    result
}
