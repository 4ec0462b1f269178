//! Runs other programs: hooks, the command that fetches secrets, git, and the editor.

use std::{
    io::stderr,
    path::Path,
    process::{Command, Output, Stdio},
};

use sgard_core::{Code, Error, Result, Run};

use crate::{environment::variable, platform};

fn finish(name: &str, command: &mut Command) -> Result<Vec<u8>> {
    command.env_remove("SGARD_PASSPHRASE").env_remove("SGARD_NEW_PASSPHRASE");
    let ran = command.spawn().and_then(|child| child.wait_with_output());
    let Output { status, stdout, stderr } = ran.map_err(|cause| {
        Error::io("run", name.as_ref(), cause).with_hint("install it, or put it on PATH")
    })?;
    if status.success() {
        return Ok(stdout);
    }
    let said = String::from_utf8_lossy(&stderr)
        .lines()
        .last()
        .map_or(String::new(), |line| format!(": {line:.300}"));
    Err(Error::new(
        Code::Io,
        format!("{name} failed ({status}){said}"),
        "run it by hand to see why",
    ))
}

/// Our stdout is for our result, and with `--json` our stderr is for our error.
pub(crate) fn run(run: &Run, json: bool, attended: bool) -> Result<Vec<u8>> {
    let (program, arguments) = run
        .command
        .split_first()
        .ok_or_else(|| Error::new(Code::Invalid, "the command is empty", "give one"))?;
    let mut command = Command::new(program);
    command.args(arguments).current_dir(&run.folder).envs(run.environment.iter().cloned());
    command.stdin(if attended { Stdio::inherit() } else { Stdio::null() });
    command.stderr(if json || run.wants_output && !attended {
        Stdio::piped()
    } else {
        Stdio::inherit()
    });
    command.stdout(match (run.wants_output, json) {
        (true, _) => Stdio::piped(),
        (false, true) => Stdio::null(),
        (false, false) => stderr().into(),
    });
    finish(program, &mut command)
}

/// The variable may hold arguments too, so a shell reads it; the file's name stays one word.
pub(crate) fn edit(file: &Path, json: bool) -> Result<()> {
    let editor = variable("VISUAL").or_else(|| variable("EDITOR")).unwrap_or("vi".into());
    let mut command = platform::shell_command(&editor.to_string_lossy(), file);
    command.stdout(if json { Stdio::null() } else { Stdio::inherit() });
    finish("the editor", &mut command).map(drop)
}

/// Opens a page if there is a browser. The address is the daemon's, so only a web address is passed on.
pub(crate) fn open_in_browser(url: &str) {
    let has_screen =
        platform::IS_MACOS || variable("DISPLAY").or_else(|| variable("WAYLAND_DISPLAY")).is_some();
    let opener = variable("BROWSER").or(has_screen.then(|| platform::OPENER.into()));
    if let Some(opener) =
        opener.filter(|_| url.starts_with("https://") || url.starts_with("http://"))
    {
        let _ = Command::new(opener)
            .arg(url)
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn();
    }
}
