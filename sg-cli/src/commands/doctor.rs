//! `sg doctor`.

use sgard_core::{Code, Error, Finding, Health, Result};

use crate::{
    app::App,
    environment::variable,
    output::{Colour, Text},
};

/// Check the repository, the keys, the remote and the clock, and say how to mend each
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg doctor")]
pub(crate) struct Args {}

pub(crate) fn run(app: &App, _: Args) -> Result<()> {
    let output = &app.output;
    let garden = app.garden()?;
    let mut findings = garden.diagnose();
    findings.extend(sgard_client::diagnose(&garden, &app.settings()));
    findings.push(check_path());
    output.json_or(&findings, || output.table(&[], findings.iter().flat_map(rows)))?;
    match findings.iter().find(|finding| finding.status == Health::Problem) {
        Some(problem) => {
            let hint = problem.hint.clone().unwrap_or_default();
            output.verdict(Err(Error::new(Code::Incomplete, &problem.message, hint)))
        }
        None => Ok(()),
    }
}

fn rows(finding: &Finding) -> Vec<Vec<Text>> {
    let status = match finding.status {
        Health::Ok => Colour::Green.paint("ok"),
        Health::Warning => Colour::Yellow.paint("warning"),
        Health::Problem => Colour::Red.paint("problem"),
    };
    let mut rows = vec![vec![status, finding.check.into(), (&finding.message).into()]];
    if let Some(hint) = &finding.hint {
        rows.push(vec![Colour::Faint.paint("mend"), finding.check.into(), hint.into()]);
    }
    rows
}

/// Linux has another `sg`, which switches groups, and it may come first.
fn check_path() -> Finding {
    let ours = std::env::current_exe().unwrap_or_default();
    let folder = ours.parent().unwrap_or(&ours);
    let mend = format!(
        "put {} first on PATH, or type `sgard`, which is the same program",
        folder.display()
    );
    let found = std::env::split_paths(&variable("PATH").unwrap_or_default())
        .map(|folder| folder.join("sg"))
        .find(|program| program.is_file());
    match found {
        Some(sg) if sg.canonicalize().is_ok_and(|real| real.parent() == Some(folder)) => {
            Finding::ok("PATH", format!("`sg` is {}", sg.display()))
        }
        Some(sg) => Finding::warning(
            "PATH",
            format!("`sg` is {}, which is not this program", sg.display()),
            mend,
        ),
        None => Finding::warning("PATH", "there is no `sg` on it", mend),
    }
}
