//! Times the release programs as whole processes, in turns with git in the same run.
//!
//! `cargo bench` runs every part. `cargo bench -- 200 10000 watch` runs only those: a number of
//! files, or `git`, `history`, `watch`, `large`, `latency`, `documents` or `load`.
//! docs/performance.md and docs/scaling.md have the results.

mod documents;
mod everyday;
mod limits;
mod link;
mod load;
mod rig;
mod through_git;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const PARTS: [&str; 10] =
    ["200", "10000", "100000", "git", "history", "watch", "large", "latency", "documents", "load"];

fn main() -> Result<()> {
    let asked: Vec<String> =
        std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let disk = std::path::Path::new(env!("CARGO_TARGET_TMPDIR"));
    for part in if asked.is_empty() { PARTS.map(String::from).to_vec() } else { asked } {
        match part.as_str() {
            "documents" => documents::list_and_search(disk)?,
            "git" => through_git::one_edit(disk)?,
            "load" => load::fleet(disk)?,
            "history" => limits::long_history(disk)?,
            "watch" => limits::watching(disk)?,
            "large" => limits::large_file(disk)?,
            "latency" => limits::slow_link(disk)?,
            "200" => {
                everyday::compare(disk, 200, "on disk")?;
                everyday::compare(
                    rig::MEMORY.as_ref(),
                    200,
                    "in memory, where fsync takes no time",
                )?;
            }
            files => everyday::compare(disk, files.parse()?, "on disk")?,
        }
    }
    Ok(())
}
