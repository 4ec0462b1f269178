//! Learns the secrets that are on disk and not recorded yet, so that the gate knows their copies.

use std::{
    collections::{HashMap, HashSet},
    io::Read,
    path::{Path, PathBuf},
};

use super::{local_state::LocalState, scan::Scanner, transaction::Transaction};
use crate::{
    disk::{self, place_of},
    garden::{content::Gate, workspace::Workspace},
    machine::{Bases, Memory, StateFolder},
    model::{
        Content, Entry, Flag, ManifestPath, Result, key_named_in, limits,
        manifest::settings::ENCRYPTED_MIRRORS,
    },
    platform::Stat,
    worktree::open_file,
};

/// The most new files to read from another repository's secret folders.
const MOST_NEW_FILES: usize = 1000;
/// The size of the largest such file to read.
const LARGEST_NEW_FILE: u64 = 1 << 20;

/// Learns the secret files as they are on disk now, before any copy of one can be taken for
/// an ordinary file.
pub(super) fn learn_secret_files(scanner: &Scanner) {
    let paths: HashSet<&ManifestPath> =
        scanner.memory.secrets.iter().chain(scanner.memory.encrypted.keys()).collect();

    for entry in paths.into_iter().filter_map(|path| scanner.manifest.entries.get(path.as_str())) {
        let is_for_here = scanner.is_in_use_here(entry) || entry.is(Flag::Create);
        if entry.blob().is_some() && scanner.memory.is_secret(&entry.path) && is_for_here {
            // Ignore a file that cannot be read: the step that needs it reports that.
            let _ = scanner
                .guard()
                .locate(&entry.path)
                .and_then(|place| learn_file(scanner, entry, &place));
        }
    }
}

fn learn_file(scanner: &Scanner, entry: &Entry, place: &Path) -> Result<()> {
    let contents = scanner.contents;
    let base = scanner.bases.get(entry.path.as_str());
    let is_known = |content: &Content| match content {
        Content::File(keyed_version) => contents
            .gate
            .fingerprints()
            .is_ok_and(|all| all.is_some_and(|all| all.has_seen(keyed_version.0))),
        _ => false,
    };
    let knows_base = || base.is_some_and(|base| is_known(&base.version_on_disk().content));
    let stat = Stat::at(place).ok().flatten();
    let is_as_it_was = stat.is_some() && base.is_some_and(|base| base.stat == stat);
    let has_nothing_new = is_as_it_was && (!entry.is_opaque() || knows_base());
    if !has_nothing_new && let Some(bytes) = read_up_to(place, limits::ENCRYPTED_BYTES) {
        let is_plain_template = entry.is(Flag::Template) && !entry.is_encrypted();
        if !is_plain_template {
            contents.gate.learn_secret(&entry.path, &bytes)?;
        } else if !knows_base() {
            contents.learn_output_unrendered(base, &bytes)?;
        }
    }
    // The file may have been moved away, or may never have been written here.
    let knows_entry = knows_base() && base.is_some_and(|base| base.entry.version == entry.version);
    if entry.is_encrypted() && !knows_entry {
        let opened = contents.keyring.open_unasked();
        let named = entry.plaintext_hash().and_then(key_named_in);
        if named.map_or(!opened.is_empty(), |id| opened.contains(id)) {
            // Reading an encrypted entry teaches the gate its content.
            contents.read(entry, limits::ENCRYPTED_BYTES)?;
        }
    }
    Ok(())
}

