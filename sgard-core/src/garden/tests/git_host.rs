//! A bare git repository, and what people do to it without sgard.

use std::process::Command;

use super::*;

#[derive(Clone)]
pub(super) struct GitHost {
    pub(super) path: PathBuf,
    /// Where others make their commits.
    work: PathBuf,
}

impl GitHost {
    pub(super) fn new(world: &World) -> Self {
        let host = Self { path: world.path().join("host.git"), work: world.path().join("web") };
        fs::create_dir(&host.path).unwrap();
        fs::create_dir(&host.work).unwrap();
        host.git("init --quiet --bare --template=");
        host.git("config receive.fsckObjects true");
        host
    }

    fn run(folder: &Path, words: &str) -> Option<Vec<u8>> {
        let mut command = Command::new("git");
        command
            .env_clear()
            .env("PATH", std::env::var_os("PATH").unwrap())
            .env("GIT_CONFIG_NOSYSTEM", "1");
        command.args(["-c", "user.name=Web", "-c", "user.email=web@example.org"]);
        let output = command.args(words.split(' ')).current_dir(folder).output().unwrap();
        output.status.success().then_some(output.stdout)
    }

    /// `None` if it fails.
    pub(super) fn try_git(&self, words: &str) -> Option<String> {
        Self::run(&self.path, words).map(|bytes| String::from_utf8_lossy(&bytes).trim_end().into())
    }

    #[track_caller]
    pub(super) fn git(&self, words: &str) -> String {
        self.try_git(words).unwrap_or_else(|| panic!("git {words} failed"))
    }

    /// Runs git in the others' clone.
    #[track_caller]
    pub(super) fn in_clone(&self, commands: &str) {
        for words in commands.split("; ") {
            Self::run(&self.work, words).unwrap_or_else(|| panic!("git {words} failed"));
        }
    }

    pub(super) fn tip(&self) -> Option<String> {
        fs::read_to_string(self.path.join("refs/heads/sgard")).ok()
    }

    /// Brings the others' clone to the branch, and returns its folder.
    pub(super) fn check_out(&self) -> &Path {
        if !self.work.join(".git").exists() {
            self.in_clone(
                "init --quiet --template= --initial-branch=sgard; remote add origin ../host.git",
            );
        }
        self.in_clone("fetch --quiet origin sgard; reset --quiet --hard FETCH_HEAD");
        &self.work
    }

    /// Commits to the branch whatever `change` does to its files.
    pub(super) fn commit(&self, change: impl FnOnce(&Path)) {
        change(self.check_out());
        self.in_clone("add --all --force; commit --quiet --allow-empty -m web; push --quiet origin HEAD:sgard");
    }

    pub(super) fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        self.commit(|folder| {
            fs::create_dir_all(folder.join(name).parent().unwrap()).unwrap();
            fs::write(folder.join(name), bytes).unwrap();
        });
    }

    /// With a rebase. Returns whether git could.
    pub(super) fn drop_the_commit_before_the_last(&self) -> bool {
        self.check_out();
        let is_done = Self::run(&self.work, "rebase -q -X theirs --onto HEAD~2 HEAD~1").is_some();
        self.in_clone(if is_done { "push -q -f origin HEAD:sgard" } else { "rebase --abort" });
        is_done
    }

    /// Returns whether git could.
    pub(super) fn swap_the_last_two_commits(&self) -> bool {
        self.check_out();
        self.in_clone("branch -f old; reset -q --hard old~2");
        let is_done = ["old", "old~"].iter().all(|commit| {
            Self::run(&self.work, &format!("cherry-pick -X theirs {commit}")).is_some()
        });
        self.in_clone(if is_done { "push -q -f origin HEAD:sgard" } else { "reset -q --hard" });
        is_done
    }

    /// Every object that it has, whether or not the branch reaches it.
    pub(super) fn everything(&self) -> Vec<u8> {
        Self::objects_in(&self.path)
    }

    pub(super) fn objects_in(repository: &Path) -> Vec<u8> {
        Self::run(repository, "--git-dir=. cat-file --batch --batch-all-objects").unwrap()
    }

    /// Makes the newest commit pass for one of sgard's own.
    pub(super) fn seal_tip(&self) {
        let body = self.git("cat-file commit sgard") + "\n";
        let seal = hex::encode(&crate::model::sha256(body.as_bytes())[..8]);
        fs::write(self.path.join("sealed"), format!("{body}sgard-seal: {seal}\n")).unwrap();
        let commit = self.git("hash-object -t commit -w sealed");
        self.git(&format!("update-ref refs/heads/sgard {commit}"));
    }
}
