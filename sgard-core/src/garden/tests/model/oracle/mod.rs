//! What must hold after every step.
//!
//! Every edit is a line with a mark of its own, `E17.`, and every planted secret has one too. The
//! oracle follows the marks through files, repositories and state folders. It reads history with a
//! key and a state folder of its own, so that it teaches no machine anything.

mod edits;
mod files;
mod git_host;
mod intentions;
mod secrets;

use std::collections::{BTreeMap, BTreeSet, HashMap, hash_map};

use super::{commands::Line, medium::Medium, run::PASSPHRASE, *};
use crate::{garden::content::Contents, model::Flag, repository::State};

type Marks = BTreeSet<u32>;
/// By name, from the root.
type MarksByName = BTreeMap<String, Marks>;

const SECRET_START: &str = "s3Cr3t";

pub(super) fn secret_line(number: u32) -> String {
    format!("{SECRET_START}{number}.")
}

fn marks(bytes: &[u8], start: &str) -> Marks {
    let number = |at: usize| {
        let rest = &bytes[at + start.len()..];
        let digits = rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
        (rest.get(digits) == Some(&b'.'))
            .then(|| std::str::from_utf8(&rest[..digits]).ok()?.parse().ok())?
    };
    memchr::memmem::find_iter(bytes, start).filter_map(number).collect()
}

fn labels_of(host: &Host) -> machine::Labels {
    host.garden().workspace.labels(&Default::default()).unwrap()
}

fn all(by_name: &MarksByName) -> Marks {
    by_name.values().flatten().copied().collect()
}

fn secrets_in(folder: &Path) -> Marks {
    tree(folder).values().flat_map(|bytes| marks(bytes, SECRET_START)).collect()
}

/// A repository at one moment.
#[derive(Clone, Default)]
struct Recorded {
    state: State,
    standing: MarksByName,
    in_conflict: MarksByName,
    /// The secrets that any blob or revision has in the clear.
    exposed: Marks,
}

impl Recorded {
    fn edits(&self) -> Marks {
        &all(&self.standing) | &all(&self.in_conflict)
    }

    fn entry(&self, name: &str) -> Option<&Entry> {
        self.state.manifest.entries.get(&format!("~/{name}"))
    }
}

/// A machine at one moment.
#[derive(Clone, Default)]
struct Machine {
    files: BTreeMap<String, Vec<u8>>,
    repository: Recorded,
    exposed_in_state: Marks,
}

impl Machine {
    fn edits_in(&self, name: &str) -> Marks {
        self.files.get(name).map_or(Marks::new(), |bytes| marks(bytes, "E"))
    }

    fn live(&self) -> Marks {
        self.files.values().flat_map(|bytes| marks(bytes, "E")).collect()
    }
}

pub(super) struct Oracle {
    state_dir: PathBuf,
    texts: HashMap<BlobId, Vec<u8>>,
    machines: [Machine; 3],
    /// The remote, of whatever kind, as the machine that acts sees it.
    daemon: Recorded,
    /// On a cloud drive, the same as each machine last saw it.
    views: [Recorded; 3],
    /// The edits that nobody has knowingly given up.
    owed: Marks,
    seen: Marks,
    /// The secrets that each machine has had in a secret file, and had at its last backup.
    known: [Marks; 3],
    known_at_backup: [Marks; 3],
    /// The secrets that are out through no fault of sgard's: sent before they were secret, or let out on purpose.
    public: Marks,
    /// Names that someone has decrypted, or allowed a secret.
    opened: BTreeSet<String>,
    ever_tracked: [BTreeSet<String>; 3],
    /// The names that had no base on the acting machine before its command.
    without_base: BTreeSet<String>,
    /// What was set once, and by nothing since taken back: a name, and one of `Entry::traits`.
    attributes: BTreeSet<(String, String)>,
    /// Names whose attributes could rightly be anything by now.
    unsettled: BTreeSet<String>,
    /// The last entries of deleted paths, and the times of those deletions.
    deleted: BTreeMap<String, (Entry, crate::model::Value)>,
    /// Names that were untracked, or deleted, and that nobody has edited or added since.
    must_stay_gone: BTreeSet<String>,
    /// Names at which someone has made an edit that may not have reached everyone.
    in_flight: BTreeSet<String>,
    /// Names that were untracked, and that nobody has added since.
    untracked: BTreeSet<String>,
    once_untracked: BTreeSet<String>,
    /// Names that two machines have added, so that one's untracking need not concern the other's file.
    added_twice: BTreeSet<String>,
    /// The edits that any repository has had.
    ever_recorded: Marks,
    /// Names that the remote has had encrypted, where each machine could see that.
    once_encrypted: [BTreeSet<String>; 3],
    /// The edits that were made on the git host, and so are in no machine's file at first.
    made_on_the_host: MarksByName,
    /// The plain blobs that the daemon has had.
    sent_plain: BTreeSet<BlobId>,
}

