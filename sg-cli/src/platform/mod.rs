//! All that the command line asks of Unix, and where macOS differs.

use std::{ffi::OsStr, os::unix::fs::MetadataExt, path::Path, process::Command};

/// On macOS, launchd runs the services, and a browser can be opened without `$DISPLAY`.
pub(crate) const IS_MACOS: bool = cfg!(target_os = "macos");

/// The program that opens a web address.
pub(crate) const OPENER: &str = if IS_MACOS { "open" } else { "xdg-open" };

pub(crate) fn hostname() -> String {
    rustix::system::uname().nodename().to_string_lossy().into()
}

/// Whether both paths lead to one file or folder.
pub(crate) fn is_same_file(a: &Path, b: &Path) -> bool {
    let id = |path: &Path| path.metadata().ok().map(|found| (found.dev(), found.ino()));
    id(a).is_some_and(|a| id(b) == Some(a))
}

/// Has the shell run `words`, with one more argument that it does not split or expand.
pub(crate) fn shell_command(words: &str, argument: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", &format!("{words} \"$1\""), "sh"]).arg(argument);
    command
}
