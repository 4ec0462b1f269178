//! Which paths are secret, and the last check of a revision before it is recorded. A path is secret
//! from the first revision that shows it encrypted until `add --decrypt`.

use super::transaction::Transaction;
use crate::{
    garden::{content::Contents, workspace::Workspace},
    machine::Memory,
    model::{
        ADOPTED, DECRYPTED, Delta, Entry, Error, Flag, Manifest, ManifestPath, PROTOCOL, Result,
        Revision, RevisionId, limits,
        manifest::settings::{CONFLICTS, ENCRYPTED_MIRRORS},
    },
    repository::State,
    safeguard::Safeguard,
    template,
};

/// Reading this many revisions again costs less than writing down that they were read.
const MOST_REREAD: usize = 32;

/// Learns the secret paths from the head's history, and from those of the heads that are about to be
/// merged.
pub(super) fn learn_secret_paths(
    workspace: &Workspace,
    transaction: &Transaction,
    contents: &Contents,
    memory: &mut Memory,
    incoming: &[RevisionId],
) -> Result<()> {
    let repository = &workspace.repository;
    let mut is_set_up = transaction.manifest.settings.has_encryption();
    for &head in incoming {
        let theirs = repository.manifest_at(head)?;
        learn_new_templates(&transaction.manifest, contents, memory, &theirs);
        is_set_up |= theirs.settings.has_encryption();
    }
    if !is_set_up {
        return Ok(());
    }
    if Safeguard::SecretHistory.is_on() {
        read_history(workspace, &transaction.recorded, memory, incoming)?;
    }
    let files = transaction.manifest.entries.iter().filter(|entry| entry.is_encrypted());
    let folders =
        transaction.manifest.settings.keys(ENCRYPTED_MIRRORS).filter_map(|it| it.parse().ok());
    for path in files.map(|entry| entry.path.clone()).chain(folders) {
        memory.encrypted.insert(path.clone(), true);
        memory.secrets.insert(path);
    }
    Ok(())
}

/// A plain file that arrives as a template with `secret()` in it has most likely held that secret.
fn learn_new_templates(
    manifest: &Manifest,
    contents: &Contents,
    memory: &mut Memory,
    incoming: &Manifest,
) {
    for pair in manifest.entries.differences(&incoming.entries) {
        if let (Some(old), Some(new)) = pair
            && !old.is_opaque()
            && new.is(Flag::Template)
            && !new.is_encrypted()
            && let Ok(source) = contents.read(new, limits::TEXT_BYTES)
            && template::may_ask_for_secrets(&source)
        {
            memory.secrets.insert(new.path.clone());
        }
    }
}

fn read_history(
    workspace: &Workspace,
    recorded: &State,
    memory: &mut Memory,
    incoming: &[RevisionId],
) -> Result<()> {
    let repository = &workspace.repository;
    let known = memory.encrypted.clone();
    let mut read: Vec<RevisionId> =
        memory.read_up_to.iter().filter_map(|id| id.parse().ok()).collect();
    let heads: Vec<RevisionId> =
        recorded.head.into_iter().chain(incoming.iter().copied()).collect();
    let mut count = 0;
    for &head in &heads {
        for id in repository.revisions_since(Some(head), &read)? {
            read_revision(workspace, memory, &*repository.revision(id)?)?;
            count += 1;
        }
        read.push(head);
    }
    if count > MOST_REREAD || memory.encrypted != known {
        memory.read_up_to = heads.iter().map(ToString::to_string).collect();
    }
    Ok(())
}

fn read_revision(workspace: &Workspace, memory: &mut Memory, revision: &Revision) -> Result<()> {
    let delta = revision.delta()?;
    let info = &revision.info;
    let is_by_a_command = info.parents.len() == 1
        && !info.trailers.contains_key(ADOPTED)
        && !info.trailers.contains_key(PROTOCOL);
    for change in delta.settings.iter().filter(|change| change.section == ENCRYPTED_MIRRORS) {
        let Ok(folder) = change.key.parse::<ManifestPath>() else { continue };
        if change.value.is_some() {
            memory.encrypted.insert(folder, true);
        } else if is_by_a_command {
            memory.encrypted.remove(&folder);
        }
    }
    for entry in delta.put.iter().filter(|entry| entry.blob().is_some()) {
        // Older versions of sgard wrote no trailer, but only decrypting clears an entry's flag.
        let was_encrypted = || {
            let before = workspace.repository.manifest_or_empty(revision.first_parent())?;
            Ok::<_, Error>(before.entries.get(entry.path.as_str()).is_some_and(Entry::is_encrypted))
        };
        let is_decrypted = !entry.is_encrypted()
            && is_by_a_command
            && memory.is_encrypted(&entry.path)
            && (info.trailers.contains_key(DECRYPTED) || was_encrypted()?);
        if entry.is_encrypted() || is_decrypted {
            memory.encrypted.insert(entry.path.clone(), !is_decrypted);
        }
    }
    Ok(())
}

/// For `add --decrypt`: nothing at or beneath `root` is secret any more, nor are these files in it.
pub(crate) fn forget_secrets<'p>(
    recorded: &State,
    memory: &mut Memory,
    root: &'p ManifestPath,
    files: impl Iterator<Item = &'p ManifestPath>,
) {
    memory.secrets.retain(|path| !path.is_within(root.as_str()));
    memory.encrypted.retain(|path, _| !path.is_within(root.as_str()));
    let within = files.filter(|path| path.is_within(root.as_str()));
    // Each is named, since a folder above may still be encrypted.
    memory.encrypted.extend(within.chain([root]).map(|path| (path.clone(), false)));
    memory.read_up_to = recorded.head.iter().map(ToString::to_string).collect();
}

/// Encrypts what the next revision would bring to a secret path in the clear, whichever command
/// put it there: an old version that comes back, a merged text, a conflict's other side.
pub(super) fn seal_exposed(
    transaction: &mut Transaction,
    contents: &Contents,
    memory: &Memory,
    merged: Option<&Manifest>,
) -> Result<()> {
    if memory.secrets.is_empty() && memory.encrypted.is_empty() || !Safeguard::GateIn.is_on() {
        return Ok(());
    }
    let parents: Vec<&Manifest> =
        [&transaction.recorded.manifest].into_iter().chain(merged).collect();
    let is_exposed = |entry: &Entry| entry.plain_blob().is_some() && memory.must_seal(entry);
    // A merge or a conflict must not fail for lack of a key. Its plaintext is in the repository
    // already, and `outgoing` keeps it from leaving.
    let can_seal = || contents.keyring.key_at_hand().map(|key| key.is_some());
    let mut manifest = transaction.manifest.clone();
    let delta = Delta::between(parents[0], &transaction.manifest);
    for entry in delta.put.iter().filter(|it| is_exposed(it)) {
        let stands_already = parents.iter().any(|parent| {
            parent.entries.get(entry.path.as_str()).is_some_and(|old| old.blob() == entry.blob())
        });
        if !stands_already && (merged.is_none() || can_seal()?) {
            let why = "it has held secrets, so it is recorded only encrypted";
            let sealed =
                contents.encrypted(entry).map_err(|error| error.about(why).about(&entry.path))?;
            manifest.entries.insert(sealed);
        }
    }
    for conflict in transaction.manifest.conflicts() {
        let is_new = !parents.iter().any(|parent| parent.settings.has(CONFLICTS, &conflict.id));
        if is_new && is_exposed(&conflict.other) && can_seal()? {
            conflict.replace_in(&mut manifest, contents.encrypted(&conflict.other)?);
        }
    }
    transaction.manifest = manifest;
    Ok(())
}
