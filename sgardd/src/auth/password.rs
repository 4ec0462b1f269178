//! Passwords, kept as Argon2id hashes.

use std::sync::{Condvar, Mutex, PoisonError};

use argon2::{Argon2, PasswordHasher, PasswordVerifier};
use sgard_core::{Code, Error, Result};

use crate::model::{
    errors::{internal, invalid},
    locked,
};

const SHORTEST: usize = 10;
const LONGEST: usize = 1024;
/// Each hash takes 19 MiB, so only a few run at once, and only a few more wait.
const AT_ONCE: usize = 4;
const WAITING: usize = 64;

pub(crate) fn hash(password: &str) -> Result<String> {
    if password.chars().count() < SHORTEST || password.len() > LONGEST {
        return Err(invalid(
            format!("a password needs {SHORTEST} to {LONGEST} characters"),
            "choose another",
        ));
    }
    in_turn(|| Argon2::default().hash_password(password.as_bytes()))?
        .map(|hash| hash.to_string())
        .map_err(internal)
}

/// Takes as long with no hash as with one, so that the time does not tell who has an account.
pub(crate) fn matches(hash: Option<&str>, password: &str) -> Result<bool> {
    in_turn(|| match hash {
        _ if password.len() > LONGEST => false,
        Some(hash) => Argon2::default().verify_password(password.as_bytes(), hash).is_ok(),
        None => {
            let _ = std::hint::black_box(Argon2::default().hash_password(password.as_bytes()));
            false
        }
    })
}

/// How many hashes are being computed, and how many wait for their turn.
struct Load {
    running: usize,
    waiting: usize,
}

/// Runs `work` once fewer than `AT_ONCE` others are running, unless the queue is full.
fn in_turn<T>(work: impl FnOnce() -> T) -> Result<T> {
    static LOAD: Mutex<Load> = Mutex::new(Load { running: 0, waiting: 0 });
    static FREED: Condvar = Condvar::new();
    let mut load = locked(&LOAD);
    if load.waiting >= WAITING {
        return Err(Error::new(
            Code::RateLimited,
            "too many passwords are being checked",
            "try again in 2 s",
        )
        .with_detail("retry_after", 2));
    }
    load.waiting += 1;
    load = FREED
        .wait_while(load, |load| load.running >= AT_ONCE)
        .unwrap_or_else(PoisonError::into_inner);
    load.waiting -= 1;
    load.running += 1;
    drop(load);
    let result = work();
    locked(&LOAD).running -= 1;
    FREED.notify_one();
    Ok(result)
}
