//! Every version that a history has had, with the machine that recorded it.

use std::{collections::HashMap, sync::Arc};

use super::Repository;
use crate::model::{Entry, ManifestPath, Result, RevisionId};

/// By path, and then oldest first.
pub(crate) struct Versions(HashMap<ManifestPath, Vec<(Entry, Arc<str>)>>);

impl Repository {
    /// A renamed file has the versions from before its rename too.
    pub(crate) fn versions(&self, head: Option<RevisionId>) -> Result<Versions> {
        let mut versions: HashMap<_, Vec<_>> = HashMap::new();
        for id in self.revisions_since(head, &[])? {
            let revision = self.revision(id)?;
            let delta = revision.delta()?;
            let machine: Arc<str> = revision.info.machine.as_str().into();
            for (from, to) in
                delta.renames().into_iter().filter(|_| revision.info.parents.len() < 2)
            {
                let earlier = versions.get(&from).cloned().unwrap_or_default();
                versions.insert(to, earlier);
            }
            for entry in delta.put {
                versions.entry(entry.path.clone()).or_default().push((entry, machine.clone()));
            }
        }
        Ok(Versions(versions))
    }
}

impl Versions {
    /// Neither a new key nor a new attribute changes a version's time, so the first with it made it.
    pub(crate) fn machine_of(&self, entry: &Entry) -> Option<String> {
        let is_it = |(old, _): &&(Entry, Arc<str>)| old.updated == entry.updated;
        let own = self.0.get(&entry.path).and_then(|versions| versions.iter().find(is_it));
        // A merge may have moved it to a path that this history does not know.
        let others = || {
            self.0.values().flatten().filter(is_it).filter(|(old, _)| old.version == entry.version)
        };
        let (_, machine) = own.or_else(|| others().min_by_key(|(_, machine)| machine))?;
        Some(machine.to_string())
    }

    /// Newest first.
    pub(crate) fn at(&self, path: &ManifestPath) -> impl Iterator<Item = &Entry> + use<'_> {
        self.0.get(path).into_iter().flatten().rev().map(|(entry, _)| entry)
    }
}
