//! Carries structs to rows and back, the same for every engine.

use sgard_core::{Code, Error, Result, Timestamp};

use super::engine::{Connection, Value};
use crate::{
    limits::OwnQuotas,
    model::{DocumentPath, HostedId, LiveId, LiveKind, TokenId, UserId},
    policy::{Level, Permission, Role, Scope, Visibility},
};

pub(crate) trait Column {
    fn to_value(&self) -> Value;

    fn from_value(value: Value) -> Option<Self>
    where
        Self: Sized;
}

/// Stores a type as the text that it prints and parses.
macro_rules! stored_as_text {
    ($($name:ty),*) => {$(
        impl $crate::storage::rows::Column for $name {
            fn to_value(&self) -> $crate::storage::engine::Value {
                $crate::storage::engine::Value::Text(self.to_string())
            }

            fn from_value(value: $crate::storage::engine::Value) -> Option<Self> {
                let $crate::storage::engine::Value::Text(text) = value else { return None };
                text.parse().ok()
            }
        }
    )*};
}
pub(crate) use stored_as_text;

stored_as_text!(
    String,
    sgard_core::RevisionId,
    sgard_core::BlobId,
    UserId,
    HostedId,
    TokenId,
    LiveId,
    LiveKind
);
stored_as_text!(Level, Role, Visibility, Scope, Permission, OwnQuotas);

/// Stored with its `~/`. Parsing takes one such prefix off, and must not take a folder called `~`.
impl Column for DocumentPath {
    fn to_value(&self) -> Value {
        self.entry().to_string().to_value()
    }

    fn from_value(value: Value) -> Option<Self> {
        String::from_value(value)?.parse().ok()
    }
}

macro_rules! stored_as_integer {
    ($($name:ty: $to:expr, $from:expr;)*) => {$(
        impl Column for $name {
            fn to_value(&self) -> Value {
                Value::Integer($to(*self))
            }

            fn from_value(value: Value) -> Option<Self> {
                if let Value::Integer(number) = value { $from(number) } else { None }
            }
        }
    )*};
}

stored_as_integer! {
    bool: i64::from, |number| Some(number != 0);
    u32: i64::from, |number| u32::try_from(number).ok();
    u64: |number| i64::try_from(number).unwrap_or(i64::MAX), |number| u64::try_from(number).ok();
    Timestamp: Timestamp::seconds, |number| Timestamp::from_unix(number, 0).ok();
}

/// For parameters only: a borrowed string cannot be read back.
impl Column for &str {
    fn to_value(&self) -> Value {
        Value::Text((*self).into())
    }

    fn from_value(_: Value) -> Option<Self> {
        None
    }
}

impl Column for Vec<u8> {
    fn to_value(&self) -> Value {
        Value::Bytes(self.clone())
    }

    fn from_value(value: Value) -> Option<Self> {
        if let Value::Bytes(bytes) = value { Some(bytes) } else { None }
    }
}

impl<T: Column> Column for Option<T> {
    fn to_value(&self) -> Value {
        self.as_ref().map_or(Value::Null, T::to_value)
    }

    fn from_value(value: Value) -> Option<Self> {
        if value == Value::Null { Some(None) } else { T::from_value(value).map(Some) }
    }
}

pub(super) trait Row: Sized {
    const TABLE: &str;
    /// The columns of the primary key.
    const KEY: &str;
    const COLUMNS: &[&str];

    fn to_values(&self) -> Vec<Value>;

    fn from_values(values: Vec<Value>) -> Option<Self>;
}

