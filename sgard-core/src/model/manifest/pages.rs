//! A manifest's entries, sorted by path and cut into shared pages.
//!
//! Where a page ends depends on its paths alone, so equal sets of entries always have equal
//! pages. A change copies and rehashes one page, and two versions are compared only where their
//! pages differ. That keeps the cost of a revision in step with the change, however large the
//! repository is.

use std::{
    cmp::Ordering,
    sync::{Arc, OnceLock},
};

use sha2::{Digest, Sha256};

use super::entry::Entry;
use crate::{
    model::{
        codec::{Put, Reader, malformed},
        error::Result,
        ids::{Hash, sha256},
        path::ManifestPath,
    },
    parallel,
};

/// One path in 128 ends a page, on average.
fn ends_page(path: &ManifestPath) -> bool {
    crc32fast::hash(path.as_str().as_bytes()).is_multiple_of(128)
}

/// A run of entries in order of path. It is never empty.
#[derive(Debug, Clone)]
pub(crate) struct Page {
    pub(crate) entries: Vec<Entry>,
    digest: OnceLock<Hash>,
}

impl Page {
    fn new(entries: Vec<Entry>) -> Arc<Self> {
        Arc::new(Self { entries, digest: OnceLock::new() })
    }

    fn last_path(&self) -> &ManifestPath {
        &self.entries[self.entries.len() - 1].path
    }

    fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.entries.len() * 96);
        for entry in &self.entries {
            entry.encode(&mut bytes);
        }
        bytes
    }

    fn digest(&self) -> &Hash {
        self.digest.get_or_init(|| sha256(&self.encode()))
    }

    fn decode(bytes: &[u8]) -> Result<Arc<Self>> {
        let mut from = Reader::new(bytes);
        let mut entries = Vec::with_capacity(bytes.len() / 64);
        while !from.rest().is_empty() {
            entries.push(Entry::decode(&mut from)?);
        }
        if entries.is_empty() {
            return Err(malformed("an empty page"));
        }
        Ok(Arc::new(Self { entries, digest: sha256(bytes).into() }))
    }

    fn search(&self, path: &str) -> Result<usize, usize> {
        self.entries.binary_search_by(|entry| entry.path.as_str().cmp(path))
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Entries(Vec<Arc<Page>>);

impl Entries {
    pub(crate) fn pages(&self) -> &[Arc<Page>] {
        &self.0
    }

    pub(crate) fn len(&self) -> usize {
        self.0.iter().map(|page| page.entries.len()).sum()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Entry> {
        self.0.iter().flat_map(|page| &page.entries)
    }

    /// The page that would hold `path`; one past the last if `path` sorts after everything.
    fn page_of(&self, path: &str) -> usize {
        self.0.partition_point(|page| page.last_path().as_str() < path)
    }

    pub(crate) fn get(&self, path: &str) -> Option<&Entry> {
        let page = self.0.get(self.page_of(path))?;
        page.search(path).ok().map(|at| &page.entries[at])
    }

    /// The entries strictly beneath a folder.
    pub(crate) fn beneath(&self, folder: &str) -> impl Iterator<Item = &Entry> + use<'_> {
        let prefix = format!("{folder}/");
        let pages = &self.0[self.page_of(&prefix)..];
        let skip = pages.first().map_or(0, |page| page.search(&prefix).unwrap_or_else(|at| at));
        let entries = pages.iter().flat_map(|page| &page.entries).skip(skip);
        entries.take_while(move |entry| entry.path.as_str().starts_with(&prefix))
    }

    /// The entry at a path, and those beneath it.
    pub(crate) fn within(&self, path: &str) -> impl Iterator<Item = &Entry> + use<'_> {
        self.get(path).into_iter().chain(self.beneath(path))
    }

    /// A page's entries, to be changed: the page is copied if it is shared, and loses its digest.
    fn edit(&mut self, page: usize) -> &mut Vec<Entry> {
        let page = Arc::make_mut(&mut self.0[page]);
        page.digest.take();
        &mut page.entries
    }

    pub(crate) fn insert(&mut self, entry: Entry) {
        let mut page = self.page_of(entry.path.as_str());
        // A path that sorts after everything joins the last page, unless that page has ended.
        if page == self.0.len() {
            if self.0.last().is_none_or(|last| ends_page(last.last_path())) {
                self.0.push(Page::new(vec![entry]));
                return;
            }
            page -= 1;
        }
        match self.0[page].search(entry.path.as_str()) {
            Ok(at) if self.0[page].entries[at] == entry => {}
            Ok(at) => self.edit(page)[at] = entry,
            Err(at) => {
                let splits = ends_page(&entry.path);
                let entries = self.edit(page);
                entries.insert(at, entry);
                if splits && at + 1 < entries.len() {
                    let tail = entries.split_off(at + 1);
                    self.0.insert(page + 1, Page::new(tail));
                }
            }
        }
    }

    pub(crate) fn remove(&mut self, path: &str) -> Option<Entry> {
        let page = self.page_of(path);
        let at = self.0.get(page)?.search(path).ok()?;
        let removed = self.edit(page).remove(at);
        if self.0[page].entries.is_empty() {
            self.0.remove(page);
        } else if ends_page(&removed.path) && page + 1 < self.0.len() {
            // The path that ended this page is gone, so the page runs on into the next.
            let next = self.0.remove(page + 1);
            self.edit(page).extend_from_slice(&next.entries);
        }
        Some(removed)
    }

    pub(crate) fn digest(&self) -> Hash {
        let mut hasher = Sha256::new();
        for page in &self.0 {
            hasher.update(page.digest());
        }
        hasher.finalize().into()
    }

    /// The entries that differ, as (here, there), in order of path.
    pub(crate) fn differences<'a>(
        &'a self,
        other: &'a Self,
    ) -> Vec<(Option<&'a Entry>, Option<&'a Entry>)> {
        let unshared = |of: &'a Self, against: &'a Self| {
            let shared = move |page: &Arc<Page>| {
                let twin = against.0.get(against.page_of(page.last_path().as_str()));
                twin.is_some_and(|twin| Arc::ptr_eq(page, twin) || page.digest() == twin.digest())
            };
            of.0.iter().filter(move |page| !shared(page)).flat_map(|page| &page.entries).peekable()
        };
        let mut here = unshared(self, other);
        let mut there = unshared(other, self);
        let mut differences = Vec::new();
        loop {
            let order = match (here.peek(), there.peek()) {
                (None, None) => return differences,
                (Some(_), None) => Ordering::Less,
                (None, Some(_)) => Ordering::Greater,
                (Some(left), Some(right)) => left.path.cmp(&right.path),
            };
            let left = here.next_if(|_| order.is_le());
            let right = there.next_if(|_| order.is_ge());
            if left != right {
                differences.push((left, right));
            }
        }
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.put_count(self.0.len());
        for page in &self.0 {
            out.put_bytes(&page.encode());
        }
    }

    /// The order and the cuts are not checked here: the caller compares the digest.
    pub(crate) fn decode(from: &mut Reader) -> Result<Self> {
        let pages = (0..from.count()?).map(|_| from.bytes()).collect::<Result<Vec<_>>>()?;
        let decoded = parallel::map(&pages, 16, |bytes| Page::decode(bytes));
        Ok(Self(decoded.into_iter().collect::<Result<_>>()?))
    }
}
