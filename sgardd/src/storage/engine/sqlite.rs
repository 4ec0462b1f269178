//! The embedded database: SQLite in WAL mode, with one writer and any number of readers.

use std::{
    path::{Path, PathBuf},
    sync::Mutex,
};

use rusqlite::{OpenFlags, TransactionBehavior, params_from_iter, types};
use sgard_core::{Code, Error, Result};

use super::{Connection, Engine, MIGRATIONS, Work, migrations_due, spare::Spare, value::Value};
use crate::model::locked;

const IDLE_READERS: usize = 8;

const APPEND_ONLY_AUDIT: &str = "
    CREATE TRIGGER IF NOT EXISTS audit_keeps_rows BEFORE DELETE ON audit BEGIN SELECT RAISE(ABORT, 'append only'); END;
    CREATE TRIGGER IF NOT EXISTS audit_keeps_values BEFORE UPDATE ON audit BEGIN SELECT RAISE(ABORT, 'append only'); END;";

pub(crate) struct Sqlite {
    path: PathBuf,
    writer: Mutex<rusqlite::Connection>,
    readers: Mutex<Vec<rusqlite::Connection>>,
    spare: Spare,
}

fn failed(cause: rusqlite::Error) -> Error {
    Error::new(
        Code::Io,
        format!("the daemon's database failed: {cause}"),
        "check the daemon's disk, then try again",
    )
}

/// Only `Sqlite::open` may make the file. Elsewhere a new one would hide the loss of the old.
fn connect(path: &Path) -> Result<rusqlite::Connection> {
    connect_with(path, OpenFlags::default() - OpenFlags::SQLITE_OPEN_CREATE)
}

fn connect_with(path: &Path, flags: OpenFlags) -> Result<rusqlite::Connection> {
    let connection = rusqlite::Connection::open_with_flags(path, flags).map_err(failed)?;
    connection.set_prepared_statement_cache_capacity(128);
    // Deleted rows are overwritten, since a proposal may have held a secret.
    let settings = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON;
        PRAGMA secure_delete = ON;";
    connection.execute_batch(settings).map_err(failed)?;
    Ok(connection)
}

impl Sqlite {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let spare = Spare::at(path.with_file_name("spare"));
        let open = || connect_with(path, OpenFlags::default()).and_then(migrated);
        let writer = match open() {
            Err(error) if error.code() == Code::Io && spare.release() => open(),
            opened => opened,
        };
        let writer = Mutex::new(writer.map_err(|error| error.about(path.display()))?);
        Ok(Self { path: path.into(), writer, readers: Mutex::default(), spare })
    }

    /// An open file that has been deleted still takes writes, which are lost when it is closed.
    fn require_file(&self) -> Result<()> {
        if self.path.exists() {
            return Ok(());
        }
        Err(Error::new(
            Code::Unreachable,
            "the daemon's database is gone from its folder",
            "stop the daemon, and bring a backup into a new folder with `sgardd restore --repo NEW BACKUP`",
        ))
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
    if !due.is_empty() && due.len() < MIGRATIONS.len() {
        // An older daemon left deleted rows in the file. Without the room for this they stay a while.
        let _ = connection.execute_batch("VACUUM");
    }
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
        self.require_file()?;
        let mut writer = locked(&self.writer);
        match transact(&mut writer, work) {
            Err(error) if error.code() == Code::Io && self.spare.release() => {
                // Once its log is copied back, SQLite writes over that and does not grow it.
                let _ = checkpoint(&writer, "RESTART");
                transact(&mut writer, work)
            }
            outcome => outcome,
        }
    }

    fn check(&self) -> Result<()> {
        self.require_file().and_then(|()| self.spare.require_room())
    }

    fn require_room(&self) -> Result<()> {
        self.spare.require_room()
    }

    /// The log still has the pages as they were before their rows were deleted.
    fn scrub(&self) -> Result<()> {
        checkpoint(&locked(&self.writer), "TRUNCATE")
    }
}

fn transact(writer: &mut rusqlite::Connection, work: Work) -> Result<()> {
    let transaction =
        writer.transaction_with_behavior(TransactionBehavior::Immediate).map_err(failed)?;
    work(&mut &*transaction)?;
    transaction.commit().map_err(failed)
}

fn checkpoint(writer: &rusqlite::Connection, mode: &str) -> Result<()> {
    writer.query_row(&format!("PRAGMA wal_checkpoint({mode})"), [], |_| Ok(())).map_err(failed)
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
