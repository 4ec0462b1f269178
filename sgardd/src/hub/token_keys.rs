//! The keys that sign tokens, without the rest of the storage that holds them.

use std::sync::Arc;

use sgard_core::Result;

use crate::storage::Storage;

/// Reads and rotates the keys that sign tokens.
pub(super) struct TokenKeys(Arc<Storage>);

impl TokenKeys {
    pub(super) fn new(storage: Arc<Storage>) -> Self {
        Self(storage)
    }

    pub(super) fn token_key(&self) -> Result<Vec<u8>> {
        self.0.token_key()
    }

    pub(super) fn refresh_key(&self) -> Result<Vec<u8>> {
        self.0.refresh_key()
    }

    pub(super) fn rotate_token_key(&self) -> Result<()> {
        self.0.rotate_token_key()
    }
}
