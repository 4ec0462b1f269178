//! Content on its way out, with the right to read it checked again for each parcel.

use sgard_core::{Parcels, Piece, Result};
use std::sync::Arc;

use super::access::{Access, AccessControl};
use crate::{
    model::DocumentPath,
    policy::{Action, Reach},
};

/// Parcels for as long as their reader may have them.
pub(crate) struct Download {
    pub(crate) access_control: Arc<AccessControl>,
    pub(crate) access: Access,
    /// Set if they are of one file.
    pub(crate) path: Option<DocumentPath>,
    pub(crate) parcels: Parcels,
}

impl Iterator for Download {
    type Item = Result<Vec<Piece>>;

    fn next(&mut self) -> Option<Self::Item> {
        let reach = self.path.as_ref().map_or(Reach::Everything, Reach::Path);
        self.parcels
            .next()
            .map(|parcel| self.access_control.reopen(&self.access, Action::Read, reach).and(parcel))
    }
}
