//! Another tool's git repository. It asks git, which alone knows its own index, and only reads.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use crate::{
    context::{Context, Run},
    disk::{self, real_path},
    model::{Error, Result},
    platform::path_from_bytes,
};

/// The filters by which git-crypt and transcrypt keep a file in the clear only in the work tree.
const ENCRYPTING_FILTERS: [&str; 2] = [":(top,attr:filter=git-crypt)", ":(top,attr:filter=crypt)"];

#[derive(Clone)]
pub(super) struct Checkout {
    context: Context,
    pub(super) repository: PathBuf,
    pub(super) work_tree: PathBuf,
}

/// A tracked path, from the top of the work tree.
pub(super) struct Listed {
    pub(super) name: PathBuf,
    pub(super) is_submodule: bool,
}

impl Checkout {
    /// `source` is a repository, or a folder with one in it. The files of a bare one lie in `root`.
    pub(super) fn open(context: &Context, source: &Path, root: &Path) -> Result<Self> {
        let inner =
            [".git", "repo.git"].iter().map(|name| source.join(name)).find(|it| it.exists());
        let repository = inner.unwrap_or(source.to_owned());
        let mut checkout = Self { context: context.clone(), repository, work_tree: "/".into() };
        let not_git = |error: Error| {
            error.about(source.display()).with_hint(
                "name a git repository: a bare one, yadm's repo.git, or a folder with a .git",
            )
        };
        let real = checkout.run(&["rev-parse", "--absolute-git-dir"]).map_err(not_git)?;
        let real = path_from_bytes(real.trim_ascii_end()).to_owned();
        let configured = checkout.run(&["config", "--default", "", "core.worktree"])?;
        let is_bare =
            checkout.run(&["config", "--type=bool", "--default", "false", "core.bare"])?;
        checkout.work_tree = match configured.trim_ascii_end() {
            [] if !is_bare.starts_with(b"true") && checkout.repository.ends_with(".git") => {
                disk::parent_of(&checkout.repository).to_owned()
            }
            [] => root.to_owned(),
            folder => real_path(&real.join(path_from_bytes(folder))),
        };
        checkout.repository = real;
        Ok(checkout)
    }

    /// The repository that a folder is, or lies just beneath, the top of. One that holds the whole
    /// root is another matter, and does not count.
    pub(super) fn around(context: &Context, folder: &Path, root: &Path) -> Result<Option<Self>> {
        let has_git = |top: &&Path| top.join(".git").is_file() || top.join(".git/HEAD").exists();
        let top = folder.ancestors().take(2).find(has_git);
        let hint =
            "only git can tell which files are private; mend it, so that `git status` works there";
        let open = |top| Self::open(context, top, top).map_err(|error| error.with_hint(hint));
        top.filter(|top| !real_path(root).starts_with(top)).map(open).transpose()
    }

    /// The patterns that hold at any depth beneath `folder` by the ignore files above it.
    pub(super) fn patterns_above(&self, folder: &Path) -> Result<Vec<String>> {
        let mut patterns = Vec::new();
        let top = real_path(&self.work_tree);
        for above in folder.ancestors().skip(1).take_while(|it| it.starts_with(&top)) {
            let text = disk::read_text(&above.join(".gitignore"))?.unwrap_or_default();
            let names = text.lines().map(|line| line.trim().trim_start_matches("**/"));
            let is_a_name = |line: &&str| {
                !line.is_empty()
                    && !line.starts_with(['#', '!'])
                    && !line.trim_end_matches('/').contains('/')
            };
            patterns.extend(names.filter(is_a_name).map(String::from));
        }
        Ok(patterns)
    }

    /// Nothing that the repository's own configuration names is started.
    pub(super) fn run(&self, words: &[&str]) -> Result<Vec<u8>> {
        let repository = self.repository.to_string_lossy();
        let work_tree = self.work_tree.to_string_lossy();
        let start = [
            "git",
            "-c",
            "core.fsmonitor=false",
            "-c",
            "protocol.allow=never",
            "--git-dir",
            &repository,
            "--work-tree",
            &work_tree,
        ];
        let folder = if self.work_tree.is_dir() { &self.work_tree } else { Path::new("/") };
        self.context.frontend.run(&Run::for_output(&[&start, words].concat(), folder))
    }

    pub(super) fn files(&self) -> Result<Vec<Listed>> {
        let mut records =
            self.run(&["ls-files", "--stage", "--full-name", "-z", ":/"]).unwrap_or_default();
        if records.is_empty() {
            // A bare clone has no index until its files are checked out.
            records =
                self.run(&["ls-tree", "-r", "--full-tree", "-z", "HEAD"]).map_err(|error| {
                    error
                        .about(self.repository.display())
                        .with_hint("commit its files, or check them out")
                })?;
        }
        let listed = records.split(|&byte| byte == 0).filter_map(|record| {
            let tab = record.iter().position(|&byte| byte == b'\t')?;
            Some(Listed {
                name: path_from_bytes(&record[tab + 1..]).into(),
                is_submodule: record.starts_with(b"160000"),
            })
        });
        Ok(listed.collect())
    }

    /// The places of the files that git holds only encrypted.
    pub(super) fn encrypted(&self) -> Result<BTreeSet<PathBuf>> {
        self.places(&[&["ls-files", "--full-name", "-z"], &ENCRYPTING_FILTERS[..]].concat())
    }

    /// The places of the files and folders that git has been told to leave out.
    pub(super) fn ignored(&self) -> Result<BTreeSet<PathBuf>> {
        self.places(&[
            "ls-files",
            "--others",
            "--ignored",
            "--exclude-standard",
            "--directory",
            "--full-name",
            "-z",
            ":/",
        ])
    }

    fn places(&self, words: &[&str]) -> Result<BTreeSet<PathBuf>> {
        let names = self.run(words)?;
        let names = names.split(|&byte| byte == 0).filter(|name| !name.is_empty());
        Ok(names.map(|name| self.work_tree.join(path_from_bytes(name))).collect())
    }
}
