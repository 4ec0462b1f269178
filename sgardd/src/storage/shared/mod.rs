//! What several daemons share: PostgreSQL for heads, revisions and records, and a bucket for blobs.

mod bucket;
mod notices;
mod repository;
mod tombstones;

use std::{
    cell::Cell,
    sync::{Arc, Mutex},
    time::Instant,
};

use sgard_core::{Code, Error, Result};

use self::bucket::{Bucket, QUICKLY};
pub(crate) use self::notices::Notice;
use super::{
    engine::{Postgres, Schema},
    records::Records,
    rows::Sql,
};
use crate::model::names;

/// How the keys of the objects that are no blobs begin.
const MARK: &str = "sgard.";
const PROBE: &str = "probes/write";

#[derive(Clone)]
pub(super) struct Shared {
    pub(super) database: Postgres,
    bucket: Arc<Bucket>,
    /// Tells this daemon's notices from the others'.
    daemon: String,
    /// When a delete last failed.
    delete_failed_at: Arc<Mutex<Option<Instant>>>,
}

impl Shared {
    pub(super) fn connect(database: &str, blobs: &str, schema: Schema) -> Result<Self> {
        let shared = Self {
            bucket: Bucket::open(blobs)?.into(),
            database: Postgres::open(database, schema)?,
            daemon: hex::encode(names::random::<8>()?),
            delete_failed_at: Arc::default(),
        };
        shared.bucket.try_writing(PROBE)?;
        Ok(shared)
    }

    /// A daemon on the wrong bucket would put blobs where no other daemon looks. So the first to
    /// start leaves a mark in its bucket, and the mark's name in the database.
    pub(super) fn check_pairing(&self, records: &Records, blobs: &str) -> Result<()> {
        let (mark, first) = self.pairing(records, blobs)?;
        self.bucket.read(&mark)?.map(drop).ok_or_else(|| {
            Error::new(
                Code::Usage,
                format!("{blobs} does not hold the blobs of this database"),
                format!("give --blobs {first}, or a place to which all of that has been copied"),
            )
        })
    }

    /// The mark's key, and the --blobs that the first daemon was given.
    fn pairing(&self, records: &Records, blobs: &str) -> Result<(String, String)> {
        let own_mark = format!("{MARK}{}", self.daemon);
        let is_made = Cell::new(false);
        let pairing = records.secret("bucket", &|| {
            self.bucket.put(vec![(own_mark.clone(), b"sgard bucket 1\n".into())])?;
            is_made.set(true);
            Ok(format!("{own_mark} {blobs}").into())
        })?;
        let pairing = String::from_utf8_lossy(&pairing);
        let (mark, first) = pairing.split_once(' ').unwrap_or_default();
        // Another daemon was quicker, and a second mark would look like a second site's.
        if is_made.get() && mark != own_mark {
            self.bucket.remove(&own_mark, QUICKLY)?;
        }
        Ok((mark.into(), first.into()))
    }

    /// Only reads, unless an upload has failed: probes come often, and writes are kept and charged for.
    pub(super) fn check_bucket(&self, records: &Records) -> Result<()> {
        let (mark, _) = self.pairing(records, "")?;
        if self.bucket.read(&mark)?.is_none() {
            let hint = "check --blobs, and whether the bucket has been emptied";
            return Err(Error::new(
                Code::Unreachable,
                "the daemon's bucket has lost its mark",
                hint,
            ));
        }
        if self.bucket.refuses_writes() { self.bucket.try_writing(PROBE) } else { Ok(()) }
    }

    /// For a database on which no daemon has started. Blobs in its bucket mean that it is the wrong
    /// database, or that the right one has been lost.
    pub(super) fn require_no_blobs(&self) -> Result<()> {
        let mut has_blobs = false;
        let listed = self.bucket.list(&mut |key, _| {
            has_blobs = is_blob_key(key);
            Ok(!has_blobs)
        });
        // A daemon may lack the right to list, which nothing else that it must do needs.
        if listed.is_err() || !has_blobs {
            return Ok(());
        }
        Err(Error::new(
            Code::Damaged,
            "the database is empty, but --blobs holds a site's blobs",
            "check --database; if that is lost, bring a backup back with `sgardd restore`; a new site needs a prefix of its own",
        ))
    }

    /// These statements stand each on its own, and need not queue with the records' transactions.
    fn sql<T>(&self, work: impl FnOnce(&mut Sql) -> Result<T>) -> Result<T> {
        work(&mut Sql(&mut self.database.session()?))
    }
}

/// Whether a key is `REPOSITORY/blobs/NAME.RANDOM`. Nothing else in a bucket is ever swept.
fn is_blob_key(key: &str) -> bool {
    let is_hex =
        |text: &str| !text.is_empty() && text.chars().all(|c| c.is_ascii_hexdigit() || c == '/');
    let parts = key
        .split_once("/blobs/")
        .and_then(|(repository, rest)| Some((repository, rest.split_once('.')?)));
    parts.is_some_and(|(repository, (name, random))| {
        !repository.contains('/') && is_hex(name) && is_hex(random)
    })
}
