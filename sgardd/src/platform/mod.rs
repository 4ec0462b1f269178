//! All that the daemon asks of Unix.

use std::{
    fs::{DirBuilder, File, Permissions},
    io,
    io::Read,
    os::unix::{
        fs::{DirBuilderExt, PermissionsExt},
        process::CommandExt,
    },
    path::Path,
    process::Command,
};

use futures_util::Stream;
use rustix::{
    fs::{FallocateFlags, fallocate},
    io::Errno,
    process::{Resource, Rlimit, Signal, getrlimit, getuid, setrlimit},
};
use tokio::signal::unix::{SignalKind, signal};

/// Starts this program anew, with glibc's allocator set to give large blocks back and to share the
/// rest between threads. Left to itself, it keeps for each thread the most that the thread ever used,
/// which comes to several times the memory budget. It reads its settings only at the start.
pub(crate) fn restart_with_thrifty_allocator() {
    const ARENAS: &str = "MALLOC_ARENA_MAX";
    if cfg!(target_env = "gnu")
        && std::env::var_os(ARENAS).is_none()
        && let Ok(program) = std::env::current_exe()
    {
        let mut words = std::env::args_os();
        let mut again = Command::new(program);
        again.arg0(words.next().unwrap_or_default()).args(words);
        // If the system refuses, the daemon runs as it is.
        let _ = again.env(ARENAS, "1").env("MALLOC_MMAP_THRESHOLD_", "1048576").exec();
    }
}

/// Each watching machine is a connection, and the usual limit of 1,024 descriptors is soon reached.
pub(crate) fn allow_many_connections() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    // If the system refuses, the daemon still works under the lower limit.
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
}

/// Ends when the process is asked to stop. It must be called inside the runtime.
pub(crate) fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    // Once this is caught, a write past a limit on file sizes fails as on a full disk, and ends nothing.
    drop(signal(SignalKind::from_raw(Signal::XFSZ.as_raw()))?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

/// The requests to read the certificate and the keys again. It must be called inside the runtime.
pub(crate) fn reload_signals() -> io::Result<impl Stream<Item = ()>> {
    let mut hangup = signal(SignalKind::hangup())?;
    Ok(futures_util::stream::poll_fn(move |context| hangup.poll_recv(context)))
}

/// Takes up this much of the disk for a file that is open for appending.
pub(crate) fn allocate(mut file: &File, bytes: u64) -> io::Result<()> {
    match fallocate(file, FallocateFlags::empty(), 0, bytes) {
        Err(Errno::OPNOTSUPP | Errno::NOSYS | Errno::INVAL) => {
            let missing = bytes.saturating_sub(file.metadata()?.len());
            io::copy(&mut io::repeat(0xa5).take(missing), &mut file).map(drop)
        }
        outcome => Ok(outcome?),
    }
}

/// Who runs this process, for the audit log.
pub(crate) fn operator() -> String {
    let name = ["SUDO_USER", "USER"].iter().find_map(|name| std::env::var(name).ok());
    format!("{:.64} (uid {})", name.as_deref().unwrap_or("someone"), getuid().as_raw())
}

/// The permissions of a folder that only its owner may enter.
pub(crate) fn private_folder() -> Permissions {
    Permissions::from_mode(0o700)
}

/// Makes such a folder, and any that are missing above it.
pub(crate) fn create_private_folders(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)
}
