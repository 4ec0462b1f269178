//! PostgreSQL, through pools that replace a lost connection by themselves.

mod target;
mod tls;

use std::time::Duration;

use deadpool_postgres::{Manager, ManagerConfig, Object, Pool, Runtime};
use futures_util::{StreamExt, TryStreamExt};
use sgard_core::{Code, Error, Result};
use tokio_postgres::{
    AsyncMessage,
    error::SqlState,
    types::{IsNull, ToSql, Type, private::BytesMut, to_sql_checked},
};

use self::target::{Pooled, Target};
use super::{
    Connection, Engine, MIGRATIONS, OLDER_DAEMON, Schema, Work, migrations_due, value::Value,
};
use crate::{
    model::errors::{internal, invalid},
    storage::network::wait,
};

const STATEMENT_TIME: Duration = Duration::from_secs(120);
const POOL_SIZE: usize = 16;

/// Writers take turns, as in SQLite, so that no operation needs to think about another. They queue
/// for one advisory lock, whose key is arbitrary.
///
/// What a writer reads must be from after its turn came. A stricter isolation, which a site may
/// have as its default, would take its snapshot before that.
const BEGIN_WRITE: &str =
    "BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_advisory_xact_lock(7301, 0)";
const BEGIN_APPEND: &str =
    "BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_advisory_xact_lock_shared(7301, 0)";

/// The tables that only this engine has, each with the step of the records' tables that it follows.
const OWN_TABLES: [(usize, &str); 2] = [
    (4, include_str!("../../schema/postgres.sql")),
    (5, include_str!("../../schema/postgres-5.sql")),
];

#[derive(Clone)]
pub(crate) struct Postgres {
    target: Target,
    pool: Pool,
    /// A lock keeps its connection while its holder asks for others. With one pool, locks could
    /// take every connection and then wait for each other.
    lock_pool: Pool,
}

fn lost(cause: impl std::fmt::Display) -> Error {
    tracing::error!("the database failed: {cause}");
    Error::new(
        Code::Unreachable,
        "the daemon cannot reach its database",
        "try again shortly; nothing is left half written. The daemon's log has the cause",
    )
}

fn failed(cause: tokio_postgres::Error) -> Error {
    let Some(refusal) = cause.as_db_error() else {
        let source = std::error::Error::source(&cause).map_or(String::new(), ToString::to_string);
        let error = lost(format_args!("{cause}: {source}"));
        return if source.contains("certificate") {
            error.with_hint(tls::WAYS_TO_TRUST)
        } else {
            error
        };
    };
    if *refusal.code() == SqlState::CHARACTER_NOT_IN_REPERTOIRE {
        return invalid("some text has a NUL character", "take it out");
    }
    match &refusal.code().code()[..2] {
        // The SQLSTATE classes for a lost connection, a failed sign-in, a missing database, a lack
        // of resources, a shutdown, and a read-only standby.
        "08" | "28" | "3D" | "53" | "57" | "25" => lost(refusal.message()),
        _ => internal(format_args!("the daemon's database refused: {}", refusal.message())),
    }
}

impl Postgres {
    pub(crate) fn open(url: &str, schema: Schema) -> Result<Self> {
        let target = Target::parse(url, &|name| std::env::var(name).ok())?;
        let pool = || {
            let manager = Manager::from_connect(
                Default::default(),
                Pooled(target.clone()),
                ManagerConfig::default(),
            );
            Pool::builder(manager)
                .max_size(POOL_SIZE)
                .runtime(Runtime::Tokio1)
                .create_timeout(Some(target.longest_wait()))
                .wait_timeout(Some(STATEMENT_TIME / 4))
                .build()
                .map_err(internal)
        };
        let engine = Self { pool: pool()?, lock_pool: pool()?, target };
        engine.migrate(schema)?;
        Ok(engine)
    }

