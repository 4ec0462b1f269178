//! A real sgardd on a free port of loopback.

use std::{
    env, fs,
    path::PathBuf,
    process::{Command, Stdio},
};

use serde_json::Value;
use sha2::{Digest, Sha256};

use super::{Process, World, eventually, text, tool};

pub(crate) struct Daemon {
    pub(crate) address: String,
    pub(crate) certificate: String,
    pub(crate) folder: PathBuf,
    pub(crate) process: Process,
}

impl World {
    pub(crate) fn daemon(&self, name: &str, flags: &[&str]) -> Daemon {
        self.daemon_at("127.0.0.1:0", name, flags)
    }

    pub(crate) fn daemon_command(&self, address: &str, name: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_sgardd"));
        command
            .env_clear()
            .env("HOME", self.at("nobody"))
            .env("SGARD_AUTHORIZED_KEYS", self.at("authorized_keys"));
        command.args(["--listen", address, "--repo"]).arg(self.at(name)).stdin(Stdio::null());
        // Under tests/interop/with-peers, each daemon gets a schema and a prefix of its own.
        if let (Ok(database), Ok(blobs)) =
            (env::var("SGARD_TEST_DATABASE"), env::var("SGARD_TEST_BLOBS"))
        {
            let own = format!("t{}", hex::encode(&Sha256::digest(text(&self.at(name)))[..8]));
            tool("psql", [&database, "-c", &format!("CREATE SCHEMA IF NOT EXISTS {own}")]);
            command.envs(env::vars().filter(|(name, _)| name.starts_with("AWS_")));
            command.env("SGARD_DATABASE", format!("{database}?options=-csearch_path%3D{own}"));
            command.env("SGARD_BLOBS", format!("{blobs}/{own}"));
        }
        command
    }

    pub(crate) fn daemon_at(&self, address: &str, name: &str, flags: &[&str]) -> Daemon {
        let log = fs::File::create(self.at(name).with_extension("log")).unwrap();
        let process =
            Process(self.daemon_command(address, name).args(flags).stderr(log).spawn().unwrap());
        let mut daemon = Daemon {
            address: String::new(),
            certificate: String::new(),
            folder: self.at(name),
            process,
        };
        eventually("the daemon listens", || {
            assert!(daemon.process.0.try_wait().unwrap().is_none(), "{}", daemon.log());
            !daemon.events("listening").is_empty()
        });
        let listening = daemon.events("listening").remove(0);
        (daemon.address, daemon.certificate) = (
            listening["address"].as_str().unwrap().into(),
            listening["certificate"].as_str().unwrap().into(),
        );
        daemon
    }
}

impl Daemon {
    pub(crate) fn log(&self) -> String {
        fs::read_to_string(self.folder.with_extension("log")).unwrap()
    }

    /// The log's records whose message starts so.
    pub(crate) fn events(&self, message: &str) -> Vec<Value> {
        let log = self.log();
        let records = log
            .split_inclusive('\n')
            .filter(|line| line.ends_with('\n'))
            .map(|line| serde_json::from_str::<Value>(line).unwrap());
        records.filter(|record| record["message"].as_str().unwrap().starts_with(message)).collect()
    }
}
