//! What carries revisions between the model's machines, and how the oracle looks into it.

use super::*;
use crate::{
    garden::tests::{cloud::Clash, git_host::GitHost},
    store::ManifestFileUpdate,
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    Daemon,
    Git,
    /// A folder remote on a cloud drive.
    Folder,
    /// No remote: the machines' one repository is on a cloud drive.
    SharedRepository,
}

pub(super) enum Medium {
    Daemon,
    /// With the branch's commit as the oracle last saw it.
    Git(GitHost, Option<String>),
    Folder(Cloud),
    SharedRepository(Cloud),
}

impl Medium {
    pub(super) fn new(world: &World, kind: Kind, clash: Clash) -> Self {
        match kind {
            Kind::Daemon => Self::Daemon,
            Kind::Git => Self::Git(GitHost::new(world), None),
            Kind::Folder => Self::Folder(Cloud::new(world, 3, clash)),
            Kind::SharedRepository => Self::SharedRepository(Cloud::new(world, 3, clash)),
        }
    }

    pub(super) fn connect(&self, host: &mut Host, who: usize) {
        match self {
            Self::Daemon => {}
            Self::Git(git, _) => host.route = Route::Git(git.path.clone()),
            Self::Folder(cloud) => host.route = Route::Folder(cloud.folder(who)),
            Self::SharedRepository(cloud) => host.repository = Some(cloud.folder(who)),
        }
    }

    /// Whether each machine sees it in a state of its own.
    pub(super) fn is_a_cloud(&self) -> bool {
        matches!(self, Self::Folder(_) | Self::SharedRepository(_))
    }

    pub(super) fn stir(&mut self, random: &mut fastrand::Rng) {
        match self {
            Self::Folder(cloud) => cloud.stir(random, &|_| true),
            // With its head or manifest.yaml cut short, every command stops until the rest has come.
            Self::SharedRepository(cloud) => cloud.stir(random, &|name| name.len() > 64),
            _ => {}
        }
    }

    pub(super) fn finish(&mut self) {
        if let Self::Folder(cloud) | Self::SharedRepository(cloud) = self {
            cloud.finish();
        }
    }

    /// All that has left the machines, unless the daemon's own folder has it.
    pub(super) fn everything(&self) -> Vec<Vec<u8>> {
        match self {
            Self::Git(git, _) => vec![git.everything()],
            Self::Folder(cloud) => cloud.everything(),
            Self::Daemon | Self::SharedRepository(_) => Vec::new(),
        }
    }

    /// Has the world's daemon stand where the remote does for this machine, so that the oracle reads
    /// every kind in one way.
    pub(super) fn reflect(&mut self, host: &Host) {
        let garden = match self {
            Self::Daemon | Self::SharedRepository(_) => return,
            Self::Git(git, seen) if git.tip() == *seen => return,
            Self::Git(git, seen) => {
                *seen = git.tip();
                let nobodys = git.path.with_file_name("onlooker");
                // With all that the branch has had, it can see through a squash.
                let history = host.daemon.repository.folder();
                Garden::locate(Context::new(nobodys.clone(), nobodys), Some(history))
            }
            Self::Folder(_) => host.garden().rehearse().unwrap(),
        };
        let mut remote = host.remote(&garden);
        let copy = &host.daemon.repository;
        let stood = copy.store().inspect().unwrap().head;
        let mut intake = copy.intake_with(Default::default());
        let Ok(Fetched { position, revisions }) = remote.fetch(stood.as_slice()) else { return };
        revisions.for_each(|parcel| intake.take_revisions(parcel.unwrap(), &|_| Ok(())).unwrap());
        if let Some(head) = position.head.filter(|&head| Some(head) != stood) {
            let wanted = intake.wanted_blobs(head).unwrap();
            remote
                .fetch_blobs(&wanted)
                .unwrap()
                .for_each(|it| intake.take_blobs(it.unwrap()).unwrap());
        }
        intake.store().unwrap();
        let manifest = copy.manifest_or_empty(position.head).unwrap();
        copy.store()
            .advance(stood, position.head, ManifestFileUpdate::Write(&manifest), None)
            .unwrap();
    }

    /// What someone does on the git host. Returns whether they could.
    pub(super) fn act_on_the_host(&self, words: &[&str]) -> bool {
        let Self::Git(git, _) = self else { return false };
        let is_a_file = |name: &str| {
            let listed = git.try_git(&format!("ls-tree sgard {name}")).unwrap_or_default();
            listed.starts_with("100")
        };
        // Across a merge, git replays edits twice over, and what comes of that is a true amend.
        let may_rebase = || git.try_git("rev-list --merges sgard~2..sgard").as_deref() == Some("");
        match *words {
            ["web", "append", name, number] if is_a_file(name) => git.commit(|folder| {
                let old = fs::read(folder.join(name)).unwrap();
                fs::write(folder.join(name), [old, format!("E{number}.\n").into()].concat())
                    .unwrap();
            }),
            ["web", "add", name, number] if git.tip().is_some() => {
                git.write(&format!("{name}{number}"), format!("E{number}.\n"))
            }
            ["web", "rm", name] if is_a_file(name) => {
                git.commit(|folder| fs::remove_file(folder.join(name)).unwrap())
            }
            ["web", "reword"] if git.tip().is_some() => {
                git.check_out();
                git.in_clone(
                    "commit -q --amend --allow-empty -m reworded; push -q -f origin HEAD:sgard",
                );
            }
            ["web", "squash", "all"] if git.tip().is_some() => {
                let commit = git.git("commit-tree -m squashed sgard^{tree}");
                git.git(&format!("update-ref refs/heads/sgard {commit}"));
            }
            ["web", "squash", steps] => {
                let squash = format!("commit-tree -m squashed -p sgard~{steps} sgard^{{tree}}");
                let Some(commit) = git.try_git(&squash) else { return false };
                git.git(&format!("update-ref refs/heads/sgard {commit}"));
            }
            ["web", "drop"] if may_rebase() => {
                return git.drop_the_commit_before_the_last();
            }
            ["web", "swap"] if may_rebase() => {
                return git.swap_the_last_two_commits();
            }
            ["web", "rm-own-folder"] => {
                git.commit(|folder| fs::remove_dir_all(folder.join(".sgard")).unwrap())
            }
            ["web", "back", steps] => {
                return git
                    .try_git(&format!("update-ref refs/heads/sgard sgard~{steps}"))
                    .is_some();
            }
            ["web", "delete-branch"] => drop(git.git("update-ref -d refs/heads/sgard")),
            _ => return false,
        }
        true
    }
}
