//! The hosted repositories, and who has which role in them.

mod lifecycle;
mod members;
mod moving;

use std::sync::Arc;

use sgard_core::Result;

use super::{
    access::{Access, AccessControl},
    documents::Documents,
    events::Events,
};
use crate::{
    auth::Caller,
    config::Config,
    limits::Limits,
    model::errors::invalid,
    policy::{Action, Reach},
    storage::Records,
};

/// Makes, changes and deletes repositories, and gives out roles in them.
pub(crate) struct Repositories {
    pub(super) records: Arc<Records>,
    pub(super) config: Arc<Config>,
    pub(super) limits: Arc<Limits>,
    pub(super) events: Arc<Events>,
    pub(super) access_control: Arc<AccessControl>,
    pub(super) documents: Arc<Documents>,
}

impl Repositories {
    fn open_to_administer(&self, caller: &Caller, name: &str) -> Result<Access> {
        self.access_control.open(caller, name, Action::Administer, Reach::Everything)
    }

    /// The same for taking a repository from its address. An empty name means one's dotfiles when
    /// syncing, but here it is a script's unset variable.
    fn open_named(&self, caller: &Caller, name: &str) -> Result<Access> {
        if name.is_empty() {
            return Err(invalid("no repository is named", "give OWNER/REPO"));
        }
        self.open_to_administer(caller, name)
    }
}
