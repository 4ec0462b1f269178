//! Whole commands on real folders, with a daemon's repository in the same process.

mod cloud;
mod differing;
mod faults;
mod files;
mod git_host;
mod history;
mod hostile;
mod model;
mod overtaken;
mod repair;
mod states;
mod syncing;

use std::{
    fs,
    os::unix::fs::{MetadataExt, PermissionsExt},
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering},
    },
};

use self::cloud::Cloud;
use crate::{
    transfer::{LocalRemote, Survey},
    *,
};

/// Machines and a daemon in one scratch folder, under one clock that ticks when it is read.
struct World {
    scratch: tempfile::TempDir,
    daemon: Daemon,
    clock: Arc<AtomicI64>,
}

#[derive(Clone)]
struct Daemon {
    repository: Repository,
    signer: Signer,
    remote: Option<LocalRemote>,
    calls: Arc<AtomicI64>,
    bytes_pushed: Arc<AtomicI64>,
}

#[derive(Clone)]
struct Host {
    context: Context,
    repository: Option<PathBuf>,
    daemon: Daemon,
    route: Route,
}

/// What a machine syncs with.
#[derive(Clone)]
enum Route {
    Daemon,
    Git(PathBuf),
    Folder(PathBuf),
}

impl World {
    fn new() -> Self {
        // Thousands of runs would otherwise be spent waiting for the disk.
        let scratch = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
        let daemon = Daemon::at(&scratch.path().join("daemon"));
        Self { scratch, daemon, clock: Arc::new((Timestamp::now().seconds() + 10).into()) }
    }

    fn path(&self) -> &Path {
        self.scratch.path()
    }

    fn host(&self, name: &str) -> Host {
        self.skewed_host(name, 0)
    }

    fn skewed_host(&self, name: &str, skew: i64) -> Host {
        let home = self.path().join(name);
        fs::create_dir_all(&home).unwrap();
        let mut context = Context::new(home, self.path().join(format!("{name}-state")));
        let clock = self.clock.clone();
        context.clock = Arc::new(move || {
            Timestamp::from_unix(clock.fetch_add(1, Ordering::SeqCst) + skew, 0).unwrap()
        });
        context.hostname = name.into();
        Host { context, repository: None, daemon: self.daemon.clone(), route: Route::Daemon }
    }

    /// Two machines that agree on these files.
    fn pair(&self, files: &[(&str, &str)]) -> (Host, Host) {
        let (a, b) = (self.host("a"), self.host("b"));
        files.iter().for_each(|(name, text)| drop(a.write(name, text).add(name)));
        a.sync();
        b.sync();
        (a, b)
    }
}

impl Daemon {
    fn at(folder: &Path) -> Self {
        Self {
            repository: Repository::open_or_create(folder, Timestamp::now()).unwrap(),
            signer: crate::machine::load_or_create_signer(&folder.join("key")).unwrap(),
            remote: None,
            calls: Arc::default(),
            bytes_pushed: Arc::default(),
        }
    }

    fn author(&self) -> Result<Author> {
        Ok(Author::new("owner", "daemon", &self.signer, Timestamp::now()))
    }

    fn call(&mut self) -> &mut LocalRemote {
        self.calls.fetch_add(1, Ordering::SeqCst);
        // Made anew, since a test may have put another repository in the old one's place.
        let remote =
            self.remote.insert(LocalRemote::new(self.repository.clone(), self.signer.clone()));
        remote.parcel_bytes = 300;
        remote
    }

    fn weigh(&self, parcel: &Result<Vec<Piece>>) {
        let bytes: usize = parcel.iter().flatten().map(|piece| piece.data.len() + 32).sum();
        self.bytes_pushed.fetch_add(bytes as i64, Ordering::SeqCst);
    }

    fn verify(&self) -> Verification {
        self.repository.verify(&|| self.author()).unwrap()
    }
}

/// The library's own remote, with its calls counted and its pushes weighed.
impl Remote for Daemon {
    fn location(&self) -> SavedRemote {
        SavedRemote {
            address: self.repository.folder().file_name().unwrap().to_string_lossy().into(),
            ..SavedRemote::default()
        }
    }

    fn head(&mut self) -> Result<RemoteHead> {
        self.call().head()
    }

    fn fetch(&mut self, held: &[RevisionId]) -> Result<Fetched<'_>> {
        self.call().fetch(held)
    }

    fn fetch_blobs(&mut self, blobs: &[BlobId]) -> Result<ParcelStream<'_>> {
        self.call().fetch_blobs(blobs)
    }

    fn push(&mut self, push: Push<'_>) -> Result<()> {
        push.revisions.again().for_each(|parcel| self.weigh(&parcel));
        let scales = self.clone();
        let blobs = |wanted| -> ParcelStream {
            Box::new((push.blobs)(wanted).inspect(|parcel| scales.weigh(parcel)))
        };
        let Push { expected, new, revisions, .. } = push;
        self.call().push(Push { expected, new, revisions, blobs: &blobs })
    }
}

fn paths(names: &str) -> Vec<PathBuf> {
    names.split_whitespace().map(PathBuf::from).collect()
}

fn forced() -> RestoreOptions {
    RestoreOptions { force: true, ..RestoreOptions::default() }
}

/// The code that the command would exit by.
fn verdict(report: &Report) -> Option<Code> {
    report.verdict().err().map(|error| error.code())
}

