//! `sgardd backup`, `restore`, `migrate`, `recover` and `manual`. A backup is an ordinary daemon's folder.

use std::path::{Path, PathBuf};

use clap_complete::Shell;
use sgard_core::{Code, Error, Result, read_text};

use super::from_config::shared_storage;
use crate::{
    auth::authorized_keys::AuthorizedKeys,
    config::{Config, Task},
    hub::Hub,
    model::UserId,
    platform,
    storage::{Copied, Schema, Storage},
};

pub(crate) fn run(task: &Task, config: Config, version: &'static str) -> Result<()> {
    let own = || config.repository_folder();
    let copied = match task {
        Task::Manual { folder } => {
            return write_manual(folder, version)
                .map_err(|cause| Error::io("write to", folder, cause));
        }
        Task::Recover { name, key } => return recover(config, name, key),
        Task::Backup { folder } => {
            let scratch = scratch()?;
            let (source, _held) = match shared_storage(&config, Schema::Keep)? {
                Some(shared) => (shared, None),
                None => Storage::perhaps_serving(&own()?, scratch.path())?,
            };
            source.checked_as_source()?.copy_into(&open_target(folder)?)?
        }
        Task::Restore { folder } => {
            let scratch = scratch()?;
            let source = Storage::backup(folder, scratch.path())?.checked_as_source()?;
            let target = match shared_storage(&config, Schema::Upgrade)? {
                Some(shared) => shared,
                None => open_target(&own()?)?,
            };
            source.copy_into(&target)?
        }
        Task::Migrate => {
            let target = shared_storage(&config, Schema::Upgrade)?.ok_or_else(|| {
                Error::new(
                    Code::Usage,
                    "there is nowhere to migrate to",
                    "give --database and --blobs",
                )
            })?;
            let scratch = scratch()?;
            let (source, _held) = Storage::stopped(&own()?, scratch.path())?;
            source.checked_as_source()?.copy_into(&target)?
        }
    };
    report(&copied)
}

fn recover(mut config: Config, name: &str, key: &Path) -> Result<()> {
    let public_key =
        read_text(key)?.ok_or_else(|| Error::io("read", key, std::io::ErrorKind::NotFound))?;
    let (storage, _held) = match shared_storage(&config, Schema::Keep)? {
        Some(shared) => (shared, None),
        None => Storage::held(&config.repository_folder()?).map(|(own, held)| (own, Some(held)))?,
    };
    let storage = storage.checked_as_source()?;
    // Run without the daemon's own --admin, this must not rename the first administrator.
    if let Some(first) = storage.records.user(&UserId::first())? {
        config.admin = first.name;
    }
    // The file may be what is lost, and the key that is given need not be in it.
    let hub = Hub::new(storage.into(), AuthorizedKeys::new(PathBuf::new()), Vec::new(), config)?;
    hub.accounts.recover(name, &public_key, &platform::operator())?;
    tracing::info!("{name} is an administrator, and signs in with that key");
    Ok(())
}

/// Opens a folder to copy into. It must be empty or a daemon's, so that no other is taken over.
fn open_target(folder: &Path) -> Result<Storage> {
    let has_files = folder.read_dir().is_ok_and(|mut names| names.next().is_some());
    let occupied = |_| {
        Error::new(
            Code::AlreadyExists,
            format!("{} is not empty", folder.display()),
            "give a new folder",
        )
    };
    if has_files { Storage::existing(folder).map_err(occupied) } else { Storage::embedded(folder) }
}

/// A temporary folder for a copy of a database. It is private, since that holds the daemon's keys.
fn scratch() -> Result<tempfile::TempDir> {
    tempfile::Builder::new()
        .permissions(platform::private_folder())
        .tempdir()
        .map_err(|cause| Error::io("write in", &std::env::temp_dir(), cause))
}

fn report(Copied { repositories, lost }: &Copied) -> Result<()> {
    if lost.is_empty() {
        tracing::info!(repositories, "copied and verified");
        return Ok(());
    }
    for content in lost {
        tracing::error!("{content} is damaged or missing");
    }
    Err(Error::new(
        Code::Damaged,
        format!("the copy lacks the {} named above", lost.len()),
        "it has all else and can be served; look for those in an older backup, or on a machine that syncs",
    ))
}

fn write_manual(folder: &Path, version: &'static str) -> std::io::Result<()> {
    let mut command = Config::command_line(version);
    std::fs::create_dir_all(folder)?;
    clap_mangen::generate_to(command.clone(), folder)?;
    for shell in [Shell::Bash, Shell::Zsh, Shell::Fish] {
        clap_complete::generate_to(shell, &mut command, "sgardd", folder)?;
    }
    Ok(())
}
