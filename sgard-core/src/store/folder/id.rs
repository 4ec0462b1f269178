//! The file `id`: the identity by which machines know this repository, wherever its folder moves.

use std::path::Path;

use super::layout::ID;
use crate::{
    disk,
    model::{Code, Error, RepositoryId, Result, random},
};

pub(super) fn exists(folder: &Path) -> bool {
    folder.join(ID).exists()
}

/// If the folder has no id yet, it gets `new`, or else a random one.
pub(super) fn read_or_create(folder: &Path, new: Option<RepositoryId>) -> Result<RepositoryId> {
    let path = folder.join(ID);
    let bytes = disk::read_or_create(&path, || {
        let id = match new {
            Some(id) => id,
            None => RepositoryId(random()?),
        };
        Ok(format!("sgard id 1\n{id}\n").into())
    })?;
    let text = String::from_utf8_lossy(&bytes);
    let id = text.strip_prefix("sgard id 1").and_then(|id| id.trim().parse().ok());
    let message = format!("{} is garbled", path.display());
    id.ok_or_else(|| Error::new(Code::Damaged, message, "run `sg verify --repair`"))
}
