//! A cloud drive, as Dropbox, Syncthing and iCloud behave: each machine has a copy of the folder, and
//! files go between the copies one at a time, late, and in any order. There is no lock.

use std::collections::{BTreeMap, BTreeSet};

use super::*;

/// What the drive does when two machines have changed one file.
#[derive(Clone, Copy, Debug)]
pub(super) enum Clash {
    /// The first to arrive keeps the name, and the other becomes a conflicted copy.
    FirstWins,
    /// The other way round.
    LastWins,
    /// The last to arrive replaces the other without a trace.
    Overwrites,
}

impl Clash {
    pub(super) const ALL: [Self; 3] = [Self::FirstWins, Self::LastWins, Self::Overwrites];
}

/// A file's content, or `None` once it is deleted, and how often it has changed.
#[derive(Clone, Default, PartialEq)]
struct Version {
    number: u32,
    bytes: Option<Vec<u8>>,
}

pub(super) struct Cloud {
    clash: Clash,
    server: BTreeMap<String, Version>,
    /// Each machine's folder, with the versions that it last agreed on with the server.
    copies: Vec<(PathBuf, BTreeMap<String, Version>)>,
    clashes: u32,
}

impl Cloud {
    pub(super) fn new(world: &World, machines: usize, clash: Clash) -> Self {
        let copy = |who| {
            let drive = world.path().join(format!("cloud{who}"));
            fs::create_dir(&drive).unwrap();
            (drive.join("dots"), BTreeMap::new())
        };
        Self {
            clash,
            server: BTreeMap::new(),
            copies: (0..machines).map(copy).collect(),
            clashes: 0,
        }
    }

    pub(super) fn folder(&self, who: usize) -> PathBuf {
        self.copies[who].0.clone()
    }

    /// The files that are to go up from a machine or down to it. Their names are mostly hashes of
    /// random keys, so the order goes by what a seed decides.
    pub(super) fn pending(&self, who: usize) -> Vec<String> {
        let (folder, agreed) = &self.copies[who];
        let here = tree(folder);
        let names: BTreeSet<&String> = here.keys().chain(self.server.keys()).collect();
        let is_pending = |name: &&String| {
            let agreed = agreed.get(*name).cloned().unwrap_or_default();
            here.get(*name) != agreed.bytes.as_ref()
                || self.server.get(*name).is_some_and(|it| it.number != agreed.number)
        };
        let mut pending: Vec<String> = names.into_iter().filter(is_pending).cloned().collect();
        pending.sort_by_key(|name| {
            let bytes = here.get(name).or(self.server.get(name).and_then(|it| it.bytes.as_ref()));
            let words =
                name.split('/').filter(|part| !part.bytes().all(|it| it.is_ascii_hexdigit()));
            (words.collect::<String>(), bytes.map(Vec::len))
        });
        pending
    }

    /// Brings one file of one machine into agreement with the server.
    pub(super) fn carry(&mut self, who: usize, name: &str) {
        let here = fs::read(self.folder(who).join(name)).ok();
        let agreed = self.copies[who].1.get(name).cloned().unwrap_or_default();
        let there = self.server.get(name).cloned().unwrap_or_default();
        let is_changed_here = here != agreed.bytes && here != there.bytes;
        let is_changed_there = there.number != agreed.number;
        // An edit beats a deletion.
        match (here, there.bytes.clone()) {
            _ if !is_changed_here => {}
            (None, _) if is_changed_there => {}
            (Some(ours), Some(theirs)) if is_changed_there => match self.clash {
                Clash::FirstWins => self.keep_copy(name, ours),
                Clash::LastWins => {
                    self.keep_copy(name, theirs);
                    self.upload(name, Some(ours));
                }
                Clash::Overwrites => self.upload(name, Some(ours)),
            },
            (here, _) => self.upload(name, here),
        }
        self.write(who, name, self.server.get(name).cloned().unwrap_or_default());
    }

    /// Leaves the first half of a file that is on its way down, as some drives do for a while.
    pub(super) fn carry_half(&mut self, who: usize, name: &str) {
        let agreed = self.copies[who].1.get(name).cloned().unwrap_or_default();
        let is_untouched = fs::read(self.folder(who).join(name)).ok() == agreed.bytes;
        if let Some(bytes) = self.server.get(name).and_then(|it| it.bytes.clone())
            && is_untouched
        {
            let bytes = Some(bytes[..bytes.len() / 2].into());
            self.write(who, name, Version { bytes, ..agreed });
        }
    }

    fn upload(&mut self, name: &str, bytes: Option<Vec<u8>>) {
        let version = self.server.entry(name.into()).or_default();
        *version = Version { number: version.number + 1, bytes };
    }

    fn keep_copy(&mut self, name: &str, bytes: Vec<u8>) {
        self.clashes += 1;
        let (stem, ending) = name.split_at(name.find(".yaml").unwrap_or(name.len()));
        let mark = match self.clashes % 3 {
            0 => format!(" (b's conflicted copy {})", self.clashes),
            1 => format!(".sync-conflict-20260101-{}-ABCDEFG", self.clashes),
            _ => format!(" {}", self.clashes),
        };
        self.upload(&format!("{stem}{mark}{ending}"), Some(bytes));
    }

    fn write(&mut self, who: usize, name: &str, version: Version) {
        let path = self.folder(who).join(name);
        if fs::read(&path).ok() != version.bytes {
            let _ = fs::remove_file(&path);
            if let Some(bytes) = &version.bytes {
                fs::create_dir_all(path.parent().unwrap()).unwrap();
                fs::write(&path, bytes).unwrap();
            }
        }
        self.copies[who].1.insert(name.into(), version);
    }

    /// Carries none, some or all of each machine's files. `may_cut` says which can be left half there.
    pub(super) fn stir(&mut self, random: &mut fastrand::Rng, may_cut: &dyn Fn(&str) -> bool) {
        for _ in 0..2 * self.copies.len() {
            let who = random.usize(..self.copies.len());
            let share = [0, 3, 7, 10][random.usize(..4)];
            let mut luck = random.fork();
            for name in if share == 0 { Vec::new() } else { self.pending(who) } {
                if luck.u8(..10) < share {
                    self.carry(who, &name);
                } else if luck.u8(..10) == 0 && may_cut(&name) {
                    self.carry_half(who, &name);
                }
            }
        }
    }

    /// Makes the machine one that has only just joined, and has downloaded nothing.
    pub(super) fn forget(&mut self, who: usize) {
        self.copies[who].1.clear();
    }

    /// Carries all of one machine's files.
    pub(super) fn connect(&mut self, who: usize) {
        self.pending(who).iter().for_each(|name| self.carry(who, name));
    }

    /// Goes on until every copy is the same.
    pub(super) fn finish(&mut self) {
        while let Some(who) = (0..self.copies.len()).find(|&who| !self.pending(who).is_empty()) {
            self.connect(who);
        }
    }

    /// Every file that the server or any machine has.
    pub(super) fn everything(&self) -> Vec<Vec<u8>> {
        let on_machines = self.copies.iter().flat_map(|(folder, _)| tree(folder).into_values());
        on_machines.chain(self.server.values().filter_map(|it| it.bytes.clone())).collect()
    }
}
