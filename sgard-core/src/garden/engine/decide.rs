//! The one function that decides what happens to a file. It is pure: it sees what is on disk, the
//! base, the entry and the command, and nothing else.

use super::file_state::FileState;

/// What is at a path that does not simply match the repository.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Disk {
    Absent,
    /// Just what the base says.
    Untouched,
    Changed,
    /// A link to something that does not sync, where this machine had the tracked file; or any link
    /// where it had a template.
    ForeignLink,
    /// A folder where a file or link is tracked, with no file in it.
    EmptyFolder,
    /// The same, with files in it.
    FullFolder,
    /// A file where a folder is tracked, or a socket, FIFO or device.
    OtherKind,
}

/// What this machine knows of the path's past.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Past {
    /// It has a base, and the repository is still there.
    Current,
    /// It has a base, and the repository has moved on.
    Behind,
    /// It has tracked the path, but has no base that could be used.
    Lost,
    /// It has never tracked the path, but was mirroring its folder when the file was made.
    Mirrored,
    /// It has never tracked the path, and the file is older than the repository's.
    NeverTrackedAndOlder,
    NeverTracked,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Lock {
    Open,
    /// A change of the file is drift.
    Locked,
    /// It was not locked when this machine last saw the file untouched, so a change is an edit.
    SinceBase,
    /// Its user is editing it, or had edited it when they locked it.
    Spared,
}

