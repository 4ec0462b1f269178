//! The one place where an address becomes a [`Remote`]. Commands and the watcher get theirs here, so
//! none of them knows which kind it has.

use std::time::Duration;

use sgard_core::{Garden, Remote, Report, Result, SavedRemote, SyncOptions};

use crate::{
    binding::bind_to_saved_remote, daemon::Client, location::Location, settings::Settings,
};

/// How often a watcher asks a git host for news, and how often it looks at a disk.
const POLL_OVER_A_NETWORK: Duration = Duration::from_secs(30);
const POLL_ON_A_DISK: Duration = Duration::from_secs(2);

/// The repository's remote, or the one that the settings name. Nothing is contacted until its first call.
pub fn open(garden: &Garden, settings: &Settings) -> Result<Box<dyn Remote + Send>> {
    open_at(settings.remote_for(garden)?, settings, garden)
}

/// Like [`open`], for pushing and pulling. If the settings name another address than the saved one,
/// a repository that has never synced is first bound to the saved one, if that answers.
pub fn open_for_sync(garden: &Garden, settings: &Settings) -> Result<Box<dyn Remote + Send>> {
    let remote = open(garden, settings)?;
    bind_to_saved_remote(garden, &remote.location(), |saved| open_at(saved, settings, garden))?;
    Ok(remote)
}

/// Saves the address that the settings name, without contacting it.
pub fn set(garden: &Garden, settings: &Settings) -> Result<SavedRemote> {
    let location = open_at(settings.fresh_remote(garden)?, settings, garden)?.location();
    garden.save_remote(&location)?;
    Ok(location)
}

/// Moves the repository, with all its history, to the remote that the settings name.
pub fn move_to(garden: &Garden, settings: &Settings, options: &SyncOptions) -> Result<Report> {
    let mut new = open_at(settings.fresh_remote(garden)?, settings, garden)?;
    // An old address that is garbled must not stand in the way of a new one.
    let saved = garden.saved_remote().ok().flatten();
    let mut old = saved.and_then(|saved| open_at(saved, settings, garden).ok());
    garden.move_remote(old.as_deref_mut().map(|old| old as &mut dyn Remote), &mut *new, options)
}

pub(crate) fn open_at(
    saved: SavedRemote,
    settings: &Settings,
    garden: &Garden,
) -> Result<Box<dyn Remote + Send>> {
    let poll = poll_interval(&saved, settings).unwrap_or_default();
    match Location::of(&saved.address)? {
        Location::Daemon(_) => Ok(Box::new(Client::at(saved, settings, garden.context())?)),
        Location::Git { url, branch } => garden.git_remote(saved, &url, &branch, poll),
        Location::Folder(folder) => garden.folder_remote(saved, &folder, poll),
    }
}

/// How often a watcher asks for news. `None` for a daemon, which announces its own.
pub(crate) fn poll_interval(saved: &SavedRemote, settings: &Settings) -> Option<Duration> {
    let usual = match Location::of(&saved.address).ok()? {
        Location::Daemon(_) => return None,
        location if location.is_on_a_disk() => POLL_ON_A_DISK,
        _ => POLL_OVER_A_NETWORK,
    };
    Some(settings.poll.unwrap_or(usual))
}
