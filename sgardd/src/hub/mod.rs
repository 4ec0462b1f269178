//! The daemon's operations. Each exists once and takes the caller, so no two doors can disagree.
//! They block, and a door calls them off its own threads.

mod access;
mod accounts;
mod audit;
mod documents;
mod events;
mod git;
mod health;
mod identify;
mod live;
mod paging;
mod proposals;
mod repositories;
mod sync;

use std::sync::{Arc, Mutex};

use sgard_core::{Author, Result, Signer, Timestamp};
use sgard_proto::DaemonName;

pub(crate) use self::{
    access::not_signed_in,
    accounts::SignIn,
    live::{Incoming, Outgoing, Passing, Session},
    sync::{Download, HeadWatch, Offered, Push},
};
use self::{events::Events, sync::Pending};
use crate::{
    auth::{AuthorizedKeys, oidc::Provider},
    config::Config,
    limits::Limits,
    model::{HostedId, Recent},
    policy::Mode,
    storage::{Notice, Records, Storage},
    views::{Library, Mirror},
};

/// For how many repositories what is worked out from history stays in memory.
const INDEXED_REPOSITORIES: usize = 32;

pub(crate) struct Hub {
    storage: Storage,
    signer: Signer,
    readiness: Mutex<Option<(std::time::Instant, Result<()>)>>,
    keys: AuthorizedKeys,
    provider: Option<Provider>,
    /// What a sign-in may call this daemon, besides the socket that it arrives at.
    names: Vec<DaemonName>,
    limits: Limits,
    offers: Mutex<Vec<Pending>>,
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
            signer: storage.signer()?,
            events: Events::new(storage.is_shared()),
            readiness: Mutex::default(),
            storage,
            keys,
            provider: Provider::configured(&config.oidc)?,
            names,
            limits: Limits::new(&config.quota, &config.rate_limit),
            offers: Mutex::default(),
            rooms: live::Rooms::default(),
            libraries: Recent::new(INDEXED_REPOSITORIES),
            mirrors: Recent::new(INDEXED_REPOSITORIES),
            config,
        };
        // A folder that cannot be served is refused now, and not at the first call.
        hub.storage.token_key()?;
        let install =
            || hub.install_first_administrator().and_then(|()| hub.install_first_repository());
        // Of daemons that start together on an empty database, all but one lose the first time.
        install().or_else(|error| if hub.storage.is_shared() { install() } else { Err(error) })?;
        Ok(hub)
    }

    /// Has this daemon's streams wake for what happens on the others.
    pub(crate) fn follow_other_daemons(self: &Arc<Self>) {
        let hub = self.clone();
        self.storage.listen(move |notice| hub.hear(&notice));
    }

    fn hear(&self, notice: &Notice) {
        match notice {
            Notice::Head(id) => self.events.head_moved(id),
            Notice::Live(id) => self.rooms.changed_elsewhere(Some(id)),
            Notice::Access => self.events.access_changed(),
            Notice::Everything => {
                self.events.access_changed();
                self.rooms.changed_elsewhere(None);
            }
        }
    }

    /// Wakes the streams that something concerns, on every daemon.
    fn tell(&self, notice: &Notice) {
        self.hear(notice);
        self.storage.tell(notice);
    }

    pub(crate) fn mode(&self) -> Mode {
        self.config.mode.unwrap_or(Mode::Authenticated)
    }

    /// Ends the streams that would otherwise never end.
    pub(crate) fn close(&self) {
        self.events.close();
    }

    fn access_changed(&self) {
        self.tell(&Notice::Access);
    }

    fn records(&self) -> &Records {
        &self.storage.records
    }

    fn author(&self, name: &str) -> Result<Author> {
        Ok(Author::new(name, "sgardd", &self.signer, Timestamp::now()))
    }
}
