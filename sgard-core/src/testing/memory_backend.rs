//! A `Backend` in memory.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    io::{Cursor, Read},
    sync::{Arc, Condvar, Mutex},
};

use crate::{
    model::{IoContext, RepositoryId, Result, RevisionId, Timestamp, random},
    repository::Repository,
    store::Backend,
};

/// Keeps a repository until it is dropped.
#[derive(Default)]
pub struct MemoryBackend {
    head: Mutex<Option<RevisionId>>,
    objects: Mutex<BTreeMap<String, (Vec<u8>, Timestamp)>>,
    lock: Arc<WriteLock>,
}

/// A `MutexGuard` cannot go to another thread, as a backend's lock must be able to.
#[derive(Default)]
struct WriteLock {
    is_held: Mutex<bool>,
    released: Condvar,
}

struct Held(Arc<WriteLock>);

impl Drop for Held {
    fn drop(&mut self) {
        *self.0.is_held.lock().unwrap() = false;
        self.0.released.notify_one();
    }
}

impl MemoryBackend {
    /// An empty repository on a new one. Large blobs pass through `scratch`.
    pub fn repository(scratch: &std::path::Path) -> Repository {
        Repository::on_backend(Arc::new(Self::default()), RepositoryId(random().unwrap()), scratch)
    }
}

impl Backend for MemoryBackend {
    fn head(&self) -> Result<Option<RevisionId>> {
        Ok(*self.head.lock().unwrap())
    }

    fn advance(&self, expected: Option<RevisionId>, new: Option<RevisionId>) -> Result<bool> {
        let mut head = self.head.lock().unwrap();
        let is_expected = *head == expected;
        if is_expected {
            *head = new;
        }
        Ok(is_expected)
    }

    fn lock(&self) -> Result<Box<dyn Send + Sync>> {
        let is_held = self.lock.is_held.lock().unwrap();
        *self.lock.released.wait_while(is_held, |is_held| *is_held).unwrap() = true;
        Ok(Box::new(Held(self.lock.clone())))
    }

    fn open(&self, name: &str) -> Result<Option<(u64, Box<dyn Read + Send>)>> {
        let Some((bytes, _)) = self.objects.lock().unwrap().get(name).cloned() else {
            return Ok(None);
        };
        Ok(Some((bytes.len() as u64, Box::new(Cursor::new(bytes)))))
    }

    fn details(&self, name: &str) -> Result<Option<(u64, Timestamp)>> {
        Ok(self.objects.lock().unwrap().get(name).map(|(bytes, at)| (bytes.len() as u64, *at)))
    }

    fn present(&self, names: &[String]) -> Result<HashSet<String>> {
        let objects = self.objects.lock().unwrap();
        Ok(names.iter().filter(|name| objects.contains_key(*name)).cloned().collect())
    }

    fn read_small(&self, names: &[String], most_bytes: u64) -> Result<HashMap<String, Vec<u8>>> {
        let objects = self.objects.lock().unwrap();
        let small = |name: &String| {
            let (bytes, _) = objects.get(name)?;
            (bytes.len() as u64 <= most_bytes).then(|| (name.clone(), bytes.clone()))
        };
        Ok(names.iter().filter_map(small).collect())
    }

    fn list(&self, prefix: &str) -> Result<Vec<String>> {
        let objects = self.objects.lock().unwrap();
        Ok(objects.keys().filter(|name| name.starts_with(prefix)).cloned().collect())
    }

    fn put(&self, objects: Vec<(String, Vec<u8>)>) -> Result<()> {
        let dated = objects.into_iter().map(|(name, bytes)| (name, (bytes, Timestamp::now())));
        self.objects.lock().unwrap().extend(dated);
        Ok(())
    }

    fn put_large(&self, name: &str, content: &mut dyn Read) -> Result<()> {
        let mut bytes = Vec::new();
        content.read_to_end(&mut bytes).doing("read", name.as_ref())?;
        self.put(vec![(name.into(), bytes)])
    }

    fn remove(&self, name: &str) -> Result<()> {
        self.objects.lock().unwrap().remove(name);
        Ok(())
    }
}
