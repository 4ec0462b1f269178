//! Git's commits, and the seal that tells sgard's own from any other.
//!
//! The seal is a last line with the hash of all before it. It is no signature: it only shows that
//! nobody has amended, rebased or cherry-picked the commit, so that its tree is still its revision's.

use std::collections::HashSet;

use super::{
    layout,
    objects::{Objects, parse_id, unreadable},
    tree::Tree,
};
use crate::{
    git_format::{ObjectId, REVISION_TRAILER},
    model::{Result, RevisionId, Timestamp, limits, sha256},
};

const SEAL: &[u8] = b"sgard-seal: ";
const SEAL_BYTES: usize = SEAL.len() + 16 + 1;

pub(super) struct Commit {
    pub(super) tree: ObjectId,
    pub(super) parents: Vec<ObjectId>,
    /// The headers that follow those, an empty line, and the message without any seal.
    rest: Vec<u8>,
    pub(super) is_sealed: bool,
}

fn seal_of(body: &[u8]) -> Vec<u8> {
    [SEAL, hex::encode(&sha256(body)[..8]).as_bytes(), b"\n"].concat()
}

pub(super) fn write_sealed(objects: &Objects, body: &[u8]) -> Result<ObjectId> {
    objects.write("commit", &[body, &seal_of(body)].concat())
}

/// Takes a line such as `tree ID` off the front.
fn take_id(body: &mut &[u8], name: &[u8]) -> Option<ObjectId> {
    let (digits, rest) = body.strip_prefix(name)?.split_at_checked(40)?;
    let id = parse_id(digits)?;
    *body = rest.strip_prefix(b"\n")?;
    Some(id)
}

impl Commit {
    pub(super) fn read(objects: &Objects, id: ObjectId) -> Result<Self> {
        Self::parse(&objects.read(id, "commit", limits::TEXT_BYTES)?).ok_or_else(|| unreadable(id))
    }

    pub(super) fn parse(body: &[u8]) -> Option<Self> {
        let (start, last_line) = body.split_at(body.len().saturating_sub(SEAL_BYTES));
        let is_sealed = last_line == seal_of(start);
        let mut rest = if is_sealed { start } else { body };
        let tree = take_id(&mut rest, b"tree ")?;
        let parents = std::iter::from_fn(|| take_id(&mut rest, b"parent ")).collect();
        Some(Self { tree, parents, rest: rest.into(), is_sealed })
    }

    /// The headers, each with its line's end, and all that follows them.
    fn headers_and_message(&self) -> (&[u8], &[u8]) {
        let end = memchr::memmem::find(&self.rest, b"\n\n").map_or(self.rest.len(), |at| at + 1);
        self.rest.split_at(end)
    }

    pub(super) fn message(&self) -> String {
        String::from_utf8_lossy(self.headers_and_message().1).trim().into()
    }

    /// The revisions whose commits' messages are part of this one's.
    pub(super) fn named_revisions(&self) -> Vec<RevisionId> {
        let message = self.message();
        let ids = message.lines().filter_map(|line| line.trim().strip_prefix(REVISION_TRAILER));
        ids.filter_map(|id| id.parse().ok()).collect()
    }

    /// Whether its tree has sgard's own folder.
    pub(super) fn has_own_folder(&self, objects: &Objects) -> Result<bool> {
        Ok(Tree::read(objects, self.tree)?.leaf(objects, layout::ID)?.is_some())
    }

    /// A header is `NAME <EMAIL> SECONDS ZONE`.
    fn person(&self, role: &str) -> Option<(String, Timestamp)> {
        let headers = String::from_utf8_lossy(self.headers_and_message().0);
        let line = headers.lines().find_map(|line| line.strip_prefix(role))?;
        let seconds = line.rsplit(' ').nth(1)?.parse().ok()?;
        Some((line.split('<').next()?.trim().into(), Timestamp::from_unix(seconds, 0).ok()?))
    }

    pub(super) fn author(&self) -> String {
        self.person("author ").map_or("unknown".into(), |(name, _)| name)
    }

    pub(super) fn time(&self) -> Timestamp {
        self.person("committer ").map(|(_, time)| time).unwrap_or_default()
    }

    /// Writes it with another tree and other parents. A signature would no longer hold, and goes.
    pub(super) fn rewrite(
        &self,
        objects: &Objects,
        tree: ObjectId,
        parents: &[ObjectId],
    ) -> Result<ObjectId> {
        let mut body = format!("tree {}\n", hex::encode(tree)).into_bytes();
        for parent in parents {
            body.extend(format!("parent {}\n", hex::encode(parent)).into_bytes());
        }
        let (headers, message) = self.headers_and_message();
        let is_kept = |line: &&[u8]| {
            [&b"author "[..], b"committer ", b"encoding "].iter().any(|it| line.starts_with(it))
        };
        body.extend(headers.split_inclusive(|&byte| byte == b'\n').filter(is_kept).flatten());
        body.extend(message);
        if self.is_sealed { write_sealed(objects, &body) } else { objects.write("commit", &body) }
    }
}

/// The commits that lead to `tip`, parents first, without the known ones and those before them.
/// Each comes with its parents.
pub(super) fn commits_up_to(
    objects: &Objects,
    tip: ObjectId,
    is_known: &dyn Fn(&ObjectId) -> bool,
) -> Result<Vec<(ObjectId, Vec<ObjectId>)>> {
    let mut ordered = Vec::new();
    let mut seen = HashSet::new();
    // A commit is put back with its parents, and is done when it comes up again.
    let mut to_visit = vec![(tip, None)];
    while let Some((id, parents)) = to_visit.pop() {
        if let Some(parents) = parents {
            ordered.push((id, parents));
        } else if !is_known(&id) && seen.insert(id) {
            let parents = Commit::read(objects, id)?.parents;
            to_visit.push((id, Some(parents.clone())));
            to_visit.extend(parents.into_iter().rev().map(|parent| (parent, None)));
        }
    }
    Ok(ordered)
}