/// What the repository says of the path.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tracking {
    Tracked(Lock),
    Deleted(Lock),
    /// Untracked, or deleted while it was not for this machine.
    Released,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Situation {
    pub(crate) disk: Disk,
    pub(crate) past: Past,
    pub(crate) tracking: Tracking,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Command {
    Checkpoint,
    /// Also what follows `revert` and `resolve`: the repository's changes are wanted, and edits
    /// stay.
    Pull,
    Sync,
    /// The repository's version is wanted, whatever was done here.
    Restore,
    /// `add` of this very path.
    Add,
    /// `add` of a folder above it, or an import.
    AddFolder,
    MirrorUp,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Step {
    Leave,
    /// Leave it, and say why.
    Tell(Remark),
    /// Drop the base, and leave the file.
    Forget,
    /// Take the file into the repository.
    Record,
    RecordDeletion,
    /// Track a deleted path again.
    Revive,
    /// Merge the file with the repository's version. What clashes becomes a conflict.
    Merge,
    /// Keep the file as a conflict's other side, and write the repository's version.
    SetAside,
    /// Write the repository's version. Nothing is there that anybody would miss.
    Write,
    /// Write it over a file that sgard has never had, and say so.
    Replace,
    /// Write it only if its user agrees.
    Ask,
    /// Leave it, and ask its user whether other machines are to get the link.
    AskAboutLink,
    Delete,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Remark {
    Diverged,
    Outdated,
    /// It is missing, but this machine never had the repository's version.
    NeverHad,
    KindChanged,
    FolderInTheWay,
    LockedWithEdit,
    DeletedButEdited,
}

impl Situation {
    fn has_base(self) -> bool {
        matches!(self.past, Past::Current | Past::Behind)
    }

    /// What `status` calls it. A path that is no longer this repository's concern has no state.
    pub(crate) fn state(self) -> Option<FileState> {
        Some(match (self.tracking, self.disk) {
            (Tracking::Tracked(_), Disk::Absent) => FileState::Missing,
            (Tracking::Tracked(_), Disk::Untouched) => FileState::Outdated,

            (Tracking::Tracked(Lock::Open), _) if self.has_base() => FileState::Modified,
            (Tracking::Tracked(Lock::Open), _) => FileState::Diverged,
            (Tracking::Tracked(_), _) if self.past == Past::Lost => FileState::Diverged,
            (Tracking::Tracked(_), _) => FileState::Drifted,
            _ => match decide(self, Command::Pull) {
                Step::Delete => FileState::Outdated,
                Step::Revive => FileState::Modified,
                _ => return None,
            },
        })
    }
}

pub(crate) fn decide(situation: Situation, command: Command) -> Step {
    match (situation.tracking, command) {
        (Tracking::Released, _) => Step::Forget,
        (_, Command::Sync) => {
            match (decide(situation, Command::Checkpoint), decide(situation, Command::Pull)) {
                (recording, Step::Leave) => recording,
                (Step::Leave | Step::Tell(_), pulling) => pulling,
                (recording, _) => recording,
            }
        }
        (Tracking::Deleted(lock), _) => when_deleted(situation.disk, lock, command),
        (Tracking::Tracked(lock), _) => when_tracked(situation, lock, command),
    }
}

fn when_deleted(disk: Disk, lock: Lock, command: Command) -> Step {
    use Command::*;
    let is_edited = match disk {
        Disk::Untouched => false,
        Disk::Changed => lock != Lock::Locked,
        _ => return Step::Forget,
    };
    match (command, is_edited) {
        (Add, _) => Step::Revive,
        (Restore, true) => Step::Tell(Remark::DeletedButEdited),
        (_, true) => Step::Revive,
        (Pull | Restore, false) => Step::Delete,
        (_, false) => Step::Leave,
    }
}

fn when_tracked(situation: Situation, lock: Lock, command: Command) -> Step {
    use Command::*;
    let is_current = situation.past == Past::Current;
    // A pull brings back a file that was deleted here only if the repository has moved on.
    let wants_repository = command == Restore || command == Pull && !is_current;
    match (situation.disk, command) {
        (Disk::Absent | Disk::Untouched | Disk::EmptyFolder, _) if wants_repository => Step::Write,
        (Disk::FullFolder, _) if wants_repository => Step::Tell(Remark::FolderInTheWay),
        (Disk::Absent, MirrorUp) if is_current => Step::RecordDeletion,
        (Disk::Absent, MirrorUp) => Step::Tell(Remark::NeverHad),
        (Disk::Untouched, Add | AddFolder | MirrorUp) => Step::Tell(Remark::Outdated),
        (Disk::EmptyFolder | Disk::FullFolder, Checkpoint) => Step::Tell(Remark::KindChanged),
        // Adding the files in such a folder is what ends the entry that the folder displaced.
        (Disk::Absent | Disk::Untouched | Disk::EmptyFolder | Disk::FullFolder, _) => Step::Leave,
        (Disk::OtherKind, Add | AddFolder | MirrorUp) => Step::Record,
        (Disk::OtherKind, Checkpoint) => Step::Tell(Remark::KindChanged),
        (Disk::OtherKind, _) if !wants_repository => Step::Leave,
        (Disk::OtherKind, _) if situation.past == Past::NeverTrackedAndOlder => Step::Replace,
        (Disk::OtherKind, _) => Step::Ask,
        (Disk::ForeignLink, Add) if is_current => Step::Record,
        (Disk::ForeignLink, Add) => Step::Merge,
        (Disk::ForeignLink, Restore) => Step::Ask,
        (Disk::ForeignLink, Pull) if is_current => Step::Leave,
        (Disk::ForeignLink, _) => Step::AskAboutLink,
        (Disk::Changed, _) if situation.has_base() => when_edited(is_current, lock, command),
        (Disk::Changed, _) => when_diverged(situation.past, lock, command),
    }
}

fn when_edited(is_current: bool, lock: Lock, command: Command) -> Step {
    use Command::*;
    let take = if is_current { Step::Record } else { Step::Merge };
    match (lock, command) {
        (_, Add | AddFolder) | (Lock::Open, Checkpoint | MirrorUp) => take,
        (Lock::Open, Pull) if is_current => Step::Leave,
        (Lock::Open, Pull) => Step::Merge,
        (Lock::Open | Lock::SinceBase, Restore) => Step::Ask,
        (Lock::SinceBase, _) => Step::SetAside,
        (Lock::Locked, Pull | Restore) | (Lock::Spared, Restore) => Step::Write,
        (Lock::Spared, Pull) => Step::Tell(Remark::LockedWithEdit),
        _ => Step::Leave,
    }
}

fn when_diverged(past: Past, lock: Lock, command: Command) -> Step {
    use Command::*;
    let is_locked = lock != Lock::Open;
    match (past, command) {
        (_, Add) => Step::Record,
        (Past::Mirrored, Checkpoint | Pull | MirrorUp) if is_locked => Step::SetAside,
        (_, MirrorUp) if is_locked => Step::Leave,
        // Nobody chose between the two, so the repository's version is kept as a conflict.
        (_, AddFolder | MirrorUp) | (Past::Mirrored, Checkpoint | Pull) => Step::Merge,
        (_, Checkpoint | Sync) => Step::Tell(Remark::Diverged),
        (Past::NeverTrackedAndOlder, _) => Step::Replace,
        (Past::NeverTracked, _) if is_locked => Step::Replace,
        _ => Step::Ask,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const COMMANDS: [Command; 7] = {
        use Command::*;
        [Checkpoint, Pull, Sync, Restore, Add, AddFolder, MirrorUp]
    };

    /// The first row that fits counts. Its steps are in the order of `COMMANDS`.
    const TABLE: &str = "
        Released          *           *                     Forget Forget Forget Forget Forget Forget Forget
        Deleted           Untouched   *                     Leave Delete Delete Delete Revive Leave Leave
        Deleted(Locked)   Changed     *                     Leave Delete Delete Delete Revive Leave Leave
        Deleted           Changed     *                     Revive Revive Revive DeletedButEdited Revive Revive Revive
        Deleted           *           *                     Forget Forget Forget Forget Forget Forget Forget
        Tracked           Absent      Current               Leave Leave Leave Write Leave Leave RecordDeletion
        Tracked           Absent      *                     Leave Write Write Write Leave Leave NeverHad
        Tracked           Untouched   Current               Leave Leave Leave Write Outdated Outdated Outdated
        Tracked           Untouched   *                     Leave Write Write Write Outdated Outdated Outdated
        Tracked           EmptyFolder Current               KindChanged Leave KindChanged Write Leave Leave Leave
        Tracked           EmptyFolder *                     KindChanged Write Write Write Leave Leave Leave
        Tracked           FullFolder  Current               KindChanged Leave KindChanged FolderInTheWay Leave Leave Leave
        Tracked           FullFolder  *                     KindChanged FolderInTheWay FolderInTheWay FolderInTheWay Leave Leave Leave
        Tracked           OtherKind   Current               KindChanged Leave KindChanged Ask Record Record Record
        Tracked           OtherKind   NeverTrackedAndOlder  KindChanged Replace Replace Replace Record Record Record
        Tracked           OtherKind   *                     KindChanged Ask Ask Ask Record Record Record
        Tracked           ForeignLink Current               AskAboutLink Leave AskAboutLink Ask Record AskAboutLink AskAboutLink
        Tracked           ForeignLink *                     AskAboutLink AskAboutLink AskAboutLink Ask Merge AskAboutLink AskAboutLink
        Tracked(Open)     Changed     Current               Record Leave Record Ask Record Record Record
        Tracked(Open)     Changed     Behind                Merge Merge Merge Ask Merge Merge Merge
        Tracked(Locked)   Changed     Current               Leave Write Write Write Record Record Leave
        Tracked(Locked)   Changed     Behind                Leave Write Write Write Merge Merge Leave
        Tracked(SinceBase) Changed    Current               SetAside SetAside SetAside Ask Record Record SetAside
        Tracked(SinceBase) Changed    Behind                SetAside SetAside SetAside Ask Merge Merge SetAside
        Tracked(Spared)   Changed     Current               Leave LockedWithEdit LockedWithEdit Write Record Record Leave
        Tracked(Spared)   Changed     Behind                Leave LockedWithEdit LockedWithEdit Write Merge Merge Leave
        Tracked(Open)     Changed     Mirrored              Merge Merge Merge Ask Record Merge Merge
        Tracked(Open)     Changed     NeverTrackedAndOlder  Diverged Replace Replace Replace Record Merge Merge
        Tracked(Open)     Changed     *                     Diverged Ask Ask Ask Record Merge Merge
        Tracked           Changed     Mirrored              SetAside SetAside SetAside Ask Record Merge SetAside
        Tracked           Changed     Lost                  Diverged Ask Ask Ask Record Merge Leave
        Tracked           Changed     *                     Diverged Replace Replace Replace Record Merge Leave
    ";

    fn every_situation() -> Vec<Situation> {
        use {Disk::*, Past::*};
        let locks = [Lock::Open, Lock::Locked, Lock::SinceBase, Lock::Spared];
        let trackings = [locks.map(Tracking::Tracked), locks.map(Tracking::Deleted)].concat();
        let mut all = Vec::new();
        for tracking in trackings.into_iter().chain([Tracking::Released]) {
            for disk in
                [Absent, Untouched, Changed, ForeignLink, EmptyFolder, FullFolder, OtherKind]
            {
                for past in [Current, Behind, Lost, Mirrored, NeverTrackedAndOlder, NeverTracked] {
                    all.push(Situation { disk, past, tracking });
                }
            }
        }
        all
    }

    #[test]
    fn every_combination_is_decided_as_the_table_says() {
        let rows: Vec<Vec<&str>> =
            TABLE.trim().lines().map(|row| row.split_whitespace().collect()).collect();
        for situation in every_situation() {
            let facts = [
                format!("{:?}", situation.tracking),
                format!("{:?}", situation.disk),
                format!("{:?}", situation.past),
            ];
            let fits = |row: &&Vec<&str>| {
                facts.iter().zip(*row).all(|(fact, cell)| *cell == "*" || fact.starts_with(cell))
            };
            let steps = COMMANDS.map(|command| match decide(situation, command) {
                Step::Tell(remark) => format!("{remark:?}"),
                step => format!("{step:?}"),
            });
            assert_eq!(steps[..], rows.iter().find(fits).unwrap()[3..], "{situation:?}");
        }
    }

    #[test]
    fn only_drift_and_a_strangers_file_are_ever_overwritten_unasked() {
        for situation in every_situation()
            .into_iter()
            .filter(|it| matches!(it.disk, Disk::Changed | Disk::ForeignLink | Disk::OtherKind))
        {
            for command in COMMANDS {
                let is_drift = matches!(
                    situation.tracking,
                    Tracking::Tracked(Lock::Locked) | Tracking::Deleted(Lock::Locked)
                );
                let is_given_up = situation.tracking == Tracking::Tracked(Lock::Spared)
                    && command == Command::Restore;
                let is_allowed = match decide(situation, command) {
                    Step::Write | Step::Delete => is_drift || is_given_up,
                    Step::Replace => {
                        matches!(situation.past, Past::NeverTrackedAndOlder | Past::NeverTracked)
                    }
                    _ => true,
                };
                assert!(is_allowed, "{situation:?} {command:?}");
            }
        }
    }
}
