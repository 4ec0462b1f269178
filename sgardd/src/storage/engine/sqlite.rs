//! The embedded database: SQLite in WAL mode, with one writer and any number of readers.

use std::{
    path::{Path, PathBuf},
    sync::Mutex,
};

use rusqlite::{TransactionBehavior, params_from_iter, types};
use sgard_core::{Code, Error, Result};

use super::{Connection, Engine, MIGRATIONS, Work, migrations_due, value::Value};
use crate::model::locked;

const IDLE_READERS: usize = 8;

const APPEND_ONLY_AUDIT: &str = "
    CREATE TRIGGER IF NOT EXISTS audit_keeps_rows BEFORE DELETE ON audit BEGIN SELECT RAISE(ABORT, 'append only'); END;
    CREATE TRIGGER IF NOT EXISTS audit_keeps_values BEFORE UPDATE ON audit BEGIN SELECT RAISE(ABORT, 'append only'); END;";

pub(crate) struct Sqlite {
    path: PathBuf,
    writer: Mutex<rusqlite::Connection>,
    readers: Mutex<Vec<rusqlite::Connection>>,
}

fn failed(cause: rusqlite::Error) -> Error {
    Error::new(
        Code::Io,
        format!("the daemon's database failed: {cause}"),
        "check the daemon's disk, then try again",
    )
}

fn connect(path: &Path) -> Result<rusqlite::Connection> {
    let connection = rusqlite::Connection::open(path).map_err(failed)?;
    connection.set_prepared_statement_cache_capacity(128);
    let settings =
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON;";
    connection.execute_batch(settings).map_err(failed)?;
    Ok(connection)
}

impl Sqlite {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let writer =
            connect(path).and_then(migrated).map_err(|error| error.about(path.display()))?;
        Ok(Self { path: path.into(), writer: Mutex::new(writer), readers: Mutex::default() })
    }

    /// Whether `open` would change its format.
    pub(crate) fn is_outdated(path: &Path) -> Result<bool> {
        let done = connect(path).and_then(|connection| steps_done(&connection));
        Ok(done.map_err(|error| error.about(path.display()))? < MIGRATIONS.len())
    }
}

fn steps_done(connection: &rusqlite::Connection) -> Result<usize> {
    let done = connection.pragma_query_value(None, "user_version", |row| row.get::<_, u32>(0));
    Ok(done.map_err(failed)? as usize)
}

fn migrated(mut connection: rusqlite::Connection) -> Result<rusqlite::Connection> {
    let transaction =
        connection.transaction_with_behavior(TransactionBehavior::Immediate).map_err(failed)?;
    let due = migrations_due(steps_done(&transaction)?)?;
    if !due.is_empty() {
        for step in due.iter().chain([&APPEND_ONLY_AUDIT]) {
            transaction.execute_batch(step).map_err(failed)?;
        }
        transaction.pragma_update(None, "user_version", MIGRATIONS.len() as u32).map_err(failed)?;
    }
    transaction.commit().map_err(failed)?;
    Ok(connection)
}

impl Engine for Sqlite {
    fn read(&self, work: Work) -> Result<()> {
        let idle = locked(&self.readers).pop();
        let reader = match idle {
            Some(reader) => reader,
            None => connect(&self.path)?,
        };
        let outcome = work(&mut &reader);
        let mut readers = locked(&self.readers);
        if readers.len() < IDLE_READERS {
            readers.push(reader);
        }
        outcome
    }

    fn snapshot(&self, work: Work) -> Result<()> {
        let mut reader = connect(&self.path)?;
        work(&mut &*reader.transaction().map_err(failed)?)
    }

    fn write(&self, work: Work) -> Result<()> {
        let mut writer = locked(&self.writer);
        let transaction =
            writer.transaction_with_behavior(TransactionBehavior::Immediate).map_err(failed)?;
        work(&mut &*transaction)?;
        transaction.commit().map_err(failed)
    }
}

