//! Remembers the key that last signed in to a daemon, for longer than its token lasts.

use std::path::{Path, PathBuf};

use sgard_core::{read_text, write_private};
use sgard_proto::DaemonName;
use sha2::{Digest, Sha256};

use crate::address::Address;

const HEADER: &str = "sgard last-key 1\n";

/// It is kept under the daemon's address and under its name, so that it outlasts a change of either.
/// The address is asked first, since a daemon has one name with TLS and another without.
pub(super) struct LastKey([PathBuf; 2]);

impl LastKey {
    pub(super) fn of(state_dir: &Path, address: &Address, daemon: &DaemonName) -> Self {
        let folder = state_dir.join("last-keys");
        let file = |name: &str| folder.join(hex::encode(&Sha256::digest(name)[..12]));
        Self([file(&address.authority()), file(daemon.as_str())])
    }

    /// The key's fingerprint. A file that is damaged or of another version counts as absent.
    pub(super) fn find(&self) -> Option<String> {
        self.0.iter().find_map(|path| read(path))
    }

    /// For the key of a cached token, which may be older than what is kept here.
    pub(super) fn keep_if_absent(&self, fingerprint: &str) {
        if self.find().is_none() {
            self.keep(fingerprint);
        }
    }

    pub(super) fn keep(&self, fingerprint: &str) {
        for path in self.0.iter().filter(|path| read(path).as_deref() != Some(fingerprint)) {
            // It only saves tries, so a failed write must not fail the command.
            let _ = write_private(path, format!("{HEADER}{fingerprint}\n").as_bytes());
        }
    }
}

fn read(path: &Path) -> Option<String> {
    let text = read_text(path).ok()??;
    Some(text.strip_prefix(HEADER)?.lines().next()?.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_found_by_name_or_by_address_and_only_in_a_known_version() {
        let state = tempfile::tempdir().unwrap();
        let of = |address: &str, certificate: &[u8]| {
            let daemon = DaemonName::of_certificate(certificate);
            LastKey::of(state.path(), &address.parse().unwrap(), &daemon)
        };
        of("a", b"1").keep("key");
        assert_eq!(of("b", b"1").find().unwrap(), "key");
        assert_eq!(of("a", b"2").find().unwrap(), "key");
        assert_eq!(of("b", b"2").find(), None);
        for path in of("a", b"1").0 {
            std::fs::write(path, "sgard last-key 2\nkey\n").unwrap();
        }
        assert_eq!(of("a", b"1").find(), None);
    }
}
