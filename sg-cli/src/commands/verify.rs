//! `sg verify`.

use sgard_client::remotes;
use sgard_core::{Remote, Result, SignerSummary};

use crate::{
    app::App,
    output::{Colour, count},
};

/// Check every blob, revision and signature
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sg verify\n  sg verify --repair")]
pub(crate) struct Args {
    /// Mend the damage, from history, the live files and the remote, and mend the remote's too
    #[arg(long)]
    repair: bool,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let output = &app.output;
    let garden = app.garden()?;
    let found = if args.repair {
        // With no remote set, history and the live files can still mend damage.
        let mut remote = remotes::open(&garden, &app.settings()).ok();
        garden.repair(remote.as_deref_mut().map(|remote| remote as &mut dyn Remote))?
    } else {
        garden.verify()?
    };
    output.json_or(&found, || {
        output.table(
            &[],
            found.repaired.iter().map(|mend| vec![Colour::Green.paint("repaired"), mend.into()]),
        )?;
        let signer = |it: &SignerSummary| {
            let names = it.names.iter().cloned().collect::<Vec<_>>().join(", ");
            vec![
                "signer".into(),
                (&it.key).into(),
                count(it.revisions, "revision").into(),
                names.into(),
            ]
        };
        output.table(&[], found.signers.iter().map(signer))?;
        for problem in &found.problems {
            output.complain("damaged", Colour::Red, &problem.error);
        }
        let verdict = if found.ok { "ok".into() } else { count(found.problems.len(), "problem") };
        let revisions = count(found.revisions, "revision");
        let blobs = count(found.blobs, "blob");
        output.remark(format!(
            "{verdict}: checked {revisions} and {blobs}; {} purged, {} unreferenced",
            found.purged, found.unreferenced
        ))
    })?;
    match found.problems.first() {
        Some(problem) => output.verdict(Err(problem.error.clone())),
        None => Ok(()),
    }
}
