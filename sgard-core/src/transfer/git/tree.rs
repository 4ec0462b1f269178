//! Git's trees: changing one, and comparing two. Only the folders on the way are read or written.

use std::collections::BTreeMap;

use super::objects::{Objects, unreadable};
use crate::{
    git_format::{Node, ObjectId},
    model::{Result, limits},
};

/// No tree is followed deeper than this, so that one from outside cannot exhaust the stack.
pub(super) const DEEPEST: usize = 200;

/// What a name in a tree leads to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Item {
    pub(super) node: Node,
    pub(super) id: ObjectId,
}

pub(super) type Listing = BTreeMap<Vec<u8>, Item>;

/// A tree that is being read or changed.
#[derive(Default)]
pub(super) struct Tree {
    stored: Listing,
    /// The folders that have been looked into, which are no longer in `stored`.
    opened: BTreeMap<Vec<u8>, Tree>,
}

/// A file, link or submodule that differs between two trees.
pub(super) struct Difference {
    pub(super) place: Vec<u8>,
    pub(super) old: Option<Item>,
    pub(super) new: Option<Item>,
}

pub(super) fn read_listing(objects: &Objects, id: ObjectId) -> Result<Listing> {
    parse(&objects.read(id, "tree", limits::MANIFEST_BYTES)?).ok_or_else(|| unreadable(id))
}

/// Each line is a mode in octal, a space, a name, a NUL and an id.
pub(super) fn parse(mut body: &[u8]) -> Option<Listing> {
    let mut listing = Listing::new();
    while !body.is_empty() {
        let (mode, rest) = body.split_at(memchr::memchr(b' ', body)?);
        let (name, rest) = rest[1..].split_at(memchr::memchr(0, &rest[1..])?);
        let (id, rest) = rest[1..].split_first_chunk()?;
        let mode = u32::from_str_radix(std::str::from_utf8(mode).ok()?, 8).ok()?;
        let node = match mode & 0o170_000 {
            0o040_000 => Node::Folder,
            0o120_000 => Node::Link,
            0o160_000 => Node::Submodule,
            _ if mode & 0o100 != 0 => Node::Program,
            _ => Node::File,
        };
        listing.insert(name.into(), Item { node, id: *id });
        body = rest;
    }
    Some(listing)
}

pub(super) fn write_listing(objects: &Objects, listing: &Listing) -> Result<ObjectId> {
    let mut lines: Vec<(&Vec<u8>, &Item)> = listing.iter().collect();
    // Git sorts a folder as if its name ended in a slash.
    lines.sort_by_cached_key(|(name, item)| {
        [name.as_slice(), if item.node == Node::Folder { &b"/"[..] } else { b"" }].concat()
    });
    let mut body = Vec::new();
    for (name, item) in lines {
        body.extend([item.node.mode().as_bytes(), b" ", name, b"\0", &item.id].concat());
    }
    objects.write("tree", &body)
}

impl Tree {
    pub(super) fn read(objects: &Objects, id: ObjectId) -> Result<Self> {
        Ok(Self { stored: read_listing(objects, id)?, opened: BTreeMap::new() })
    }

    /// The folder of that name, if there is one.
    fn folder(&mut self, objects: &Objects, name: &[u8]) -> Result<Option<&mut Self>> {
        if let Some(&Item { node: Node::Folder, id }) = self.stored.get(name) {
            self.opened.insert(name.into(), Self::read(objects, id)?);
            self.stored.remove(name);
        }
        Ok(self.opened.get_mut(name))
    }

    /// The folder that `place` lies in, and its name there.
    fn holder<'p>(
        &mut self,
        objects: &Objects,
        place: &'p str,
    ) -> Result<Option<(&mut Self, &'p [u8])>> {
        match place.split_once('/') {
            None => Ok(Some((self, place.as_bytes()))),
            Some((first, rest)) => match self.folder(objects, first.as_bytes())? {
                Some(folder) => folder.holder(objects, rest),
                None => Ok(None),
            },
        }
    }

    /// What is at the place, unless that is a folder.
    pub(super) fn leaf(&mut self, objects: &Objects, place: &str) -> Result<Option<Item>> {
        let item = self.holder(objects, place)?.and_then(|(tree, name)| tree.stored.get(name));
        Ok(item.copied().filter(|item| item.node != Node::Folder))
    }

    pub(super) fn remove_leaf(&mut self, objects: &Objects, place: &str) -> Result<()> {
        if self.leaf(objects, place)?.is_some() {
            self.remove(objects, place)?;
        }
        Ok(())
    }

    /// Removes whatever is at the place, a whole folder too.
    pub(super) fn remove(&mut self, objects: &Objects, place: &str) -> Result<()> {
        if let Some((tree, name)) = self.holder(objects, place)? {
            tree.stored.remove(name);
            tree.opened.remove(name);
        }
        Ok(())
    }

    /// Puts the item at the place, and removes whatever is in its way.
    pub(super) fn put(&mut self, objects: &Objects, place: &str, item: Item) -> Result<()> {
        let Some((first, rest)) = place.split_once('/') else {
            self.opened.remove(place.as_bytes());
            self.stored.insert(place.into(), item);
            return Ok(());
        };
        self.folder(objects, first.as_bytes())?;
        self.stored.remove(first.as_bytes());
        self.opened.entry(first.into()).or_default().put(objects, rest, item)
    }

    pub(super) fn write(self, objects: &Objects) -> Result<ObjectId> {
        write_listing(objects, &self.into_listing(objects)?)
    }

    fn into_listing(mut self, objects: &Objects) -> Result<Listing> {
        for (name, folder) in self.opened {
            let listing = folder.into_listing(objects)?;
            if !listing.is_empty() {
                let id = write_listing(objects, &listing)?;
                self.stored.insert(name, Item { node: Node::Folder, id });
            }
        }
        Ok(self.stored)
    }
}

pub(super) fn differences(
    objects: &Objects,
    old: Option<ObjectId>,
    new: ObjectId,
) -> Result<Vec<Difference>> {
    let mut found = Vec::new();
    let mut to_compare = vec![(Vec::new(), old, Some(new))];
    // A few small trees that name each other many times can spell billions of paths.
    let mut names_seen = 0;
    let read = |id: Option<ObjectId>| id.map_or(Ok(Listing::new()), |id| read_listing(objects, id));
    while let Some((folder, old, new)) = to_compare.pop() {
        let old = read(old)?;
        let new = read(new)?;
        let names = old.keys().chain(new.keys().filter(|name| !old.contains_key(*name)));
        for name in names.filter(|name| old.get(*name) != new.get(*name)) {
            let place = [&folder[..], name].concat();
            names_seen += 1 + place.len() / 64;
            limits::check("paths in a commit", names_seen, limits::ENTRIES)?;
            let sides = [&old, &new].map(|listing| listing.get(name).copied());
            let folders = sides.map(|it| it.filter(|it| it.node == Node::Folder).map(|it| it.id));
            if folders != [None, None] && place.len() < limits::PATH_BYTES as usize {
                to_compare.push(([&place[..], b"/"].concat(), folders[0], folders[1]));
            }
            let [old, new] = sides.map(|it| it.filter(|it| it.node != Node::Folder));
            if old != new {
                found.push(Difference { place, old, new });
            }
        }
    }
    found.sort_by(|a, b| a.place.cmp(&b.place));
    Ok(found)
}
