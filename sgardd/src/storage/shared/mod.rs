//! What several daemons share: PostgreSQL for heads, revisions and records, and a bucket for blobs.

mod bucket;
mod notices;
mod repository;

use std::sync::Arc;

use sgard_core::{Code, Error, Result};

use self::bucket::Bucket;
pub(crate) use self::notices::Notice;
use super::{
    engine::{Postgres, Schema},
    records::Records,
};
use crate::model::names;

#[derive(Clone)]
pub(super) struct Shared {
    pub(super) database: Postgres,
    bucket: Arc<Bucket>,
    /// Tells this daemon's notices from the others'.
    daemon: String,
}

impl Shared {
    pub(super) fn connect(database: &str, blobs: &str, schema: Schema) -> Result<Self> {
        let shared = Self {
            bucket: Bucket::open(blobs)?.into(),
            database: Postgres::open(database, schema)?,
            daemon: hex::encode(names::random::<8>()?),
        };
        shared.check_bucket()?;
        Ok(shared)
    }

    /// A daemon on the wrong bucket would put blobs where no other daemon looks. So the first to
    /// start leaves a mark in its bucket, and the mark's name in the database.
    pub(super) fn check_pairing(&self, records: &Records, blobs: &str) -> Result<()> {
        let pairing = records.secret("bucket", &|| {
            let mark = format!("sgard.{}", self.daemon);
            self.bucket.put(vec![(mark.clone(), b"sgard bucket 1\n".into())])?;
            Ok(format!("{mark} {blobs}").into())
        })?;
        let pairing = String::from_utf8_lossy(&pairing);
        // The mark's name, and the --blobs that the first daemon was given.
        let (mark, first) = pairing.split_once(' ').unwrap_or_default();
        self.bucket.read(mark)?.map(drop).ok_or_else(|| {
            Error::new(
                Code::Usage,
                format!("{blobs} does not hold the blobs of this database"),
                format!("give --blobs {first}, or a place to which all of that has been copied"),
            )
        })
    }

    pub(super) fn check_bucket(&self) -> Result<()> {
        self.bucket.check()
    }
}
