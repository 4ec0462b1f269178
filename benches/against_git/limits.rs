//! What must hold besides the ratios: long histories, watching, large files and slow links.

use std::{
    fs,
    io::Write,
    path::Path,
    time::{Duration, Instant},
};

use sgard_core::{CheckpointOptions, Context, Garden};

use crate::{
    Result,
    link::Link,
    rig::{EDITED, MEMORY, Rig, SG, Server, median, wait_until},
};

/// A home of 200 files, the size at which a cost for each revision would show most.
fn with_history(rig: &Rig, home: &str, revisions: usize) -> Result<Server> {
    let quick = Rig::new(MEMORY.as_ref())?;
    quick.generate("a", 200)?;
    quick.sg("a", "add d")?;
    let garden =
        Garden::locate(Context::new(quick.at("a"), quick.at("a/.local/state/sgard")), None);
    for mark in 1..revisions {
        quick.edit("a", mark)?;
        garden.checkpoint(&CheckpointOptions::default())?;
    }
    rig.run("", "cp", &["-a", &quick.at("a").to_string_lossy(), home])?;
    let daemon = rig.daemon(&format!("{home}-daemon"))?;
    rig.sg(home, &format!("sync -r {}", daemon.address)).map(|_| daemon)
}

pub(crate) fn long_history(parent: &Path) -> Result<()> {
    let rig = Rig::new(parent)?;
    let _daemons = (with_history(&rig, "short", 10)?, with_history(&rig, "long", 10_000)?);
    let (jobs, mut times) = (["checkpoint", "status", "sync"], <[[Vec<f64>; 2]; 3]>::default());
    for mark in 0..51 {
        for (job, words) in jobs.iter().enumerate() {
            for (side, home) in ["short", "long"].iter().enumerate() {
                if *words != "status" {
                    rig.edit(home, 100_000 + 3 * mark + job)?;
                }
                times[job][side].push(rig.sg(home, words)?.millis);
            }
        }
    }
    println!(
        "\n| Job, 200 files | From 10 revisions, ms | From 10,000, ms | Ratio |\n|---|---|---|---|"
    );
    for (job, sides) in jobs.iter().zip(times) {
        let [short, long] = sides.map(median);
        println!("| {job} | {short:.1} | {long:.1} | {:.2} |", long / short);
    }
    growth(&rig)
}

/// Enough edits to take in the snapshots that stay behind.
fn growth(rig: &Rig) -> Result<()> {
    const EDITS: usize = 900;
    rig.generate("a", 10_000)?;
    let daemon = rig.daemon("daemon")?;
    let link = Link::to(&daemon.address, Duration::ZERO)?;
    rig.sg("a", "add d")?;
    rig.sg("a", &format!("push -r https://{}", link.address))?;
    let before = rig.size_of("a/.sgard/revisions")?;
    link.take_bytes();
    rig.edit("a", 0)?;
    rig.sg("a", "sync")?;
    println!(
        "\nA one-file sync of 10,000 files moves {:.1} KiB both ways, with its blob and the TLS handshake.",
        link.take_bytes() as f64 / 1024.0
    );
    for mark in 1..EDITS {
        rig.edit("a", mark)?;
        rig.run("a", SG, &["-q", "checkpoint"])?;
    }
    let each = (rig.size_of("a/.sgard/revisions")? - before) as f64 / EDITS as f64;
    println!("It adds {:.1} KiB of history, averaged over {EDITS} changes.", each / 1024.0);
    Ok(())
}

pub(crate) fn watching(parent: &Path) -> Result<()> {
    let rig = Rig::new(parent)?;
    rig.generate("a", 10_000)?;
    let daemon = rig.daemon("daemon")?;
    rig.sg("a", "add d")?;
    rig.sg("a", &format!("push -r {}", daemon.address))?;
    rig.sg("b", &format!("clone {}", daemon.address))?;
    let watch = |home| Server::start(&mut rig.command(home, SG, &["watch"])?, String::new());
    let (watcher, _other, mut delays) = (watch("a")?, watch("b")?, Vec::new());
    for mark in 0..15 {
        std::thread::sleep(Duration::from_secs(1));
        let start = Instant::now();
        rig.edit("a", mark)?;
        let saved = fs::read(rig.at(&format!("a/{EDITED}")))?;
        wait_until(|| {
            fs::read(rig.at(&format!("b/{EDITED}"))).is_ok_and(|arrived| arrived == saved)
        })?;
        delays.push(start.elapsed().as_secs_f64() * 1e3);
    }
    let slowest = delays.iter().copied().fold(0.0, f64::max);
    println!(
        "\nWith 10,000 files watched, a save arrives in {:.0} ms (the slowest of 15: {slowest:.0} ms).",
        median(delays)
    );
    std::thread::sleep(Duration::from_secs(2));
    let before = watcher.cpu_millis()?;
    std::thread::sleep(Duration::from_secs(10));
    println!(
        "An idle watcher runs for {:.0} ms in 10 s, counted in steps of 10.",
        (watcher.cpu_millis()? - before).max(0.0)
    );
    Ok(())
}

fn write_noise(rig: &Rig, home: &str, mib: usize) -> Result<()> {
    fs::create_dir_all(rig.at(&format!("{home}/d")))?;
    let (mut file, mut block) =
        (fs::File::create(rig.at(&format!("{home}/d/large")))?, vec![0; 1 << 20]);
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..mib {
        random.fill(&mut block);
        file.write_all(&block)?;
    }
    Ok(())
}

pub(crate) fn large_file(parent: &Path) -> Result<()> {
    let rig = Rig::new(parent)?;
    write_noise(&rig, "a", 2048)?;
    let daemon = rig.daemon("daemon")?;
    println!("\n| One file of 2 GiB | Seconds | Peak, MiB |\n|---|---|---|");
    let remote = format!("-r {}", daemon.address);
    for (home, job, flags) in [
        ("a", "add", "d".into()),
        ("a", "push", remote.clone()),
        ("b", "pull", format!("--no-restore {remote}")),
        ("b", "restore", "d".into()),
    ] {
        let cost = rig.sg(home, &format!("{job} {flags}"))?;
        println!("| {job} | {:.1} | {:.0} |", cost.millis / 1e3, cost.peak_mib);
    }
    println!("| the daemon, throughout | | {:.0} |", daemon.peak_mib()?);
    rig.run("", "cmp", &["a/d/large", "b/d/large"]).map(drop)
}

pub(crate) fn slow_link(parent: &Path) -> Result<()> {
    println!(
        "\n| Over TLS | Push, ms | With 50 ms added | Pull, ms | With 50 ms added |\n|---|---|---|---|---|"
    );
    for load in ["10,000 files", "200 MiB"] {
        let (rig, mut times) = (Rig::new(parent)?, Vec::new());
        for delay in [0, 25] {
            let [a, b] = ["a", "b"].map(|name| format!("{name}{delay}"));
            if load.ends_with("files") {
                rig.generate(&a, 10_000)
            } else {
                write_noise(&rig, &a, 200)
            }?;
            rig.sg(&a, "add d")?;
            let daemon = rig.daemon(&format!("daemon{delay}"))?;
            let address = Link::to(&daemon.address, Duration::from_millis(delay))?.address;
            times.push([
                rig.sg(&a, &format!("push -r https://{address}"))?.millis,
                rig.sg(&b, &format!("clone https://{address}"))?.millis,
            ]);
        }
        println!(
            "| {load} | {:.0} | {:.0} | {:.0} | {:.0} |",
            times[0][0], times[1][0], times[0][1], times[1][1]
        );
    }
    Ok(())
}
