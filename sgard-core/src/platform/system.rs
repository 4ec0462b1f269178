//! What this system is called, by the names that the Go program uses, since a manifest's labels
//! are shared with it.

pub(crate) const OS: &str = if cfg!(target_os = "macos") { "darwin" } else { std::env::consts::OS };

pub(crate) const ARCH: &str = if cfg!(target_arch = "x86_64") {
    "amd64"
} else if cfg!(target_arch = "aarch64") {
    "arm64"
} else {
    std::env::consts::ARCH
};

/// The command line that has the system's shell run a script.
pub(crate) const SHELL: [&str; 2] = ["sh", "-c"];
