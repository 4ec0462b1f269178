//! A daemon with several people on it.

use serde_json::Value;

use super::{Daemon, Home, World, text};

pub(crate) struct Team {
    pub(crate) daemon: Daemon,
    /// The first administrator.
    pub(crate) admin: Home,
    pub(crate) world: World,
}

pub(crate) fn string(value: &Value) -> String {
    value.as_str().unwrap_or_else(|| panic!("not text: {value}")).into()
}

/// One field of each item of a list.
pub(crate) fn each(list: &Value, field: &str) -> Vec<String> {
    list.as_array()
        .unwrap()
        .iter()
        .map(|item| item[field].as_str().map_or_else(|| item[field].to_string(), Into::into))
        .collect()
}

impl Team {
    pub(crate) fn new(flags: &str) -> Self {
        let world = World::new();
        let daemon = world.daemon("daemon", &flags.split_whitespace().collect::<Vec<_>>());
        Self { admin: world.home("admin").with("SGARD_REMOTE", &daemon.address), daemon, world }
    }

    /// Kills the daemon, and starts it again at the same address.
    pub(crate) fn restart(&mut self, flags: &str) {
        self.daemon.process.0.kill().unwrap();
        self.daemon.process.0.wait().unwrap();
        self.daemon = self.world.daemon_at(
            &self.daemon.address,
            "daemon",
            &flags.split_whitespace().collect::<Vec<_>>(),
        );
    }

    /// The home of a new user, with a key of their own. `words` is their name and any flags.
    pub(crate) fn user(&self, words: &str) -> Home {
        let name = words.split(' ').next().unwrap();
        let key = self.world.keygen(&format!("{name}-key"), &["-t", "ed25519", "-N", ""]);
        self.admin.ok(&format!("admin user create {words} --key {}.pub", text(&key)));
        self.world
            .home(name)
            .with("SGARD_SSH_KEY", text(&key))
            .with("SGARD_REMOTE", &self.daemon.address)
    }
}

impl Home {
    /// The token that its SSH key earns.
    pub(crate) fn session(&self) -> String {
        self.ok("auth status");
        self.read(".local/state/sgard/token")
    }

    /// A new API token. `flags` are those of `token create`.
    pub(crate) fn token(&self, flags: &str) -> String {
        string(&self.json(&format!("token create test {flags}"))["token"])
    }

    /// Clones a repository into a folder of its name, and works there.
    pub(crate) fn checkout(&self, repository: &str) -> Home {
        let folder = repository.rsplit('/').next().unwrap();
        self.ok(&format!("clone {}/{repository} {folder}", self.env["SGARD_REMOTE"]));
        Home { path: self.at(folder), ..self.with("SGARD_REMOTE", "") }
    }

    /// Makes a repository with these files. `words` is its name and any flags.
    pub(crate) fn publish(&self, words: &str, files: &[(&str, &str)]) -> Home {
        let checkout =
            self.checkout(&string(&self.json(&format!("repo create {words}"))["full_name"]));
        files.iter().for_each(|(name, content)| {
            drop(checkout.write(name, content).ok(&format!("add {name}")))
        });
        checkout.ok("sync");
        checkout
    }
}