/// Holds back the new files of a secret folder that was moved. A folder is taken for its new
/// place if nothing in it is tracked, and it has at least half of the secret folder's files.
pub(super) fn hold_moved_secrets<'p>(
    workspace: &Workspace,
    transaction: &Transaction,
    local: &mut LocalState,
    paths: impl Iterator<Item = &'p ManifestPath> + Clone,
) {
    let before = &transaction.recorded.manifest;
    let exists = |spelled: &str| {
        spelled.parse::<ManifestPath>().is_ok_and(|path| workspace.stat(&path).is_some())
    };
    for secret in before.settings.keys(ENCRYPTED_MIRRORS).filter(|folder| !exists(folder)) {
        let was_here = |path: &&ManifestPath| {
            local.bases.get(path.as_str()).is_some() || transaction.manifest.is_deleted(path)
        };
        let tracked = before.entries.beneath(secret).map(Entry::path).filter(was_here);
        let names: Vec<&str> = tracked.map(|path| &path.as_str()[secret.len()..]).collect();
        let is_its_new_place = |folder: &str| {
            let is_there = |name: &&&str| exists(&format!("{folder}{name}"));
            before.entries.beneath(folder).next().is_none()
                && 2 * names.iter().filter(is_there).count() >= names.len().max(1)
        };
        let mut verdicts = HashMap::new();
        for path in paths.clone() {
            let mut folders = path.ancestors();
            if folders.any(|it| *verdicts.entry(it).or_insert_with(|| is_its_new_place(it))) {
                let reason = format!("its folder seems to be the secret {secret}, moved");
                local.memory.held.entry(path.clone()).or_insert(reason);
            }
        }
    }
}

/// Learns what has changed in the secret files of this machine's repositories, except for `own`.
pub(crate) fn learn_from_other_repositories(
    workspace: &Workspace,
    gate: &Gate,
    own: Option<&StateFolder>,
) {
    let context = &workspace.context;
    if !workspace.machine.has_fingerprints() {
        return;
    }
    // Ignore errors here: another repository's own commands report its problems.
    let all = StateFolder::all(&context.state_dir, &context.home).unwrap_or_default();
    for (state_folder, root) in all.iter().filter(|(it, _)| own.is_none_or(|own| !own.is(it))) {
        let _ = learn_from_repository(gate, state_folder, root);
    }
}

fn learn_from_repository(gate: &Gate, state_folder: &StateFolder, root: &Path) -> Result<()> {
    let memory = Memory::load(state_folder)?;
    if memory.encrypted.is_empty() {
        return Ok(());
    }
    let (bases, ()) = Bases::load(state_folder, |_| ())?;
    let learn = |path: &ManifestPath, limit| {
        read_up_to(&place_of(path.as_str(), root)?, limit)
            .map_or(Ok(()), |bytes| gate.learn_secret(path, &bytes))
    };
    for base in bases.iter().filter(|base| base.entry.is_encrypted()) {
        if Stat::of_path(&place_of(base.path().as_str(), root)?).ok() != base.stat {
            learn(base.path(), limits::ENCRYPTED_BYTES)?;
        }
    }
    let folders = memory.encrypted.keys().filter(|path| memory.is_encrypted(path));
    let mut waiting: Vec<(ManifestPath, PathBuf)> = folders
        .filter_map(|path| Some((path.clone(), place_of(path.as_str(), root).ok()?)))
        .collect();
    waiting.retain(|(_, place)| place.is_dir());
    let mut files_left = MOST_NEW_FILES;
    while let Some((folder, place)) = waiting.pop() {
        for name in disk::list(&place)? {
            let Ok(path) = format!("{folder}/{name}").parse::<ManifestPath>() else { continue };
            let place = place.join(&name);
            if place.symlink_metadata().is_ok_and(|found| found.is_dir()) {
                if name != ".git" {
                    waiting.push((path, place));
                }
            } else if bases.get(path.as_str()).is_none() && files_left > 0 {
                files_left -= 1;
                learn(&path, LARGEST_NEW_FILE)?;
            }
        }
    }
    Ok(())
}

fn read_up_to(place: &Path, limit: u64) -> Option<Vec<u8>> {
    let (file, stat) = open_file(place).ok().filter(|(_, stat)| stat.size <= limit)?;
    let mut bytes = Vec::new();
    file.take(stat.size).read_to_end(&mut bytes).ok()?;
    Some(bytes)
}
