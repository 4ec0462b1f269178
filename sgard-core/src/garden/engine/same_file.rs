//! Two tracked paths that are one file here: on a disk that ignores case, or through a link.
//! Writing or deleting either would do the same to the other.

use super::session::Session;
use crate::{
    model::{Code, Entry, Error, ManifestPath},
    worktree::{Aliases, CaseRivals, Found},
};

/// What has been worked out for one manifest.
pub(crate) struct Rivals {
    by_case: CaseRivals,
    by_link: Aliases,
}

impl Session<'_> {
    fn rivals(&mut self) -> &mut Rivals {
        self.rivals.get_or_insert_with(|| Rivals {
            by_case: CaseRivals::new(&self.manifest),
            by_link: Aliases::new(&self.manifest, &self.garden.root),
        })
    }

    /// The entries for this machine that a link makes the same file as `path`.
    fn aliases(&mut self, path: &ManifestPath) -> Vec<Entry> {
        let mut aliases = self.rivals().by_link.of(path);
        // A link that this command deletes joins nothing.
        let stays = |path: &ManifestPath| path.ancestors().all(|it| !self.leaving.contains(it));
        aliases.retain(|alias| stays(alias) && stays(path));
        let entries = aliases.iter().filter_map(|alias| self.manifest.entries.get(alias.as_str()));
        let is_for_here = |entry: &&Entry| {
            let surveyor = self.surveyor();
            surveyor.reason_to_pass(entry).is_ok_and(|passed| passed.is_none())
                && surveyor.guard().locate(&entry.path).is_ok()
        };
        entries.filter(is_for_here).cloned().collect()
    }

    /// Another tracked path that is the same file.
    pub(crate) fn rival(&mut self, path: &ManifestPath, found: &Found) -> Option<ManifestPath> {
        let by_case = self.rivals().by_case.rival(path, &found.place);
        by_case.or_else(|| self.aliases(path).pop().map(|entry| entry.path))
    }

    /// Notes a clash, unless this path is the one that the file on disk stands for.
    pub(crate) fn clashes(&mut self, path: &ManifestPath, found: &Found) -> bool {
        let (rival, why, hint) = match self.rivals().by_case.rival(path, &found.place) {
            Some(rival) => (
                rival,
                "this disk ignores the case of names",
                "rename one of the two, or `sg remove` it",
            ),
            None => {
                let aliases = self.aliases(path);
                // While the repository has the same for both, one file serves them.
                let version = |path: &ManifestPath| {
                    self.recorded.manifest.entries.get(path.as_str()).map(|entry| &entry.version)
                };
                let Some(rival) = aliases.into_iter().find(|it| version(&it.path) != version(path))
                else {
                    return false;
                };
                let hint = "put a folder in the link's place, or `sg remove` one of the two";
                (rival.path, "a link makes the two one file", hint)
            }
        };
        if self.bases.get(path.as_str()).is_some() && self.bases.get(rival.as_str()).is_none() {
            return false;
        }
        let message = format!("it clashes with {rival}: {why}");
        self.report.note(path, Error::new(Code::UnsafePath, message, hint));
        true
    }
}
