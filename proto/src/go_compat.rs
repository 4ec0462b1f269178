//! Conversions for GardenSync, the Go program's service, which has one manifest and no history.

use sgard_core::{
    Code, Error, FlatEncryption, FlatEntry, FlatManifest, FlatSlot, Result, Timestamp,
};

use crate::{
    convert::{time_from_wire, time_to_wire},
    v1,
};

/// Converts between a message and its type in `sgard-core`. The fields before the `;` are moved as
/// they are, and those after it are given a value.
macro_rules! carry {
    ($from:ident => $to:path { $($same:ident),* ; $($name:ident: $value:expr),* }) => {{
        use $to as To;
        To { $($same: $from.$same,)* $($name: $value,)* }
    }};
}

impl From<FlatManifest> for v1::Manifest {
    fn from(flat: FlatManifest) -> Self {
        let entry = |it: FlatEntry| {
            carry!(it => v1::ManifestEntry {
                path, hash, mode, target, plaintext_hash, encrypted, locked, only, never;
                r#type: it.kind, updated: time_to_wire(it.updated)
            })
        };
        let slot = |it: FlatSlot| {
            carry!(it => v1::KekSlot {
                argon2_time, argon2_memory, argon2_threads, credential_id, salt, wrapped_dek;
                r#type: it.kind
            })
        };
        Self {
            version: 1,
            created: time_to_wire(flat.created),
            updated: time_to_wire(flat.updated),
            message: flat.message,
            files: flat.files.into_iter().map(entry).collect(),
            encryption: flat.encryption.map(|it| v1::Encryption {
                algorithm: it.algorithm,
                kek_slots: it.kek_slots.into_iter().map(|(name, it)| (name, slot(it))).collect(),
            }),
            exclude: flat.exclude,
        }
    }
}

impl TryFrom<v1::Manifest> for FlatManifest {
    type Error = Error;

    fn try_from(wire: v1::Manifest) -> Result<Self> {
        if wire.version != 1 {
            let message = format!("the manifest has version {}, not 1", wire.version);
            return Err(Error::new(Code::Unsupported, message, "upgrade the daemon"));
        }
        let entry = |it: v1::ManifestEntry| {
            Ok(carry!(it => FlatEntry {
                path, hash, mode, target, plaintext_hash, encrypted, locked, only, never;
                kind: it.r#type, updated: time_from_wire(it.updated)?
            }))
        };
        let slot = |it: v1::KekSlot| {
            carry!(it => FlatSlot {
                argon2_time, argon2_memory, argon2_threads, credential_id, salt, wrapped_dek;
                kind: it.r#type
            })
        };
        Ok(Self {
            created: time_from_wire(wire.created)?,
            updated: time_from_wire(wire.updated)?,
            message: wire.message,
            files: wire.files.into_iter().map(entry).collect::<Result<_>>()?,
            encryption: wire.encryption.map(|it| FlatEncryption {
                algorithm: it.algorithm,
                kek_slots: it.kek_slots.into_iter().map(|(name, it)| (name, slot(it))).collect(),
            }),
            exclude: wire.exclude,
        })
    }
}

impl v1::PushManifestResponse {
    /// An answer, with the time of the daemon's manifest.
    pub fn new(
        decision: v1::push_manifest_response::Decision,
        missing_blobs: Vec<String>,
        updated: Timestamp,
    ) -> Self {
        Self { decision: decision.into(), missing_blobs, server_updated: time_to_wire(updated) }
    }
}