    /// It is one transaction, so a refusal leaves no table behind.
    fn migrate(&self, schema: Schema) -> Result<()> {
        let mut session = self.session()?;
        session.begin(BEGIN_WRITE)?;
        session.script("SET LOCAL client_min_messages = warning")?;
        session.script("CREATE TABLE IF NOT EXISTS sgard_schema (version BIGINT NOT NULL)")?;
        let done = match session.query("SELECT version FROM sgard_schema", &[])?.concat()[..] {
            [Value::Integer(done)] => done as usize,
            _ => 0,
        };
        let due = migrations_due(done).map_err(|error| error.about("the database"))?;
        if matches!(schema, Schema::Keep) && !due.is_empty() {
            return Err(match done {
                0 => Error::new(
                    Code::NotFound,
                    "the database holds no daemon's data",
                    "check --database",
                ),
                _ => Error::new(
                    Code::Unsupported,
                    format!("the database has a daemon's format version {done}"),
                    OLDER_DAEMON,
                ),
            });
        }
        for step in due {
            // The steps are written for SQLite. Collating by bytes keeps both engines in one order.
            let step = step
                .replace(" WITHOUT ROWID", "")
                .replace("BLOB", "BYTEA")
                .replace("INTEGER", "BIGINT")
                .replace(" TEXT", " TEXT COLLATE \"C\"");
            session.script(&step)?;
        }
        for (_, tables) in OWN_TABLES.iter().filter(|(step, _)| done < *step) {
            session.script(tables)?;
        }
        session.script(&format!(
            "DELETE FROM sgard_schema; INSERT INTO sgard_schema VALUES ({})",
            MIGRATIONS.len()
        ))?;
        session.commit()
    }

    pub(in crate::storage) fn session(&self) -> Result<PooledConnection> {
        PooledConnection::from(&self.pool)
    }

    /// A lock on a name, across all daemons, until the result is dropped or this daemon dies.
    pub(in crate::storage) fn lock(&self, name: &str) -> Result<PooledConnection> {
        let mut session = PooledConnection::from(&self.lock_pool)?;
        session.begin("BEGIN ISOLATION LEVEL READ COMMITTED")?;
        let lock = "SELECT pg_advisory_xact_lock(hashtextextended(?1, 7301))";
        session.execute(lock, &[Value::Text(name.into())])?;
        Ok(session)
    }

    /// Calls `hear` with `None` once it is listening, and with each of the channel's payloads,
    /// until the connection is lost.
    pub(in crate::storage) async fn listen(
        &self,
        channel: &str,
        hear: &(dyn Fn(Option<&str>) + Sync),
    ) -> Result<(), tokio_postgres::Error> {
        let Ok(connected) =
            tokio::time::timeout(self.target.longest_wait(), self.target.connect()).await
        else {
            return Ok(());
        };
        let (client, mut connection) = connected?;
        let messages =
            futures_util::stream::poll_fn(move |context| connection.poll_message(context))
                .try_for_each(|message| {
                    if let AsyncMessage::Notification(notice) = message {
                        hear(Some(notice.payload()));
                    }
                    std::future::ready(Ok(()))
                });
        let start =
            async { client.batch_execute(&format!("LISTEN {channel}")).await.map(|()| hear(None)) };
        tokio::try_join!(messages, start).map(drop)
    }
}

impl Engine for Postgres {
    fn read(&self, work: Work) -> Result<()> {
        work(&mut self.session()?)
    }

    fn snapshot(&self, work: Work) -> Result<()> {
        let mut session = self.session()?;
        session.begin("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")?;
        work(&mut session)
    }

    fn write(&self, work: Work) -> Result<()> {
        self.session()?.transact(BEGIN_WRITE, work)
    }

    fn append(&self, work: Work) -> Result<()> {
        self.session()?.transact(BEGIN_APPEND, work)
    }

    fn check(&self) -> Result<()> {
        let asked = "SELECT current_setting('transaction_read_only')";
        match &self.session()?.query(asked, &[])?.concat()[..] {
            [Value::Text(read_only)] if read_only == "off" => Ok(()),
            _ => Err(lost("it takes no writes, as a standby does")),
        }
    }
}

