//! Listing and searching a large handbook.

use std::{fs, path::Path};

use crate::{
    Result,
    rig::{Rig, SG, median},
};

const DOCUMENTS: usize = 10_000;

pub(crate) fn list_and_search(parent: &Path) -> Result<()> {
    let rig = Rig::new(parent)?;
    rig.generate("a", DOCUMENTS)?;
    for number in 0..DOCUMENTS {
        let plain = rig.at(&format!("a/d/app{}/file{}.conf", number / 20, number % 20));
        let frontmatter = format!(
            "---\ntitle: Page {number}\ntags: [all, team{}]\naudit.review-interval: 90d\n---\n",
            number % 100
        );
        fs::write(plain.with_extension("md"), frontmatter + &fs::read_to_string(&plain)?)?;
        fs::remove_file(plain)?;
    }
    let daemon = rig.daemon("daemon")?;
    rig.time(&[("a", SG, "-q add d"), ("a", SG, &format!("-q push -r {}", daemon.address))])?;
    println!("\n| {DOCUMENTS} documents | ms | Over `sg auth status` |\n|---|---|---|");
    println!(
        "| The first list, which builds the index | {:.0} | |",
        rig.sg("a", "doc list dotfiles")?.millis
    );
    let timed = |words: &str| {
        Ok::<_, Box<dyn std::error::Error>>(median(
            (0..15).map(|_| Ok(rig.sg("a", words)?.millis)).collect::<Result<_>>()?,
        ))
    };
    let floor = timed("auth status")?;
    for words in [
        "list dotfiles",
        "list dotfiles --tag team7",
        "search dotfiles font-4242",
        "search dotfiles color theme",
    ] {
        let millis = timed(&format!("doc {words}"))?;
        println!("| `sg doc {words}` | {millis:.0} | {:.1} |", millis / floor);
    }
    println!("\nThe daemon peaked at {:.0} MiB.", daemon.peak_mib()?);
    Ok(())
}