/// Every file and link beneath a folder, as text, without sgard's own.
fn tree(folder: &Path) -> std::collections::BTreeMap<String, Vec<u8>> {
    let mut found = std::collections::BTreeMap::new();
    for child in fs::read_dir(folder).into_iter().flatten().flatten() {
        let (name, kind) =
            (child.file_name().to_string_lossy().into_owned(), child.file_type().unwrap());
        if kind.is_dir() && name != ".sgard" {
            found.extend(
                tree(&child.path())
                    .into_iter()
                    .map(|(inner, bytes)| (format!("{name}/{inner}"), bytes)),
            );
        } else if kind.is_symlink() {
            found
                .insert(name, format!("-> {}", child.path().read_link().unwrap().display()).into());
        } else if kind.is_file() {
            found.insert(name, fs::read(child.path()).unwrap());
        }
    }
    found
}

fn holds(folder: &Path, needle: &str) -> bool {
    tree(folder)
        .values()
        .any(|bytes| bytes.windows(needle.len()).any(|window| window == needle.as_bytes()))
}

impl Host {
    /// A new one each time, as each command is a new process.
    fn garden(&self) -> Garden {
        Garden::locate(self.context.clone(), self.repository.as_deref())
    }

    fn remote(&self, garden: &Garden) -> Box<dyn Remote + Send> {
        let at = |path: &Path| SavedRemote {
            address: path.to_string_lossy().into(),
            ..Default::default()
        };
        let poll = std::time::Duration::from_millis(10);
        match &self.route {
            Route::Daemon => Box::new(self.daemon.clone()),
            Route::Git(path) => {
                garden.git_remote(at(path), &at(path).address, "sgard", poll).unwrap()
            }
            Route::Folder(path) => garden.folder_remote(at(path), path, poll).unwrap(),
        }
    }

    fn at(&self, name: &str) -> PathBuf {
        self.context.home.join(name)
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> &Self {
        fs::create_dir_all(self.at(name).parent().unwrap()).unwrap();
        fs::write(self.at(name), bytes).unwrap();
        self
    }

    fn link(&self, name: &str, target: impl AsRef<Path>) -> &Self {
        std::os::unix::fs::symlink(target, self.at(name)).unwrap();
        self
    }

    fn erase(&self, name: &str) -> &Self {
        fs::remove_file(self.at(name)).or_else(|_| fs::remove_dir_all(self.at(name))).unwrap();
        self
    }

    fn chmod(&self, name: &str, mode: u32) -> &Self {
        fs::set_permissions(self.at(name), fs::Permissions::from_mode(mode)).unwrap();
        self
    }

    /// Dates a file so many seconds from now.
    fn date(&self, name: &str, offset: i64) -> &Self {
        let time = std::time::UNIX_EPOCH
            + std::time::Duration::from_secs((Timestamp::now().seconds() + offset) as u64);
        fs::File::open(self.at(name)).unwrap().set_modified(time).unwrap();
        self
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.at(name)).unwrap()
    }

    fn has(&self, name: &str) -> bool {
        self.at(name).symlink_metadata().is_ok()
    }

    fn mode(&self, name: &str) -> u32 {
        self.at(name).metadata().unwrap().mode() & 0o7777
    }

    fn blob_file(&self, text: &str) -> PathBuf {
        let hash = BlobId::of(text.as_bytes()).to_string();
        self.garden().folder().join(format!("blobs/{}/{}/{hash}", &hash[..2], &hash[2..4]))
    }

    fn add(&self, names: &str) -> Report {
        self.garden().add(&paths(names), &AddOptions::default()).unwrap()
    }

    fn mirror(&self, names: &str) -> Report {
        self.garden()
            .add(&paths(names), &AddOptions { mirror: true, ..AddOptions::default() })
            .unwrap()
    }

    fn checkpoint(&self) -> Report {
        self.garden().checkpoint(&CheckpointOptions::default()).unwrap()
    }

    fn restore(&self) -> Report {
        self.garden().restore(&[], &RestoreOptions::default()).unwrap()
    }

    fn try_sync(&self) -> Result<Report> {
        let garden = self.garden();
        garden.sync(&mut *self.remote(&garden), &SyncOptions::default())
    }

    #[track_caller]
    fn sync(&self) -> Report {
        self.try_sync().unwrap()
    }

    fn pull(&self) -> Report {
        let garden = self.garden();
        garden.pull(&mut *self.remote(&garden), &SyncOptions::default()).unwrap()
    }

    fn fetch(&self) -> Report {
        let garden = self.garden();
        let options = SyncOptions { no_restore: true, ..SyncOptions::default() };
        garden.pull(&mut *self.remote(&garden), &options).unwrap()
    }

    fn push(&self) -> Result<Report> {
        let garden = self.garden();
        garden.push(&mut *self.remote(&garden), &SyncOptions::default())
    }

    fn state(&self, name: &str) -> &'static str {
        let all = self.garden().status(&[]).unwrap().all();
        all.iter().find(|it| it.path.relative() == name).map_or("untracked", |it| it.state.name())
    }

    fn conflicts(&self) -> Vec<ConflictView> {
        self.garden().conflicts(&[]).unwrap()
    }

    fn revisions(&self) -> usize {
        self.garden().log(&[], None).unwrap().len()
    }

    /// Changes the manifest as a machine could that does not play by the rules.
    fn forge(&self, change: impl FnOnce(&mut crate::model::Manifest, &dyn store::Batch)) {
        let garden = self.garden();
        garden.workspace.create().unwrap();
        let mut session = garden.begin("forge").unwrap();
        change(&mut session.transaction.manifest, &*session.transaction.batch);
        session.finish().unwrap();
    }
}