/// One connection from a pool. Dropping it rolls back what was begun.
pub(in crate::storage) struct PooledConnection {
    /// Taken if it has stopped answering, so that it is never used again.
    client: Option<Object>,
    is_in_transaction: bool,
}

impl PooledConnection {
    fn from(pool: &Pool) -> Result<Self> {
        let client = wait(pool.get()).map_err(|cause| match cause {
            deadpool_postgres::PoolError::Backend(cause) => failed(cause),
            cause => lost(cause),
        })?;
        Ok(Self { client: Some(client), is_in_transaction: false })
    }

    fn ask<T>(
        &mut self,
        question: impl AsyncFnOnce(&Object) -> Result<T, tokio_postgres::Error>,
    ) -> Result<T> {
        let client =
            self.client.as_ref().ok_or_else(|| lost("the connection has been given up"))?;
        let answer = wait(async { tokio::time::timeout(STATEMENT_TIME, question(client)).await })
            .map_err(lost)
            .and_then(|answer| answer.map_err(failed));
        if answer.as_ref().is_err_and(|error| error.code() == Code::Unreachable) {
            // `Object::take` detaches it from the pool, to which dropping it would return it.
            drop(self.client.take().map(Object::take));
        }
        answer
    }

    fn script(&mut self, sql: &str) -> Result<()> {
        self.ask(async |client| client.batch_execute(sql).await)
    }

    fn begin(&mut self, sql: &str) -> Result<()> {
        self.is_in_transaction = true;
        self.script(sql)
    }

    fn transact(mut self, begin: &str, work: Work) -> Result<()> {
        self.begin(begin)?;
        work(&mut self)?;
        self.commit()
    }

    fn commit(mut self) -> Result<()> {
        self.is_in_transaction = false;
        self.script("COMMIT")
    }
}

impl Drop for PooledConnection {
    fn drop(&mut self) {
        if self.is_in_transaction && self.client.is_some() {
            // If the connection is lost, the server rolls back by itself.
            let _ = self.script("ROLLBACK");
        }
    }
}

impl Connection for PooledConnection {
    fn execute(&mut self, sql: &str, parameters: &[Value]) -> Result<u64> {
        self.ask(async |client| {
            let statement = client.prepare_cached(&sql.replace('?', "$")).await?;
            client.execute_raw(&statement, parameters).await
        })
    }

    fn scan(
        &mut self,
        sql: &str,
        parameters: &[Value],
        take: &mut dyn FnMut(Vec<Value>) -> Result<()>,
    ) -> Result<()> {
        let mut rows = self.ask(async |client| {
            let statement = client.prepare_cached(&sql.replace('?', "$")).await?;
            Ok(Box::pin(client.query_raw(&statement, parameters).await?))
        })?;
        while let Some(row) = self.ask(async |_| rows.next().await.transpose())? {
            let value = |(at, column): (usize, &tokio_postgres::Column)| match *column.type_() {
                Type::INT8 => row.try_get::<_, Option<_>>(at).map(|it| it.map(Value::Integer)),
                Type::INT4 => row
                    .try_get::<_, Option<i32>>(at)
                    .map(|it| it.map(|number| Value::Integer(number.into()))),
                Type::BYTEA => row.try_get::<_, Option<_>>(at).map(|it| it.map(Value::Bytes)),
                _ => row.try_get::<_, Option<_>>(at).map(|it| it.map(Value::Text)),
            };
            let values = row
                .columns()
                .iter()
                .enumerate()
                .map(|column| Ok(value(column).map_err(internal)?.unwrap_or(Value::Null)))
                .collect::<Result<_>>()?;
            take(values)?;
        }
        Ok(())
    }
}

impl ToSql for Value {
    fn to_sql(
        &self,
        kind: &Type,
        out: &mut BytesMut,
    ) -> Result<IsNull, Box<dyn std::error::Error + Sync + Send>> {
        match self {
            Self::Null => Ok(IsNull::Yes),
            Self::Integer(number) => number.to_sql_checked(kind, out),
            Self::Text(text) => text.to_sql_checked(kind, out),
            Self::Bytes(bytes) => bytes.to_sql_checked(kind, out),
        }
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}
