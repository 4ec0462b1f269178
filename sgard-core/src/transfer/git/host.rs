//! The three things that are asked of a git host: where the branch stands, a fetch and a push.

use std::path::Path;

use super::{
    failure::{Direction, as_an_address, explain, is_no_such_branch},
    objects::parse_id,
    program::Git,
};
use crate::{
    disk,
    git_format::ObjectId,
    model::{Code, Error, Result},
    transfer::password::without_password,
};

/// The cache's one reference. It tells the host what need not be sent.
const FETCHED: &str = "refs/heads/fetched";

/// For a repository on this machine, the user's own git also plays the host, with their settings.
const OWN_HOOKS_ONLY: &str = "--receive-pack=git -c core.hooksPath=hooks receive-pack";

/// A branch of a git repository.
#[derive(Debug, Clone)]
pub(crate) struct Host {
    url: String,
    branch: String,
}

impl Host {
    /// Refuses what git would take for an option or a command, and a branch that it would not take.
    pub(crate) fn new(url: &str, branch: &str) -> Result<Self> {
        let (scheme, rest) = url.split_once("://").unwrap_or(("", url));
        let authority = rest.split('/').next().unwrap_or(rest);
        let is_command = scheme.is_empty() && authority.contains("::") && !authority.contains('[');
        let is_option = authority.split(['@', ':', '[']).any(|part| part.starts_with('-'));
        if !["", "ssh", "git", "http", "https", "file"].contains(&scheme)
            || rest.is_empty()
            || is_command
            || is_option
            || url.contains(char::is_control)
        {
            let message = format!("{:?} is not a git repository's address", without_password(url));
            return Err(Error::new(Code::Usage, message, "write it as in git@HOST:OWNER/REPO.git"));
        }
        if !is_branch_name(branch) {
            let hint = "after the #, use letters, digits, and any of - _ . / between them";
            return Err(Error::new(
                Code::Usage,
                format!("{branch:?} is not a branch's name"),
                hint,
            ));
        }
        Ok(Self { url: url.into(), branch: branch.into() })
    }

    /// Whether a push goes to a repository on this machine, once the user's `insteadOf` rules apply.
    fn pushes_to_this_machine(&self, git: &Git) -> Result<bool> {
        let is_a_path = |url: &str| {
            url.starts_with("file://")
                || !url.split('/').next().is_some_and(|start| start.contains(':'))
        };
        if is_a_path(&self.url) {
            return Ok(true);
        }
        let listed =
            git.run(&["-c", &format!("remote.sgard.url={}", self.url), "remote", "--verbose"])?;
        let mut urls = listed
            .output
            .lines()
            .filter_map(|line| line.strip_prefix("sgard\t")?.strip_suffix(" (push)"));
        Ok(urls.any(is_a_path))
    }

    pub(super) fn branch(&self) -> &str {
        &self.branch
    }

    pub(super) fn shown(&self) -> String {
        as_an_address(&self.url)
    }

    fn reference(&self) -> String {
        format!("refs/heads/{}", self.branch)
    }

    /// A drive that is out is like a network that is down.
    fn check_mounted(&self) -> Result<()> {
        if self.url.starts_with('/') && !Path::new(&self.url).exists() {
            let hint = "plug in its drive; if it is new, make it with `git init --bare`";
            return Err(Error::new(Code::Unreachable, format!("{} is not there", self.url), hint));
        }
        Ok(())
    }

    /// The branch's newest commit, if a look at one file tells.
    pub(super) fn tip_on_this_machine(&self) -> Option<ObjectId> {
        let file =
            self.url.starts_with('/').then(|| Path::new(&self.url).join(self.reference()))?;
        parse_id(disk::read_if_present(&file, 4096).ok()??.trim_ascii())
    }

    /// The branch's newest commit, without fetching it.
    pub(super) fn tip(&self, git: &Git) -> Result<Option<ObjectId>> {
        if let Some(tip) = self.tip_on_this_machine() {
            return Ok(Some(tip));
        }
        self.check_mounted()?;
        let reference = self.reference();
        let ended = git.talk(&["ls-remote", "--heads", "--", &self.url, &reference])?;
        if !ended.is_success {
            return Err(explain(&self.url, Direction::Fetch, &ended.output));
        }
        let mut listed = ended.output.lines().filter_map(|line| line.split_once('\t'));
        Ok(listed.find(|(_, name)| *name == reference).and_then(|(id, _)| parse_id(id.as_bytes())))
    }

