//! The hosted repositories, and who has which role in them.

mod lifecycle;
mod members;
mod moving;

use std::sync::Arc;

use super::{access::AccessControl, documents::Documents, events::Events};
use crate::{config::Config, limits::Limits, storage::Records};

/// Makes, changes and deletes repositories, and gives out roles in them.
pub(crate) struct Repositories {
    pub(super) records: Arc<Records>,
    pub(super) config: Arc<Config>,
    pub(super) limits: Arc<Limits>,
    pub(super) events: Arc<Events>,
    pub(super) access_control: Arc<AccessControl>,
    pub(super) documents: Arc<Documents>,
}