/// Declares a struct whose fields are the columns of a table.
macro_rules! row {
    ($(#[$doc:meta])* $name:ident in $table:literal by $key:literal { $($(#[$field_doc:meta])* $field:ident: $type:ty,)* }) => {
        $(#[$doc])*
        #[derive(Clone, PartialEq)]
        pub(crate) struct $name { $($(#[$field_doc])* pub(crate) $field: $type,)* }

        impl $crate::storage::rows::Row for $name {
            const TABLE: &str = $table;
            const KEY: &str = $key;
            const COLUMNS: &[&str] = &[$(stringify!($field),)*];

            fn to_values(&self) -> Vec<$crate::storage::engine::Value> {
                vec![$($crate::storage::rows::Column::to_value(&self.$field),)*]
            }

            fn from_values(values: Vec<$crate::storage::engine::Value>) -> Option<Self> {
                let mut values = values.into_iter();
                Some(Self { $($field: $crate::storage::rows::Column::from_value(values.next()?)?,)* })
            }
        }
    };
}
pub(super) use row;

pub(super) type Parameters<'a> = &'a [&'a dyn Column];

/// A connection that speaks in rows. SQL text is always the program's own; what comes from
/// outside goes in as a parameter.
pub(super) struct Sql<'a>(pub(super) &'a mut dyn Connection);

fn values(parameters: Parameters) -> Vec<Value> {
    parameters.iter().map(|parameter| parameter.to_value()).collect()
}

fn unreadable(what: &str) -> Error {
    Error::new(
        Code::Damaged,
        format!("the daemon's database has an unreadable row in {what}"),
        "restore it from a backup",
    )
}

impl Sql<'_> {
    pub(super) fn execute(&mut self, sql: &str, parameters: Parameters) -> Result<u64> {
        self.0.execute(sql, &values(parameters))
    }

    /// The first column of each row.
    pub(super) fn column<T: Column>(
        &mut self,
        sql: &str,
        parameters: Parameters,
    ) -> Result<Vec<T>> {
        let first = |row: Vec<Value>| {
            row.into_iter().next().and_then(T::from_value).ok_or_else(|| unreadable(sql))
        };
        self.0.query(sql, &values(parameters))?.into_iter().map(first).collect()
    }

    /// The one number that a query gives, or 0 if it gives NULL or no row.
    pub(super) fn number(&mut self, sql: &str, parameters: Parameters) -> Result<u64> {
        Ok(self.column::<Option<u64>>(sql, parameters)?.pop().flatten().unwrap_or(0))
    }

    /// `condition` is what follows WHERE.
    pub(super) fn all<T: Row>(
        &mut self,
        condition: &str,
        parameters: Parameters,
    ) -> Result<Vec<T>> {
        let sql = format!("SELECT {} FROM {} WHERE {condition}", T::COLUMNS.join(", "), T::TABLE);
        let rows = self.0.query(&sql, &values(parameters))?;
        rows.into_iter()
            .map(|row| T::from_values(row).ok_or_else(|| unreadable(T::TABLE)))
            .collect()
    }

    pub(super) fn find<T: Row>(
        &mut self,
        condition: &str,
        parameters: Parameters,
    ) -> Result<Option<T>> {
        Ok(self.all(&format!("{condition} LIMIT 1"), parameters)?.pop())
    }

    pub(super) fn count<T: Row>(&mut self, condition: &str, parameters: Parameters) -> Result<u64> {
        self.number(&format!("SELECT COUNT(*) FROM {} WHERE {condition}", T::TABLE), parameters)
    }

    pub(super) fn delete<T: Row>(
        &mut self,
        condition: &str,
        parameters: Parameters,
    ) -> Result<u64> {
        self.execute(&format!("DELETE FROM {} WHERE {condition}", T::TABLE), parameters)
    }

    /// Adds a row unless its key or another unique value is taken, and says whether it did.
    pub(super) fn insert<T: Row>(&mut self, row: &T) -> Result<bool> {
        self.put(row, "DO NOTHING").map(|added| added == 1)
    }

    /// Adds a row, or replaces the one with its key.
    pub(super) fn save<T: Row>(&mut self, row: &T) -> Result<()> {
        let changes: Vec<String> =
            T::COLUMNS.iter().map(|name| format!("{name} = excluded.{name}")).collect();
        self.put(row, &format!("({}) DO UPDATE SET {}", T::KEY, changes.join(", "))).map(drop)
    }

    fn put<T: Row>(&mut self, row: &T, on_conflict: &str) -> Result<u64> {
        let slots: Vec<String> =
            (1..=T::COLUMNS.len()).map(|number| format!("?{number}")).collect();
        let sql = format!(
            "INSERT INTO {} ({}) VALUES ({}) ON CONFLICT {on_conflict}",
            T::TABLE,
            T::COLUMNS.join(", "),
            slots.join(", ")
        );
        self.0.execute(&sql, &row.to_values())
    }
}
