//! Scratch homes, daemons, agents and proxies for the tests.

mod daemon;
mod http;
mod proxy;
mod scripts;
mod team;

use std::{
    collections::BTreeMap,
    ffi::OsStr,
    fs,
    os::unix::fs::{MetadataExt, PermissionsExt},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

use serde_json::Value;

pub(crate) use self::{
    daemon::Daemon,
    http::{Http, Reply},
    proxy::Proxy,
    scripts::{PASSPHRASE, holds, keyed_pair},
    team::{Team, each, string},
};

pub(crate) const SG: &str = env!("CARGO_BIN_EXE_sg");

/// A scratch folder with one SSH key, which every home in it uses and every daemon accepts.
pub(crate) struct World(tempfile::TempDir);

#[derive(Clone)]
pub(crate) struct Home {
    pub(crate) path: PathBuf,
    env: BTreeMap<String, String>,
}

#[derive(Debug)]
pub(crate) struct Ran {
    pub(crate) code: i32,
    pub(crate) bytes: Vec<u8>,
    pub(crate) out: String,
    pub(crate) err: String,
}

/// A child that ends with the test.
pub(crate) struct Process(pub(crate) Child);

impl Process {
    pub(crate) fn terminate(&mut self) -> Option<i32> {
        rustix::process::kill_process(
            rustix::process::Pid::from_child(&self.0),
            rustix::process::Signal::TERM,
        )
        .unwrap();
        self.0.wait().unwrap().code()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub(crate) fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

pub(crate) fn run(command: &mut Command) -> Ran {
    let output = command.output().unwrap();
    let lossy = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    Ran {
        code: output.status.code().unwrap_or(-1),
        out: lossy(&output.stdout),
        err: lossy(&output.stderr),
        bytes: output.stdout,
    }
}

#[track_caller]
pub(crate) fn tool(program: &str, arguments: impl IntoIterator<Item: AsRef<OsStr>>) -> Ran {
    run(Command::new(program).args(arguments)).exits(0)
}

/// Waits for something to become true. The limit only ends a test that has failed.
#[track_caller]
pub(crate) fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < Duration::from_secs(60), "it never happened that {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub(crate) fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// The files and links beneath a folder, each with its mode and its content or target.
pub(crate) fn tree(folder: &Path) -> BTreeMap<PathBuf, (u32, Vec<u8>)> {
    let mut found = BTreeMap::new();
    for child in fs::read_dir(folder).into_iter().flatten().flatten() {
        let (name, Ok(about)) = (PathBuf::from(child.file_name()), child.metadata()) else {
            continue;
        };
        if about.is_dir() {
            found.extend(tree(&child.path()).into_iter().map(|(inner, it)| (name.join(inner), it)));
        } else if about.is_symlink() {
            found.insert(
                name,
                (0, child.path().read_link().unwrap().into_os_string().into_encoded_bytes()),
            );
        } else if about.is_file() {
            found.insert(name, (about.mode() & 0o777, fs::read(child.path()).unwrap_or_default()));
        }
    }
    found
}

impl World {
    pub(crate) fn new() -> Self {
        let world = Self(tempfile::tempdir().unwrap());
        world.authorize("", &world.keygen("key", &["-t", "ed25519", "-N", ""]));
        world
    }

    pub(crate) fn at(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn keygen(&self, name: &str, arguments: &[&str]) -> PathBuf {
        tool("ssh-keygen", [&["-q", "-f", text(&self.at(name))], arguments].concat());
        self.at(name)
    }

    pub(crate) fn authorize(&self, options: &str, key: &Path) {
        let known = fs::read_to_string(self.at("authorized_keys")).unwrap_or_default();
        let line = fs::read_to_string(key.with_extension("pub")).unwrap();
        fs::write(self.at("authorized_keys"), format!("{known}{options} {line}")).unwrap();
    }

    pub(crate) fn home(&self, name: &str) -> Home {
        fs::create_dir_all(self.at(name)).unwrap();
        let home = Home { path: self.at(name), env: BTreeMap::new() };
        home.with("HOME", text(&self.at(name)))
            .with("SGARD_SSH_KEY", text(&self.at("key")))
            .with("PATH", &std::env::var("PATH").unwrap())
    }

    /// Two homes that agree on these files, through a daemon.
    pub(crate) fn pair(&self, files: &[(&str, &str)]) -> (Home, Home, Daemon) {
        let (a, b, daemon) = (self.home("a"), self.home("b"), self.daemon("daemon", &[]));
        files
            .iter()
            .for_each(|(name, content)| drop(a.write(name, content).ok(&format!("add {name}"))));
        a.ok(&format!("push -r {}", daemon.address));
        b.ok(&format!("clone {}", daemon.address));
        (a, b, daemon)
    }

    /// A real ssh-agent that holds these keys, and a home that has no other.
    pub(crate) fn agent(&self, home: &Home, keys: &[PathBuf]) -> (Process, Home) {
        let socket = self.at("agent");
        let agent = Process(
            Command::new("ssh-agent")
                .args(["-D", "-a"])
                .arg(&socket)
                .stdout(Stdio::null())
                .spawn()
                .unwrap(),
        );
        eventually("the agent listens", || {
            std::os::unix::net::UnixStream::connect(&socket).is_ok()
        });
        run(Command::new("ssh-add").args(keys).env("SSH_AUTH_SOCK", &socket)).exits(0);
        (agent, home.with("SGARD_SSH_KEY", "").with("SSH_AUTH_SOCK", text(&socket)))
    }
}

impl Home {
    pub(crate) fn with(&self, name: &str, value: &str) -> Self {
        let mut home = self.clone();
        home.env.insert(name.into(), value.into());
        home
    }

    pub(crate) fn at(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    pub(crate) fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> &Self {
        fs::create_dir_all(self.at(name).parent().unwrap()).unwrap();
        fs::write(self.at(name), bytes).unwrap();
        self
    }

    pub(crate) fn chmod(&self, name: &str, mode: u32) -> &Self {
        fs::set_permissions(self.at(name), fs::Permissions::from_mode(mode)).unwrap();
        self
    }

    pub(crate) fn erase(&self, name: &str) -> &Self {
        fs::remove_file(self.at(name)).or_else(|_| fs::remove_dir_all(self.at(name))).unwrap();
        self
    }

    /// Empty if there is no such file.
    pub(crate) fn read(&self, name: &str) -> String {
        fs::read_to_string(self.at(name)).unwrap_or_default()
    }

    pub(crate) fn mode(&self, name: &str) -> u32 {
        self.at(name).metadata().unwrap().mode() & 0o777
    }

    pub(crate) fn program(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.env_clear().envs(&self.env).current_dir(&self.path).stdin(Stdio::null());
        command
    }

    /// Runs `sg` with these words.
    pub(crate) fn sg(&self, words: &str) -> Ran {
        run(self.program(SG).args(words.split_whitespace()))
    }

    pub(crate) fn spawn(&self, words: &str) -> Process {
        let log = fs::File::create(self.path.with_extension("log")).unwrap();
        Process(
            self.program(SG)
                .args(words.split_whitespace())
                .stdout(log)
                .stderr(Stdio::null())
                .spawn()
                .unwrap(),
        )
    }

    /// What the last spawned command has printed so far.
    pub(crate) fn printed(&self) -> String {
        fs::read_to_string(self.path.with_extension("log")).unwrap()
    }

    /// Runs a shell script, in which `sg` is ours.
    pub(crate) fn shell(&self, script: &str) -> Ran {
        run(self.program("sh").args(["-ec", &format!("sg() {{ \"$0\" \"$@\"; }}; {script}"), SG]))
    }

    #[track_caller]
    pub(crate) fn ok(&self, words: &str) -> Ran {
        self.sg(words).exits(0)
    }

    #[track_caller]
    pub(crate) fn json(&self, words: &str) -> Value {
        self.ok(&format!("--json {words}")).json()
    }

    /// Checks the exit code and the error's shape and code, and returns its message and hint.
    #[track_caller]
    pub(crate) fn fails(&self, words: &str, exit: i32, code: &str) -> String {
        let ran = self.sg(&format!("--json {words}")).exits(exit);
        let error =
            &serde_json::from_str::<Value>(&ran.err).unwrap_or_else(|_| panic!("{ran:?}"))["error"];
        let (message, hint) = (error["message"].as_str().unwrap(), error["hint"].as_str().unwrap());
        assert!(error["code"] == code && !message.is_empty() && !hint.is_empty(), "{error}");
        format!("{message} / {hint}")
    }

    #[track_caller]
    pub(crate) fn state(&self, name: &str) -> String {
        let rows = self.json("status");
        let row = rows.as_array().unwrap().iter().find(|row| row["path"] == format!("~/{name}"));
        row.map_or("untracked", |row| row["state"].as_str().unwrap()).into()
    }

    pub(crate) fn revisions(&self) -> usize {
        self.json("log").as_array().unwrap().len()
    }
}

impl Ran {
    #[track_caller]
    pub(crate) fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "stdout: {:.2000}\nstderr: {:.2000}", self.out, self.err);
        self
    }

    #[track_caller]
    pub(crate) fn says(self, words: &str) -> Self {
        assert!(
            self.out.contains(words) || self.err.contains(words),
            "no {words:?} in\n{}\n{}",
            self.out,
            self.err
        );
        self
    }

    #[track_caller]
    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(&self.out)
            .unwrap_or_else(|_| panic!("not one JSON value: {}", self.out))
    }
}
