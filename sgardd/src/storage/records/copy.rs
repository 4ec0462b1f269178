//! Copies all records from one database to another.

use sgard_core::{Code, Error, Result};
use sha2::{Digest, Sha256};

use super::{Records, credentials::Secret};
use crate::storage::engine::{Connection, Value};

/// The tables to copy, each after those that it refers to. The daemon's keys are copied separately,
/// since the embedded store has them in files.
pub(in crate::storage) const TABLES: [&str; 24] = [
    "used_nonces",
    "pushes",
    "tenants",
    "users",
    "user_groups",
    "group_members",
    "ssh_keys",
    "api_tokens",
    "revocations",
    "tickets",
    "repositories",
    "members",
    "audit",
    "proposals",
    "changesets",
    "reviews",
    "shares",
    "used_live_ids",
    "live_documents",
    "live_access",
    "live_chunks",
    "former_names",
    "spent_refresh_tokens",
    "markings",
];

/// Present while a copy is under way, so that half of one is never served.
const UNFINISHED: &str = "unfinished copy";

/// Gives each of a table's rows to `each`, and returns the sum of their hashes, which does not
/// depend on their order.
fn fingerprint(
    from: &mut dyn Connection,
    table: &str,
    each: &mut dyn FnMut(&[Value]) -> Result<()>,
) -> Result<u128> {
    let mut sum = 0u128;
    from.scan(&format!("SELECT * FROM {table}"), &[], &mut |row| {
        let mut hasher = Sha256::new();
        for value in &row {
            match value {
                Value::Bytes(bytes) => hasher.update(Sha256::digest(bytes)),
                value => hasher.update(format!("{value:?}")),
            }
        }
        let hash = hasher.finalize();
        let first_half =
            hash.iter().take(16).fold(0, |number, &byte| number << 8 | u128::from(byte));
        sum = sum.wrapping_add(first_half);
        each(&row)
    })?;
    Ok(sum)
}

fn insert_row(to: &mut dyn Connection, table: &str, row: &[Value]) -> Result<()> {
    let slots: Vec<String> = (1..=row.len()).map(|number| format!("?{number}")).collect();
    let insert =
        format!("INSERT INTO {table} VALUES ({}) ON CONFLICT DO NOTHING", slots.join(", "));
    to.execute(&insert, row).map(drop)
}

impl Records {
    pub(in crate::storage) fn is_unfinished_copy(&self) -> Result<bool> {
        self.read(|sql| sql.count::<Secret>("name = ?1", &[&UNFINISHED])).map(|count| count > 0)
    }

    pub(in crate::storage) fn mark_copy_unfinished(&self) -> Result<()> {
        self.write(|sql| sql.save(&Secret { name: UNFINISHED.into(), value: Vec::new() }))
    }

    pub(in crate::storage) fn mark_copy_finished(&self) -> Result<()> {
        self.write(|sql| sql.delete::<Secret>("name = ?1", &[&UNFINISHED]).map(drop))
    }

    /// Gives `target` the records as they are at one moment, and reads them back to check them.
    pub(in crate::storage) fn copy_into(&self, target: &Records) -> Result<()> {
        let mut sums = Vec::new();
        self.0.snapshot(&mut |from| {
            target.0.write(&mut |to| {
                // An earlier attempt's rows may be out of date. Audit events never change, and
                // cannot be deleted.
                for table in TABLES.into_iter().rev().filter(|&table| table != "audit") {
                    to.execute(&format!("DELETE FROM {table}"), &[])?;
                }
                let copy = |table| fingerprint(from, table, &mut |row| insert_row(to, table, row));
                sums = TABLES.into_iter().map(copy).collect::<Result<_>>()?;
                Ok(())
            })
        })?;
        target.0.snapshot(&mut |copy| {
            for (table, sum) in TABLES.iter().zip(&sums) {
                if fingerprint(copy, table, &mut |_| Ok(()))? != *sum {
                    return Err(Error::new(
                        Code::Damaged,
                        format!("the copy of the table {table} differs from its source"),
                        "start again with an empty target",
                    ));
                }
            }
            Ok(())
        })
    }
}
