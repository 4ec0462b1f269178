//! A fast path for `status`. A run that finds everything clean leaves a mark, and later runs answer
//! from that mark for as long as all that it records is still so.

use crate::{
    disk,
    garden::{
        engine::{FileState, PathStatus, ReadSession},
        workspace::Workspace,
    },
    machine::{CleanMark, Evidence, StateFolder},
    model::{Hash, Put, RevisionId, limits, sha256},
    platform::Stat,
};

const MARK: &str = "clean";

/// All that `status` depends on besides the tracked files: the head, manifest.yaml, and who
/// this machine is.
pub(super) fn status_inputs_digest(
    workspace: &Workspace,
    state_folder: &StateFolder,
) -> Option<(Hash, Option<RevisionId>)> {
    let head = workspace.repository.store().head().ok()?;
    let mut bytes = Vec::new();
    if let Some(head) = head {
        bytes.extend(head.0);
    }
    // In a shared folder, a head that is still arriving may count at any moment.
    if workspace.repository.store().tips().ok()?.iter().any(|&tip| Some(tip) != head) {
        return None;
    }
    workspace.repository.manifest_file_stat()?.encode(&mut bytes);
    bytes.put_text(&workspace.context.user);
    let own = ["name", "tags", "config"].map(|name| workspace.context.state_dir.join(name));
    for path in
        own.into_iter().chain([state_folder.file("memory.json"), workspace.folder().join("tags")])
    {
        bytes.put_bytes(
            &disk::read_if_present(&path, limits::MANIFEST_BYTES).ok()?.unwrap_or_default(),
        );
    }
    Some((sha256(&bytes), head))
}

pub(super) fn clean_mark(
    workspace: &Workspace,
    state_folder: &StateFolder,
    status_inputs: Hash,
) -> Option<CleanMark> {
    CleanMark::holding(&state_folder.file(MARK), status_inputs, &workspace.root)
}

/// Leaves a mark, if everything is clean and a stat will show any change of that.
/// `status_inputs` are from before the status began.
pub(super) fn mark_if_clean(
    session: &ReadSession,
    notable: &[PathStatus],
    status_inputs: Hash,
) -> Option<()> {
    let workspace = session.workspace;
    let manifest = &session.state.manifest;
    let only_skipped =
        notable.iter().all(|it| it.state == FileState::Skipped && it.reason.is_none());
    if !only_skipped
        || workspace.is_dry_run()
        || workspace.has_looked_around()
        || !workspace.mirrors(manifest).is_empty()
        || !manifest.conflicts().is_empty()
    {
        return None;
    }
    // Leave no mark if anything changed while the status ran.
    let settled: Stat = workspace.repository.manifest_file_seen()?.0;
    if workspace.repository.manifest_file_stat()? != settled
        || status_inputs_digest(workspace, &session.local.folder)?
            != (status_inputs, session.state.head)
    {
        return None;
    }
    let mut bases = session.local.bases.iter().peekable();
    let mut all_evidence = Vec::new();
    for entry in manifest.entries.iter() {
        let base = bases.next_if(|base| *base.path() == entry.path);
        let evidence = match notable.binary_search_by(|it| it.path.cmp(&entry.path)) {
            Ok(_) => Evidence::Skipped,
            Err(_) if entry.is_directory() => Evidence::Folder(base?.version_on_disk().mode),
            Err(_) => Evidence::Stat(base?.stat?),
        };
        all_evidence.push((&entry.path, evidence));
    }
    // A base that is left over is of a file that may yet have to be deleted.
    if bases.next().is_some() {
        return None;
    }
    // The mark is a cache, so ignore a failed write.
    CleanMark::write(&session.local.folder.file(MARK), status_inputs, &all_evidence).ok()
}
