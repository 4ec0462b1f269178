//! Where each remote on this machine's disks stood at the last contact. It tells a drive that is out
//! from a folder that is yet to be made, and says how much of a cloud drive's folder has arrived.

use super::remote::RemoteHead;
use crate::{model::BlobId, repository::Repository};

/// A line for each remote: a digest of its address, its identity and its head.
const VISITS: &str = "visits";
/// Keeps the list within the size limit of a note.
const MOST_VISITS: usize = 24;

fn key_of(address: &str) -> String {
    BlobId::of(address.as_bytes()).short()
}

pub(super) fn last(own: &Repository, address: &str) -> Option<RemoteHead> {
    let note = own.note(VISITS)?;
    let line = note.lines().find_map(|line| line.strip_prefix(&key_of(address)))?;
    let mut words = line.split_whitespace();
    let repository = words.next()?.parse().ok()?;
    Some(RemoteHead { repository, head: words.next().and_then(|id| id.parse().ok()) })
}

/// With no position it forgets the visit, so that the folder may be made anew.
pub(crate) fn note(own: &Repository, address: &str, position: Option<RemoteHead>) {
    if !address.starts_with('/') {
        return;
    }
    let key = key_of(address);
    let line = position.map(|RemoteHead { repository, head }| {
        format!("{key} {repository} {}", head.map(|id| id.to_string()).unwrap_or_default())
    });
    let note = own.note(VISITS).unwrap_or_default();
    let others = note.lines().filter(|line| !line.starts_with(&key)).take(MOST_VISITS);
    own.keep_note(VISITS, &Vec::from_iter(line.as_deref().into_iter().chain(others)).join("\n"));
}
