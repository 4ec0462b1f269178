//! Pushing and fetching history, for sgard's clients and the Go program's.

mod go_compat;
mod offers;
mod revisions;

use std::sync::Arc;

pub(crate) use self::{
    go_compat::Offered,
    offers::Offers,
    revisions::{HeadWatch, Push},
};
use super::{access::AccessControl, events::Events, proposals::Proposals, quotas::Quotas};
use crate::storage::Records;

/// Serves fetches, pushes and watches of a repository's head.
pub(crate) struct Transfers {
    pub(super) records: Arc<Records>,
    pub(super) events: Arc<Events>,
    pub(super) access_control: Arc<AccessControl>,
    pub(super) quotas: Arc<Quotas>,
    pub(super) proposals: Arc<Proposals>,
    /// The Go program's pushes that are half done.
    pub(super) offers: Offers,
}
