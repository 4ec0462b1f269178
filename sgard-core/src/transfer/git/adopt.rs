//! Makes a revision of a commit that someone else made on the branch: a web edit, or a merged pull
//! request. Like any outside edit it keeps every attribute, and never turns ciphertext into content.
//!
//! The revision depends on the commit alone, down to its time and its key. Machines that meet the
//! same commit therefore make the same revision, and have nothing to merge.

use super::{
    beyond::{changes_beyond, differs_from},
    cache::Cache,
    commit::Commit,
    copies::{PutBack, Signs, item_of, note_content},
    layout::{self, path_at, shown_at},
    moves::find_moves,
    stale::{is_stale, merge_stale},
    tree::{Difference, Item, differences},
};
use crate::{
    git_format::{Node, ObjectId},
    model::{
        ADOPTED, Author, Code, Content, Delta, Entry, Error, Flag, Manifest, ManifestPath, Mode,
        NEVER, ONLY, Outcome, Reason, Result, Revision, RevisionId, Signer, Timestamp, Version,
        limits,
        manifest::settings::{ENCRYPTED_MIRRORS, MIRRORS, RELEASED},
    },
    repository::{LastEntries, Repository, rising},
    secrets::{CredentialScan, Key, WITHHELD},
    store::Object,
    worktree::Ignore,
};

/// No more of the remarks on commits are kept for the user.
const MOST_REMARKS: usize = 50;
const AUTHOR_CHARACTERS: usize = 200;
const MESSAGE_CHARACTERS: usize = 10_000;

/// Where a file that is new on the host is tracked.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum NewFiles {
    InMirrors,
    /// As in a checkout.
    Anywhere,
}

struct Adoption<'a> {
    cache: &'a Cache,
    repository: &'a Repository,
    head: RevisionId,
    recorded: &'a Manifest,
    edited: Manifest,
    time: Timestamp,
    new_files: NewFiles,
    ignore: Ignore,
    last_entries: LastEntries,
    /// If the commit may be a changed copy of sgard's own, as an amend or a squash leaves: the
    /// entries of any revision that came with it. Its files may be ciphertext or templates.
    copied: Option<Vec<Entry>>,
}

/// What someone else's commit comes to.
pub(super) enum Adopted {
    /// The revision that shows it. There is none on a branch that has never had one.
    As(Option<RevisionId>),
    /// Nothing, on this machine: it is a copy of this revision's commit, which cannot be put back.
    Lacks(RevisionId),
}

/// `head` shows `parent`. It shows the commit too, if that changes nothing that is tracked.
pub(super) fn adopt(
    cache: &Cache,
    repository: &Repository,
    mut head: Option<RevisionId>,
    (parent, commit): (Option<ObjectId>, ObjectId),
    new_files: NewFiles,
) -> Result<Adopted> {
    let old_tree = parent.map(|parent| Commit::read(&cache.objects, parent)).transpose()?;
    let commit = Commit::read(&cache.objects, commit)?;
    let mut changes = differences(&cache.objects, old_tree.map(|it| it.tree), commit.tree)?;
    let signs = Signs::of(cache, &commit, &changes)?;
    let is_rewritten = cache.index().has_lost_commits;
    match signs.put_back(cache, repository, head, commit.tree)? {
        // A rebase that reorders commits repeats an older revision after a newer one.
        PutBack::Nothing if is_rewritten => {
            for repeated in signs.revisions() {
                let manifest = repository.manifest_at(repeated)?;
                changes.retain(|change| differs_from(cache, &manifest, change));
            }
        }
        PutBack::Nothing => {}
        PutBack::Lacks(revision) => return Ok(Adopted::Lacks(revision)),
        PutBack::UpTo(revision) => {
            changes = changes_beyond(cache, repository, head, revision, changes)?;
            head = Some(revision);
        }
    }
    let Some(head) = head else { return Ok(Adopted::As(None)) };
    let recorded = repository.manifest_at(head)?;
    let mut adoption = Adoption {
        cache,
        repository,
        head,
        recorded: &recorded,
        edited: recorded.clone(),
        time: commit.time(),
        new_files,
        ignore: Ignore::new(&recorded),
        last_entries: LastEntries::new(repository, Some(head)),
        copied: signs.entries(),
    };
    adoption.apply(&changes)?;
    if adoption.edited.same_contents(&recorded) {
        return Ok(Adopted::As(Some(head)));
    }
    Ok(Adopted::As(Some(adoption.record(&commit)?)))
}

