//! File names, which on Unix are any bytes but `/` and NUL.

use std::{ffi::OsStr, os::unix::ffi::OsStrExt, path::Path};

/// The path that `OsStr::as_encoded_bytes` gave these bytes for.
pub(crate) fn path_from_bytes(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// Whether the system takes `name` for one entry of a folder, and for nothing else.
#[inline]
pub(crate) fn is_plain_name(name: &str) -> bool {
    !matches!(name, "" | "." | "..") && !name.bytes().any(|byte| matches!(byte, b'/' | 0))
}
