//! Stamps the version: the package's, with the commit if this is a git checkout.

use std::{env, path::Path, process::Command};

fn git(arguments: &[&str]) -> Option<String> {
    let output = Command::new("git")
        .args(arguments)
        .output()
        .ok()
        .filter(|output| output.status.success())?;
    Some(String::from_utf8(output.stdout).ok()?.trim().to_owned())
}

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    let mut version = env::var("CARGO_PKG_VERSION").unwrap_or_default();
    // Unpacked sources may lie inside someone else's checkout, whose commit is not ours.
    if Path::new(".git").exists() {
        version
            .extend(git(&["rev-parse", "--short=12", "HEAD"]).map(|commit| format!("+{commit}")));
        if let Some(log) =
            git(&["rev-parse", "--git-path", "logs/HEAD"]).filter(|log| Path::new(log).exists())
        {
            println!("cargo::rerun-if-changed={log}");
        }
    }
    println!("cargo::rustc-env=SGARD_VERSION={version}");
}
