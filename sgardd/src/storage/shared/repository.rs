//! One repository in the shared store. The database is the truth about which blobs there are.
//!
//! Each upload has a key of its own, and its row comes after it and goes before it. So no crash and
//! no race between a prune and a push leaves a row without its blob; at worst a blob has no row.

use std::{io::Read, path::Path, sync::Arc};

use sgard_core::{Backend, Repository, RepositoryId, Result, RevisionId, Timestamp};

use super::Shared;
use crate::{
    names::{self, HostedId},
    storage::rows::{Sql, row},
};

row! { Head in "heads" by "repository" { repository: HostedId, identity: String, revision: Option<RevisionId>, } }

row! {
    Stored in "objects" by "repository, name" {
        repository: HostedId,
        name: String,
        size: u64,
        stored_at: Timestamp,
        /// A blob is in the bucket under this key, and all else is here.
        bucket_key: Option<String>,
        bytes: Option<Vec<u8>>,
    }
}

const NAMED: &str = "repository = ?1 AND name = ?2";

struct SharedRepository {
    shared: Shared,
    id: HostedId,
}

impl Shared {
    /// These statements stand each on its own, and need not queue with the records' transactions.
    fn sql<T>(&self, work: impl FnOnce(&mut Sql) -> Result<T>) -> Result<T> {
        work(&mut Sql(&mut self.database.session()?))
    }

    pub(in crate::storage) fn create_repository(
        &self,
        id: &HostedId,
        identity: RepositoryId,
    ) -> Result<()> {
        self.sql(|sql| {
            sql.insert(&Head {
                repository: id.clone(),
                identity: identity.to_string(),
                revision: None,
            })
            .map(drop)
        })
    }

    pub(in crate::storage) fn repository(
        &self,
        id: &HostedId,
        scratch: &Path,
    ) -> Result<Option<Repository>> {
        let Some(head) = self.sql(|sql| sql.find::<Head>("repository = ?1", &[id]))? else {
            return Ok(None);
        };
        Ok(Some(Repository::on_backend(
            Arc::new(SharedRepository { shared: self.clone(), id: id.clone() }),
            head.identity.parse()?,
            scratch,
        )))
    }

    pub(in crate::storage) fn erase_repository(&self, id: &HostedId) -> Result<()> {
        let repository = SharedRepository { shared: self.clone(), id: id.clone() };
        repository.list("")?.iter().try_for_each(|name| repository.remove(name))?;
        self.sql(|sql| sql.delete::<Head>("repository = ?1", &[id]).map(drop))
    }
}

impl SharedRepository {
    fn row(&self, name: &str, size: u64) -> Stored {
        Stored {
            repository: self.id.clone(),
            name: name.into(),
            size,
            stored_at: names::now(),
            bucket_key: None,
            bytes: None,
        }
    }

    fn blob_row(&self, name: &str, size: u64) -> Result<Stored> {
        Ok(Stored {
            bucket_key: Some(format!("{}/{name}.{}", self.id, hex::encode(names::random::<6>()?))),
            ..self.row(name, size)
        })
    }

    /// Of two uploads of one blob the first stands.
    fn record(&self, rows: &[Stored]) -> Result<()> {
        let mut twins = Vec::new();
        self.shared.sql(|sql| {
            rows.iter().try_for_each(|row| match &row.bucket_key {
                None => sql.save(row),
                Some(key) => {
                    sql.insert(row).map(|is_first| twins.extend((!is_first).then_some(key)))
                }
            })
        })?;
        twins.into_iter().try_for_each(|key| self.shared.bucket.remove(key))
    }
}

impl Backend for SharedRepository {
    fn head(&self) -> Result<Option<RevisionId>> {
        let head = self.shared.sql(|sql| sql.find::<Head>("repository = ?1", &[&self.id]))?;
        head.map(|head| head.revision).ok_or_else(|| crate::storage::lost_repository(&self.id))
    }

    fn advance(&self, expected: Option<RevisionId>, new: Option<RevisionId>) -> Result<bool> {
        let swap = "UPDATE heads SET revision = ?1 WHERE repository = ?2 AND revision IS NOT DISTINCT FROM ?3";
        Ok(self.shared.sql(|sql| sql.execute(swap, &[&new, &self.id, &expected]))? == 1)
    }

    fn lock(&self) -> Result<Box<dyn Send + Sync>> {
        Ok(Box::new(self.shared.database.lock(&self.id.0)?))
    }

    fn open(&self, name: &str) -> Result<Option<(u64, Box<dyn Read + Send>)>> {
        let Some(Stored { size, bucket_key, bytes, .. }) =
            self.shared.sql(|sql| sql.find(NAMED, &[&self.id, &name]))?
        else {
            return Ok(None);
        };
        Ok(Some((
            size,
            bucket_key.map_or_else(
                || Ok(Box::new(std::io::Cursor::new(bytes.unwrap_or_default())) as _),
                |key| self.shared.bucket.read(&key),
            )?,
        )))
    }

    fn details(&self, name: &str) -> Result<Option<(u64, Timestamp)>> {
        row! { Measured in "objects" by "" { size: u64, stored_at: Timestamp, } }
        Ok(self
            .shared
            .sql(|sql| sql.find::<Measured>(NAMED, &[&self.id, &name]))?
            .map(|found| (found.size, found.stored_at)))
    }

    fn list(&self, prefix: &str) -> Result<Vec<String>> {
        self.shared.sql(|sql| sql.column("SELECT name FROM objects WHERE repository = ?1 AND name >= ?2 AND name < ?2 || '~'", &[&self.id, &prefix]))
    }

    fn put(&self, objects: Vec<(String, Vec<u8>)>) -> Result<()> {
        let (mut rows, mut uploads) = (Vec::new(), Vec::new());
        for (name, bytes) in objects {
            if name.starts_with("blobs/") {
                let row = self.blob_row(&name, bytes.len() as u64)?;
                uploads.extend(row.bucket_key.clone().map(|key| (key, bytes)));
                rows.push(row);
            } else {
                rows.push(Stored {
                    bytes: Some(bytes.clone()),
                    ..self.row(&name, bytes.len() as u64)
                });
            }
        }
        self.shared.bucket.put(uploads)?;
        self.record(&rows)
    }

    fn put_large(&self, name: &str, content: &mut dyn Read) -> Result<()> {
        let row = self.blob_row(name, 0)?;
        let size =
            self.shared.bucket.put_large(row.bucket_key.as_deref().unwrap_or_default(), content)?;
        self.record(&[Stored { size, ..row }])
    }

    fn remove(&self, name: &str) -> Result<()> {
        let keys: Vec<Option<String>> = self.shared.sql(|sql| {
            sql.column(
                &format!("DELETE FROM objects WHERE {NAMED} RETURNING bucket_key"),
                &[&self.id, &name],
            )
        })?;
        keys.iter().flatten().try_for_each(|key| self.shared.bucket.remove(key))
    }
}
