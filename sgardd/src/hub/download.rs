//! Content on its way out, with the right to read it checked again for each parcel.

use std::sync::Arc;

use sgard_core::{Parcels, Piece, Result};

use super::access::{Access, AccessControl};
use crate::{
    model::DocumentPath,
    policy::{Action, Reach},
};

/// A stream of parcels, which yields an error once the reader has lost access.
pub(crate) struct Download {
    pub(super) access_control: Arc<AccessControl>,
    pub(super) access: Access,
    /// The file that is being read. Without one, the reader needs the whole repository.
    pub(super) path: Option<DocumentPath>,
    pub(super) parcels: Parcels,
}

impl Iterator for Download {
    type Item = Result<Vec<Piece>>;

    fn next(&mut self) -> Option<Self::Item> {
        let reach = self.path.as_ref().map_or(Reach::Everything, Reach::Path);
        let parcel = self.parcels.next()?;
        Some(self.access_control.reopen(&self.access, Action::Read, reach).and(parcel))
    }
}
