//! The daemon's operations. Each exists once and takes the caller, so no two ways in can disagree.
//! They block, and the API calls them off its own threads.
//!
//! The hub itself only holds the parts. Each part's struct lists all that its operations may touch.

mod access;
mod accounts;
mod audit;
mod documents;
mod download;
mod events;
mod git;
mod health;
mod identities;
mod live;
mod new_head;
mod paging;
mod proposals;
mod quotas;
mod repositories;
mod sync;
mod token_keys;

use std::sync::Arc;

use sgard_core::Result;
use sgard_proto::DaemonName;

#[cfg(feature = "testing")]
pub(crate) use self::live::{check_changes, check_filters};
pub(crate) use self::{
    access::not_signed_in,
    accounts::{Accounts, SignIn},
    audit::AuditLog,
    documents::Documents,
    download::Download,
    live::{EphemeralMessage, Incoming, LiveDocuments, LiveSession, Outgoing},
    proposals::Proposals,
    repositories::Repositories,
    sync::{HeadWatch, Offered, Push},
};
use self::{
    access::{AccessControl, DocumentIndexes},
    events::Events,
    git::{GitCache, GitExport},
    health::Health,
    identities::Identities,
    live::Rooms,
    quotas::Quotas,
    sync::{Offers, Transfers},
    token_keys::TokenKeys,
};
use crate::{
    auth::{authorized_keys::AuthorizedKeys, oidc::Provider},
    config::Config,
    limits::Limits,
    storage::{Notice, Storage},
};

pub(crate) struct Hub {
    pub(crate) config: Arc<Config>,
    pub(crate) identities: Arc<Identities>,
    pub(crate) access_control: Arc<AccessControl>,
    pub(crate) transfers: Arc<Transfers>,
    pub(crate) git: Arc<GitExport>,
    pub(crate) audit: Arc<AuditLog>,
    pub(crate) health: Arc<Health>,
    pub(crate) repositories: Arc<Repositories>,
    pub(crate) documents: Arc<Documents>,
    pub(crate) proposals: Arc<Proposals>,
    pub(crate) live: Arc<LiveDocuments>,
    pub(crate) accounts: Arc<Accounts>,
    events: Arc<Events>,
    storage: Arc<Storage>,
}

impl Hub {
    pub(crate) fn new(
        storage: Storage,
        authorized_keys: AuthorizedKeys,
        daemon_names: Vec<DaemonName>,
        config: Config,
    ) -> Result<Self> {
        let signer = storage.signer()?;
        let provider = Provider::configured(&config.oidc)?;
        // A folder that cannot be served is refused now, and not at the first call.
        storage.token_key()?;

        let storage = Arc::new(storage);
        let checked = storage.clone();
        let records = storage.records.clone();
        let limits = Arc::new(Limits::new(&config.quota, &config.rate_limit));
        let config = Arc::new(config);
        let teller = storage.clone();
        let events = Arc::new(Events::new(storage.is_shared(), move |notice| teller.tell(notice)));
        let token_keys = Arc::new(TokenKeys::new(storage.clone()));
        let identities = Arc::new(Identities {
            records: records.clone(),
            config: config.clone(),
            limits: limits.clone(),
            token_keys: token_keys.clone(),
            authorized_keys,
        });
        let access_control = Arc::new(AccessControl {
            records: records.clone(),
            config: config.clone(),
            limits: limits.clone(),
            identities: identities.clone(),
            storage: storage.clone(),
            signer,
            indexes: DocumentIndexes::new(),
        });
        let quotas = Arc::new(Quotas { records: records.clone(), limits: limits.clone() });
        let transfers = Arc::new(Transfers {
            records: records.clone(),
            events: events.clone(),
            access_control: access_control.clone(),
            quotas: quotas.clone(),
            offers: Offers::default(),
        });
        let git =
            Arc::new(GitExport { access_control: access_control.clone(), cache: GitCache::new() });
        let audit = Arc::new(AuditLog {
            records: records.clone(),
            config: config.clone(),
            access_control: access_control.clone(),
        });
        let health = Arc::new(Health {
            config: config.clone(),
            access_control: access_control.clone(),
            check_storage: Box::new(move || checked.check()),
            last_check: Default::default(),
        });
        let documents = Arc::new(Documents {
            records: records.clone(),
            limits: limits.clone(),
            events: events.clone(),
            identities: identities.clone(),
            access_control: access_control.clone(),
            quotas: quotas.clone(),
        });
        let repositories = Arc::new(Repositories {
            records: records.clone(),
            config: config.clone(),
            events: events.clone(),
            access_control: access_control.clone(),
            documents: documents.clone(),
        });
        let proposals = Arc::new(Proposals {
            records: records.clone(),
            limits: limits.clone(),
            events: events.clone(),
            identities: identities.clone(),
            access_control: access_control.clone(),
            quotas: quotas.clone(),
        });
        let live = Arc::new(LiveDocuments {
            records: records.clone(),
            config: config.clone(),
            limits: limits.clone(),
            events: events.clone(),
            identities: identities.clone(),
            access_control: access_control.clone(),
            proposals: proposals.clone(),
            rooms: Rooms::default(),
        });
        let accounts = Arc::new(Accounts {
            records: records.clone(),
            config: config.clone(),
            limits: limits.clone(),
            events: events.clone(),
            token_keys: token_keys.clone(),
            identities: identities.clone(),
            access_control: access_control.clone(),
            documents: documents.clone(),
            live: live.clone(),
            provider,
            daemon_names,
        });

        let install = || {
            accounts.install_first_administrator()?;
            access_control.install_first_repository()
        };
        // Of daemons that start together on an empty database, all but one lose the first time.
        install().or_else(|error| if storage.is_shared() { install() } else { Err(error) })?;
        Ok(Self {
            config,
            identities,
            access_control,
            transfers,
            git,
            audit,
            health,
            repositories,
            documents,
            proposals,
            live,
            accounts,
            events,
            storage,
        })
    }

    /// Has this daemon's streams wake for what happens on the others.
    pub(crate) fn follow_other_daemons(&self) {
        let events = self.events.clone();
        let live = self.live.clone();
        self.storage.listen(move |notice| match notice {
            Notice::Head(id) => events.wake_watchers(&id),
            Notice::Live(id) => live.rooms.changed_elsewhere(Some(&id)),
            Notice::Access => events.doubt_access(),
            Notice::Everything => {
                events.doubt_access();
                live.rooms.changed_elsewhere(None);
            }
        });
    }

    /// Ends the streams that would otherwise never end.
    pub(crate) fn close(&self) {
        self.events.close();
    }
}
