//! A fleet on one daemon: many watch, each on a connection of its own, while some push.
//!
//! Under tests/interop/with-peers it runs on PostgreSQL and S3, and otherwise on the embedded store.

use std::{
    env, fs,
    path::Path,
    sync::{Arc, Mutex},
    thread,
    time::{Duration, Instant},
};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use sgard_client::{Client, Settings};
use sgard_core::{AddOptions, Context, Garden, SyncOptions};
use sgard_proto::v1::{GetHeadRequest, revision_sync_client::RevisionSyncClient};

use crate::{
    Result,
    rig::{MEMORY, Rig, wait_until},
};

const WRITERS: usize = 50;
const WATCHERS: usize = 1000;

/// A revision's id, and when its push began or its notice came.
type Moment = (String, Instant);
type Notices = Arc<Mutex<Vec<Moment>>>;

struct Writer {
    garden: Garden,
    client: Client,
}

impl Writer {
    fn push_an_edit(&mut self) -> sgard_core::Result<Moment> {
        let file = self.garden.root().join("file");
        fs::write(&file, format!("edit = {:?}\n", Instant::now()).repeat(25))
            .map_err(|cause| sgard_core::Error::io("write", &file, cause))?;
        self.garden.add(&[file], &AddOptions::default())?;
        let head = self.garden.head()?.map(|id| id.to_string()).unwrap_or_default();
        let began = Instant::now();
        self.garden.push(&mut self.client, &SyncOptions::default()).map(|_| (head, began))
    }

    /// Pushes at random moments, `pause` apart on average.
    fn work(
        &mut self,
        seed: usize,
        end: Instant,
        pause: Duration,
    ) -> sgard_core::Result<Vec<Moment>> {
        let (mut random, mut due) = (fastrand::Rng::with_seed(seed as u64), Instant::now());
        let mut pushes = Vec::new();
        loop {
            due = Instant::now().max(due + pause.mul_f64(2.0 * random.f64()));
            if due > end {
                return Ok(pushes);
            }
            thread::sleep(due.saturating_duration_since(Instant::now()));
            pushes.push(self.push_an_edit()?);
        }
    }
}

async fn watch(address: &str, token: &str, repository: String) -> Result<Notices> {
    let mut request = tonic::Request::new(GetHeadRequest { repository });
    request.metadata_mut().insert("x-sgard-auth-token", token.parse()?);
    let mut client = RevisionSyncClient::connect(format!("http://{address}")).await?;
    let (mut heads, notices) = (client.watch(request).await?.into_inner(), Notices::default());
    let heard = notices.clone();
    tokio::spawn(async move {
        while let Ok(Some(head)) = heads.message().await
            && let Ok(mut heard) = heard.lock()
        {
            heard.push((hex::encode(head.revision), Instant::now()));
        }
    });
    Ok(notices)
}

/// For each push, the milliseconds until the watcher heard of it or of a later one.
fn delays(pushes: &[Moment], notices: &Notices) -> Result<Vec<f64>> {
    let heard_of = |id: &str| Some(notices.lock().ok()?.iter().find(|heard| heard.0 == id)?.1);
    wait_until(|| pushes.last().is_none_or(|(id, _)| heard_of(id).is_some()))?;
    let mut next = Instant::now();
    let each = pushes.iter().rev().map(|(id, began)| {
        next = heard_of(id).unwrap_or(next);
        (next - *began).as_secs_f64() * 1e3
    });
    Ok(each.collect())
}

pub(crate) fn fleet(disk: &Path) -> Result<()> {
    let files = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: files, maximum: files })?;
    // The clients are in memory, so that only the daemon's writes wait for the disk.
    let (rig, homes) = (Rig::new(disk)?, Rig::new(MEMORY.as_ref())?);
    let store: Vec<(String, String)> = env::vars()
        .filter(|(name, _)| name.starts_with("AWS_") || name.starts_with("SGARD_TEST_"))
        .map(|(name, value)| (name.replace("_TEST", ""), value))
        .collect();
    let daemon = rig.daemon_with("daemon", &store)?;
    let mut writers = Vec::new();
    for number in 0..WRITERS {
        rig.run(
            "a",
            crate::rig::SG,
            &["-q", "repo", "create", &format!("r{number}"), "-r", &daemon.address],
        )?;
        let home = homes.at(&number.to_string());
        fs::create_dir(&home)?;
        let garden = Garden::locate(Context::new(home.clone(), home.join("state")), None);
        let mut settings = Settings::default();
        settings.address = Some(format!("{}/owner/r{number}", daemon.address));
        settings.ssh_key = Some(rig.at("key"));
        let mut writer = Writer { client: Client::new(&garden, &settings)?, garden };
        writer.push_an_edit()?;
        writers.push(writer);
    }
    let token = fs::read_to_string(rig.at("a/.local/state/sgard/token"))?;
    let runtime = tokio::runtime::Runtime::new()?;
    let watchers = (0..WATCHERS)
        .map(|n| {
            runtime.block_on(watch(
                &daemon.address,
                token.trim(),
                format!("owner/r{}", n % WRITERS),
            ))
        })
        .collect::<Result<Vec<_>>>()?;

    let is_shared = env::var_os("SGARD_TEST_DATABASE").is_some();
    println!(
        "\n| {} | Pushes a second | Median ms | p99 ms | Daemon CPU ms a push | Peak MiB |",
        if is_shared { "PostgreSQL and S3" } else { "Embedded" }
    );
    println!("|---|---|---|---|---|---|");
    let spent = daemon.cpu_millis()?;
    thread::sleep(Duration::from_secs(10));
    println!(
        "| Only watchers, {:.1}% of a core | | | | | {:.0} |",
        (daemon.cpu_millis()? - spent) / 100.0,
        daemon.peak_mib()?
    );
    for (pace, pause, seconds) in [("A push a second each", 1, 60), ("Without pause", 0, 15)] {
        let (start, spent) = (Instant::now(), daemon.cpu_millis()?);
        let (end, pause) = (start + Duration::from_secs(seconds), Duration::from_secs(pause));
        let pushes = thread::scope(|scope| {
            let running: Vec<_> = writers
                .iter_mut()
                .enumerate()
                .map(|(seed, writer)| scope.spawn(move || writer.work(seed, end, pause)))
                .collect();
            running
                .into_iter()
                .map(|writer| Ok(writer.join().map_err(|_| "a writer panicked")??))
                .collect::<Result<Vec<_>>>()
        })?;
        let count = pushes.iter().map(Vec::len).sum::<usize>() as f64;
        let (rate, cpu) =
            (count / start.elapsed().as_secs_f64(), (daemon.cpu_millis()? - spent) / count);
        let mut all = Vec::new();
        for (number, notices) in watchers.iter().enumerate() {
            all.extend(delays(&pushes[number % WRITERS], notices)?);
        }
        all.sort_by(f64::total_cmp);
        let [median, p99] = [50, 99].map(|percent| all[all.len() * percent / 100]);
        println!(
            "| {pace} | {rate:.0} | {median:.0} | {p99:.0} | {cpu:.1} | {:.0} |",
            daemon.peak_mib()?
        );
    }
    rig.generate("a", 10_000)?;
    rig.sg("a", "add d")?;
    let push = rig.sg("a", &format!("push -r {}", daemon.address))?.millis;
    let clone = rig.sg("b", &format!("clone {}", daemon.address))?.millis;
    println!("\n10,000 files: first push {push:.0} ms, clone {clone:.0} ms");
    Ok(())
}
