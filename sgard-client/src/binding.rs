//! Binds a repository to its saved remote, before it syncs with another.

use sgard_core::{Garden, RemoteHead, Result, SavedRemote};

/// A saved address binds the repository even before their first contact. So when `chosen` is
/// another, the saved one is asked who it is. If it does not answer, nothing is bound.
pub(crate) fn bind_to_saved_remote(
    garden: &Garden,
    chosen: &SavedRemote,
    head_of: impl FnOnce(SavedRemote) -> Result<RemoteHead>,
) -> Result<()> {
    if garden.bound_to()?.is_none()
        && let Ok(Some(saved)) = garden.saved_remote()
        && saved.address != chosen.address
        && let Ok(position) = head_of(saved)
    {
        garden.bind_to(position.repository)?;
    }
    Ok(())
}
