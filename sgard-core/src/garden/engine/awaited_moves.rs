//! The files that history has renamed and that are still at their old paths here. The machine
//! remembers them, since the command that learns of a rename may not be one that moves files.

use super::local_state::LocalState;
use crate::{
    model::{Manifest, ManifestPath, Renames, Result, RevisionId, merge::has_same_content},
    repository::Repository,
};

/// Takes in the renames between the revision `known` and `head`. `manifest` is the one that the
/// files are now to follow. Returns whether any move is awaited.
pub(crate) fn note_renames(
    repository: &Repository,
    local: &mut LocalState,
    manifest: &Manifest,
    known: Option<RevisionId>,
    head: Option<RevisionId>,
) -> Result<bool> {
    let LocalState { bases, memory, .. } = local;
    if let Some(known) = known.filter(|&known| Some(known) != head)
        && repository.can_compare(head, known)?
    {
        // After a crash, the memory may be ahead of the bases.
        let noted = memory.moves_noted_at.as_ref().and_then(|id| id.parse().ok());
        let noted = noted.filter(|_| !memory.moves.is_empty());
        let known: Vec<RevisionId> = noted.into_iter().chain([known]).collect();
        let earlier = Renames::from_map(&memory.moves);
        memory.moves = repository.renames_after(earlier, head, &known)?.to_map();
        memory.moves_noted_at = head.filter(|_| !memory.moves.is_empty()).map(|id| id.to_string());
    }
    let is_awaited = |from: &ManifestPath, to: &mut ManifestPath| {
        let Some(base) = bases.get(from.as_str()).filter(|base| !base.entry.is_directory()) else {
            return false;
        };
        let stays =
            manifest.entries.get(from.as_str()).is_some_and(|it| has_same_content(it, &base.entry));
        !stays && manifest.entries.get(to.as_str()).is_some_and(|entry| !entry.is_directory())
    };
    memory.moves.retain(is_awaited);
    memory.moves_begun.retain(|from, _| memory.moves.contains_key(from));
    Ok(!memory.moves.is_empty())
}
