//! Binds a repository to its saved remote, before it syncs with another.

use sgard_core::{Garden, Remote, Result, SavedRemote};

/// A repository belongs to its saved remote even before they have synced. So if it is not bound yet
/// and `chosen` is another address, this asks the saved remote for its repository's id and binds to
/// that. If the saved remote does not answer, nothing is bound.
pub(crate) fn bind_to_saved_remote(
    garden: &Garden,
    chosen: &SavedRemote,
    open: impl FnOnce(SavedRemote) -> Result<Box<dyn Remote + Send>>,
) -> Result<()> {
    if garden.bound_to()?.is_none()
        && let Ok(Some(saved)) = garden.saved_remote()
        && saved.address != chosen.address
        && let Ok(mut remote) = open(saved)
        && let Ok(position) = remote.head()
        && remote.survey().has_repository()
    {
        garden.bind_to(position.repository)?;
    }
    Ok(())
}
