//! Runs the user's own git on the cache. Their ssh configuration, credential helpers and proxies
//! apply. Nothing of theirs that would run a hook, sign or name another repository does.

use std::{
    fs::File,
    io::{self, Read, Seek, SeekFrom},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    sync::mpsc::{self, RecvTimeoutError},
    time::{Duration, Instant},
};

use crate::{
    context::Context,
    disk::{self, NewFile, PRIVATE_FILE},
    model::{Code, Error, IoContext, Result},
    platform,
};

/// They would point git at another repository, or at other objects than the cache's.
const UNSET: [&str; 17] = [
    "GIT_ALTERNATE_OBJECT_DIRECTORIES",
    "GIT_ATTR_SOURCE",
    "GIT_COMMON_DIR",
    "GIT_CONFIG",
    "GIT_DEFAULT_HASH",
    "GIT_DIR",
    "GIT_FLUSH",
    "GIT_GRAFT_FILE",
    "GIT_IMPLICIT_WORK_TREE",
    "GIT_INDEX_FILE",
    "GIT_NAMESPACE",
    "GIT_OBJECT_DIRECTORY",
    "GIT_PREFIX",
    "GIT_QUARANTINE_PATH",
    "GIT_REPLACE_REF_BASE",
    "GIT_SHALLOW_FILE",
    "GIT_WORK_TREE",
];

/// Their output would bury the reason for a failure, and could put a password in our message.
const TRACES: [&str; 5] =
    ["GIT_CURL_VERBOSE", "GIT_TRACE", "GIT_TRACE2", "GIT_TRACE_CURL", "GIT_TRACE_PACKET"];

/// No helper of git's has any use for them.
const OWN_SECRETS: [&str; 3] = ["SGARD_NEW_PASSPHRASE", "SGARD_PASSPHRASE", "SGARD_TOKEN"];

const OVERRIDES: [&str; 16] = [
    "color.ui=never",
    "core.fsmonitor=false",
    "core.hooksPath=/dev/null",
    "core.logAllRefUpdates=false",
    "fetch.recurseSubmodules=false",
    "fetch.writeCommitGraph=false",
    "gc.auto=0",
    "maintenance.auto=false",
    "protocol.ext.allow=never",
    // It names the branch in its first answer, so a fetch with no news is one round trip.
    "protocol.version=0",
    "push.followTags=false",
    "push.gpgSign=false",
    "push.negotiate=false",
    "push.pushOption=",
    "push.recurseSubmodules=no",
    "repack.writeBitmaps=false",
];

/// Each makes a question fail at once. ssh asks on the terminal unless it is made to ask a program.
const NO_QUESTIONS: [(&str, &str); 5] = [
    ("GCM_INTERACTIVE", "never"),
    ("GIT_ASKPASS", ""),
    ("GIT_TERMINAL_PROMPT", "0"),
    ("SSH_ASKPASS", "false"),
    ("SSH_ASKPASS_REQUIRE", "force"),
];

/// With nobody watching, how long a host may take to start its answer.
const FIRST_ANSWER: Duration = Duration::from_secs(20);
/// And how long a transfer may then be silent. Git shows no progress on one large file.
const LONGEST_SILENCE: Duration = Duration::from_secs(600);
/// Only the end of git's output is read, since progress fills the start.
const OUTPUT_BYTES: u64 = 64 << 10;

#[derive(Clone)]
pub(super) struct Git {
    context: Context,
    repository: PathBuf,
}

/// How a run of git ended.
pub(super) struct Ended {
    pub(super) is_success: bool,
    /// What it wrote to both its streams.
    pub(super) output: String,
}

impl Git {
    pub(super) fn new(context: &Context, repository: PathBuf) -> Self {
        Self { context: context.clone(), repository }
    }

    pub(super) fn repository(&self) -> &Path {
        &self.repository
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new("git");
        for name in UNSET.into_iter().chain(TRACES).chain(OWN_SECRETS) {
            command.env_remove(name);
        }
        // Its failures are told apart by their English words.
        command.env("LC_ALL", "C").env("HOME", &self.context.home);
        if !self.context.frontend.is_attended() {
            command.envs(NO_QUESTIONS).args(["-c", "credential.interactive=false"]);
        }
        for setting in OVERRIDES {
            command.args(["-c", setting]);
        }
        command.arg("--git-dir").arg(&self.repository).args(arguments);
        command.current_dir(&self.repository);
        command
    }

    /// Starts a command that answers on its output what it is asked on its input.
    pub(super) fn start_piped(&self, arguments: &[&str]) -> Result<Child> {
        let mut command = self.command(arguments);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        command.spawn().map_err(cannot_start)
    }

    /// Runs a command that works on the cache alone.
    pub(super) fn run(&self, arguments: &[&str]) -> Result<Ended> {
        self.run_with_patience(arguments, None)
    }

    /// Runs a command that talks to the host. A person who is there may be typing a passphrase,
    /// and can stop it themselves. Otherwise it is stopped if the host falls silent.
    pub(super) fn talk(&self, arguments: &[&str]) -> Result<Ended> {
        let patience = (!self.context.frontend.is_attended()).then_some(FIRST_ANSWER);
        self.run_with_patience(arguments, patience)
    }

    fn run_with_patience(&self, arguments: &[&str], patience: Option<Duration>) -> Result<Ended> {
        // A file, not a pipe: ssh's connection master would keep a pipe open long after git ends.
        let path = self.repository.join(format!("output-{}", disk::random_name()?));
        let writer = NewFile::create(path.clone(), PRIVATE_FILE)?.file;
        let mut reader = File::open(&path).doing("read", &path)?;
        disk::remove_file(&path)?;
        let mut command = self.command(arguments);
        command.stdin(Stdio::null()).stdout(writer.try_clone().doing("write", &path)?);
        let child = command.stderr(writer).spawn().map_err(cannot_start)?;
        let Some(is_success) = wait(child, &reader, patience) else {
            return Ok(Ended { is_success: false, output: "the connection timed out".into() });
        };
        Ok(Ended { is_success, output: end_of(&mut reader).doing("read", &path)? })
    }
}

/// Whether the child succeeded, or `None` if it had to be stopped.
fn wait(mut child: Child, output: &File, mut patience: Option<Duration>) -> Option<bool> {
    let process = child.id();
    let (tell, ended) = mpsc::channel();
    std::thread::spawn(move || tell.send(child.wait().is_ok_and(|status| status.success())));
    let mut size = 0;
    let mut last_output = Instant::now();
    loop {
        match ended.recv_timeout(Duration::from_secs(1)) {
            Err(RecvTimeoutError::Timeout) => {}
            outcome => return Some(outcome.unwrap_or(false)),
        }
        let new_size = output.metadata().map_or(size, |found| found.len());
        if new_size != size {
            size = new_size;
            last_output = Instant::now();
            patience = patience.and(Some(LONGEST_SILENCE));
        }
        if patience.is_some_and(|patience| last_output.elapsed() > patience) {
            platform::terminate(process);
            return None;
        }
    }
}

fn end_of(file: &mut File) -> io::Result<String> {
    file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(OUTPUT_BYTES)))?;
    let mut bytes = Vec::new();
    file.take(OUTPUT_BYTES).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into())
}

fn cannot_start(cause: io::Error) -> Error {
    let message = format!("cannot run git, which this remote needs: {cause}");
    Error::new(Code::Io, message, "install git, and check that it is on PATH").caused_by(cause)
}
