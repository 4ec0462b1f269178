//! Opens a conflict's draft in the merge tool that git is set to use, or else in the editor.

use std::{
    io::Write,
    path::Path,
    process::{Command, Stdio},
};

use sgard_core::{Error, Result, garden::MergeFiles};

use crate::programs::{self, run_to_end};

/// Settings of the user's that would change the files, run a hook, or put a copy elsewhere.
const OVERRIDES: [&str; 7] = [
    "core.autocrlf=false",
    "core.attributesFile=/dev/null",
    "core.hooksPath=/dev/null",
    "core.fsmonitor=false",
    "mergetool.keepBackup=false",
    "mergetool.writeToTemp=false",
    "mergetool.hideResolved=false",
];

/// What would make git work on another repository than the scratch one.
const REPOSITORY_VARIABLES: [&str; 5] =
    ["GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_OBJECT_DIRECTORY", "GIT_COMMON_DIR"];

pub(crate) fn run(files: &MergeFiles, json: bool) -> Result<()> {
    let (Some(folder), Some(name)) = (files.merged.parent(), files.merged.file_name()) else {
        return programs::edit(&files.merged, json);
    };
    // Only git knows how to call each tool, and it does so only for a conflict of its own. So the
    // draft's folder becomes a repository that has one.
    let has_a_tool = run_to_end("git", git(folder).args(["init", "--quiet", "--template="]))
        .is_ok()
        && run_to_end("git", git(folder).args(["config", "merge.tool"])).is_ok();
    if !has_a_tool {
        return programs::edit(&files.merged, json);
    }
    let mut stages = Vec::new();
    for (stage, file) in (1..).zip([&files.base, &files.kept, &files.other]) {
        let id =
            run_to_end("git", git(folder).args(["hash-object", "-w", "--no-filters"]).arg(file))?;
        let id = String::from_utf8_lossy(&id);
        stages.extend(format!("100644 {} {stage}\t", id.trim()).bytes());
        stages.extend(name.as_encoded_bytes().iter().chain(b"\0"));
    }
    stage(folder, &stages)?;
    let mut tool = git(folder);
    tool.args(["mergetool", "--no-prompt"]).stdin(Stdio::inherit());
    if !json {
        tool.stdout(Stdio::inherit()).stderr(Stdio::inherit());
    }
    run_to_end("the merge tool", &mut tool).map(drop)
}

fn git(folder: &Path) -> Command {
    let mut git = Command::new("git");
    git.current_dir(folder).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    for setting in OVERRIDES {
        git.args(["-c", setting]);
    }
    for variable in REPOSITORY_VARIABLES {
        git.env_remove(variable);
    }
    git
}

fn stage(folder: &Path, stages: &[u8]) -> Result<()> {
    let failed = |cause| Error::io("run", "git".as_ref(), cause);
    let mut command = git(folder);
    command.args(["update-index", "-z", "--index-info"]).stdin(Stdio::piped());
    let mut child = command.spawn().map_err(failed)?;
    child.stdin.take().map_or(Ok(()), |mut input| input.write_all(stages)).map_err(failed)?;
    // If nothing was staged, the draft keeps its markers, and is refused for those.
    child.wait().map(drop).map_err(failed)
}
