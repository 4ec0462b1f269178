//! Recognises files that have been moved by hand: one that is gone, and a new one with the same
//! content or mostly the same lines.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::Scanner;
use crate::{
    disk,
    machine::Base,
    model::{
        Code, Content, Flag, ManifestPath, Result, Scope, limits,
        merge::has_same_content,
        similarity::{LARGEST_TO_COMPARE, Lines, best_pairs},
    },
    parallel,
    platform::Stat,
    worktree::{Found, is_backup_of},
};

/// How much text is read from each of the two lists, in the search for similar files.
const MOST_BYTES_TO_COMPARE: usize = 64 << 20;

/// Each old path with its new one.
#[derive(Default)]
pub(crate) struct Moved {
    pub(crate) files: Vec<(ManifestPath, ManifestPath)>,
    /// Folders that are gone, and whose files are in one that is new.
    pub(crate) folders: BTreeMap<ManifestPath, ManifestPath>,
    /// New files that have the inode of a secret which is gone, each with that secret. A new file may
    /// get an old inode, so this is no proof of a rename.
    pub(crate) rewritten_secrets: Vec<(ManifestPath, ManifestPath)>,
}

/// The files that have yet to be paired, and the pairs so far.
struct Pairing<'a> {
    gone: BTreeMap<ManifestPath, &'a Base>,
    new: BTreeMap<ManifestPath, Found>,
    pairs: Vec<(ManifestPath, ManifestPath)>,
}

impl Pairing<'_> {
    fn pair(&mut self, from: &ManifestPath, to: &ManifestPath) -> bool {
        // An editor may keep the old file under such a name while it saves the new one.
        if is_backup_of(to, from) || !self.gone.contains_key(from) || !self.new.contains_key(to) {
            return false;
        }
        self.gone.remove(from);
        self.new.remove(to);
        self.pairs.push((from.clone(), to.clone()));
        true
    }
}

