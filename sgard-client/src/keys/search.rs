//! Finds the keys to offer a daemon, and puts them in order.

use std::path::{Path, PathBuf};

use sgard_core::Context;
use ssh_key::PublicKey;

use super::{
    Candidate, Source, agent,
    file::{KeyFile, needs_touch},
};
use crate::{settings::Settings, ssh_config::SshHost};

const DEFAULT_FILES: [&str; 3] = ["id_ed25519", "id_rsa", "id_ecdsa"];

/// The keys for `host`, in the order to try them. `favourite` is the one that worked last.
///
/// Those that ssh would offer come first. The usual ones follow even with `IdentitiesOnly`, since
/// the daemon may know other keys than the host's sshd. A key that is held in two places is listed
/// twice, in case the first cannot sign.
pub(crate) fn candidates(
    host: &str,
    settings: &Settings,
    context: &Context,
    favourite: Option<&str>,
) -> Vec<Candidate> {
    let ssh = SshHost::read(host, settings, context);
    let usual = Agent::at(settings.agent_socket.as_deref());
    let configured = if ssh.agent == settings.agent_socket {
        usual.clone()
    } else {
        Agent::at(ssh.agent.as_deref())
    };
    if let Some(path) = &settings.ssh_key {
        return vec![key_of(path, &usual, &configured)];
    }
    let defaults = DEFAULT_FILES.map(|name| context.home.join(".ssh").join(name));
    let defaults: Vec<PathBuf> = defaults.into_iter().filter(|path| path.exists()).collect();
    let named: Vec<PathBuf> =
        ssh.identity_files.iter().filter_map(|path| either_half(path)).collect();
    let files =
        if ssh.identity_files.is_empty() && ssh.identities_only { &defaults } else { &named };

    let files = files.iter().map(|path| key_of(path, &configured, &usual));
    let (mut offered, on_disk): (Vec<_>, Vec<_>) = files.partition(Candidate::is_in_agent);
    if !ssh.identities_only {
        offered.extend(configured.keys());
    }
    offered.extend(on_disk);
    offered.extend(usual.keys());
    offered.extend(defaults.iter().map(|path| key_of(path, &usual, &configured)));
    // Last of all, the daemon may know a key that `IdentitiesOnly` left out.
    offered.extend(configured.keys());

    let mut all: Vec<Candidate> = Vec::new();
    for candidate in offered {
        if !all.iter().any(|earlier| earlier.is_same(&candidate)) {
            all.push(candidate);
        }
    }
    if favourite.is_some() {
        // `false` sorts first, and the sort is stable, so only the favourite moves.
        all.sort_by_key(|candidate| candidate.fingerprint().as_deref() != favourite);
    }
    all
}

/// The file, or else its public half, whose private half an agent may hold.
fn either_half(path: &Path) -> Option<PathBuf> {
    [path.into(), path.with_added_extension("pub")].into_iter().find(|path| path.is_file())
}

/// The copy in `agent` is used in place of the file, since it needs no passphrase. `spare` is
/// turned to only if the file cannot sign by itself.
fn key_of(path: &Path, agent: &Agent, spare: &Agent) -> Candidate {
    let file = KeyFile::read(path);
    let copy = file.as_ref().ok().and_then(|file| {
        let public = file.public.as_ref()?;
        agent.copy_of(public).or_else(|| spare.copy_of(public).filter(|_| !file.signs_alone()))
    });
    copy.unwrap_or_else(|| Candidate(Source::File(path.into(), Box::new(file))))
}

#[derive(Clone, Default)]
struct Agent {
    socket: PathBuf,
    keys: Vec<PublicKey>,
}

impl Agent {
    fn at(socket: Option<&Path>) -> Self {
        let Some(socket) = socket else { return Self::default() };
        // An agent that is gone is as good as none.
        let mut keys = agent::list(socket).unwrap_or_default();
        // Keys that need a touch come after those that sign without the user.
        keys.sort_by_key(needs_touch);
        Self { socket: socket.into(), keys }
    }

    fn keys(&self) -> impl Iterator<Item = Candidate> {
        self.keys.iter().map(|key| self.candidate(key))
    }

    fn copy_of(&self, public: &PublicKey) -> Option<Candidate> {
        let copy = self.keys.iter().find(|key| key.key_data() == public.key_data())?;
        Some(self.candidate(copy))
    }

    fn candidate(&self, key: &PublicKey) -> Candidate {
        Candidate(Source::Agent(self.socket.clone(), key.clone()))
    }
}
