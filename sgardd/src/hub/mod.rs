//! The daemon's operations. Each is written once and checks its caller itself, so gRPC, HTTP and
//! WebSocket cannot disagree. They block, so the API runs them outside its async threads.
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

use sgard_core::{Result, Signer};
use sgard_proto::DaemonName;

#[cfg(feature = "testing")]
pub(crate) use self::live::{check_changes, check_counts, check_filters};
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
    model::names::hash_of,
    storage::{Notice, Records, Storage},
};

/// All the parts of a running daemon.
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
        storage: Arc<Storage>,
        authorized_keys: AuthorizedKeys,
        daemon_names: Vec<DaemonName>,
        config: Config,
    ) -> Result<Self> {
        let signer = storage.signer()?;
        let provider = Provider::configured(&config.oidc)?;
        // Fail now if the token key is unusable, and not at the first call.
        storage.token_key()?;

        let base = Base::new(&storage, config, authorized_keys, signer);
        let documents = base.documents();
        let proposals = base.proposals();
        let live = base.live_documents(&proposals);
        let hub = Self {
            transfers: base.transfers(&proposals),
            git: base.git_export(),
            audit: base.audit_log(),
            health: base.health(storage.clone()),
            repositories: base.repositories(&documents),
            accounts: base.accounts(&documents, &live, provider, daemon_names),
            documents,
            proposals,
            live,
            config: base.config,
            identities: base.identities,
            access_control: base.access_control,
            events: base.events,
            storage,
        };
        match hub.install() {
            // Daemons that start together on an empty database race to fill it. The losers try
            // again, and find it filled.
            Err(_) if hub.storage.is_shared() => hub.install()?,
            outcome => outcome?,
        }
        Ok(hub)
    }

    /// Makes sure that the first administrator and the first repository exist.
    fn install(&self) -> Result<()> {
        self.accounts.install_first_administrator()?;
        self.access_control.install_first_repository()
    }

    /// Wakes this daemon's streams when another daemon on the same store changes something.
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

/// What most parts are built from. It exists only during `Hub::new`.
struct Base {
    records: Arc<Records>,
    config: Arc<Config>,
    limits: Arc<Limits>,
    events: Arc<Events>,
    token_keys: Arc<TokenKeys>,
    identities: Arc<Identities>,
    access_control: Arc<AccessControl>,
    quotas: Arc<Quotas>,
}

impl Base {
    fn new(
        storage: &Arc<Storage>,
        config: Config,
        authorized_keys: AuthorizedKeys,
        signer: Signer,
    ) -> Self {
        let records = storage.records.clone();
        let limits = Arc::new(Limits::new(&config.quota, &config.rate_limit));
        let config = Arc::new(config);
        let tell_others = {
            let storage = storage.clone();
            move |notice: &Notice| storage.tell(notice)
        };
        let events = Arc::new(Events::new(storage.is_shared(), tell_others));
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
        Self { records, config, limits, events, token_keys, identities, access_control, quotas }
    }

    fn documents(&self) -> Arc<Documents> {
        Arc::new(Documents {
            records: self.records.clone(),
            limits: self.limits.clone(),
            events: self.events.clone(),
            identities: self.identities.clone(),
            access_control: self.access_control.clone(),
            quotas: self.quotas.clone(),
        })
    }

    fn proposals(&self) -> Arc<Proposals> {
        Arc::new(Proposals {
            records: self.records.clone(),
            limits: self.limits.clone(),
            events: self.events.clone(),
            identities: self.identities.clone(),
            access_control: self.access_control.clone(),
            quotas: self.quotas.clone(),
        })
    }

    fn live_documents(&self, proposals: &Arc<Proposals>) -> Arc<LiveDocuments> {
        Arc::new(LiveDocuments {
            records: self.records.clone(),
            config: self.config.clone(),
            limits: self.limits.clone(),
            events: self.events.clone(),
            identities: self.identities.clone(),
            access_control: self.access_control.clone(),
            proposals: proposals.clone(),
            rooms: Rooms::default(),
            storage_id: format!("{:.32}", hash_of(&self.access_control.signer.fingerprint())),
        })
    }

    fn transfers(&self, proposals: &Arc<Proposals>) -> Arc<Transfers> {
        Arc::new(Transfers {
            records: self.records.clone(),
            events: self.events.clone(),
            access_control: self.access_control.clone(),
            quotas: self.quotas.clone(),
            proposals: proposals.clone(),
            offers: Offers::default(),
        })
    }

    fn git_export(&self) -> Arc<GitExport> {
        Arc::new(GitExport { access_control: self.access_control.clone(), cache: GitCache::new() })
    }

    fn audit_log(&self) -> Arc<AuditLog> {
        Arc::new(AuditLog {
            records: self.records.clone(),
            config: self.config.clone(),
            access_control: self.access_control.clone(),
        })
    }

    fn health(&self, storage: Arc<Storage>) -> Arc<Health> {
        Arc::new(Health {
            config: self.config.clone(),
            access_control: self.access_control.clone(),
            check_storage: Box::new(move || storage.check()),
            last_check: Default::default(),
        })
    }

    fn repositories(&self, documents: &Arc<Documents>) -> Arc<Repositories> {
        Arc::new(Repositories {
            records: self.records.clone(),
            limits: self.limits.clone(),
            config: self.config.clone(),
            events: self.events.clone(),
            access_control: self.access_control.clone(),
            documents: documents.clone(),
        })
    }

    fn accounts(
        &self,
        documents: &Arc<Documents>,
        live: &Arc<LiveDocuments>,
        provider: Option<Provider>,
        daemon_names: Vec<DaemonName>,
    ) -> Arc<Accounts> {
        Arc::new(Accounts {
            records: self.records.clone(),
            config: self.config.clone(),
            limits: self.limits.clone(),
            events: self.events.clone(),
            token_keys: self.token_keys.clone(),
            identities: self.identities.clone(),
            access_control: self.access_control.clone(),
            documents: documents.clone(),
            live: live.clone(),
            provider,
            daemon_names: daemon_names.into(),
        })
    }
}
