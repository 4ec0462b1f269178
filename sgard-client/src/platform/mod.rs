//! All that the client asks of Unix.

use std::{
    fs::Metadata,
    io::{self, Read, Write},
    os::unix::{fs::MetadataExt, net::UnixStream},
    path::Path,
    time::Duration,
};

use tokio::signal::unix::{SignalKind, signal};

/// Connects to an ssh-agent. A read fails once it has waited for `timeout`.
pub(crate) fn connect_to_agent(socket: &Path, timeout: Duration) -> io::Result<impl Read + Write> {
    let stream = UnixStream::connect(socket)?;
    stream.set_read_timeout(Some(timeout))?;
    Ok(stream)
}

pub(crate) fn inode(metadata: &Metadata) -> u64 {
    metadata.ino()
}

/// Calls `then` at the first SIGINT or SIGTERM. Neither ends the process from now on.
pub(crate) fn on_termination_signal(then: impl FnOnce() + Send + 'static) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    // The handlers are set before this returns, so that no signal is missed. That needs a runtime.
    let inside = runtime.enter();
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    drop(inside);
    std::thread::spawn(move || {
        runtime.block_on(async {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            }
        });
        then();
    });
    Ok(())
}
