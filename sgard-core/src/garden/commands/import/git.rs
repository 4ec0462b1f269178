//! What a git repository tracks. It asks git, which alone knows its own index.

use std::path::Path;

use super::plan::Plan;
use crate::{
    context::{Frontend, Run},
    disk,
    model::{Error, Result},
    platform::path_from_bytes,
};

/// The mode that git lists a submodule with.
const SUBMODULE: &[u8] = b"160000";

pub(super) fn plan(source: &Path, root: &Path, frontend: &dyn Frontend) -> Result<Plan> {
    let inner =
        [".git", "repo.git"].iter().map(|name| source.join(name)).find(|inner| inner.exists());
    let repository = inner.unwrap_or(source.to_owned());
    let git = |words: &[&str]| {
        let start =
            ["git", "-c", "core.fsmonitor=false", "--git-dir", &repository.to_string_lossy()]
                .map(String::from);
        frontend.run(&Run::for_output(
            &[&start.each_ref().map(String::as_str), words].concat(),
            Path::new("/"),
        ))
    };
    let not_git = |error: Error| {
        error.about(source.display()).with_hint(
            "name a git repository: a bare one, yadm's repo.git, or a folder with a .git",
        )
    };
    let mut records = git(&["ls-files", "--stage", "--full-name", "-z", ":/"]).unwrap_or_default();
    if records.is_empty() {
        // A bare clone has no index until its files are checked out.
        records = git(&["ls-tree", "-r", "--full-tree", "-z", "HEAD"]).map_err(not_git)?;
    }
    let configured = git(&["config", "--default", "", "core.worktree"]).map_err(not_git)?;
    let is_bare =
        git(&["config", "--type=bool", "--default", "false", "core.bare"])?.starts_with(b"true");
    let files = match configured.trim_ascii_end() {
        [] if !is_bare && repository.ends_with(".git") => disk::parent_of(&repository).to_owned(),
        [] => root.to_owned(),
        folder => repository.join(path_from_bytes(folder)),
    };
    let mut plan = Plan::default();
    for record in records.split(|&byte| byte == 0) {
        let Some(tab) = record.iter().position(|&byte| byte == b'\t') else { continue };
        let place = files.join(path_from_bytes(&record[tab + 1..]));
        if record.starts_with(SUBMODULE) {
            plan.leave(
                &place,
                "it is a submodule",
                "clone it with a hook, or track its files with `sg add`",
            );
        } else if record.windows(2).any(|pair| pair == b"##") {
            plan.leave(
                &place,
                "it is one of yadm's alternates",
                "make one template of them, or use `sg add --only`",
            );
        } else if place.symlink_metadata().is_ok_and(|found| !found.is_dir()) {
            plan.present.push(place);
        } else {
            plan.leave(&place, "it is not checked out", "check it out with git, then import again");
        }
    }
    Ok(plan)
}
