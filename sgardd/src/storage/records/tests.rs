//! What every engine must do, tried through the whole operations.

use sgard_core::Code;

use super::*;
use crate::{
    model::{HostedId, UserId, names},
    policy::{Level, Visibility},
    storage::engine::{Postgres, Schema, Sqlite},
};

/// Makes a schema in a PostgreSQL, and returns the URL that works in it, and its name.
pub(crate) fn in_new_schema(url: &str) -> (String, String) {
    let schema = format!("test_{}", UserId::fresh().unwrap());
    Records::new(Postgres::open(url, Schema::Upgrade).unwrap())
        .write(|sql| sql.execute(&format!("CREATE SCHEMA {schema}"), &[]))
        .unwrap();
    (format!("{url}?options=-csearch_path%3D{schema}"), schema)
}

/// On SQLite, or in a schema of its own in the PostgreSQL that SGARD_TEST_DATABASE names.
fn records() -> (Records, impl Sized) {
    let folder = tempfile::tempdir().unwrap();
    let Ok(url) = std::env::var("SGARD_TEST_DATABASE") else {
        return (Records::new(Sqlite::open(&folder.path().join("db")).unwrap()), folder);
    };
    (Records::new(Postgres::open(&in_new_schema(&url).0, Schema::Upgrade).unwrap()), folder)
}

fn event(action: &str) -> Event {
    let text = String::new;
    Event {
        id: Event::fresh_id(),
        created_at: names::now(),
        actor: "jane".into(),
        actor_level: text(),
        credential: text(),
        address: text(),
        tenant: None,
        repository: None,
        action: action.into(),
        target: text(),
        details: text(),
    }
}

fn actions(records: &Records, action: &str) -> Vec<String> {
    let filter = EventFilter {
        repository: "",
        tenant: None,
        actor: "jane",
        action,
        since: Default::default(),
        until: names::now(),
    };
    records.events(&filter, 0, 100).unwrap().0.into_iter().map(|event| event.action).collect()
}

fn administrator(records: &Records, name: &str) -> UserId {
    let user = User { level: Level::Administrator, ..User::new(UserId::fresh().unwrap(), name) };
    records.create_user(&user, &CredentialChanges::default(), &event("user.created")).unwrap();
    user.id
}

#[test]
fn a_nonce_is_spent_once() {
    let (records, _keep) = records();
    assert_eq!(
        [1, 1, 2].map(|byte| records.spend_nonce(&[byte; 32], names::after(300)).unwrap()),
        [true, false, true]
    );
}

#[test]
fn two_administrators_cannot_disable_each_other_at_once() {
    let (records, _keep) = records();
    let ids = ["a", "b"].map(|name| administrator(&records, name));
    let disable = |user: &mut User| {
        user.disabled = true;
        Ok(())
    };
    let outcomes = std::thread::scope(|threads| {
        let attempts = ids.each_ref().map(|id| {
            threads.spawn(|| {
                records.edit_user(
                    id,
                    &disable,
                    &CredentialChanges::default(),
                    &event("user.disabled"),
                )
            })
        });
        attempts.map(|attempt| attempt.join().unwrap().err().map(|error| error.code()))
    });
    assert!(
        outcomes.contains(&None) && outcomes.contains(&Some(Code::LastAdministrator)),
        "{outcomes:?}"
    );
    assert_eq!(actions(&records, "user"), ["user.disabled", "user.created", "user.created"]);
}

#[test]
fn the_audit_log_cannot_be_changed() {
    let (records, _keep) = records();
    records.log(&event("push")).unwrap();
    for statement in ["DELETE FROM audit", "UPDATE audit SET actor = 'x'"] {
        assert!(records.write(|sql| sql.execute(statement, &[])).is_err());
    }
    assert_eq!((actions(&records, "push").len(), actions(&records, "pus").len()), (1, 0));
}

#[test]
fn a_name_is_free_once_deleted_and_a_quota_counts_the_living() {
    let (records, _keep) = records();
    let owner = administrator(&records, "a");
    let create = |slug| {
        let hosted = Hosted::new(HostedId::fresh().unwrap(), &owner, slug);
        records
            .create_repository(&hosted, Some(2), &event(""))
            .map(|()| hosted.id)
            .map_err(|error| error.code())
    };
    let first = create("x").unwrap();
    assert_eq!(create("x"), Err(Code::AlreadyExists));
    records
        .edit_repository(&first, &|hosted| hosted.deleted_at = Some(names::now()), &event(""))
        .unwrap();
    assert!(create("x").is_ok() && create("y").is_ok());
    assert_eq!(create("z"), Err(Code::QuotaExceeded));
    assert!(
        records.edit_repository(&first, &|hosted| hosted.deleted_at = None, &event("")).is_err()
    );
}

#[test]
fn moving_between_tenants_closes_what_the_old_one_shared() {
    let (records, _keep) = records();
    let owner = administrator(&records, "a");
    let hosted =
        Hosted { visibility: Visibility::Internal, ..Hosted::new(HostedId::first(), &owner, "x") };
    records.create_repository(&hosted, None, &event("")).unwrap();
    for (tenant, expected) in [("one", Visibility::Internal), ("two", Visibility::Private)] {
        records.create_tenant(tenant, &event("")).unwrap();
        let join = |user: &mut User| {
            user.tenant = Some(tenant.into());
            Ok(())
        };
        records.edit_user(&owner, &join, &CredentialChanges::default(), &event("")).unwrap();
        assert_eq!(
            records.repository_named("a", "x").unwrap().unwrap().hosted.visibility,
            expected
        );
    }
}

#[test]
fn a_copy_has_the_same_records_and_a_differing_one_is_noticed() {
    let ((source, _keep), (target, _also)) = (records(), records());
    let owner = administrator(&source, "a");
    source
        .create_repository(&Hosted::new(HostedId::first(), &owner, "x"), None, &event(""))
        .unwrap();
    source.spend_nonce(&[1; 32], names::after(300)).unwrap();
    source.copy_into(&target).unwrap();
    assert!(
        target.repository_named("a", "x").unwrap().is_some()
            && !target.spend_nonce(&[1; 32], names::after(300)).unwrap()
    );
    // A second attempt mends what has gone out of date since the first.
    target.set_stored_bytes(&HostedId::first(), 1).unwrap();
    source.copy_into(&target).unwrap();
    target.log(&event("not in the source")).unwrap();
    assert_eq!(source.copy_into(&target).unwrap_err().code(), Code::Damaged);
}