impl Oracle {
    pub(super) fn new(world: &World, hosts: &[Host; 3], medium: &mut Medium) -> Self {
        let first = || ["d/a", "d/e/c", "d/s.json", "f"].map(String::from).into();
        let mut oracle = Self {
            state_dir: world.path().join("oracle"),
            texts: HashMap::new(),
            machines: Default::default(),
            daemon: Recorded::default(),
            views: Default::default(),
            owed: [1, 2, 3].into(),
            seen: [1, 2, 3].into(),
            known: Default::default(),
            known_at_backup: Default::default(),
            public: Marks::new(),
            opened: BTreeSet::new(),
            ever_tracked: [(); 3].map(|()| first()),
            without_base: BTreeSet::new(),
            attributes: BTreeSet::new(),
            unsettled: BTreeSet::new(),
            deleted: BTreeMap::new(),
            must_stay_gone: BTreeSet::new(),
            in_flight: BTreeSet::new(),
            untracked: BTreeSet::new(),
            once_untracked: BTreeSet::new(),
            added_twice: BTreeSet::new(),
            ever_recorded: Marks::new(),
            once_encrypted: Default::default(),
            made_on_the_host: MarksByName::new(),
            sent_plain: BTreeSet::new(),
        };
        (0..3).for_each(|who| drop(oracle.look(hosts, who, medium).unwrap()));
        oracle
    }

    fn reader_at(&self, folder: &Path) -> Garden {
        let mut context = Context::new(self.state_dir.clone(), self.state_dir.clone());
        context.passphrase = Some(PASSPHRASE.into());
        let mut garden = Garden::locate(context, Some(folder));
        garden.workspace.discard_changes();
        garden
    }

    pub(super) fn reader(&self, host: &Host) -> Garden {
        self.reader_at(host.garden().folder())
    }

    fn read(&mut self, folder: &Path, head: Option<RevisionId>) -> Result<Recorded, Broken> {
        let reader = self.reader_at(folder);
        let state =
            State { head, manifest: reader.workspace.repository.manifest_or_empty(head).unwrap() };
        let contents = Contents::new(&reader.workspace, &state.manifest, &Default::default());
        let mut edits = |entry: &Entry| {
            let Some(blob) = entry.blob() else { return Ok(Marks::new()) };
            if let hash_map::Entry::Vacant(unread) = self.texts.entry(blob) {
                let does_not_open =
                    |error| broken("a version does not open", format!("{}: {error}", entry.path));
                unread.insert(contents.read(entry, 1 << 20).or_else(does_not_open)?);
            }
            Ok(marks(&self.texts[&blob], "E"))
        };
        let exposed = &secrets_in(&folder.join("blobs")) | &secrets_in(&folder.join("revisions"));
        let mut recorded = Recorded { exposed, ..Recorded::default() };
        for entry in state.manifest.entries.iter() {
            recorded.standing.insert(entry.path.relative().into(), edits(entry)?);
        }
        for conflict in state.manifest.conflicts() {
            let name = conflict.other.path.relative().into();
            recorded.in_conflict.entry(name).or_default().extend(edits(&conflict.other)?);
        }
        Ok(Recorded { state, ..recorded })
    }

