//! Renames. One is stored as an addition, and a deletion that names the new path, so a program
//! that knows nothing of renames still gets the right files.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::{
    Delta, Entry, Manifest,
    settings::{DELETED, SettingChange},
};
use crate::model::{path::ManifestPath, time::Timestamp, value::Value};

impl Manifest {
    /// Puts `entry`, at its own path, in the place of the entry at `from`.
    pub(crate) fn rename(&mut self, from: &ManifestPath, entry: Entry, when: Timestamp) {
        self.entries.remove(from.as_str());
        self.mark_renamed(from, &entry.path, when);
        self.track(entry);
    }

    pub(crate) fn mark_renamed(&mut self, from: &ManifestPath, to: &ManifestPath, when: Timestamp) {
        let mark = Value::map([("at", Value::text(when)), ("to", Value::text(to))]);
        self.settings.put(DELETED, from.as_str(), Some(mark));
    }

    /// The path that a deleted one was renamed to, even if that is gone too.
    pub(crate) fn renamed_to(&self, from: &ManifestPath) -> Option<ManifestPath> {
        target_in(self.settings.get(DELETED, from.as_str())?)
    }
}

fn target_in(deletion: &Value) -> Option<ManifestPath> {
    deletion.text_at("to")?.parse().ok()
}

/// The new names of some paths. No two have the same.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Renames {
    /// Each path's former name, by its present one.
    former: BTreeMap<ManifestPath, ManifestPath>,
    /// The former names. A file that is at one now is another file.
    vacated: BTreeSet<ManifestPath>,
}

impl Renames {
    /// The renames that two manifests show by themselves. They do not show one whose old name has
    /// been used again.
    pub(crate) fn between(old: &Manifest, new: &Manifest) -> Self {
        const LONGEST_CHAIN: usize = 100;
        let mut renames = Self::default();
        for pair in old.entries.differences(&new.entries) {
            let (Some(gone), None) = pair else { continue };
            let names = std::iter::successors(new.renamed_to(&gone.path), |it| new.renamed_to(it));
            let now = names.take(LONGEST_CHAIN).find_map(|name| new.entries.get(name.as_str()));
            if let Some(now) = now.filter(|now| {
                old.entries.get(now.path.as_str()).is_none()
                    && renames.former_of(&now.path).is_none()
            }) {
                renames.add(&gone.path, &now.path);
            }
        }
        renames
    }

    /// Adds a rename that came after all the others.
    pub(crate) fn add(&mut self, from: &ManifestPath, to: &ManifestPath) {
        let first = self.former.remove(from);
        let first = first.or_else(|| self.vacated.insert(from.clone()).then(|| from.clone()));
        match first {
            Some(first) if first == *to => drop(self.vacated.remove(&first)),
            Some(first) => drop(self.former.insert(to.clone(), first)),
            None => {}
        }
    }

    /// Adds what one more revision did.
    pub(crate) fn follow(&mut self, delta: &Delta) {
        let renamed = delta.renames();
        for path in &delta.removed {
            match renamed.get(path) {
                Some(to) => self.add(path, to),
                None => drop(self.former.remove(path)),
            }
        }
    }

    /// Each old name with its new one.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (&ManifestPath, &ManifestPath)> {
        self.former.iter().map(|(to, from)| (from, to))
    }

    pub(crate) fn former_of(&self, path: &ManifestPath) -> Option<&ManifestPath> {
        self.former.get(path)
    }

    pub(crate) fn to_map(&self) -> BTreeMap<ManifestPath, ManifestPath> {
        self.iter().map(|(from, to)| (from.clone(), to.clone())).collect()
    }

    /// Takes renames that are all made at once, as those of a swap are.
    pub(crate) fn from_map(map: &BTreeMap<ManifestPath, ManifestPath>) -> Self {
        Self {
            former: map.iter().map(|(from, to)| (to.clone(), from.clone())).collect(),
            vacated: map.keys().cloned().collect(),
        }
    }

    /// The differences between two manifests, in which a renamed entry is one pair.
    pub(crate) fn differences<'m>(
        &self,
        old: &'m Manifest,
        new: &'m Manifest,
    ) -> Vec<(Option<&'m Entry>, Option<&'m Entry>)> {
        let mut pairs = old.entries.differences(&new.entries);
        let mut paired = BTreeSet::new();
        for (before, after) in &mut pairs {
            if let (None, Some(added)) = (&before, after)
                && let Some(from) = self.former_of(&added.path)
                && new.entries.get(from.as_str()).is_none()
            {
                *before = old.entries.get(from.as_str());
                paired.insert(from);
            }
        }
        pairs.retain(|pair| !matches!(pair, (Some(gone), None) if paired.contains(&gone.path)));
        pairs
    }
}

impl Delta {
    /// The new name of each path that these changes rename. An older program records a change of
    /// case as a deletion and an addition, which a disk that ignores case can only follow as one.
    pub(crate) fn renames(&self) -> BTreeMap<ManifestPath, ManifestPath> {
        if self.removed.is_empty() {
            return BTreeMap::new();
        }
        let by_case: HashMap<String, &ManifestPath> =
            self.put.iter().map(|entry| (entry.path.folded(), &entry.path)).collect();
        let rename = |change: &SettingChange| {
            let from: ManifestPath = change.key.parse().ok()?;
            let to = target_in(change.value.as_ref()?)
                .or_else(|| by_case.get(&from.folded()).map(|&to| to.clone()))?;
            let is_put = self.put.binary_search_by(|entry| entry.path.cmp(&to)).is_ok();
            (is_put && self.removed.binary_search(&from).is_ok()).then_some((from, to))
        };
        self.settings.iter().filter(|change| change.section == DELETED).filter_map(rename).collect()
    }
}
