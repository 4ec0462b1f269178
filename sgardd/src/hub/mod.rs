//! The daemon's operations. Each exists once and takes the caller, so no two doors can disagree.
//! They block, and a door calls them off its own threads.

mod accounts;
mod audit;
mod documents;
mod events;
mod flat;
mod gate;
mod git;
mod identify;
mod live;
mod members;
mod meter;
mod paging;
mod proposals;
mod repositories;
mod revisions;

use std::sync::{Arc, Mutex};

use sgard_core::{Author, Result, Timestamp};
use sgard_proto::DaemonName;

use self::events::Events;
pub(crate) use self::{
    accounts::SignIn,
    flat::Offered,
    gate::not_signed_in,
    live::{Incoming, Outgoing, Passing, Session},
    revisions::{Download, HeadWatch, Push},
};
use crate::{
    auth::{AuthorizedKeys, oidc::Provider},
    config::Config,
    git::Mirror,
    library::Library,
    limits::Limits,
    names::HostedId,
    policy::Mode,
    recent::Recent,
    storage::{Records, Storage},
};

/// For how many repositories what is worked out from history stays in memory.
const INDEXED_REPOSITORIES: usize = 32;

pub(crate) struct Hub {
    storage: Storage,
    keys: AuthorizedKeys,
    provider: Option<Provider>,
    /// What a sign-in may call this daemon, besides the socket that it arrives at.
    names: Vec<DaemonName>,
    limits: Limits,
    offers: Mutex<Vec<flat::Pending>>,
    events: Events,
    rooms: live::Rooms,
    libraries: Recent<HostedId, Arc<Mutex<Arc<Library>>>>,
    mirrors: Recent<HostedId, Arc<Mutex<Mirror>>>,
    pub(crate) config: Config,
}

impl Hub {
    pub(crate) fn new(
        storage: Storage,
        keys: AuthorizedKeys,
        names: Vec<DaemonName>,
        config: Config,
    ) -> Result<Self> {
        let hub = Self {
            storage,
            keys,
            provider: Provider::configured(&config.oidc)?,
            names,
            limits: Limits::new(&config.quota, &config.rate_limit),
            offers: Mutex::default(),
            events: Events::default(),
            rooms: live::Rooms::default(),
            libraries: Recent::new(INDEXED_REPOSITORIES),
            mirrors: Recent::new(INDEXED_REPOSITORIES),
            config,
        };
        // A folder that cannot be served is refused now, and not at the first call.
        hub.storage.token_key()?;
        hub.install_first_administrator()?;
        hub.install_first_repository().map(|()| hub)
    }

    pub(crate) fn mode(&self) -> Mode {
        self.config.mode.unwrap_or(Mode::Authenticated)
    }

    /// Ends the streams that would otherwise never end.
    pub(crate) fn close(&self) {
        self.events.close();
    }

    fn records(&self) -> &Records {
        &self.storage.records
    }

    fn author(&self, name: &str) -> Result<Author> {
        Ok(Author::new(name, "sgardd", &self.storage.signer, Timestamp::now()))
    }
}
