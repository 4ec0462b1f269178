//! Scratch folders, generated files, servers, and the timing of one process.

use std::{
    fs,
    net::{TcpListener, TcpStream},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

use wait4::Wait4;

use crate::Result;

pub(crate) const MEMORY: &str = "/dev/shm";
pub(crate) const SG: &str = env!("CARGO_BIN_EXE_sg");

#[derive(Clone, Copy, Default)]
pub(crate) struct Cost {
    pub(crate) millis: f64,
    pub(crate) peak_mib: f64,
}

pub(crate) fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}

/// A child that ends with the benchmark.
pub(crate) struct Server {
    child: Child,
    pub(crate) address: String,
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Server {
    pub(crate) fn start(command: &mut Command, address: String) -> Result<Self> {
        let server = Self { child: command.stderr(Stdio::null()).spawn()?, address };
        if !server.address.is_empty() {
            wait_until(|| TcpStream::connect(&server.address).is_ok())?;
        }
        Ok(server)
    }

    pub(crate) fn peak_mib(&self) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id()))?;
        let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).ok_or("no VmHWM")?;
        Ok(line.trim().trim_end_matches(" kB").parse::<f64>()? / 1024.0)
    }

    /// The time that all its threads have run, ended ones too, in milliseconds.
    pub(crate) fn cpu_millis(&self) -> Result<f64> {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.child.id()))?;
        let (_, fields) = stat.rsplit_once(") ").ok_or("no process name")?;
        // User and system time, in hundredths of a second.
        fields.split(' ').skip(11).take(2).map(|ticks| Ok(ticks.parse::<f64>()? * 10.0)).sum()
    }
}

pub(crate) fn wait_until(mut holds: impl FnMut() -> bool) -> Result<()> {
    let start = Instant::now();
    while !holds() {
        if start.elapsed() > Duration::from_secs(600) {
            return Err("waited in vain".into());
        }
        std::thread::sleep(Duration::from_millis(1));
    }
    Ok(())
}

pub(crate) fn free_port() -> Result<u16> {
    Ok(TcpListener::bind("127.0.0.1:0")?.local_addr()?.port())
}

pub(crate) struct Rig(tempfile::TempDir);

impl Rig {
    pub(crate) fn new(parent: &Path) -> Result<Self> {
        let rig = Self(tempfile::tempdir_in(parent)?);
        rig.run("", "ssh-keygen", &["-q", "-t", "ed25519", "-N", "", "-f", "key"])?;
        Ok(rig)
    }

