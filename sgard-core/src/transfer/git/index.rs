//! What the cache knows of the branch: which git object holds each revision and blob. All of it can
//! be worked out again from the branch.

use std::collections::HashMap;

use super::table::Table;
use crate::{
    git_format::ObjectId,
    model::{Code, Error, Put, Reader, RepositoryId, Result, RevisionId, malformed},
};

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
    /// The revision that shows it, if this machine can tell. If someone else made that commit, no
    /// commit carries it yet.
    pub(super) head: Option<RevisionId>,
    pub(super) repository: Option<RepositoryId>,
    /// Every commit of the branch, with the newest of sgard's own that it is or builds on.
    pub(super) commits: HashMap<ObjectId, Option<Carrier>>,
    /// The git blob that holds each.
    pub(super) revisions: Table,
    pub(super) blobs: Table,
    /// Whether someone has rewritten sgard's own commits, so that they are to be written again.
    pub(super) has_lost_commits: bool,
    /// Whether someone has brought purged content back.
    pub(super) has_purged_content: bool,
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

    /// The revision that a commit shows, if that is known without reading it.
    pub(super) fn revision_showing(&self, commit: ObjectId) -> Option<RevisionId> {
        let carrier = self.commits.get(&commit).copied().flatten().filter(|it| it.commit == commit);
        carrier.map(|it| it.revision).or(self.head.filter(|_| self.tip == Some(commit)))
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
        out.extend([self.has_lost_commits, self.has_purged_content].map(u8::from));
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
        self.revisions.encode(&mut out);
        self.blobs.encode(&mut out);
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
            has_lost_commits: from.flag()?,
            has_purged_content: from.flag()?,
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
        index.revisions = Table::decode(&mut from)?;
        index.blobs = Table::decode(&mut from)?;
        for _ in 0..from.count()? {
            let path = from.text()?.into();
            index.untold.push((path, Error::new(Code::Skipped, from.text()?, from.text()?)));
        }
        from.finish()?;
        Ok(index)
    }
}