impl Adoption<'_> {
    fn apply(&mut self, changes: &[Difference]) -> Result<()> {
        let mut gone = Vec::new();
        let mut added = Vec::new();
        for &Difference { ref place, old, new } in changes {
            let Some(path) = path_at(place) else { continue };
            let tracked = self.recorded.entries.get(path.as_str());
            match (tracked.filter(|entry| shown_at(entry).is_some()), old, new) {
                (Some(entry), old, Some(new)) => self.change(entry, old, new)?,
                (Some(entry), Some(old), None) => gone.push((entry, old)),
                (None, old, Some(new)) => added.push((path, old, new)),
                _ => {}
            }
        }
        // Whoever empties the branch has not asked every machine to delete its files.
        if changes
            .iter()
            .any(|change| change.place == layout::ID.as_bytes() && change.new.is_none())
        {
            let why =
                "a commit removed .sgard from the branch, so the files that it removed are kept";
            self.remark("~", why, "`sg remove --delete PATH` deletes a file everywhere");
            gone.clear();
        }
        let old_items = Vec::from_iter(gone.iter().map(|(_, item)| *item));
        let new_items = Vec::from_iter(added.iter().map(|(.., item)| *item));
        let moves = find_moves(&self.cache.objects, &old_items, &new_items);
        for (number, &(entry, old)) in gone.iter().enumerate() {
            if !is_stale(self.cache, entry, Some(old)) {
                self.edited.delete(&entry.path, self.time);
            } else if !moves.values().any(|&from| from == number) {
                let why = "an older version of it was deleted on the git host, so it stays";
                self.remark(&entry.path, why, "`sg remove --delete PATH` deletes it everywhere");
            }
        }
        for (number, (path, old, new)) in added.into_iter().enumerate() {
            match moves.get(&number) {
                Some(&from) => self.rename(gone[from], &path, new)?,
                None if self.may_track(&path) || self.is_back(&path, new)? => {
                    self.add(path, new)?
                }
                None if old.is_none() => self.leave_on_the_host(&path),
                None => {}
            }
        }
        Ok(())
    }

    /// Whether it is a deleted file just as it was, as a revert of the deletion brings.
    fn is_back(&self, path: &ManifestPath, item: Item) -> Result<bool> {
        if !self.recorded.is_deleted(path) || !self.has_room_for(path) {
            return Ok(false);
        }
        Ok(self
            .last_entries
            .last_entry(path)?
            .is_some_and(|last| item_of(self.cache, &last) == Some(item)))
    }

    fn remark(&self, path: impl ToString, why: &str, hint: impl Into<String>) {
        let untold = &mut self.cache.index().untold;
        if untold.len() < MOST_REMARKS {
            untold.push((path.to_string(), Error::new(Code::Skipped, why, hint)));
        }
    }

    fn leave_on_the_host(&self, path: &ManifestPath) {
        let why = "it was added on the git host, outside what is mirrored, so it stays there";
        self.remark(path, why, "to sync it, put a copy in its place here and add that");
    }

    /// Whether a checkpoint would pick up a new file there.
    fn may_track(&self, path: &ManifestPath) -> bool {
        let is_within = |section| self.recorded.settings.keys(section).any(|it| path.is_within(it));
        let is_mirrored = match self.new_files {
            NewFiles::InMirrors => is_within(MIRRORS),
            NewFiles::Anywhere => !path.is_absolute(),
        };
        is_mirrored
            && !is_within(RELEASED)
            && !self.ignore.covers(path, false)
            && self.has_room_for(path)
    }

    fn has_room_for(&self, path: &ManifestPath) -> bool {
        let entries = &self.edited.entries;
        let is_a_leaf = |above| entries.get(above).is_some_and(|entry| !entry.is_directory());
        entries.get(path.as_str()).is_none()
            && entries.beneath(path.as_str()).next().is_none()
            && !path.ancestors().any(is_a_leaf)
    }

    fn change(&mut self, entry: &Entry, old: Option<Item>, item: Item) -> Result<()> {
        let Some(version) = self.version_of(item, Some(entry))? else { return Ok(()) };
        let mut changed = entry.clone();
        changed.version = version;
        if changed.version.content != entry.version.content {
            if entry.is_encrypted() {
                self.refuse_as_encrypted(&entry.path);
                return Ok(());
            }
            let is_a_link_now = entry.is(Flag::Template) && changed.blob().is_none();
            if is_a_link_now || self.is_opaque(&changed, item)? {
                self.refuse_as_opaque(&entry.path);
                return Ok(());
            }
            changed.updated = self.time;
            if is_stale(self.cache, entry, old) {
                changed = self.merge(old, entry, &changed)?;
            }
        }
        self.edited.track(changed);
        Ok(())
    }

    /// The entry that stands after a stale change. Any conflict is recorded.
    fn merge(&mut self, old: Option<Item>, latest: &Entry, changed: &Entry) -> Result<Entry> {
        let version = old.map(|old| self.version_of(old, Some(latest))).transpose()?.flatten();
        let base = version.map(|version| {
            let mut base = latest.clone();
            base.version = version;
            base
        });
        let Outcome { entry, conflict } = merge_stale(self.cache, base.as_ref(), latest, changed)?;
        if let Some(conflict) = conflict {
            conflict.record_in(&mut self.edited);
        }
        Ok(entry)
    }

    fn add(&mut self, path: ManifestPath, item: Item) -> Result<()> {
        let Some(version) = self.version_of(item, None)? else { return Ok(()) };
        let mut entry = Entry::new(path.clone(), version, self.time);
        let is_deleted = self.recorded.is_deleted(&path);
        let last = if is_deleted { self.last_entries.last_entry(&path)? } else { None };
        let settings = &self.recorded.settings;
        // The deletion is taken back.
        if let Some(last) = last.as_ref().filter(|it| it.version.content == entry.version.content) {
            entry = last.clone();
            entry.updated = self.time;
        } else if last.as_ref().is_some_and(Entry::is_encrypted)
            || settings.keys(ENCRYPTED_MIRRORS).any(|folder| path.is_within(folder))
        {
            self.refuse_as_encrypted(&path);
            return Ok(());
        } else if self.is_opaque(&entry, item)? {
            self.refuse_as_opaque(&path);
            return Ok(());
        } else if let Some(last) = last {
            for name in [ONLY, NEVER, Flag::Template.name()] {
                entry.set_attribute(name, last.attributes().get(name).cloned());
            }
        }
        self.edited.track(entry);
        Ok(())
    }

    /// A move that cannot be followed is not taken for a deletion.
    fn rename(
        &mut self,
        (entry, old): (&Entry, Item),
        to: &ManifestPath,
        item: Item,
    ) -> Result<()> {
        let is_secret = |folder| to.is_within(folder);
        let is_secret = self.recorded.settings.keys(ENCRYPTED_MIRRORS).any(is_secret);
        if self.may_track(to) && !entry.is_encrypted() && !is_secret {
            self.edited.rename(&entry.path, entry.at(to), self.time);
            return self.change(&entry.at(to), Some(old), item);
        }
        self.edited.track(entry.clone());
        let why = format!(
            "it was moved to {to} on the git host, but stays here as it is, and takes no edit made there"
        );
        let hint = format!(
            "copy any such edit into the file here; `sg mv {} {}` moves it",
            entry.path.quoted(),
            to.quoted()
        );
        self.remark(&entry.path, &why, hint);
        Ok(())
    }

    fn refuse_as_encrypted(&self, path: &ManifestPath) {
        let why = "it is a secret, so what was written to it on the git host is not taken";
        let hint = "make that edit on a machine; what was typed on the host is in the clear there, so change any secret in it, and `sg prune --purge PATH`";
        self.remark(path, why, hint);
    }

    fn refuse_as_opaque(&self, path: &ManifestPath) {
        let why =
            "what the git host now has there is ciphertext or a template's, so it is not taken";
        let hint = "make that change on a machine, and sync; if the file is a secret, `sg add --encrypt PATH` first";
        self.remark(path, why, hint);
    }

    /// Whether the content of a plain entry is really ciphertext, or a source that is not marked so.
    fn is_opaque(&self, entry: &Entry, item: Item) -> Result<bool> {
        let Some(blob) = entry.blob() else { return Ok(false) };
        let contradicts = |copy: &Entry| copy.blob() == Some(blob) && !copy.same_form(entry);
        if self.copied.iter().flatten().any(contradicts) {
            return Ok(true);
        }
        if !self.recorded.settings.has_encryption() && self.copied.is_none() {
            return Ok(false);
        }
        let bytes = self.cache.objects.blob_within(item.id, limits::ENCRYPTED_BYTES)?;
        if !bytes.is_some_and(|bytes| Key::could_have_sealed(&bytes)) {
            return Ok(false);
        }
        if self.copied.is_some() || self.was_text(&entry.path)? {
            return Ok(true);
        }
        let sealed = self.repository.ciphertexts(
            Some(self.head),
            self.recorded,
            std::slice::from_ref(entry),
        )?;
        Ok(sealed.contains_key(&blob))
    }

    /// A text that turns into noise has been encrypted, by a revision that the branch has lost.
    fn was_text(&self, path: &ManifestPath) -> Result<bool> {
        let entry = self.recorded.entries.get(path.as_str()).filter(|it| it.blob().is_some());
        let Some(item) = entry.and_then(|it| item_of(self.cache, it)) else { return Ok(false) };
        let bytes = self.cache.objects.blob_within(item.id, limits::TEXT_BYTES)?;
        Ok(bytes.is_some_and(|bytes| std::str::from_utf8(&bytes).is_ok()))
    }

    /// Git knows only whether a file may be run, so the rest of its mode stays.
    fn version_of(&self, item: Item, old: Option<&Entry>) -> Result<Option<Version>> {
        let objects = &self.cache.objects;
        if item.node == Node::Submodule {
            return Ok(None);
        } else if item.node == Node::Link {
            let target = objects.read(item.id, "blob", limits::PATH_BYTES).ok();
            let target = target.and_then(|bytes| String::from_utf8(bytes).ok());
            let content = target.and_then(|target| Content::link(&target).ok());
            return Ok(content.map(|content| Version { content, mode: Mode::LINK }));
        }
        let blob = note_content(self.cache, item)?;
        let old = old.filter(|old| old.blob().is_some());
        let mode = old.map_or(Mode::FILE, |old| old.version.mode);
        let mode = match item.node {
            node if node == old.map_or(Node::File, Node::of) => mode,
            Node::Program => Mode::from_disk(mode.bits() | 0o100 | (mode.bits() & 0o044) >> 2),
            _ => Mode::from_disk(mode.bits() & !0o111),
        };
        Ok(Some(Version { content: Content::File(blob), mode }))
    }

    fn record(mut self, commit: &Commit) -> Result<RevisionId> {
        self.edited.stamp.updated = rising(self.time, Some(self.recorded.stamp.updated));
        self.edited.check()?;
        let name: String = commit.author().chars().take(AUTHOR_CHARACTERS).collect();
        let author = Author::new(&name, "git", &Signer::of_nobody(), self.time);
        let message: String = commit.message().chars().take(MESSAGE_CHARACTERS).collect();
        // It is on this host already, but would go on to every other remote.
        let has_a_secret = CredentialScan::default().feed(message.as_bytes()).is_some();
        let mut reason = Reason::new(if has_a_secret { WITHHELD } else { &message });
        reason.trailers.insert(ADOPTED.into(), layout::ADOPTED_FROM.into());
        let parent = self.repository.revision(self.head)?;
        let delta = Delta::between(self.recorded, &self.edited);
        let revision = Revision::create(&[&parent], &delta, &self.edited, &author, &reason)?;
        let batch = self.repository.store().batch();
        batch.put(Object::Revision(revision.id()), &revision.bytes)?;
        batch.commit()?;
        Ok(revision.id())
    }
}
