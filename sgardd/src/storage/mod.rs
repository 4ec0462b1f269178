//! What the daemon keeps: repositories, its records, and its keys. They are in its own folder, or
//! in a database and a bucket that several daemons share. Nothing above this module knows which.

mod copy;
mod engine;
mod keys;
mod network;
mod records;
mod rows;
mod shared;
mod source;
#[cfg(test)]
mod tests;

use std::{
    collections::HashSet,
    fs::File,
    path::{Path, PathBuf},
    sync::Arc,
};

use sgard_core::{Code, Error, Repository, RepositoryId, Result, Timestamp};

use self::shared::Shared;
pub(crate) use self::{
    copy::Copied,
    engine::Schema,
    keys::Key,
    records::{
        Allowance, ApiToken, Content, CredentialChanges, Entries, Event, EventFilter, Hosted,
        LiveRecord, Proposal, Records, RepositoryRecord, Review, Share, SshKey, Status, Ticket,
        TicketKind, User, Verdict, invalid_ticket, key_taken, live_id_taken, lost_repository,
        no_key, no_live_document, no_repository, no_token, no_user,
    },
    shared::Notice,
};
use crate::{
    model::{HostedId, LruCache, names::random},
    platform,
};

/// Open repositories keep their newest manifests in memory, so their number is bounded.
const OPEN_REPOSITORIES: usize = 256;
const DATABASE: &str = "daemon/sgardd.db";
const REPOSITORIES: &str = "daemon/repositories";

pub(crate) struct Storage {
    /// With a shared store, it is only for scratch.
    folder: PathBuf,
    shared: Option<Shared>,
    open: LruCache<HostedId, Repository>,
    pub(crate) records: Arc<Records>,
}

/// Keeps daemons off a folder until the result is dropped.
fn hold(folder: &Path) -> Result<File> {
    let path = folder.join("daemon/serving");
    let file = File::options()
        .create(true)
        .append(true)
        .read(true)
        .open(&path)
        .map_err(|cause| Error::io("open", &path, cause))?;
    match file.try_lock() {
        Err(std::fs::TryLockError::WouldBlock) => Err(Error::new(
            Code::Raced,
            format!("{} is in use by another sgardd", folder.display()),
            "stop that first; several daemons need --database and --blobs",
        )),
        // Only another holder stops the daemon, and not a file system that cannot lock.
        _ => Ok(file),
    }
}

impl Storage {
    fn new(folder: &Path, records: Records, shared: Option<Shared>) -> Self {
        Self {
            folder: folder.into(),
            shared,
            open: LruCache::new(OPEN_REPOSITORIES),
            records: Arc::new(records),
        }
    }

    pub(crate) fn embedded(folder: &Path) -> Result<Self> {
        let own = folder.join("daemon");
        platform::create_private_folders(&own).map_err(|cause| Error::io("create", &own, cause))?;
        Ok(Self::new(folder, Records::new(engine::Sqlite::open(&folder.join(DATABASE))?), None))
    }

    /// Like `embedded`, but a folder whose database has been lost is not taken for a new site.
    pub(crate) fn for_serving(folder: &Path) -> Result<Self> {
        let database = folder.join(DATABASE);
        let has_database = database.metadata().is_ok_and(|file| file.len() > 0);
        // The database is made before either of these.
        let has_served = Self::has_signing_key(folder) || folder.join(REPOSITORIES).exists();
        if has_served && !has_database {
            return Err(Error::new(
                Code::Damaged,
                format!(
                    "{} is gone or empty, and with it the accounts and the list of repositories",
                    database.display()
                ),
                format!(
                    "put that very file back, or bring a backup into a new folder with `sgardd restore --repo NEW BACKUP`; to start an empty site here, move {} away",
                    folder.join("daemon").display()
                ),
            ));
        }
        Self::embedded(folder)
    }

    pub(crate) fn shared(
        scratch: &Path,
        database: &str,
        blobs: &str,
        schema: Schema,
    ) -> Result<Self> {
        let connect = || {
            let shared = Shared::connect(database, blobs, schema)?;
            let records = Records::new(shared.database.clone());
            shared.check_pairing(&records, blobs)?;
            Ok(Self::new(scratch, records, Some(shared)))
        };
        connect().map_err(|error: Error| match error.code() {
            Code::Unreachable if !error.hint().contains("sslmode") => error.with_hint("the line before this has the cause; check --database, --blobs and the AWS_* variables"),
            _ => error,
        })
    }

    pub(crate) fn is_shared(&self) -> bool {
        self.shared.is_some()
    }

