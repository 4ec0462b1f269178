//! The one place where an address becomes a [`Remote`]. Commands and the watcher get theirs here, so
//! none of them knows which kind it has.

use sgard_core::{Context, Garden, Remote, Result, SavedRemote};

use crate::{binding::bind_to_saved_remote, daemon::Client, settings::Settings};

/// The repository's remote, or the one that the settings name. Nothing is contacted until its first call.
pub fn open(garden: &Garden, settings: &Settings) -> Result<Box<dyn Remote + Send>> {
    open_at(settings.remote_for(garden)?, settings, garden.context())
}

/// Like [`open`], for pushing and pulling. If the settings name another address than the saved one,
/// a repository that has never synced is first bound to the saved one, if that answers.
pub fn open_for_sync(garden: &Garden, settings: &Settings) -> Result<Box<dyn Remote + Send>> {
    let remote = open(garden, settings)?;
    bind_to_saved_remote(garden, &remote.location(), |saved| {
        open_at(saved, settings, garden.context())?.head()
    })?;
    Ok(remote)
}

pub(crate) fn open_at(
    location: SavedRemote,
    settings: &Settings,
    context: &Context,
) -> Result<Box<dyn Remote + Send>> {
    Ok(Box::new(Client::at(location, settings, context)?))
}
