//! Deletes from the bucket, however long that takes. An object that is to go has a tombstone from
//! the moment that its row goes until the bucket has confirmed the delete.

use std::time::{Duration, Instant};

use sgard_core::Result;

use super::{MARK, Shared, bucket::QUICKLY, is_blob_key};
use crate::{
    metrics::METRICS,
    model::{locked, names},
    storage::records::Records,
};

/// After a failure, nobody is kept waiting for another try until this has passed.
const PAUSE: Duration = Duration::from_secs(5);

/// An upload gets its row at once. One that has had none for this long, twice over, is left from a crash.
const ORPHAN_SECONDS: i64 = 3600;

const BATCH: usize = 500;

impl Shared {
    /// Gives tombstones to those of the keys that no row names, due so many seconds from now.
    pub(super) fn doom(&self, keys: &[String], seconds: i64) -> Result<u64> {
        let insert =
            "INSERT INTO tombstones SELECT key, ?2 FROM unnest(string_to_array(?1, ' ')) AS key
            WHERE NOT EXISTS (SELECT 1 FROM objects WHERE bucket_key = key) ON CONFLICT DO NOTHING";
        self.sql(|sql| sql.execute(insert, &[&keys.join(" "), &names::after(seconds)]))
    }

    /// Tries to delete an object that has a tombstone, and says whether it is gone.
    pub(super) fn try_deleting(&self, key: &str) -> Result<bool> {
        if locked(&self.delete_failed_at).is_some_and(|at| at.elapsed() < PAUSE) {
            return Ok(false);
        }
        if self.bucket.remove(key, QUICKLY).is_err() {
            tracing::warn!("an object stays in the bucket for now, and its delete is tried again");
            *locked(&self.delete_failed_at) = Some(Instant::now());
            return Ok(false);
        }
        self.sql(|sql| sql.execute("DELETE FROM tombstones WHERE bucket_key = ?1", &[&key]))?;
        Ok(true)
    }

    pub(in crate::storage) fn delete_doomed(&self) -> Result<()> {
        // An upload that was slow to get its row is no orphan after all.
        let spare =
            "DELETE FROM tombstones USING objects WHERE objects.bucket_key = tombstones.bucket_key";
        // At random, so that one object that cannot be deleted does not hold up the rest for good.
        let due = format!(
            "SELECT bucket_key FROM tombstones WHERE due_at <= ?1 ORDER BY random() LIMIT {BATCH}"
        );
        'batches: loop {
            self.sql(|sql| sql.execute(spare, &[]))?;
            let keys: Vec<String> = self.sql(|sql| sql.column(&due, &[&names::now()]))?;
            for key in &keys {
                if !self.try_deleting(key)? {
                    break 'batches;
                }
            }
            if keys.len() < BATCH {
                break;
            }
        }
        let left = self.sql(|sql| sql.number("SELECT COUNT(*) FROM tombstones", &[]))?;
        METRICS.pending_deletions.set(left as i64);
        Ok(())
    }

    /// Dooms the blobs that no row names: what a crash left, or an older daemon failed to delete.
    pub(in crate::storage) fn sweep(&self, records: &Records) -> Result<()> {
        let (own_mark, _) = self.pairing(records, "")?;
        let mut other_mark = None;
        self.bucket.list(&mut |key, _| {
            if key.starts_with(MARK) && !key.contains('/') && key != own_mark {
                other_mark = Some(key.to_owned());
            }
            Ok(other_mark.is_none())
        })?;
        if let Some(mark) = other_mark {
            tracing::warn!(
                "the bucket is not swept, since {mark} shows that another database has used it; if none does now, delete that object"
            );
            return Ok(());
        }
        let old = names::after(-ORPHAN_SECONDS);
        let mut keys = Vec::new();
        let mut orphans = 0;
        self.bucket.list(&mut |key, stored_at| {
            if is_blob_key(key) && stored_at < old {
                keys.push(key.to_owned());
            }
            if keys.len() == BATCH {
                orphans += self.doom(&std::mem::take(&mut keys), ORPHAN_SECONDS)?;
            }
            Ok(true)
        })?;
        orphans += self.doom(&keys, ORPHAN_SECONDS)?;
        tracing::info!(orphans, "swept the bucket");
        Ok(())
    }
}
