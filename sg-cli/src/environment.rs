//! Reads environment variables.

use std::{
    env,
    path::{Path, PathBuf},
};

use crate::platform;

/// An empty variable counts as unset.
pub(crate) fn variable(name: &str) -> Option<PathBuf> {
    env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from)
}

/// The same, for a variable that is not a path.
pub(crate) fn text_variable(name: &str) -> Option<String> {
    Some(variable(name)?.to_string_lossy().into())
}

/// `HTTPS_PROXY` or `NO_PROXY`, which are as often spelled in lower case.
pub(crate) fn proxy_variable(name: &str) -> Option<String> {
    text_variable(name).or_else(|| text_variable(&name.to_lowercase()))
}

/// An XDG variable, which counts only if it is absolute.
pub(crate) fn xdg_folder(name: &str, home: &Path, usual: &str) -> PathBuf {
    variable(name).filter(|folder| folder.is_absolute()).unwrap_or_else(|| home.join(usual))
}

/// The working directory as `$PWD` has it, with links unresolved, so that a path beneath a linked
/// `~/.config` keeps that name.
pub(crate) fn working_dir() -> Option<PathBuf> {
    let spelled = variable("PWD")
        .filter(|pwd| pwd.is_absolute() && platform::is_same_file(pwd, ".".as_ref()));
    spelled.or_else(|| env::current_dir().ok())
}
