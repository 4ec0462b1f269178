//! A cache of bounded size, which drops what was least recently used.

use std::{collections::HashMap, hash::Hash, sync::Mutex, time::Instant};

use sgard_core::Result;

use super::locking::locked;

pub(crate) struct LruCache<K, V> {
    most: usize,
    kept: Mutex<HashMap<K, (V, Instant)>>,
}

impl<K: Hash + Eq + Clone, V: Clone> LruCache<K, V> {
    pub(crate) fn new(most: usize) -> Self {
        Self { most, kept: Mutex::default() }
    }

    /// `make` runs without the lock. If two race, both get the first one's value.
    pub(crate) fn get_or_make(&self, key: &K, make: impl FnOnce() -> Result<V>) -> Result<V> {
        if let Some((value, used)) = locked(&self.kept).get_mut(key) {
            *used = Instant::now();
            return Ok(value.clone());
        }
        let made = make()?;
        let mut kept = locked(&self.kept);
        if kept.len() >= self.most
            && let Some(oldest) =
                kept.iter().min_by_key(|(_, (_, used))| *used).map(|(key, _)| key.clone())
        {
            kept.remove(&oldest);
        }
        Ok(kept.entry(key.clone()).or_insert((made, Instant::now())).0.clone())
    }

    pub(crate) fn forget(&self, key: &K) {
        locked(&self.kept).remove(key);
    }
}