impl rusqlite::ToSql for Value {
    fn to_sql(&self, slot: types::Assign) -> rusqlite::Result<()> {
        match self {
            Self::Null => types::Null.to_sql(slot),
            Self::Integer(number) => number.to_sql(slot),
            Self::Text(text) => text.to_sql(slot),
            Self::Bytes(bytes) => bytes.to_sql(slot),
        }
    }
}

impl Connection for &rusqlite::Connection {
    fn execute(&mut self, sql: &str, parameters: &[Value]) -> Result<u64> {
        let changed = self
            .prepare_cached(sql)
            .and_then(|mut statement| statement.execute(params_from_iter(parameters)));
        changed.map(|count| count as u64).map_err(failed)
    }

    fn scan(
        &mut self,
        sql: &str,
        parameters: &[Value],
        take: &mut dyn FnMut(Vec<Value>) -> Result<()>,
    ) -> Result<()> {
        let mut statement = self.prepare_cached(sql).map_err(failed)?;
        let width = statement.column_count();
        let value = |stored| match stored {
            types::Value::Integer(number) => Value::Integer(number),
            types::Value::Text(text) => Value::Text(text),
            types::Value::Blob(bytes) => Value::Bytes(bytes),
            types::Value::Null | types::Value::Real(_) => Value::Null,
        };
        let rows = statement.query_map(params_from_iter(parameters), |row| {
            (0..width).map(|at| row.get(at).map(value)).collect()
        });
        for row in rows.map_err(failed)? {
            take(row.map_err(failed)?)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_schema_is_migrated_with_its_rows() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("db");
        let old = format!(
            "{} INSERT INTO pushes VALUES ('a','b','owner','d','e','f'); PRAGMA user_version = 1;",
            MIGRATIONS[0]
        );
        rusqlite::Connection::open(&path).unwrap().execute_batch(&old).unwrap();
        let mut rows = Vec::new();
        let sql = "SELECT pushed_by FROM pushes WHERE NOT EXISTS (SELECT 1 FROM users)";
        Sqlite::open(&path)
            .unwrap()
            .read(&mut |database| database.query(sql, &[]).map(|found| rows = found))
            .unwrap();
        assert_eq!(rows, [[Value::Text("owner".into())]]);
    }

    #[test]
    fn an_older_folder_that_is_copied_keeps_its_format() {
        use crate::storage::{DATABASE, Storage};
        let [folder, scratch] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let path = folder.path().join(DATABASE);
        std::fs::create_dir(path.parent().unwrap()).unwrap();
        let old = format!("{} PRAGMA user_version = 1;", MIGRATIONS[0]);
        rusqlite::Connection::open(&path).unwrap().execute_batch(&old).unwrap();
        let open = || Storage::perhaps_serving(folder.path(), scratch.path());

        let (source, _held) = open().unwrap();
        assert!(source.records.users().unwrap().is_empty());
        assert!(Sqlite::is_outdated(&path).unwrap());
        assert!(open().err().unwrap().hint().contains("older"));
    }

    #[test]
    fn a_copy_takes_every_table() {
        let folder = tempfile::tempdir().unwrap();
        let mut tables = Vec::new();
        let sql = "SELECT name FROM sqlite_schema WHERE type = 'table' AND name <> 'secrets' ORDER BY rowid";
        Sqlite::open(&folder.path().join("db"))
            .unwrap()
            .read(&mut |database| database.query(sql, &[]).map(|found| tables = found.concat()))
            .unwrap();
        assert_eq!(
            tables,
            crate::storage::records::copy::TABLES.map(|name| Value::Text(name.into()))
        );
    }

    #[test]
    fn a_later_schema_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("db");
        rusqlite::Connection::open(&path).unwrap().pragma_update(None, "user_version", 99).unwrap();
        assert_eq!(Sqlite::open(&path).err().unwrap().code(), Code::Unsupported);
    }
}
