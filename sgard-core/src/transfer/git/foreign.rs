//! Reads blobs from a git repository that is not sgard's, for an import of its history.

use std::path::Path;

use super::{
    objects::{Objects, parse_id},
    program::Git,
};
use crate::{
    context::Context,
    model::{Error, Result},
};

pub(crate) struct ForeignBlobs(Objects);

impl ForeignBlobs {
    pub(crate) fn new(context: &Context, repository: &Path) -> Self {
        Self(Objects::new(Git::new(context, repository.into())))
    }

    /// `id` is in hexadecimal.
    pub(crate) fn read(&self, id: &str, limit: u64) -> Result<Vec<u8>> {
        let not_sha1 =
            || Error::invalid("the repository does not use SHA-1", "import without --history");
        self.0.read(parse_id(id.as_bytes()).ok_or_else(not_sha1)?, "blob", limit)
    }
}
