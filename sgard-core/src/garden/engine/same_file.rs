//! Two tracked paths that are one file here: on a disk that ignores case, or through a link.
//! Writing or deleting either would do the same to the other.

use super::session::Session;
use crate::{
    model::{Code, Entry, Error, ManifestPath},
    worktree::{Aliases, CaseCollisions, Found, SameFiles},
};

fn same_files<'a>(session: &'a mut Session) -> &'a mut SameFiles {
    session.same_files.get_or_insert_with(|| SameFiles {
        by_case: CaseCollisions::new(&session.transaction.manifest),
        by_link: Aliases::new(&session.transaction.manifest, &session.workspace.root),
    })
}

/// The entries for this machine that a link makes the same file as `path`.
fn aliases_of(session: &mut Session, path: &ManifestPath) -> Vec<Entry> {
    let mut aliases = same_files(session).by_link.of(path);
    // A link that this command deletes no longer makes two paths one file.
    let stays = |path: &ManifestPath| path.ancestors().all(|it| !session.plan.leaving.contains(it));
    aliases.retain(|alias| stays(alias) && stays(path));
    let entries =
        aliases.iter().filter_map(|alias| session.transaction.manifest.entries.get(alias.as_str()));
    let is_for_here = |entry: &&Entry| {
        let scanner = session.scanner();
        scanner.is_in_use_here(entry) && scanner.guard().locate(&entry.path).is_ok()
    };
    entries.filter(is_for_here).cloned().collect()
}

/// Another tracked path that is the same file.
pub(crate) fn same_file_as(
    session: &mut Session,
    path: &ManifestPath,
    found: &Found,
) -> Option<ManifestPath> {
    let by_case = same_files(session).by_case.twin(path, &found.place);
    by_case.or_else(|| aliases_of(session, path).pop().map(|entry| entry.path))
}

/// Whether the path is the same file as another, in which case it notes the clash. A path that has
/// a base, while the other has none, owns the file and does not clash.
pub(crate) fn clashes(session: &mut Session, path: &ManifestPath, found: &Found) -> bool {
    let (twin, why, hint) = match same_files(session).by_case.twin(path, &found.place) {
        Some(twin) => (
            twin,
            "this disk ignores the case of names",
            "rename one of the two, or `sg remove` it",
        ),
        None => {
            let aliases = aliases_of(session, path);
            // While the repository has the same for both, one file serves them.
            let recorded = &session.transaction.recorded.manifest.entries;
            let version =
                |path: &ManifestPath| recorded.get(path.as_str()).map(|entry| &entry.version);
            let Some(twin) = aliases.into_iter().find(|it| version(&it.path) != version(path))
            else {
                return false;
            };
            let hint = "put a folder in the link's place, or `sg remove` one of the two";
            (twin.path, "a link makes the two one file", hint)
        }
    };
    if session.local.bases.get(path.as_str()).is_some()
        && session.local.bases.get(twin.as_str()).is_none()
    {
        return false;
    }
    let message = format!("it clashes with {twin}: {why}");
    session.report.note(path, Error::new(Code::UnsafePath, message, hint));
    true
}