    /// Brings the branch into the cache, and returns its newest commit.
    pub(super) fn fetch(&self, git: &Git) -> Result<Option<ObjectId>> {
        self.check_mounted()?;
        let fetched = git.repository().join(FETCHED);
        // Only a git that was killed leaves these, since the cache is locked.
        for name in [FETCHED, "HEAD", "packed-refs", "shallow"] {
            disk::remove_file(&git.repository().join(format!("{name}.lock")))?;
        }
        let mapping = format!("+{}:{FETCHED}", self.reference());
        let ended = git.talk(&["fetch", "--progress", "--no-tags", "--", &self.url, &mapping])?;
        if !ended.is_success && is_no_such_branch(&ended.output) {
            return Ok(None);
        } else if !ended.is_success {
            return Err(explain(&self.url, Direction::Fetch, &ended.output));
        }
        let text = disk::read_if_present(&fetched, 4096)?.unwrap_or_default();
        let shallow = || {
            let message =
                format!("git fetched nothing from {}, which may be shallow", self.shown());
            Error::new(Code::Damaged, message, "use a repository that has the whole branch")
        };
        parse_id(text.trim_ascii()).map(Some).ok_or_else(shallow)
    }

    /// Moves the branch from `expected` to `new`, and only from there.
    pub(super) fn push(&self, git: &Git, expected: Option<ObjectId>, new: ObjectId) -> Result<()> {
        self.check_mounted()?;
        let reference = self.reference();
        let expected = expected.map(hex::encode).unwrap_or_default();
        let lease = format!("--force-with-lease={reference}:{expected}");
        let mapping = format!("{}:{reference}", hex::encode(new));
        let mut arguments = vec!["push", "--porcelain", "--progress", "--no-verify", &lease];
        if self.pushes_to_this_machine(git)? {
            arguments.push(OWN_HOOKS_ONLY);
        }
        arguments.extend(["--", &self.url, &mapping]);
        let ended = git.talk(&arguments)?;
        if !ended.is_success {
            return Err(explain(&self.url, Direction::Push, &ended.output));
        }
        Ok(())
    }
}

/// Notes in the cache that the host has this commit.
pub(super) fn note_fetched(git: &Git, commit: ObjectId) -> Result<()> {
    let line = format!("{}\n", hex::encode(commit));
    disk::write_unflushed(&git.repository().join(FETCHED), line.as_bytes())
}

fn is_branch_name(name: &str) -> bool {
    let is_part = |part: &str| {
        part.starts_with(|c: char| c.is_alphanumeric() || c == '_')
            && part.chars().all(|c| c.is_alphanumeric() || "-_.+".contains(c))
            && !part.contains("..")
            && !part.ends_with('.')
            && !part.ends_with(".lock")
    };
    name.len() <= 200 && name != "HEAD" && name.split('/').all(is_part)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_never_an_option_or_a_command() {
        for url in [
            "--upload-pack=x",
            "-oProxyCommand=x@h:r",
            "me@-oProxyCommand=x:r",
            "me@h:--upload-pack=x",
            "ssh://-oProxyCommand=x/r",
            "ssh://me@[-oProxyCommand=x]/r",
            "ext::sh -c x",
            "ext::x@h:r",
            "helper://h/r",
            "me@h:r\nx",
            "",
        ] {
            assert_eq!(Host::new(url, "sgard").unwrap_err().code(), Code::Usage, "{url}");
        }
        for branch in ["", "-x", "a:b", "a..b", "a b", "*", "a/", "a.lock", "HEAD", "+a"] {
            assert_eq!(Host::new("me@h:r", branch).unwrap_err().code(), Code::Usage, "{branch}");
        }
        for url in ["git@my-host:a/-b.git", "ssh://[::1]:22/r", "me@[::1]:r", "/srv/-a b.git"] {
            Host::new(url, "me/dots-1.0").unwrap();
        }
    }
}
