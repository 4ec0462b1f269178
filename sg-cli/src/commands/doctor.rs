//! `sg doctor`.

use sgard_core::{Code, Error, Finding, Health, Result};

use crate::{
    app::App,
    environment::variable,
    output::{Colour, Text},
};

/// Check the repository, the keys, the daemon and the clock, and say how to mend each
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg doctor")]
pub(crate) struct Args {}

pub(crate) fn run(app: &App, _: Args) -> Result<()> {
    let (output, garden) = (&app.output, app.garden()?);
    let mut findings = garden.diagnose();
    findings.extend(sgard_client::diagnose(&garden, &app.settings()));
    findings.push(check_path());
    output.either(&findings, || output.table(&[], findings.iter().flat_map(rows)))?;
    let problem = findings.iter().find(|finding| finding.status == Health::Problem);
    output.verdict(problem.map_or(Ok(()), |it| {
        Err(Error::new(Code::Incomplete, &it.message, it.hint.clone().unwrap_or_default()))
    }))
}

fn rows(finding: &Finding) -> Vec<Vec<Text>> {
    let status = match finding.status {
        Health::Ok => Colour::Green.paint("ok"),
        Health::Warning => Colour::Yellow.paint("warning"),
        Health::Problem => Colour::Red.paint("problem"),
    };
    let mend = finding
        .hint
        .iter()
        .map(|hint| vec![Colour::Faint.paint("mend"), finding.check.into(), hint.into()]);
    [vec![status, finding.check.into(), (&finding.message).into()]]
        .into_iter()
        .chain(mend)
        .collect()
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