    pub(crate) fn at(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// A program that works in the home of that name, with its default settings.
    pub(crate) fn command(&self, home: &str, program: &str, arguments: &[&str]) -> Result<Command> {
        fs::create_dir_all(self.at(home))?;
        // Looked up here, so that the search is not part of the time.
        let search = std::env::var_os("PATH").unwrap_or_default();
        let found = std::env::split_paths(&search)
            .map(|folder| folder.join(program))
            .find(|path| path.is_file());
        let mut command = Command::new(found.ok_or(format!("{program} is not installed"))?);
        command
            .args(arguments)
            .current_dir(self.at(home))
            .env_clear()
            .stdin(Stdio::null())
            .stdout(Stdio::null());
        command.env("PATH", search).env("HOME", self.at(home)).env("SGARD_SSH_KEY", self.at("key"));
        command
            .envs(["GIT_AUTHOR_NAME", "GIT_COMMITTER_NAME", "EMAIL"].map(|name| (name, "bench")));
        Ok(command)
    }

    pub(crate) fn run(&self, home: &str, program: &str, arguments: &[&str]) -> Result<Cost> {
        let mut command = self.command(home, program, arguments)?;
        let start = Instant::now();
        let used = command.spawn()?.wait4()?;
        let millis = start.elapsed().as_secs_f64() * 1e3;
        if !used.status.success() {
            return Err(format!("{program} {arguments:?} failed").into());
        }
        Ok(Cost { millis, peak_mib: used.rusage.maxrss as f64 / f64::from(1 << 20) })
    }

    /// Runs commands in a row, each given as its home, its program and its words. The disk is
    /// flushed first, so that none pays for another's writes, and each starts after the same pause,
    /// since a short command is slower on a processor that has been idle.
    pub(crate) fn time(&self, steps: &[(&str, &str, &str)]) -> Result<Cost> {
        rustix::fs::syncfs(fs::File::open(self.at(""))?)?;
        std::thread::sleep(Duration::from_millis(30));
        let mut total = Cost::default();
        for (home, program, words) in steps {
            let cost = self.run(home, program, &words.split(' ').collect::<Vec<_>>())?;
            total = Cost {
                millis: total.millis + cost.millis,
                peak_mib: total.peak_mib.max(cost.peak_mib),
            };
        }
        Ok(total)
    }

    pub(crate) fn sg(&self, home: &str, words: &str) -> Result<Cost> {
        self.time(&[(home, SG, &format!("-q {words}"))])
    }

    pub(crate) fn daemon(&self, folder: &str) -> Result<Server> {
        self.daemon_with(folder, &[])
    }

    pub(crate) fn daemon_with(
        &self,
        folder: &str,
        variables: &[(String, String)],
    ) -> Result<Server> {
        let address = format!("127.0.0.1:{}", free_port()?);
        let arguments = ["--listen", &address, "--repo", folder, "--authorized-keys", "key.pub"];
        Server::start(
            self.command("", env!("CARGO_BIN_EXE_sgardd"), &arguments)?
                .envs(variables.iter().cloned()),
            address.clone(),
        )
    }

    /// Serves every repository in the rig, for pushes too.
    pub(crate) fn git_daemon(&self) -> Result<Server> {
        let port = free_port()?;
        // Started directly, since ending `git daemon` would leave its child running.
        let programs = String::from_utf8(Command::new("git").arg("--exec-path").output()?.stdout)?;
        let flags = [
            "--listen=127.0.0.1",
            &format!("--port={port}"),
            "--base-path=.",
            "--export-all",
            "--enable=receive-pack",
        ];
        let mut command = self.command("", &format!("{}/git-daemon", programs.trim()), &flags)?;
        Server::start(&mut command, format!("127.0.0.1:{port}"))
    }

    /// Config-like text in `HOME/d`: 20 files a folder, of log-normal sizes with a 1.5 KB median.
    pub(crate) fn generate(&self, home: &str, files: usize) -> Result<()> {
        const WORDS: [&str; 12] = [
            "color", "font", "path", "enable", "size", "theme", "bind", "alias", "timeout",
            "server", "user", "mode",
        ];
        let mut random = fastrand::Rng::with_seed(1);
        for number in 0..files {
            let normal = (-2.0 * (1.0 - random.f64()).ln()).sqrt()
                * (std::f64::consts::TAU * random.f64()).cos();
            let (size, mut text) = ((1500.0 * normal.exp()) as usize, format!("# file {number}\n"));
            while text.len() < size {
                let [a, b, c] = [(); 3].map(|()| WORDS[random.usize(..WORDS.len())]);
                text += &format!("{a}_{b} = {c}-{}\n", random.u32(..100_000));
            }
            let folder = self.at(&format!("{home}/d/app{}", number / 20));
            fs::create_dir_all(&folder)?;
            fs::write(folder.join(format!("file{}.conf", number % 20)), text)?;
        }
        Ok(())
    }

    pub(crate) fn edit(&self, home: &str, mark: usize) -> Result<()> {
        Ok(fs::write(self.at(&format!("{home}/{EDITED}")), format!("edit = {mark}\n").repeat(100))?)
    }

    pub(crate) fn size_of(&self, folder: &str) -> Result<u64> {
        let mut total = 0;
        for child in fs::read_dir(self.at(folder))? {
            let child = child?;
            let inner = format!("{folder}/{}", child.file_name().display());
            total += if child.file_type()?.is_dir() {
                self.size_of(&inner)?
            } else {
                child.metadata()?.len()
            };
        }
        Ok(total)
    }
}

pub(crate) const EDITED: &str = "d/app3/file7.conf";
