//! One repository in the shared store. The database is the truth about which blobs there are.
//!
//! Each upload has a key of its own. Its row is added after the upload, and deleted before the blob
//! is. So no crash, and no race between a prune and a push, leaves a row without its blob; at worst
//! a blob has no row, and the sweep finds it.

use std::{
    collections::{HashMap, HashSet},
    io::Read,
    path::Path,
    sync::Arc,
};

use sgard_core::{Backend, Repository, RepositoryId, Result, RevisionId, Timestamp};

use super::Shared;
use crate::{
    model::{HostedId, names},
    storage::{records::lost_repository, rows::row},
};

row! {
    Head in "heads" by "repository" {
        repository: HostedId,
        identity: String,
        revision: Option<RevisionId>,
    }
}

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
/// No name or key has a space, so a list of them travels as one text.
const AMONG: &str = "repository = ?1 AND name = ANY (string_to_array(?2, ' '))";

/// A blob in the bucket that has no row yet.
struct Uploaded {
    name: String,
    size: u64,
    key: String,
}

struct SharedRepository {
    shared: Shared,
    id: HostedId,
}

impl Shared {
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
        for name in repository.list("")? {
            repository.remove(&name)?;
        }
        self.sql(|sql| sql.delete::<Head>("repository = ?1", &[id]).map(drop))
    }
}

impl SharedRepository {
    fn fresh_key(&self, name: &str) -> Result<String> {
        Ok(format!("{}/{name}.{}", self.id, hex::encode(names::random::<6>()?)))
    }

    /// Adds the rows for uploaded blobs. An upload of a blob that has a row already is deleted
    /// again.
    fn record(&self, blobs: &[Uploaded]) -> Result<()> {
        // In one order, so that two pushes of the same blobs cannot deadlock.
        let insert = "INSERT INTO objects (repository, stored_at, name, size, bucket_key)
            SELECT ?1, ?2, name, size::bigint, key
            FROM unnest(string_to_array(?3, ' '), string_to_array(?4, ' '), string_to_array(?5, ' ')) AS new (name, size, key)
            ORDER BY name ON CONFLICT DO NOTHING RETURNING bucket_key";
        let list =
            |field: fn(&Uploaded) -> String| Vec::from_iter(blobs.iter().map(field)).join(" ");
        let blob_names = list(|blob| blob.name.clone());
        let sizes = list(|blob| blob.size.to_string());
        let keys = list(|blob| blob.key.clone());
        let recorded: HashSet<String> = HashSet::from_iter(self.shared.sql(|sql| {
            sql.column(insert, &[&self.id, &names::now(), &blob_names, &sizes, &keys])
        })?);
        let duplicates =
            blobs.iter().map(|blob| blob.key.clone()).filter(|key| !recorded.contains(key));
        let duplicates = Vec::from_iter(duplicates);
        if !duplicates.is_empty() {
            self.shared.doom(&duplicates, 0)?;
        }
        for key in &duplicates {
            self.shared.try_deleting(key)?;
        }
        Ok(())
    }
}

impl Backend for SharedRepository {
    fn head(&self) -> Result<Option<RevisionId>> {
        let head = self.shared.sql(|sql| sql.find::<Head>("repository = ?1", &[&self.id]))?;
        head.map(|head| head.revision).ok_or_else(|| lost_repository(&self.id))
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
        let content = match bucket_key {
            Some(key) => self.shared.bucket.read(&key)?,
            None => Some(Box::new(std::io::Cursor::new(bytes.unwrap_or_default())) as _),
        };
        Ok(content.map(|content| (size, content)))
    }

    fn details(&self, name: &str) -> Result<Option<(u64, Timestamp)>> {
        row! { Measured in "objects" by "" { size: u64, stored_at: Timestamp, } }
        let found = self.shared.sql(|sql| sql.find::<Measured>(NAMED, &[&self.id, &name]))?;
        Ok(found.map(|found| (found.size, found.stored_at)))
    }

    fn present(&self, names: &[String]) -> Result<HashSet<String>> {
        let query = format!("SELECT name FROM objects WHERE {AMONG}");
        self.shared
            .sql(|sql| sql.column(&query, &[&self.id, &names.join(" ")]))
            .map(HashSet::from_iter)
    }

    fn read_small(&self, names: &[String], most_bytes: u64) -> Result<HashMap<String, Vec<u8>>> {
        let small: Vec<Stored> = self.shared.sql(|sql| {
            sql.all(&format!("{AMONG} AND size <= ?3"), &[&self.id, &names.join(" "), &most_bytes])
        })?;
        let keys = small.iter().filter_map(|row| row.bucket_key.clone());
        let mut fetched = self.shared.bucket.read_all(keys.collect())?;
        let with_bytes = |row: Stored| {
            let bytes = match row.bucket_key {
                Some(key) => fetched.remove(&key)?,
                None => row.bytes?,
            };
            Some((row.name, bytes))
        };
        Ok(small.into_iter().filter_map(with_bytes).collect())
    }

    fn list(&self, prefix: &str) -> Result<Vec<String>> {
        // `~` sorts after every character that a name has.
        let query =
            "SELECT name FROM objects WHERE repository = ?1 AND name >= ?2 AND name < ?2 || '~'";
        self.shared.sql(|sql| sql.column(query, &[&self.id, &prefix]))
    }

    fn put(&self, objects: Vec<(String, Vec<u8>)>) -> Result<()> {
        let mut blobs = Vec::new();
        let mut uploads = Vec::new();
        for (name, bytes) in objects {
            let size = bytes.len() as u64;
            if name.starts_with("blobs/") {
                let key = self.fresh_key(&name)?;
                uploads.push((key.clone(), bytes));
                blobs.push(Uploaded { name, size, key });
            } else {
                let row = Stored {
                    repository: self.id.clone(),
                    name,
                    size,
                    stored_at: names::now(),
                    bucket_key: None,
                    bytes: Some(bytes),
                };
                self.shared.sql(|sql| sql.save(&row))?;
            }
        }
        if blobs.is_empty() {
            return Ok(());
        }
        self.shared.bucket.put(uploads)?;
        self.record(&blobs)
    }

    fn put_large(&self, name: &str, content: &mut dyn Read) -> Result<()> {
        let key = self.fresh_key(name)?;
        let size = self.shared.bucket.put_large(&key, content)?;
        self.record(&[Uploaded { name: name.into(), size, key }])
    }

    fn remove(&self, name: &str) -> Result<()> {
        // One statement, so that no crash comes between the row's going and the tombstone.
        let bury = format!(
            "WITH gone AS (DELETE FROM objects WHERE {NAMED} RETURNING bucket_key)
            INSERT INTO tombstones SELECT bucket_key, 0 FROM gone WHERE bucket_key IS NOT NULL
            ON CONFLICT (bucket_key) DO UPDATE SET due_at = 0 RETURNING bucket_key"
        );
        let keys: Vec<String> = self.shared.sql(|sql| sql.column(&bury, &[&self.id, &name]))?;
        for key in &keys {
            self.shared.try_deleting(key)?;
        }
        Ok(())
    }
}
