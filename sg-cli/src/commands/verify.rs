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
    /// Mend the damage, from history, the live files and the daemon, and mend the daemon's too
    #[arg(long)]
    repair: bool,
}

pub(crate) fn run(app: &App, args: Args) -> Result<()> {
    let (output, garden) = (&app.output, app.garden()?);
    let mut remote = args.repair.then(|| remotes::open(&garden, &app.settings()).ok()).flatten();
    let found = if args.repair {
        garden.repair(remote.as_deref_mut().map(|remote| remote as &mut dyn Remote))
    } else {
        garden.verify()
    }?;
    output.either(&found, || {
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
        found
            .problems
            .iter()
            .for_each(|problem| output.complain("damaged", Colour::Red, &problem.error));
        let verdict = if found.ok { "ok".into() } else { count(found.problems.len(), "problem") };
        let (revisions, blobs) = (count(found.revisions, "revision"), count(found.blobs, "blob"));
        output.remark(format!(
            "{verdict}: checked {revisions} and {blobs}; {} purged, {} unreferenced",
            found.purged, found.unreferenced
        ))
    })?;
    output.verdict(found.problems.first().map_or(Ok(()), |problem| Err(problem.error.clone())))
}
