//! What a first push to a git host tells its user.

use crate::model::{Entry, Manifest, Report};

/// With a tight umask, every file has a private mode.
const MOST_NAMED: usize = 40;

/// Says who will be able to read the files, and names those that their user seems to keep private.
pub(crate) fn note_exposure(report: &mut Report, address: &str, manifest: &Manifest) {
    report.skip(
        address,
        "whoever can read this git repository can read every file that is not encrypted, and all its history",
        "keep the repository private; `sg add --encrypt PATH` encrypts a file",
    );
    let is_private =
        |entry: &&Entry| entry.plain_blob().is_some() && entry.version.mode.bits() & 0o004 == 0;
    let set_up = if manifest.settings.has_encryption() { "" } else { "`sg encrypt init`, then " };
    let private = Vec::from_iter(manifest.entries.iter().filter(is_private));
    for entry in private.iter().take(MOST_NAMED) {
        let path = entry.path.quoted();
        report.skip(
            &entry.path,
            format!(
                "its mode is {}, but it is not encrypted, so it is readable there",
                entry.mode()
            ),
            format!(
                "if it is a secret, run {set_up}`sg add --encrypt {path}`, then `sg prune --purge {path}`"
            ),
        );
    }
    if private.len() > MOST_NAMED {
        let why = format!("{} more files have private modes", private.len() - MOST_NAMED);
        report.skip(address, why, "`sg list` shows every file's mode");
    }
}
