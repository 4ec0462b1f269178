//! The daemon's own records, in SQLite. Each method is one whole operation.

use std::{
    path::Path,
    sync::{Mutex, MutexGuard, PoisonError},
};

use rusqlite::{Connection, params};
use sgard_core::{Code, Error, RepositoryId, Result, RevisionId, Timestamp};

/// Each step runs once, in order. `PRAGMA user_version` counts the steps that have.
const MIGRATIONS: [&str; 1] = ["
    CREATE TABLE used_nonces (nonce BLOB PRIMARY KEY, expires_at INTEGER NOT NULL) WITHOUT ROWID;
    CREATE INDEX used_nonces_by_expiry ON used_nonces (expires_at);
    CREATE TABLE pushes (
        repository TEXT NOT NULL,
        revision TEXT NOT NULL,
        pushed_by TEXT NOT NULL,
        credential TEXT NOT NULL,
        address TEXT NOT NULL,
        pushed_at TEXT NOT NULL,
        PRIMARY KEY (repository, revision)
    ) WITHOUT ROWID;
"];

pub(crate) struct Database(Mutex<Connection>);

/// Who sent revisions. A revision's own signature proves only a key.
pub(crate) struct Pusher<'a> {
    pub(crate) name: &'a str,
    pub(crate) credential: &'a str,
    pub(crate) address: std::net::IpAddr,
    pub(crate) at: Timestamp,
}

fn failed(cause: rusqlite::Error) -> Error {
    Error::new(
        Code::Io,
        format!("the daemon's database failed: {cause}"),
        "check the daemon's disk, then try again",
    )
}

impl Database {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let failed = |cause| failed(cause).about(path.display());
        let mut connection = Connection::open(path).map_err(failed)?;
        connection
            .execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;")
            .map_err(failed)?;
        let transaction = connection
            .transaction_with_behavior(rusqlite::TransactionBehavior::Immediate)
            .map_err(failed)?;
        let done: u32 = transaction
            .pragma_query_value(None, "user_version", |row| row.get(0))
            .map_err(failed)?;
        let Some(due) = MIGRATIONS.get(done as usize..) else {
            let message = format!(
                "{} is in format version {done}, which needs a newer sgardd",
                path.display()
            );
            return Err(Error::new(Code::Unsupported, message, "upgrade sgardd"));
        };
        due.iter().try_for_each(|step| transaction.execute_batch(step)).map_err(failed)?;
        transaction.pragma_update(None, "user_version", MIGRATIONS.len() as u32).map_err(failed)?;
        transaction.commit().map_err(failed)?;
        Ok(Self(Mutex::new(connection)))
    }

    fn connection(&self) -> MutexGuard<'_, Connection> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Says whether this is the nonce's first use. It is remembered across restarts, for as long
    /// as its signature would be accepted.
    pub(crate) fn spend_nonce(&self, nonce: &[u8; 32], expires_at: i64, now: i64) -> Result<bool> {
        let mut connection = self.connection();
        let transaction = connection.transaction().map_err(failed)?;
        transaction
            .execute("DELETE FROM used_nonces WHERE expires_at < ?1", [now])
            .map_err(failed)?;
        let added = transaction
            .execute(
                "INSERT OR IGNORE INTO used_nonces VALUES (?1, ?2)",
                params![nonce, expires_at],
            )
            .map_err(failed)?;
        transaction.commit().map(|()| added == 1).map_err(failed)
    }

    /// A row from a push that then failed is replaced by that of the push that lands.
    pub(crate) fn record_push(
        &self,
        repository: RepositoryId,
        revisions: &[RevisionId],
        pusher: &Pusher,
    ) -> Result<()> {
        let mut connection = self.connection();
        let transaction = connection.transaction().map_err(failed)?;
        let (repository, address, at) =
            (repository.to_string(), pusher.address.to_string(), pusher.at.to_string());
        for revision in revisions {
            let row = params![
                repository,
                revision.to_string(),
                pusher.name,
                pusher.credential,
                address,
                at
            ];
            transaction
                .execute("INSERT OR REPLACE INTO pushes VALUES (?1, ?2, ?3, ?4, ?5, ?6)", row)
                .map_err(failed)?;
        }
        transaction.commit().map_err(failed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_nonce_stays_spent_across_a_restart() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("db");
        assert!(Database::open(&path).unwrap().spend_nonce(&[1; 32], 300, 0).unwrap());
        let reopened = Database::open(&path).unwrap();
        assert!(!reopened.spend_nonce(&[1; 32], 300, 300).unwrap());
        assert!(reopened.spend_nonce(&[2; 32], 300, 300).unwrap());
    }

    #[test]
    fn a_later_schema_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("db");
        Connection::open(&path).unwrap().pragma_update(None, "user_version", 99).unwrap();
        assert_eq!(Database::open(&path).err().unwrap().code(), Code::Unsupported);
    }
}
