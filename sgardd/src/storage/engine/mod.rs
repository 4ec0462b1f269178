//! What a database must offer: portable SQL, in transactions. Parameters are `?1`, `?2` and so on.

mod postgres;
mod spare;
mod sqlite;
mod value;

use sgard_core::{Code, Error, Result};

use crate::budget;

pub(crate) use self::{postgres::Postgres, sqlite::Sqlite, value::Value};

/// A row is also in memory as a record, and then as part of an answer.
const COPIES: u64 = 3;

pub(crate) type Work<'a> = &'a mut dyn FnMut(&mut dyn Connection) -> Result<()>;

pub(crate) trait Engine: Send + Sync {
    /// Never waits for a writer.
    fn read(&self, work: Work) -> Result<()>;

    /// Like `read`, but all of `work` sees the database at one moment.
    fn snapshot(&self, work: Work) -> Result<()>;

    /// Does all of `work` durably, as if alone, or none of it.
    fn write(&self, work: Work) -> Result<()>;

    /// Like `write`, for work that reads nothing. Several of these may run at once.
    fn append(&self, work: Work) -> Result<()> {
        self.write(work)
    }

    /// Fails unless a write could be made now.
    fn check(&self) -> Result<()>;

    /// Fails if what room is left must be kept for the writes that make more.
    fn require_room(&self) -> Result<()> {
        Ok(())
    }

    /// Wipes what has been deleted from the files, as far as the engine allows.
    fn scrub(&self) -> Result<()> {
        Ok(())
    }
}

pub(crate) trait Connection {
    /// Says how many rows changed.
    fn execute(&mut self, sql: &str, parameters: &[Value]) -> Result<u64>;

    /// Gives each row to `take`, without holding them all in memory.
    fn scan(
        &mut self,
        sql: &str,
        parameters: &[Value],
        take: &mut dyn FnMut(Vec<Value>) -> Result<()>,
    ) -> Result<()>;

    fn query(&mut self, sql: &str, parameters: &[Value]) -> Result<Vec<Vec<Value>>> {
        let mut rows = Vec::new();
        let mut bytes = 0;
        self.scan(sql, parameters, &mut |row| {
            // How much a query gives is known only as it comes, and much of it is people's own text.
            bytes += row.iter().map(Value::memory).sum::<u64>();
            budget::reserve_at_once((COPIES * bytes).next_multiple_of(128 << 10))?;
            rows.push(row);
            Ok(())
        })?;
        Ok(rows)
    }
}

/// Whether opening a database may make or change its tables.
#[derive(Clone, Copy)]
pub(crate) enum Schema {
    Upgrade,
    Keep,
}

/// The hint for a database in an older format that must not be upgraded.
pub(super) const OLDER_DAEMON: &str =
    "that daemon is older than this program: back it up with its own sgardd, or upgrade it first";

/// Each step runs once, in order. A released step never changes.
const MIGRATIONS: [&str; 5] = [
    include_str!("../schema/1-sync.sql"),
    include_str!("../schema/2-accounts.sql"),
    include_str!("../schema/3-review.sql"),
    include_str!("../schema/4-live.sql"),
    include_str!("../schema/5-leaving.sql"),
];

/// The steps that a database lacks, after `done` of them.
fn migrations_due(done: usize) -> Result<&'static [&'static str]> {
    MIGRATIONS.get(done..).ok_or_else(|| {
        Error::new(
            Code::Unsupported,
            format!("it is in format version {done}, which needs a newer sgardd"),
            "upgrade sgardd",
        )
    })
}