impl Scanner<'_> {
    /// `leaves` are the files and links that a walk has found in `area`.
    pub(crate) fn find_moved(&self, leaves: &[ManifestPath], area: &Scope) -> Result<Moved> {
        let new: Vec<&ManifestPath> =
            leaves.iter().filter(|path| self.is_new(path) && !self.is_in_the_way(path)).collect();
        if new.is_empty() {
            return Ok(Moved::default());
        }
        let listed: BTreeSet<&ManifestPath> = leaves.iter().collect();
        let unlisted = self.bases.iter().filter(|base| {
            !listed.contains(base.path()) && area.covers(base.path()) && self.could_have_moved(base)
        });
        let (gone, still_there): (Vec<&Base>, Vec<&Base>) =
            unlisted.partition(|base| self.is_gone(base.path()));
        let respelled = self.respelled(&still_there, &new);
        let mut pairing = Pairing {
            new: self.look_at_new(&new, &gone, &respelled),
            gone: gone.into_iter().map(|base| (base.path().clone(), base)).collect(),
            pairs: respelled,
        };
        self.pair_identical(&mut pairing)?;
        pairing.gone.retain(|path, _| !self.memory.missing.contains(path));
        // An undo has brought these back as they were, which must not take back anyone's later edit.
        let returned: Vec<_> =
            pairing.new.extract_if(.., |path, _| self.memory.returned.contains_key(path)).collect();
        self.pair_similar(&mut pairing);
        pairing.new.extend(
            returned
                .into_iter()
                .filter(|(_, found)| found.stat().is_some_and(|stat| stat.size == 0)),
        );
        let folders = self.moved_folders(&pairing.pairs);
        // An empty file, or one that has been rewritten, is known by the company that it moved in.
        for (path, base) in pairing.gone.clone() {
            let folder = path.ancestors().find_map(|folder| folders.get_key_value(folder));
            if let Some((from, to)) = folder.filter(|_| !base.entry.is(Flag::Locked)) {
                pairing.pair(&path, &path.moved(from, to)?);
            }
        }
        let secrets = pairing.gone.iter().filter(|(path, _)| self.memory.is_secret(path));
        let by_inode: HashMap<u64, &ManifestPath> =
            secrets.filter_map(|(path, base)| Some((base.stat?.inode, path))).collect();
        let suspect = |(path, found): (&ManifestPath, &Found)| {
            Some((path.clone(), (*by_inode.get(&found.stat()?.inode)?).clone()))
        };
        let rewritten_secrets = pairing.new.iter().filter_map(suspect).collect();
        Ok(Moved { files: pairing.pairs, folders, rewritten_secrets })
    }

    /// Whether the repository has changed or dropped a path since its base.
    pub(crate) fn has_moved_on(&self, path: &ManifestPath) -> bool {
        let base = self.bases.get(path.as_str());
        let entry = self.manifest.entries.get(path.as_str());
        base.zip(entry).is_none_or(|(base, entry)| {
            !has_same_content(&base.entry, entry) || base.entry.version != entry.version
        })
    }

    fn could_have_moved(&self, base: &Base) -> bool {
        let path = base.path();
        let is_its_own = match self.manifest.entries.get(path.as_str()) {
            Some(entry) => !entry.is_directory() && self.is_in_use_here(entry),
            None => {
                self.manifest.is_deleted(path)
                    && !self.was_for_others(path)
                    && self.contents.blobs.has_content(&base.entry)
            }
        };
        is_its_own && !base.entry.is_directory() && !self.is_moving(path)
    }

    pub(crate) fn is_gone(&self, path: &ManifestPath) -> bool {
        match self.guard().locate(path) {
            Ok(place) => matches!(Stat::at(&place), Ok(None)),
            Err(error) if error.code() == Code::UnsafePath => {
                let is_a_link = |folder: &str| {
                    self.manifest.entries.get(folder).is_some_and(|entry| entry.target().is_some())
                };
                path.ancestors().any(|folder| is_a_link(folder) || self.guard().is_alias(folder))
            }
            Err(_) => false,
        }
    }

    /// On a disk that ignores case, a file still answers to its old spelling, but is not listed so.
    fn respelled(
        &self,
        unlisted: &[&Base],
        new: &[&ManifestPath],
    ) -> Vec<(ManifestPath, ManifestPath)> {
        let mut by_case: HashMap<String, &ManifestPath> =
            unlisted.iter().map(|base| (base.path().folded(), base.path())).collect();
        let pair =
            |to: &&ManifestPath| Some((by_case.remove(&to.folded())?.clone(), (*to).clone()));
        if unlisted.is_empty() { Vec::new() } else { new.iter().filter_map(pair).collect() }
    }

    fn look_at_new(
        &self,
        new: &[&ManifestPath],
        gone: &[&Base],
        taken: &[(ManifestPath, ManifestPath)],
    ) -> BTreeMap<ManifestPath, Found> {
        let sizes: Option<BTreeSet<u64>> = gone.iter().map(|base| Some(base.stat?.size)).collect();
        let taken: BTreeSet<&ManifestPath> = taken.iter().map(|(_, to)| to).collect();
        let look = |path: &&ManifestPath| {
            // A large file is worth reading only if one of its size is gone.
            let size = self.workspace.stat(path).map_or(0, |stat| stat.size);
            let could_match =
                size <= limits::TEXT_BYTES || sizes.as_ref().is_none_or(|it| it.contains(&size));
            let found = (could_match && !taken.contains(path)).then(|| self.look(path).ok())??;
            Some(((*path).clone(), found))
        };
        let new = if gone.is_empty() { &[] } else { new };
        parallel::map(new, parallel::FILES, look).into_iter().flatten().collect()
    }

    /// Of several with one content, the very same file goes first, and then one of the same name.
    fn pair_identical(&self, pairing: &mut Pairing) -> Result<()> {
        let has_opaque = pairing.gone.values().any(|base| base.entry.is_opaque());
        let mut contents: Vec<(ManifestPath, Stat, Content)> = Vec::new();
        for (path, found) in &pairing.new {
            let (Some(version), Some(stat)) = (found.version(), found.stat()) else { continue };
            contents.push((path.clone(), stat, version.content.clone()));
            if has_opaque {
                contents.push((path.clone(), stat, self.contents.keyed_version(version)?.content));
            }
        }
        type Mark = fn(&ManifestPath, Option<Stat>) -> Option<String>;
        let same_file: Mark =
            |_, stat| stat.map(|stat| format!("{} {}", stat.inode, stat.modified));
        let same_name: Mark = |path, _| Some(path.split().1.into());
        let any: Mark = |_, _| Some(String::new());
        for (mark, is_proof) in [(same_file, true), (same_name, false), (any, false)] {
            let mut gone: BTreeMap<(Content, String), Vec<ManifestPath>> = BTreeMap::new();
            for (path, base) in pairing
                .gone
                .iter()
                .rev()
                .filter(|(path, _)| is_proof || !self.memory.missing.contains(*path))
            {
                if let Some(mark) = mark(path, base.stat) {
                    let content = base.version_on_disk().content.clone();
                    gone.entry((content, mark)).or_default().push(path.clone());
                }
            }
            for (to, stat, content) in contents.iter().filter(|it| is_proof || it.1.size > 0) {
                let key = mark(to, Some(*stat)).map(|mark| (content.clone(), mark));
                if let Some(paths) = key.and_then(|key| gone.get_mut(&key)) {
                    paths.pop_if(|from| pairing.pair(from, to));
                }
            }
        }
        Ok(())
    }

    fn pair_similar(&self, pairing: &mut Pairing) {
        if pairing.gone.is_empty() || pairing.new.is_empty() {
            return;
        }
        // A locked file that has changed is drift, and the next pull would put it back.
        let gone = pairing.gone.iter().filter(|(_, base)| !base.entry.is(Flag::Locked));
        let (old_paths, old) = within_budget(gone.map(|(path, base)| (path, self.lines_of(base))));
        let new = pairing.new.iter().map(|(path, found)| (path, lines_on_disk(found)));
        let (new_paths, new) = within_budget(new);
        // Files of one name are compared by themselves too, since many may share most of their lines.
        let mut namesakes: BTreeMap<&str, [Vec<usize>; 2]> = BTreeMap::new();
        for (side, paths) in [&old_paths, &new_paths].into_iter().enumerate() {
            for (number, path) in paths.iter().enumerate() {
                namesakes.entry(path.split().1).or_default()[side].push(number);
            }
        }
        let all = [(0..old.len()).collect(), (0..new.len()).collect()];
        let pairs_among = |[froms, tos]: &[Vec<usize>; 2]| {
            let texts = [(&old, froms), (&new, tos)]
                .map(|(texts, numbers)| numbers.iter().map(|&at| &texts[at]).collect::<Vec<_>>());
            best_pairs(&texts[0], &texts[1])
                .into_iter()
                .map(|(from, to)| (froms[from], tos[to]))
                .collect::<Vec<_>>()
        };
        for (from, to) in namesakes.values().chain([&all]).flat_map(pairs_among) {
            let [from, to] = [&old_paths[from], &new_paths[to]];
            // A copy of a secret stays held, whatever else it is like.
            if !self.memory.held.contains_key(to) || self.memory.is_secret(from) {
                pairing.pair(from, to);
            }
        }
    }

    /// Whether a file is what the base was, or mostly so.
    pub(crate) fn resembles(&self, base: &Base, found: &Found) -> bool {
        let has_its_lines = || {
            let lines = self.lines_of(base).zip(lines_on_disk(found));
            lines.is_some_and(|(old, new)| !best_pairs(&[&old], &[&new]).is_empty())
        };
        self.is_untouched(base, found) || !base.entry.is(Flag::Locked) && has_its_lines()
    }

    fn lines_of(&self, base: &Base) -> Option<Lines> {
        let entry = &base.entry;
        entry.blob().filter(|_| !entry.is_opaque() || self.may_open || self.is_open(entry))?;
        let source = self.contents.read(entry, LARGEST_TO_COMPARE).ok()?;
        Lines::of(&if entry.is(Flag::Template) {
            self.contents.output(entry).ok()?
        } else {
            source
        })
    }

    fn moved_folders(
        &self,
        files: &[(ManifestPath, ManifestPath)],
    ) -> BTreeMap<ManifestPath, ManifestPath> {
        let mut candidates: BTreeMap<(&str, &str), usize> = BTreeMap::new();
        for (from, to) in files {
            let mut paths = (from.as_str(), to.as_str());
            while let (Some((old, name)), Some((new, new_name))) =
                (paths.0.rsplit_once('/'), paths.1.rsplit_once('/'))
                && name == new_name
            {
                paths = (old, new);
                *candidates.entry(paths).or_default() += 1;
            }
        }
        // Where a folder's files went to several places, it went where most of them did.
        let mut by_count: Vec<_> = candidates.into_iter().collect();
        by_count.sort_by_key(|(_, count)| *count);
        let moved = |((old, new), _): ((&str, &str), usize)| {
            let [old, new]: [ManifestPath; 2] = [old.parse().ok()?, new.parse().ok()?];
            let is_new =
                !new.is_root() && self.manifest.entries.within(new.as_str()).next().is_none();
            (is_new && !old.is_root() && (self.is_gone(&old) || old.folded() == new.folded()))
                .then_some((old, new))
        };
        by_count.into_iter().filter_map(moved).collect()
    }
}

fn lines_on_disk(found: &Found) -> Option<Lines> {
    found.stat().filter(Stat::is_file)?;
    Lines::of(&disk::read_if_present(&found.place, LARGEST_TO_COMPARE).ok()??)
}

fn within_budget<'p>(
    texts: impl Iterator<Item = (&'p ManifestPath, Option<Lines>)>,
) -> (Vec<ManifestPath>, Vec<Lines>) {
    let mut read = 0;
    let texts = texts.filter_map(|(path, lines)| Some((path.clone(), lines?)));
    texts
        .take_while(|(_, lines)| {
            read += lines.bytes;
            read <= MOST_BYTES_TO_COMPARE
        })
        .unzip()
}
