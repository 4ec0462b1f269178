//! A changeset as bytes. docs/format.md gives the encoding.

use std::collections::BTreeMap;

use super::{Changeset, check_place};
use crate::{
    model::{
        BlobId, Code, Delta, Error, Put, Reader, Result, RevisionId, limits,
        manifest::settings::PURGES,
    },
    repository::Repository,
};

impl Changeset {
    /// The same changes always give the same bytes.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = b"sgard changeset 1\n".to_vec();
        let mut delta = Vec::new();
        bytes.push(self.base.revision().is_some().into());
        if let Some(base) = self.base.revision() {
            bytes.extend(base.0);
        }
        self.delta().encode(&mut delta);
        bytes.put_bytes(&delta);
        let contents: Vec<&Vec<u8>> =
            self.blobs_to_bring().iter().filter_map(|blob| self.contents.get(blob)).collect();
        bytes.put_count(contents.len());
        for content in contents {
            bytes.put_bytes(content);
        }
        bytes
    }
}

impl Repository {
    /// Reads a changeset from someone who is not trusted. Its base must be in the history of `head`,
    /// and it must bring all new content, so that it cannot name what its author may not read.
    pub fn decode_changeset(&self, head: Option<RevisionId>, bytes: &[u8]) -> Result<Changeset> {
        // The limit is on the contents, so the list of changes gets a megabyte more.
        limits::check("bytes in a proposal", bytes.len(), limits::CHANGESET_BYTES + (1 << 20))?;
        let unreadable = |why: &str| {
            Error::invalid(
                format!("the changes cannot be read: {why}"),
                "make them with `sg propose`",
            )
        };
        let (base, delta, contents) = parts(bytes).map_err(|error| {
            if error.code() == Code::Unsupported { error } else { unreadable(error.message()) }
        })?;
        if !self.descends(head, base)? {
            return Err(Error::invalid(
                "the changes are based on a revision that this repository lacks",
                "run `sg pull`, and check the remote",
            ));
        } else if delta.settings.iter().any(|change| change.section == PURGES) {
            return Err(unreadable("a purge cannot be proposed"));
        }
        let mut changeset = Changeset { contents, ..Changeset::new(&self.view(base)?) };
        delta.apply(&mut changeset.result);
        changeset.result.check()?;
        if !changeset.blobs_to_bring().iter().eq(changeset.contents.keys()) {
            return Err(unreadable("their content is not just what they name"));
        }
        for (path, old, new) in changeset.entries() {
            if old.is_none() {
                check_place(&changeset.result, path)?;
            }
            // Machines would refuse it, and the plaintext would be in history for nothing.
            if old.zip(new).is_some_and(|(old, new)| old.is_encrypted() && !new.is_encrypted()) {
                return Err(unreadable("they would stop a file being encrypted"));
            }
        }
        Ok(changeset)
    }
}

type Parts = (Option<RevisionId>, Delta, BTreeMap<BlobId, Vec<u8>>);

fn parts(bytes: &[u8]) -> Result<Parts> {
    let mut from = Reader::open(bytes, "changeset")?;
    let base = if from.flag()? { Some(RevisionId(from.hash()?)) } else { None };
    let delta = Delta::decode(from.bytes()?)?;
    let contents = (0..from.count()?)
        .map(|_| from.bytes().map(|content| (BlobId::of(content), content.into())))
        .collect::<Result<_>>()?;
    from.finish()?;
    Ok((base, delta, contents))
}
