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

/// The folders beneath which drives are mounted.
pub(crate) const MOUNT_POINTS: [&str; 4] = ["/media", "/mnt", "/run/media", "/Volumes"];

/// Asks a child to end. It may have ended already.
pub(crate) fn terminate(child: u32) {
    use rustix::process::{Pid, Signal, kill_process};
    if let Some(child) = i32::try_from(child).ok().and_then(Pid::from_raw) {
        let _ = kill_process(child, Signal::TERM);
    }
}

/// The folders in a value of PATH. A relative one would depend on where a command is run.
pub(crate) fn folders_of_search_path(search_path: &str) -> impl Iterator<Item = &std::path::Path> {
    search_path.split(':').map(std::path::Path::new).filter(|folder| folder.is_absolute())
}

/// As `uname -r` prints it.
pub(crate) fn kernel_release() -> String {
    rustix::system::uname().release().to_string_lossy().into()
}
