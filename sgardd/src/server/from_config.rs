//! Opens what the configuration names.

use sgard_core::{Code, Error, Result};

use crate::{
    auth::authorized_keys::AuthorizedKeys,
    config::{Config, base_dirs},
    storage::{Schema, Storage},
};

pub(super) fn shared_storage(config: &Config, schema: Schema) -> Result<Option<Storage>> {
    let (Some(database), Some(blobs)) = (&config.database, &config.blobs) else { return Ok(None) };
    Storage::shared(&config.repository_folder()?, database, blobs, schema).map(Some)
}

/// The mode is never inferred: with no key and no `--mode`, the daemon does not start.
pub(super) fn authorized_keys(config: &Config) -> Result<AuthorizedKeys> {
    let path = match &config.authorized_keys {
        Some(path) => {
            // A file that is named must exist, whereas the default one may be absent.
            path.metadata().map_err(|cause| Error::io("read", path, cause))?;
            path.clone()
        }
        None => base_dirs()?.home_dir().join(".ssh/authorized_keys"),
    };
    let keys = AuthorizedKeys::new(path.clone());
    if keys.current()?.is_empty() && config.mode.is_none() {
        return Err(Error::new(
            Code::Usage,
            format!("nobody could sign in: {} has no usable key", path.display()),
            "put a public key in it, or name another file with --authorized-keys FILE; to let everyone in, give --mode open",
        ));
    }
    Ok(keys)
}
