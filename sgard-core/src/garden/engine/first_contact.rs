//! A machine that has never synced may hold old copies of files that have since been deleted. Such
//! a copy is nobody's edit, and must not bring its file back.

use super::{pass::Pass, session::Session};
use crate::{
    garden::workspace::Workspace,
    model::{Entry, Manifest, ManifestPath, Result, RevisionId, manifest::settings::DELETED},
};

/// In the folders that this machine does not mirror yet, gives each such copy the base that it
/// would have had. It is then deleted as on any other machine.
pub(super) fn recognise_deleted_copies(session: &mut Session, pass: &Pass) -> Result<()> {
    let manifest = &session.transaction.manifest;
    let memory = &session.local.memory;
    let mut new_mirrors = session.workspace.mirrors(manifest);
    new_mirrors.retain(|mirror| !memory.mirrors.contains(mirror));
    // Its user has asked for all that is in the folder.
    if new_mirrors.is_empty() || pass.takes_the_disk() {
        return Ok(());
    }
    let scanner = session.scanner();
    let is_a_candidate = |path: &ManifestPath| {
        new_mirrors.iter().any(|mirror| path.is_within(mirror.as_str()))
            && session.workspace.has(path)
            && scanner.is_new(path)
            && !memory.returned.contains_key(path)
    };
    let deleted = manifest.settings.keys(DELETED).filter_map(|path| path.parse().ok());
    let candidates: Vec<ManifestPath> = deleted.filter(is_a_candidate).collect();
    if candidates.is_empty() {
        return Ok(());
    }
    let versions = session.workspace.repository.versions(session.transaction.recorded.head)?;
    let mut bases = Vec::new();
    for path in candidates {
        let Ok(found) = scanner.look(&path) else { continue };
        let Some(on_disk) = found.version().filter(|_| !found.is_folder()) else { continue };
        // A copy often has another mode.
        let is_its_version = |old: &&Entry| {
            let mut old = (*old).clone();
            old.version.mode = on_disk.mode;
            scanner.matches(&old, &found) == Ok(true)
        };
        if let Some(old) = versions.at(&path).find(is_its_version) {
            bases.push(scanner.agree(old.clone(), &found)?);
        }
    }
    drop(scanner);
    for base in bases {
        session.local.bases.set(base);
    }
    Ok(())
}

/// The base for merging two unrelated histories: those of our entries that are old versions of what
/// the other side has deleted.
pub(super) fn deleted_copies(
    workspace: &Workspace,
    ours: &Manifest,
    (head, theirs): (RevisionId, &Manifest),
) -> Result<Manifest> {
    let mut base = Manifest::default();
    let deleted: Vec<&Entry> =
        ours.entries.iter().filter(|it| theirs.is_deleted(&it.path)).collect();
    if !deleted.is_empty() {
        let versions = workspace.repository.versions(Some(head))?;
        for entry in deleted {
            if versions.at(&entry.path).any(|old| old.version.content == entry.version.content) {
                base.entries.insert(entry.clone());
            }
        }
    }
    Ok(base)
}
