//! The daemon's operations. Each exists once and takes the caller, so no two doors can disagree.
//! They block, and a door calls them off its own threads.

mod flat;
mod revisions;
mod sign_in;

use std::{sync::Mutex, time::Duration};

use sgard_core::{
    Author, Code, Error, Pruned, RemoteHead, Repository, RepositoryId, Result, RevisionId,
    Timestamp,
};
use sgard_proto::DaemonName;
use tokio::sync::watch;

pub(crate) use self::{flat::Offered, revisions::Push, sign_in::SignIn};
use crate::{
    auth::{AuthorizedKeys, Caller, unauthenticated},
    config::Config,
    policy::{self, Action, Decision, Mode, Target},
    storage::{Pusher, Storage},
};

/// The name of the repository that the daemon's folder is.
const DOTFILES: &str = "dotfiles";

pub(crate) struct Hub {
    storage: Storage,
    repository_id: RepositoryId,
    keys: AuthorizedKeys,
    /// What a sign-in may call this daemon, besides the socket that it arrives at.
    names: Vec<DaemonName>,
    mode: Mode,
    administrator: String,
    pub(crate) stall_timeout: Duration,
    offers: Mutex<Vec<flat::Pending>>,
    /// Sent whenever the head moves. It turns true when the daemon stops.
    changes: watch::Sender<bool>,
}

impl Hub {
    pub(crate) fn new(
        storage: Storage,
        keys: AuthorizedKeys,
        names: Vec<DaemonName>,
        config: &Config,
    ) -> Result<Self> {
        let hub = Self {
            repository_id: storage.repository.id()?,
            storage,
            keys,
            names,
            mode: config.mode.unwrap_or(Mode::Authenticated),
            administrator: config.admin.clone(),
            stall_timeout: Duration::from_secs(config.stall_timeout),
            offers: Mutex::default(),
            changes: watch::Sender::new(false),
        };
        // A folder that cannot be served is refused now, and not at the first call.
        hub.storage.token_key()?;
        hub.position(&hub.storage.repository).map(|_| hub)
    }

    pub(crate) fn mode(&self) -> Mode {
        self.mode
    }

    /// Ends the streams that would otherwise never end.
    pub(crate) fn close(&self) {
        self.changes.send_replace(true);
    }

    pub(crate) fn changes(&self) -> watch::Receiver<bool> {
        self.changes.subscribe()
    }

    /// The only way to a repository, so that no operation can go round the policy.
    fn open(&self, caller: &Caller, name: &str, action: Action) -> Result<&Repository> {
        let hidden = || {
            let hint = "check the OWNER/REPO in the address; without one it is your own dotfiles";
            Error::new(Code::NotFound, format!("there is no repository \"{name:.200}\""), hint)
        };
        let exists =
            name.is_empty() || name.split_once('/') == Some((&self.administrator, DOTFILES));
        match policy::decide(
            self.mode,
            &caller.principal,
            action,
            &Target { owner: &self.administrator },
        ) {
            Decision::Allow if exists => Ok(&self.storage.repository),
            Decision::Allow | Decision::Hide => Err(hidden()),
            Decision::SignIn => Err(unauthenticated("the caller is not signed in")),
            Decision::Forbid => Err(Error::new(
                Code::Forbidden,
                format!(
                    "{} may not drop history or administer this repository",
                    caller.principal.name()
                ),
                "sign in with one of the administrator's keys, on a daemon whose --mode is not open",
            )),
        }
    }

    /// Whether the caller could use a large message at all, asked before it is read.
    pub(crate) fn admits(&self, caller: &Caller) -> Result<()> {
        self.open(caller, "", Action::Read).map(drop)
    }

    fn author(&self, name: &str) -> Result<Author> {
        Ok(Author::new(name, "sgardd", &self.storage.signer, Timestamp::now()))
    }

    fn position(&self, repository: &Repository) -> Result<RemoteHead> {
        Ok(RemoteHead {
            repository: self.repository_id,
            head: repository.head(&|| self.author(&self.administrator))?,
        })
    }

    fn record_push(&self, caller: &Caller, revisions: &[RevisionId]) -> Result<()> {
        let pusher = Pusher {
            name: caller.principal.name(),
            credential: &caller.credential,
            address: caller.peer.ip(),
            at: Timestamp::now(),
        };
        self.storage.database.record_push(self.repository_id, revisions, &pusher)
    }

    fn announce(&self, caller: &Caller, head: RevisionId) {
        tracing::info!(user = caller.principal.name(), key = caller.credential, peer = %caller.peer.remote, %head, "pushed");
        self.changes.send_modify(|_| ());
    }

    pub(crate) fn head(&self, caller: &Caller, name: &str) -> Result<RemoteHead> {
        self.position(self.open(caller, name, Action::Read)?)
    }

    pub(crate) fn prune(&self, caller: &Caller, name: &str) -> Result<Pruned> {
        let pruned =
            self.open(caller, name, Action::Write)?.prune(&|| self.author(&self.administrator))?;
        tracing::info!(user = caller.principal.name(), blobs = pruned.blobs_removed, "pruned");
        Ok(pruned)
    }
}
