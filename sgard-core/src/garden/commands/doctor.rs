//! The part of `doctor` that needs no network: the repository, the files and this machine's state.

use serde::Serialize;

use super::Garden;
use crate::{
    garden::engine::{FileState, Hook},
    model::{Code, Error, Result},
    repository::fork_warning,
    secrets::{LEFT_BEHIND, Ring, Slot, slots_left_behind},
};

/// Undo copies above this size, or this number, get a warning.
const LARGE_UNDO: u64 = 256 << 20;
const MANY_UNDO_RECORDS: usize = 5000;

/// A revision that is dated further ahead of this machine's clock gets a warning.
const CLOCK_TOLERANCE_SECONDS: i64 = 300;

/// How one check came out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Health {
    /// All is well.
    Ok,
    /// It works, but deserves attention.
    Warning,
    /// It does not work.
    Problem,
}

/// The outcome of one check.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// What was checked.
    pub check: &'static str,
    /// How it came out.
    pub status: Health,
    /// What was found.
    pub message: String,
    /// The mend, unless all is well.
    pub hint: Option<String>,
}

impl Finding {
    /// All is well.
    pub fn ok(check: &'static str, message: impl Into<String>) -> Self {
        Self { check, status: Health::Ok, message: message.into(), hint: None }
    }

    /// Something deserves attention.
    pub fn warning(
        check: &'static str,
        message: impl Into<String>,
        hint: impl Into<String>,
    ) -> Self {
        Self { check, status: Health::Warning, message: message.into(), hint: Some(hint.into()) }
    }

    /// Something does not work.
    pub fn problem(check: &'static str, error: &Error) -> Self {
        Self { status: Health::Problem, ..Self::warning(check, error.message(), error.hint()) }
    }
}

impl Garden {
    /// Checks the repository, the files, the signing key, the clock and the undo copies.
    pub fn diagnose(&self) -> Vec<Finding> {
        self.seal_abandoned_drafts_if_possible();
        type Check = fn(&Garden) -> Result<Finding>;
        let checks: [(&str, Check); 6] = [
            ("repository", Self::check_repository),
            ("files", Self::check_files),
            ("signing key", |garden| {
                Ok(Finding::ok(
                    "signing key",
                    garden.workspace.machine.author()?.signer.fingerprint(),
                ))
            }),
            ("history's clock", Self::check_clock),
            ("secrets and hooks", Self::check_trust),
            ("undo copies", Self::check_undo_copies),
        ];
        let mut findings = Vec::new();
        for (name, check) in checks {
            findings.push(check(self).unwrap_or_else(|error| Finding::problem(name, &error)));
            // The other checks would only repeat what is wrong with the repository.
            if findings[0].status == Health::Problem {
                break;
            }
        }
        findings
    }

    fn check_repository(&self) -> Result<Finding> {
        let heads = self.workspace.repository.heads().unwrap_or_default();
        if let Some(fork) = fork_warning(&heads.forks, Code::Conflict) {
            return Err(fork);
        }
        let found = self.verify()?;
        let folder = self.folder().display();
        if let Some(first) = found.problems.first() {
            return Err(first
                .error
                .clone()
                .about(format!("{} problem(s); the first", found.problems.len())));
        }
        if let Some(copy) = self.workspace.repository.unexplained_copies()?.first() {
            return Ok(Finding::warning(
                "repository",
                format!(
                    "{} may hold an edit of manifest.yaml that the drive set aside",
                    copy.display()
                ),
                "make that edit again if you still want it, and delete the copy",
            ));
        }
        if self.workspace.is_open_to_others() {
            return Ok(Finding::warning(
                "repository",
                format!("other users can look into {folder}"),
                format!("run `chmod 700 {folder}`"),
            ));
        }
        Ok(Finding::ok(
            "repository",
            format!("{folder}: {} revisions and {} blobs verify", found.revisions, found.blobs),
        ))
    }

    fn check_files(&self) -> Result<Finding> {
        let status = self.status(&[])?;
        let waiting = status
            .notable()
            .iter()
            .filter(|it| matches!(it.state, FileState::Diverged | FileState::Unreadable))
            .count();
        Ok(match (status.conflicts().count(), waiting) {
            (0, 0) => Finding::ok("files", "none is diverged, unreadable or in conflict"),
            (0, _) => Finding::warning(
                "files",
                format!("{waiting} diverged or unreadable, and not syncing"),
                "`sg status` names them",
            ),
            (conflicts, _) => Finding::warning(
                "files",
                format!("{conflicts} with an open conflict"),
                "`sg conflicts` shows them",
            ),
        })
    }

    fn check_trust(&self) -> Result<Finding> {
        const CHECK: &str = "secrets and hooks";
        let hooks = self.hooks()?;
        for Hook { id, command, .. } in &hooks {
            match self.check_for_credentials(&format!("hook {id}"), &command.join(" ")) {
                Err(error) if error.code() == Code::Secret => {
                    let hint = format!(
                        "`sg hook remove {id}`; change the secret if the hook has been sent"
                    );
                    return Ok(Finding::warning(CHECK, error.message(), hint));
                }
                checked => checked?,
            }
        }
        let untrusted =
            hooks.iter().filter(|hook| !hook.trusted && hook.once != Some("skipped")).count();
        let settings = self.workspace.state()?.manifest.settings;
        Ok(if Ring::in_use(&settings).len() > 1 {
            Finding::warning(
                CHECK,
                "two machines made a data key at the same time, and both are in use",
                "join them with `sg encrypt rotate-dek`",
            )
        } else if Slot::all(&settings).any(|slot| slot.is_retired()) {
            Finding::warning(
                CHECK,
                "an outside edit displaced a key slot, which is kept for older content",
                "`sg encrypt rotate-dek` joins the keys",
            )
        } else if let Some(name) = slots_left_behind(&settings).next() {
            let (why, hint) = LEFT_BEHIND;
            Finding::warning(CHECK, format!("the slot {name} {why}"), hint)
        } else if untrusted > 0 {
            Finding::warning(
                CHECK,
                format!("{untrusted} hook(s) are not trusted here, and do not run"),
                "read them with `sg hook trust`",
            )
        } else {
            Finding::ok(CHECK, "nothing waits for trust")
        })
    }

    fn check_clock(&self) -> Result<Finding> {
        let ahead = self.workspace.state()?.manifest.stamp.updated.seconds()
            - self.workspace.now().seconds();
        if ahead > CLOCK_TOLERANCE_SECONDS {
            let hint = "set the clock of this machine, or of the one that `sg log` shows ahead; conflicts favour the later clock";
            return Ok(Finding::warning(
                "history's clock",
                format!("the newest revision is dated {ahead} s ahead of this machine"),
                hint,
            ));
        }
        Ok(Finding::ok("history's clock", "no revision is dated in the future"))
    }

    fn check_undo_copies(&self) -> Result<Finding> {
        let records = self.undo_list()?;
        let bytes: u64 = records.iter().map(|record| record.bytes).sum();
        let message = format!(
            "{:.1} MiB, from {} command(s)",
            bytes as f64 / f64::from(1 << 20),
            records.len()
        );
        if bytes > LARGE_UNDO || records.len() > MANY_UNDO_RECORDS {
            return Ok(Finding::warning(
                "undo copies",
                message,
                "drop the old ones with `sg prune --undo-before 30d`",
            ));
        }
        Ok(Finding::ok("undo copies", message))
    }
}