    /// Looks at a machine and the daemon anew, and returns them as they were.
    fn look(
        &mut self,
        hosts: &[Host; 3],
        who: usize,
        medium: &mut Medium,
    ) -> Result<(Machine, Recorded), Broken> {
        let host = &hosts[who];
        let garden = host.garden();
        let repository =
            self.read(garden.folder(), garden.workspace.repository.heads().unwrap().head)?;
        let now = Machine {
            files: tree(&host.at("")),
            repository,
            exposed_in_state: secrets_in(&host.context.state_dir),
        };
        let before = std::mem::replace(&mut self.machines[who], now);
        self.ever_recorded.extend(before.repository.edits());
        for other in (0..3).filter(|&other| {
            host.repository.is_some() && hosts[other].repository == host.repository
        }) {
            self.machines[other].repository = self.machines[who].repository.clone();
        }
        let daemon_before = self.daemon.clone();
        medium.reflect(host);
        let head = host.daemon.repository.store().head().unwrap();
        if head != self.daemon.state.head {
            self.daemon = self.read(host.daemon.repository.folder(), head)?;
        }
        if head != daemon_before.state.head || medium.is_a_cloud() {
            let left = medium.everything();
            self.daemon.exposed.extend(left.iter().flat_map(|bytes| marks(bytes, SECRET_START)));
        }
        if medium.is_a_cloud() {
            self.views[who] = self.daemon.clone();
        }
        Ok((before, daemon_before))
    }

    fn kept(&self) -> Marks {
        let on_machines = self.machines.iter().flat_map(|it| &it.live() | &it.repository.edits());
        on_machines
            .chain(self.views.iter().chain([&self.daemon]).flat_map(Recorded::edits))
            .collect()
    }

    /// They stop changing once syncing has come to rest.
    pub(super) fn remote_heads(&self) -> Vec<Option<RevisionId>> {
        let has_no_remote = self.daemon.state.head.is_none();
        let shared = self.machines.iter().map(|it| &it.repository).filter(|_| has_no_remote);
        self.views.iter().chain([&self.daemon]).chain(shared).map(|it| it.state.head).collect()
    }

    fn bases(host: &Host) -> BTreeMap<String, machine::Base> {
        let Ok(checkout) = host.garden().workspace.state_folder() else { return BTreeMap::new() };
        let (bases, ()) = machine::Bases::load(&checkout, |_| ()).unwrap();
        bases.iter().map(|base| (base.path().relative().into(), base.clone())).collect()
    }

    pub(super) fn is_template(&self, who: usize, name: &str) -> bool {
        self.machines[who].repository.entry(name).is_some_and(|entry| entry.is(Flag::Template))
    }

    /// The files that the Go program can checkpoint without undoing another machine's edit, which
    /// it would do by itself, since it keeps no bases.
    pub(super) fn edited_since_base(&self, host: &Host) -> Vec<String> {
        let garden = host.garden();
        let Ok(state) = garden.workspace.repository.state(None) else { return Vec::new() };
        let labels = labels_of(host);
        let is_current = |base: &machine::Base| {
            let entry = state.manifest.entries.get(base.path().as_str());
            entry.is_some_and(|entry| entry.version == base.entry.version && labels.admit(entry))
        };
        let is_edited = |name: &str, base: &machine::Base| {
            let recorded = base.entry.blob().and_then(|blob| self.texts.get(&blob));
            fs::read(host.at(name)).is_ok_and(|bytes| recorded.is_some_and(|it| *it != bytes))
        };
        let bases = Self::bases(host).into_iter();
        bases
            .filter(|(name, base)| is_current(base) && is_edited(name, base))
            .map(|(name, _)| name)
            .collect()
    }

    pub(super) fn before_command(
        &mut self,
        hosts: &[Host; 3],
        who: usize,
        medium: &mut Medium,
    ) -> Result<(), Broken> {
        // What the drive has brought meanwhile is not the command's doing.
        if medium.is_a_cloud() {
            self.look(hosts, who, medium)?;
            self.note_what_is_out(&hosts[who], &[], None);
        }
        let bases = Self::bases(&hosts[who]);
        self.ever_tracked[who].extend(bases.keys().cloned());
        self.without_base = self.machines[who]
            .files
            .keys()
            .filter(|it| !bases.contains_key(*it))
            .cloned()
            .collect();
        Ok(())
    }

