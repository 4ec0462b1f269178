//! Merges a changeset onto the head, and records it. Unlike a sync, which must always come to a
//! result, this refuses whatever does not merge cleanly: the author is there to be asked.

use std::{cell::RefCell, collections::BTreeMap};

use super::{Changeset, REMOVAL_SECTIONS, has_too_many_lines};
use crate::{
    model::{
        Author, BlobId, Code, Conflict, Content, Entry, Error, Reason, Renames, Result, RevisionId,
        Texts, limits,
        merge::{TOO_LARGE, merge_renamed},
    },
    repository::{AuthorSource, Repository, Writer, view::View},
    store::Object,
};

/// The right to move a repository's head. Nobody else can while this is held.
pub struct Editor {
    repository: Repository,
    writer: Writer,
}

/// Gives a merge its texts: those that the changeset brings, and else the stored ones.
struct Contents<'a> {
    repository: &'a Repository,
    held: RefCell<BTreeMap<BlobId, Vec<u8>>>,
}

impl Texts for Contents<'_> {
    fn load(&self, entry: &Entry) -> Result<Result<Vec<u8>, &'static str>> {
        let Some(blob) = entry.blob().filter(|_| !entry.is_encrypted()) else {
            return Ok(Err("both sides changed it, and it is encrypted"));
        };
        if let Some(bytes) = self.held.borrow().get(&blob) {
            return Ok(mergeable(bytes.clone()));
        }
        match self.repository.read_blob(blob, limits::TEXT_BYTES) {
            Err(error) if error.code() == Code::TooLarge => Ok(Err(TOO_LARGE)),
            Err(error) if error.code() == Code::Purged => {
                Ok(Err("the version that it was based on has been purged"))
            }
            read => read.map(mergeable),
        }
    }

    fn save(&self, mut entry: Entry, bytes: &[u8]) -> Result<Entry> {
        let blob = BlobId::of(bytes);
        self.held.borrow_mut().insert(blob, bytes.into());
        entry.version.content = Content::File(blob);
        Ok(entry)
    }
}

fn mergeable(bytes: Vec<u8>) -> Result<Vec<u8>, &'static str> {
    if has_too_many_lines(&bytes) { Err(TOO_LARGE) } else { Ok(bytes) }
}

fn stale(subject: &str, why: &str) -> Error {
    Error::new(
        Code::Stale,
        format!("{subject} has changed since the base: {why}"),
        "read the present version, and make the change again",
    )
}

impl Repository {
    /// The same changes, made against `head`. It fails with `Stale` unless they merge cleanly.
    pub fn rebase(&self, changeset: &Changeset, head: &View) -> Result<Changeset> {
        let base = &changeset.base.manifest;
        let ours = &changeset.result;
        let theirs = &head.manifest;
        let renames = [changeset.renames(), self.renames_to(head, &changeset.base)?];
        let [own_names, new_names] = renames.each_ref().map(Renames::to_map);
        for (path, old, new) in changeset.entries() {
            let Some(old) = old else { continue };
            // With no key, the daemon cannot carry an encrypted edit to another path.
            let [own_name, new_name] =
                [&own_names, &new_names].map(|it| it.get(path).filter(|_| !old.is_encrypted()));
            let now = head.entry(new_name.unwrap_or(path));
            let why = match (new, own_name, now) {
                (Some(_), _, None) | (None, Some(_), None) => "it has been archived or moved",
                (None, _, _) if new_name.is_some() && new_name != own_name => "it has been moved",
                (None, Some(to), Some(_)) if new_name.is_none() && head.entry(to).is_some() => {
                    "its new path has been taken"
                }
                (None, None, Some(now)) if !old.same_state(now) => {
                    "it has been edited, and this would remove it"
                }
                _ => continue,
            };
            return Err(stale(path.relative(), why));
        }
        for change in &changeset.delta().settings {
            if REMOVAL_SECTIONS.contains(&change.section.as_str()) {
                continue;
            }
            let [before, now] =
                [base, theirs].map(|manifest| manifest.settings.get(&change.section, &change.key));
            if now != before && now != change.value.as_ref() {
                return Err(stale(
                    &format!("the setting {}.{}", change.section, change.key),
                    "both sides changed it",
                ));
            }
        }
        let contents = Contents { repository: self, held: changeset.contents.clone().into() };
        let mut result = merge_renamed(base, [ours, theirs], renames.each_ref(), &contents)?;
        let [of_ours, of_theirs] = [ours, theirs].map(|manifest| manifest.conflicts());
        let is_new = |conflict: &Conflict| {
            !of_ours.iter().chain(&of_theirs).any(|known| known.id == conflict.id)
        };
        if let Some(conflict) = result.conflicts().into_iter().find(is_new) {
            // By the name that the changeset's author knows, who may have no right to the new one.
            let path = renames[1].former_of(&conflict.other.path).unwrap_or(&conflict.other.path);
            return Err(stale(path.relative(), &conflict.reason));
        }
        result.stamp = theirs.stamp.clone();
        Ok(Changeset { base: head.clone(), result, contents: contents.held.into_inner() })
    }

    fn renames_to(&self, head: &View, base: &View) -> Result<Renames> {
        let mut names = self.renames_since(head.revision, base.revision.as_slice())?.to_map();
        names.retain(|from, to| base.entry(from).is_some() && head.entry(to).is_some());
        Ok(Renames::from_map(&names))
    }

    /// Queues for the right to write. `author` is asked only if an outside edit must be adopted.
    pub fn editor(&self, author: AuthorSource) -> Result<Editor> {
        Ok(Editor { repository: self.clone(), writer: self.writer(author, &|| ())? })
    }
}

impl Editor {
    /// The head's files.
    pub fn view(&self) -> View {
        View { revision: self.writer.state.head, manifest: self.writer.state.manifest.clone() }
    }

    /// Records changes that were made against, or rebased onto, the head, as one revision.
    pub fn record(
        &mut self,
        changeset: &Changeset,
        author: &Author,
        message: &str,
        trailers: BTreeMap<String, String>,
    ) -> Result<RevisionId> {
        if changeset.base.revision() != self.writer.state.head {
            return Err(Error::new(
                Code::Raced,
                "the head moved meanwhile",
                "run the command again",
            ));
        }
        let batch = self.repository.store().batch();
        let mut manifest = changeset.result.clone();
        for blob in changeset.blobs_to_bring() {
            match changeset.contents.get(&blob) {
                Some(content) => batch.put(Object::Blob(blob), content)?,
                // It must be stored already, and asking for its size fails if it is not.
                None => self.repository.blob_size(blob).map(drop)?,
            }
        }
        // A conflict goes to the later time, so a proposal's own clock must not count.
        for mut entry in changeset.delta().put {
            entry.updated = author.now;
            manifest.entries.insert(entry);
        }
        manifest.stamp = self.writer.state.manifest.stamp.clone();
        manifest.stamp.message = message.into();
        if self.writer.state.head.is_none() {
            manifest.stamp.created = author.now;
        }
        self.writer.record(
            manifest,
            None,
            &*batch,
            author,
            &Reason { message: message.into(), trailers },
        )
    }
}
