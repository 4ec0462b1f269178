//! What the cache knows of the branch: which git object holds each revision and blob. All of it can
//! be worked out again from the branch.

use std::collections::HashMap;

use crate::{
    git_format::ObjectId,
    model::{BlobId, Code, Error, Put, Reader, RepositoryId, Result, RevisionId, malformed},
};

/// A git blob.
#[derive(Clone, Copy)]
pub(super) struct Stored {
    pub(super) object: ObjectId,
    pub(super) size: u64,
}

/// One of sgard's own commits, with the revision that it carries.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Carrier {
    pub(super) commit: ObjectId,
    pub(super) revision: RevisionId,
}

#[derive(Default)]
pub(super) struct Index {
    /// The branch's newest commit.
    pub(super) tip: Option<ObjectId>,
    /// The revision that shows it. If someone else made that commit, no commit carries it yet.
    pub(super) head: Option<RevisionId>,
    pub(super) repository: Option<RepositoryId>,
    /// Every commit of the branch, with the newest of sgard's own that it is or builds on.
    pub(super) commits: HashMap<ObjectId, Option<Carrier>>,
    pub(super) revisions: HashMap<RevisionId, Stored>,
    pub(super) blobs: HashMap<BlobId, Stored>,
    /// How often the branch has moved since the objects were last packed.
    pub(super) moves: u64,
    /// What the user has yet to be told, by path.
    pub(super) untold: Vec<(String, Error)>,
}

impl Index {
    /// The newest of sgard's own commits.
    pub(super) fn newest_carrier(&self) -> Option<Carrier> {
        *self.commits.get(&self.tip?)?
    }

    /// The commit of each revision that has one. Of several, it is always the same one.
    pub(super) fn carriers(&self) -> HashMap<RevisionId, ObjectId> {
        let mut all: Vec<&Carrier> = self.commits.values().flatten().collect();
        all.sort_by_key(|carrier| carrier.commit);
        all.into_iter().map(|carrier| (carrier.revision, carrier.commit)).collect()
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let mut out = b"sgard branch-index 1\n".to_vec();
        out.put_bytes(self.tip.as_ref().map_or(&[], |id| &id[..]));
        out.put_bytes(self.head.as_ref().map_or(&[], |id| &id.0[..]));
        out.put_bytes(self.repository.as_ref().map_or(&[], |id| &id.0[..]));
        out.put_number(self.moves);
        out.put_count(self.commits.len());
        for (commit, carrier) in &self.commits {
            out.extend(commit);
            out.push(carrier.is_some().into());
            if let Some(carrier) = carrier {
                out.extend(carrier.commit);
                out.extend(carrier.revision.0);
            }
        }
        put_stored(&mut out, self.revisions.iter().map(|(id, stored)| (&id.0, stored)));
        put_stored(&mut out, self.blobs.iter().map(|(id, stored)| (&id.0, stored)));
        out.put_count(self.untold.len());
        for (path, remark) in &self.untold {
            for text in [path, remark.message(), remark.hint()] {
                out.put_text(text);
            }
        }
        out.extend(crc32fast::hash(&out).to_le_bytes());
        out
    }

    pub(super) fn decode(bytes: &[u8]) -> Result<Self> {
        let (body, checksum) = bytes.split_last_chunk().ok_or_else(|| malformed("it is empty"))?;
        if crc32fast::hash(body).to_le_bytes() != *checksum {
            return Err(malformed("its checksum is wrong"));
        }
        let mut from = Reader::open(body, "branch-index")?;
        let mut index = Self {
            tip: from.bytes()?.try_into().ok(),
            head: from.bytes()?.try_into().ok().map(RevisionId),
            repository: from.bytes()?.try_into().ok().map(RepositoryId),
            moves: from.number()?,
            ..Self::default()
        };
        for _ in 0..from.count()? {
            let commit = from.array()?;
            let carrier = match from.flag()? {
                true => Some(Carrier { commit: from.array()?, revision: RevisionId(from.hash()?) }),
                false => None,
            };
            index.commits.insert(commit, carrier);
        }
        index.revisions = take_stored(&mut from, RevisionId)?;
        index.blobs = take_stored(&mut from, BlobId)?;
        for _ in 0..from.count()? {
            let path = from.text()?.into();
            index.untold.push((path, Error::new(Code::Skipped, from.text()?, from.text()?)));
        }
        from.finish()?;
        Ok(index)
    }
}

fn put_stored<'a>(
    out: &mut Vec<u8>,
    all: impl ExactSizeIterator<Item = (&'a [u8; 32], &'a Stored)>,
) {
    out.put_count(all.len());
    for (id, stored) in all {
        out.extend(id);
        out.extend(stored.object);
        out.put_number(stored.size);
    }
}

fn take_stored<Id: Eq + std::hash::Hash>(
    from: &mut Reader,
    id_of: fn([u8; 32]) -> Id,
) -> Result<HashMap<Id, Stored>> {
    let count = from.count()?;
    let mut all = HashMap::with_capacity(count.min(from.rest().len() / 52));
    for _ in 0..count {
        all.insert(id_of(from.hash()?), Stored { object: from.array()?, size: from.number()? });
    }
    Ok(all)
}