    /// What a user does with their own hands, they do knowingly.
    pub(super) fn after_act(
        &mut self,
        hosts: &[Host; 3],
        who: usize,
        medium: &mut Medium,
        words: &[&str],
    ) -> Result<(), Broken> {
        let (before, daemon_before) = self.look(hosts, who, medium)?;
        if words[0] == "web" {
            return self.after_the_git_host(&hosts[who], words, &daemon_before);
        }
        let (now, bases) = (self.machines[who].clone(), Self::bases(&hosts[who]));
        for name in before
            .files
            .keys()
            .chain(now.files.keys())
            .filter(|it| before.files.get(*it) != now.files.get(*it))
        {
            let gone = &before.edits_in(name) - &now.edits_in(name);
            self.owed.retain(|edit| !gone.contains(edit));
            let entry = now.repository.entry(name).or(bases.get(name).map(|base| &base.entry));
            let is_drift = entry.is_some_and(|entry| entry.is(Flag::Locked));
            let new =
                now.edits_in(name).into_iter().filter(|&edit| self.seen.insert(edit) && !is_drift);
            self.owed.extend(new.collect::<Marks>());
            self.touched(name);
            if !before.files.contains_key(name)
                || matches!(words[0], "cp" | "mv" | "source" | "including" | "link")
            {
                self.unsettled.insert(name.clone());
            }
        }
        match words {
            ["chmod", name] => self.touched(name),
            ["go", "checkpoint"] => self.ever_recorded.extend(now.live()),
            ["backup", "state"] => self.known_at_backup[who] = self.known[who].clone(),
            ["put-back", "state"] => self.known[who] = self.known_at_backup[who].clone(),
            ["lose", "state"] => self.known[who].clear(),
            _ => {}
        }
        if matches!(words[0], "put-back" | "lose" | "cut") {
            self.owed = &self.owed & &self.kept();
            self.unsettle_all();
        }
        Ok(())
    }

    pub(super) fn after_command(
        &mut self,
        hosts: &[Host; 3],
        who: usize,
        medium: &mut Medium,
        line: &Line,
        outcome: &Result<Report>,
        proposed: &[u8],
    ) -> Result<(), Broken> {
        let (before, daemon_before) = self.look(hosts, who, medium)?;
        let now = self.machines[who].clone();
        if line.has("dry-run")
            && (before.files != now.files || daemon_before.state.head != self.daemon.state.head)
        {
            return broken("a dry run changed something", String::new());
        }
        if let Some(code @ (Code::Internal | Code::Raced)) = outcome.as_ref().err().map(Error::code)
        {
            return broken("a command failed", format!("{}: {outcome:?}", code.name()));
        }
        files::check_written(&hosts[who], &now)?;
        self.follow_renames(line, outcome);
        self.check_skipped(&hosts[who], line, outcome, &before, &now)?;
        self.note_intentions(line, &before, &now);
        self.check_nothing_came_back(&daemon_before)?;
        self.give_up(who, line, outcome, &before, &now);
        if let Some(lost) = self.owed.difference(&self.kept()).next() {
            return broken("an edit is lost", format!("E{lost}."));
        }
        self.check_template_lines(&before, &now)?;
        self.learn_secrets(&hosts[who], who, line, outcome, &before);
        self.check_what_left(who, &daemon_before, proposed)?;
        // On a cloud drive, what a machine has not pulled may be out of its sight again by its next sync.
        let has_pulled = now.repository.state.head == self.daemon.state.head;
        let onlookers = match medium.is_a_cloud() {
            true => Vec::from_iter(has_pulled.then_some(who)),
            false => vec![0, 1, 2],
        };
        self.note_what_is_out(&hosts[who], &onlookers, daemon_before.state.head);
        self.check_what_stayed(who, line, outcome, &before)
    }

    /// Whether any file differs from what the repository has.
    pub(super) fn differs(host: &Host) -> Option<String> {
        let all = host.garden().status(&[]).unwrap().all();
        let odd = all.iter().find(|it| !matches!(it.state, FileState::Ok | FileState::Skipped));
        odd.map(|it| format!("{} is {}", it.path, it.state.name()))
    }

    pub(super) fn at_the_end(&mut self, hosts: &[Host; 3]) -> Result<(), Broken> {
        if self.daemon.state.head.is_none() {
            self.daemon = self.machines[0].repository.clone();
        }
        for (host, machine) in hosts.iter().zip(&self.machines) {
            let name = &host.context.hostname;
            if machine.repository.state.head != self.daemon.state.head {
                return broken("no agreement", format!("{name} has another head"));
            }
            if let Some(difference) = Self::differs(host) {
                return broken("no agreement", format!("on {name}, {difference}"));
            }
            if let Some(problem) = host.garden().verify().unwrap().problems.first() {
                return broken("a repository is damaged", format!("on {name}: {}", problem.error));
            }
        }
        self.check_history_opens(&hosts[0])?;
        self.check_intentions()
    }
}