    /// Claims the store until the result is dropped. Two daemons on one folder would not hear of
    /// each other's writes.
    pub(crate) fn claim(&self) -> Result<Option<File>> {
        if self.records.is_unfinished_copy()? {
            return Err(Error::new(
                Code::Damaged,
                "a backup, restore or migration into this place has not finished",
                "run it again",
            ));
        }
        if let Some(shared) = &self.shared {
            if self.records.repository_by_id(&HostedId::first())?.is_none() {
                shared.require_no_blobs()?;
            }
            if self.folder.join(DATABASE).exists() {
                tracing::warn!(
                    "--repo holds an embedded daemon's data, which is not served with --database; `sgardd migrate` copies it there"
                );
            }
            return Ok(None);
        }
        hold(&self.folder).map(Some)
    }

    /// Checks that the database takes writes, and that the bucket answers if there is one.
    pub(crate) fn check(&self) -> Result<()> {
        self.records.check()?;
        // Any query will do; its answer is not needed.
        self.records.is_unfinished_copy()?;
        self.shared.as_ref().map_or(Ok(()), |shared| shared.check_bucket(&self.records))
    }

    /// Deletes from the bucket what is due to go. A folder has nothing of the kind.
    pub(crate) fn delete_doomed(&self) -> Result<()> {
        self.shared.as_ref().map_or(Ok(()), Shared::delete_doomed)
    }

    /// Looks through the bucket for objects that nothing names, and dooms them.
    pub(crate) fn sweep(&self) -> Result<()> {
        self.shared.as_ref().map_or(Ok(()), |shared| shared.sweep(&self.records))
    }

    /// The repositories that have a record, and no content.
    pub(crate) fn lost_repositories(&self) -> Result<Vec<RepositoryRecord>> {
        let mut records = self.records.repositories()?;
        records.retain(|record| self.is_lost(&record.hosted.id));
        Ok(records)
    }

    /// The folders of repositories that have no record.
    pub(crate) fn unlisted_repositories(&self) -> Result<Vec<PathBuf>> {
        let Some(found) =
            std::fs::read_dir(self.folder.join(REPOSITORIES)).ok().filter(|_| !self.is_shared())
        else {
            return Ok(Vec::new());
        };
        let listed: HashSet<PathBuf> = self
            .every_repository()?
            .iter()
            .map(|record| self.folder_of(&record.hosted.id))
            .collect();
        Ok(found.flatten().map(|it| it.path()).filter(|it| !listed.contains(it)).collect())
    }

    fn every_repository(&self) -> Result<Vec<RepositoryRecord>> {
        Ok([self.records.repositories()?, self.records.deleted_repositories()?].concat())
    }

    fn is_lost(&self, id: &HostedId) -> bool {
        !self.is_shared() && Repository::open(&self.folder_of(id)).is_err()
    }

    /// Tells the other daemons, if there can be any.
    pub(crate) fn tell(&self, notice: &Notice) {
        if let Some(shared) = &self.shared {
            shared.tell(notice);
        }
    }

    pub(crate) fn listen(&self, hear: impl Fn(Notice) + Send + Sync + 'static) {
        if let Some(shared) = &self.shared {
            shared.listen(hear);
        }
    }

    fn folder_of(&self, id: &HostedId) -> PathBuf {
        if *id == HostedId::first() {
            self.folder.clone()
        } else {
            self.folder.join(REPOSITORIES).join(&id.0)
        }
    }

    /// Lays out a repository unless it is there. It exists for callers only once its record does.
    /// A copy is given the identity of its source, to which clients are bound.
    pub(crate) fn create_repository(
        &self,
        id: &HostedId,
        identity: Option<RepositoryId>,
    ) -> Result<()> {
        let identity = match identity {
            Some(identity) => identity,
            None => RepositoryId::from_bytes(&random::<32>()?)?,
        };
        match &self.shared {
            Some(shared) => shared.create_repository(id, identity),
            None => Repository::open_or_create_as(&self.folder_of(id), identity, Timestamp::now())
                .map(drop),
        }
    }

    /// Opens a repository. One that is missing is an error, and is never taken for an empty one.
    pub(crate) fn repository(&self, id: &HostedId) -> Result<Repository> {
        // A folder may go while its repository is open.
        if self.is_lost(id) {
            self.open.forget(id);
        }
        let open = || match &self.shared {
            Some(shared) => shared.repository(id, &self.folder),
            None => Ok(Repository::open(&self.folder_of(id)).ok()),
        };
        self.open.get_or_make(id, || open()?.ok_or_else(|| lost_repository(id)))
    }

    pub(crate) fn erase_repository(&self, id: &HostedId) -> Result<()> {
        self.open.forget(id);
        let folder = self.folder_of(id);
        match &self.shared {
            Some(shared) => shared.erase_repository(id),
            None if !folder.exists() => Ok(()),
            None => std::fs::remove_dir_all(&folder)
                .map_err(|cause| Error::io("remove", &folder, cause)),
        }
    }
}
