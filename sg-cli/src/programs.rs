//! Runs other programs: hooks, the command that fetches secrets, git, and the editor.

use std::{
    io::stderr,
    path::Path,
    process::{Command, Output, Stdio},
};

use sgard_core::{Code, Error, Result, Run};

use crate::{environment::variable, platform};

/// Runs a program for the library. Its output never reaches our stdout, which is for our result,
/// nor with `--json` our stderr, which is then for our error alone.
pub(crate) fn run(run: &Run, json: bool, attended: bool) -> Result<Vec<u8>> {
    let (program, arguments) = run
        .command
        .split_first()
        .ok_or_else(|| Error::new(Code::Invalid, "the command is empty", "give one"))?;
    let mut command = Command::new(program);
    command.args(arguments).current_dir(&run.folder).envs(run.environment.iter().cloned());
    command.stdin(if attended { Stdio::inherit() } else { Stdio::null() });
    command.stderr(if json || (run.wants_output && !attended) {
        Stdio::piped()
    } else {
        Stdio::inherit()
    });
    command.stdout(if run.wants_output {
        Stdio::piped()
    } else if json {
        Stdio::null()
    } else {
        stderr().into()
    });
    run_to_end(program, &mut command)
}

/// Opens a file in the editor. `$VISUAL` or `$EDITOR` may hold arguments too, so a shell reads it.
pub(crate) fn edit(file: &Path, json: bool) -> Result<()> {
    let editor = variable("VISUAL").or_else(|| variable("EDITOR")).unwrap_or("vi".into());
    let mut command = platform::shell_command(&editor.to_string_lossy(), file);
    command.stdout(if json { Stdio::null() } else { Stdio::inherit() });
    run_to_end("the editor", &mut command).map(drop)
}

/// Opens a page if there is a browser. The daemon chose the address, so only a web address is
/// opened.
pub(crate) fn open_in_browser(url: &str) {
    if !url.starts_with("https://") && !url.starts_with("http://") {
        return;
    }
    let has_screen =
        platform::IS_MACOS || variable("DISPLAY").or_else(|| variable("WAYLAND_DISPLAY")).is_some();
    let opener = match variable("BROWSER") {
        Some(browser) => browser,
        None if has_screen => platform::OPENER.into(),
        None => return,
    };
    // The address has been printed too, so a browser that fails to start is no error.
    let _ = Command::new(opener)
        .arg(url)
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn();
}

/// Runs a command, without the passphrases in its environment, and gives what it wrote to a piped
/// stdout.
pub(crate) fn run_to_end(name: &str, command: &mut Command) -> Result<Vec<u8>> {
    command.env_remove("SGARD_PASSPHRASE").env_remove("SGARD_NEW_PASSPHRASE");
    let ran = command.spawn().and_then(|child| child.wait_with_output());
    let Output { status, stdout, stderr } = ran.map_err(|cause| {
        Error::io("run", name.as_ref(), cause).with_hint("install it, or put it on PATH")
    })?;
    if status.success() {
        return Ok(stdout);
    }
    let last_line = match String::from_utf8_lossy(&stderr).lines().last() {
        Some(line) => format!(": {line:.300}"),
        None => String::new(),
    };
    Err(Error::new(
        Code::Io,
        format!("{name} failed ({status}){last_line}"),
        "run it by hand to see why",
    ))
}
