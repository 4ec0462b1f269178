//! A remote that is a repository in a folder: on a drive that may be out, or on a cloud drive that
//! has no lock. It reports only heads that have arrived whole, and hands forks on to be merged.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
    sync::Arc,
};

use super::{
    remote::{
        Fetched, Opening, ParcelStream, Presence, Push, Remote, RemoteHead, RemoteKind,
        SavedRemote, Survey,
    },
    visits,
};
use crate::{
    disk,
    machine::Machine,
    model::{BlobId, Code, Error, ManifestPath, Result, RevisionId, Timestamp},
    platform::{FileId, MOUNT_POINTS},
    repository::{Heads, PARCEL_BYTES, Pruned, Repository, Sharer, pull_first},
    store::{Contents, FolderStore, Object},
};

pub(crate) struct FolderRemote {
    opening: Opening,
    folder: PathBuf,
    machine: Machine,
    /// Where the folder stood at the last look that found a repository.
    visit: Option<RemoteHead>,
    presence: Presence,
    heads: Heads,
    /// Those of its arriving heads whose revisions can be read.
    legible: Vec<RevisionId>,
    foreseen_secrets: Vec<ManifestPath>,
}

/// A machine that has come to sync, and has seen this head whole.
struct Visitor(Option<RevisionId>);

impl Sharer for Visitor {
    fn last_head(&self) -> Option<RevisionId> {
        self.0
    }

    fn key_if_alone(&self) -> Option<String> {
        None
    }
}

impl FolderRemote {
    pub(crate) fn new(opening: Opening, folder: &Path, machine: Machine) -> Self {
        Self {
            opening,
            folder: folder.into(),
            machine,
            visit: None,
            presence: Presence::Established,
            heads: Heads::default(),
            legible: Vec::new(),
            foreseen_secrets: Vec::new(),
        }
    }

    fn standing_at(&self, head: Option<RevisionId>) -> Repository {
        Repository::shared(&self.folder, Arc::new(Visitor(head)))
    }

    fn last_visit(&self) -> Option<RemoteHead> {
        self.visit.or_else(|| visits::last(&self.opening.own, &self.opening.location.address))
    }

    /// Finds where the folder stands, and which forks it has.
    fn look(&mut self) -> Result<RemoteHead> {
        self.heads = Heads::default();
        self.legible.clear();
        self.presence = self.find_presence()?;
        if self.presence != Presence::Established {
            return Ok(RemoteHead { repository: self.opening.new_identity, head: None });
        }
        let last = self.last_visit();
        let repository = self.standing_at(last.and_then(|last| last.head));
        let mut heads = repository.whole_heads()?;
        if let Some(delay) = heads.delay(Code::Unreachable).filter(|_| heads.head.is_none()) {
            let hint = format!(
                "{}; `sg restore --repo {}` writes what is there",
                delay.hint(),
                self.folder.display()
            );
            return Err(delay.about(self.folder.display()).with_hint(hint));
        }
        if heads.arriving.is_empty() && repository.store().head().is_ok() {
            heads.head = self.adopt_outside_edit(heads.head)?;
        }
        // If two machines made the folder at once, the drive has kept only one's identity.
        let is_as_visited = |last: &RemoteHead| {
            last.head.is_some() && repository.descends(heads.head, last.head) == Ok(true)
        };
        let identity = match last.filter(is_as_visited) {
            Some(last) => last.repository,
            None => repository.id().map_err(|error| self.about_the_folder(error))?,
        };
        let position = RemoteHead { repository: identity, head: heads.head };
        self.visit = Some(position);
        self.legible = repository.legible(&heads);
        self.heads = heads;
        Ok(position)
    }

    /// Returns the head that results.
    fn adopt_outside_edit(&self, head: Option<RevisionId>) -> Result<Option<RevisionId>> {
        let repository = self.standing_at(head);
        let author = || self.machine.author();
        let state = repository.state((!self.opening.is_dry_run).then_some(&author));
        let state = state.map_err(|error| self.about_the_folder(error))?;
        if state.head.is_none() && state.manifest.entries.len() > 0 {
            let message = format!("{} has no history yet", self.folder.display());
            let hint = format!(
                "it gets one from a sync that may write there; `sg restore --repo {}` only reads it",
                self.folder.display()
            );
            return Err(Error::new(Code::Unsupported, message, hint));
        }
        // Another line may have come meanwhile, and waits for the next look.
        let is_adopted = repository.descends(state.head, head) == Ok(true);
        Ok(if is_adopted { state.head } else { head })
    }

    /// The usual hints for damage would repair this machine's repository, not the folder's.
    fn about_the_folder(&self, error: Error) -> Error {
        if !matches!(error.code(), Code::Damaged | Code::Invalid) {
            return error;
        }
        let folder = self.folder.display();
        let hint = format!(
            "let the drive finish syncing, with the folder kept downloaded; if that does not help, run `sg verify --repair --repo {folder}`"
        );
        Error::new(Code::Unreachable, format!("{folder} cannot be used yet: {error}"), hint)
    }

    fn find_presence(&self) -> Result<Presence> {
        let may_be_out = || self.last_visit().is_some() || !is_on_a_mounted_drive(&self.folder);
        match FolderStore::at(&self.folder).contents() {
            Ok(Contents::Repository) => Ok(Presence::Established),
            Ok(Contents::Part) => {
                Err(self.about_the_folder(Error::damaged("it has only part of a repository")))
            }
            _ if may_be_out() => Err(self.drive_is_out()),
            Ok(Contents::Vacant) => Ok(Presence::Absent),
            Ok(Contents::Foreign) => {
                let message =
                    format!("{} is not a repository, and not empty", self.folder.display());
                let hint = "name a new or empty folder, or a bare git repository";
                Err(Error::new(Code::Invalid, message, hint))
            }
            Err(error) => Err(error),
        }
    }

    fn drive_is_out(&self) -> Error {
        let folder = self.folder.display();
        let hint = if self.last_visit().is_some() {
            format!(
                "plug in its drive; if it is gone for good, `sg remote move {folder}` makes it anew"
            )
        } else {
            "plug in its drive, or let the drive finish syncing; for a new one, make the folder above it".into()
        };
        Error::new(Code::Unreachable, format!("there is no repository at {folder} now"), hint)
    }

    /// Removes purged content that the drive has kept or brought back, and sends again what the head
    /// needs and another machine's purge has taken.
    fn follow_purges(&self, head: Option<RevisionId>) -> Result<()> {
        let repository = self.standing_at(head);
        if head.is_none() || self.opening.is_dry_run || !repository.is_writable() {
            return Ok(());
        }
        let manifest = repository.manifest_or_empty(head)?;
        if self.heads.is_lone() && !repository.purged_yet_here(&manifest)?.is_empty() {
            let writer = repository.writer(&|| self.machine.author(), &|| ());
            writer.map_err(|error| self.about_the_folder(error))?.purge_again()?;
        }
        let mut taken = repository.taken_by_purges(&manifest)?;
        taken.retain(|&blob| self.opening.own.contains(Object::Blob(blob)) == Ok(true));
        let mut intake = repository.intake_with(Default::default());
        intake.expect(&taken);
        for parcel in self.opening.own.blob_parcels(&taken, PARCEL_BYTES) {
            intake.take_blobs(parcel?)?;
        }
        intake.store()
    }
}

/// Only the last folder of the path is ever made. Where drives are mounted, the one above it must
/// not be a bare mount point.
fn is_on_a_mounted_drive(folder: &Path) -> bool {
    let nearest = if folder.exists() { folder } else { disk::parent_of(folder) };
    let device = |path: &Path| path.metadata().ok().map(|found| FileId::of(&found).device);
    let is_unmounted = |top: &&str| {
        folder.starts_with(top)
            && device(nearest) == device(top.as_ref())
            && (nearest == Path::new(top)
                || disk::list(nearest).is_ok_and(|names| names.is_empty()))
    };
    nearest.exists() && !MOUNT_POINTS.iter().any(is_unmounted)
}

impl Remote for FolderRemote {
    fn location(&self) -> SavedRemote {
        self.opening.location.clone()
    }

    fn head(&mut self) -> Result<RemoteHead> {
        self.look()
    }

    fn fetch(&mut self, held: &[RevisionId]) -> Result<Fetched<'_>> {
        let position = self.look()?;
        self.follow_purges(position.head)?;
        let repository = self.standing_at(position.head);
        self.foreseen_secrets = repository.foreseen_secrets();
        let mut held = held.to_vec();
        let mut lacking = Vec::new();
        for &head in position.head.iter().chain(&self.heads.forks).chain(&self.legible) {
            lacking.extend(repository.revisions_since(Some(head), &held)?);
            held.push(head);
        }
        let revisions = Box::new(repository.revision_parcels(&lacking, PARCEL_BYTES));
        Ok(Fetched { position, revisions })
    }

    fn fetch_blobs(&mut self, blobs: &[BlobId]) -> Result<ParcelStream<'_>> {
        let parcels = Repository::at(&self.folder).blob_parcels(blobs, PARCEL_BYTES);
        // What is missing because the drive has been pulled out must not pass for lost.
        Ok(Box::new(parcels.map(|parcel| self.find_presence().and(parcel))))
    }

    fn push(&mut self, push: Push<'_>) -> Result<()> {
        let position = self.look()?;
        if position != push.expected {
            return Err(pull_first());
        }
        let repository = self.standing_at(position.head);
        if self.presence != Presence::Established {
            FolderStore::at(&self.folder).lay_out(Some(position.repository), Timestamp::now())?;
            if repository.id()? != position.repository {
                return Err(pull_first());
            }
        }
        repository.restart_lost_head(position.head)?;
        let mut intake = repository.intake().map_err(|error| self.about_the_folder(error))?;
        for parcel in push.revisions {
            intake.take_revisions(parcel?, &|_| Ok(()))?;
        }
        for parcel in (push.blobs)(intake.wanted_blobs(push.new)?) {
            intake.take_blobs(parcel?)?;
        }
        intake.land(position.head, push.new, &|| self.machine.author(), &|_| Ok(()))?;
        self.presence = Presence::Established;
        self.visit = Some(RemoteHead { head: Some(push.new), ..position });
        self.follow_purges(Some(push.new))
    }

    /// A fork is announced as a head is, since it too is a reason to sync.
    fn follow_head(&mut self, announce: &mut dyn FnMut(RemoteHead) -> bool) -> Result<()> {
        let store = FolderStore::shared(&self.folder);
        let mut announced = BTreeSet::new();
        loop {
            let seen = store.glance();
            let position = self.look()?;
            let forks = self.heads.forks.iter().copied().map(Some);
            let heads = BTreeSet::from_iter(forks.chain([position.head]));
            for &head in heads.difference(&announced) {
                if !announce(RemoteHead { head, ..position }) {
                    return Ok(());
                }
            }
            announced = heads;
            loop {
                std::thread::sleep(self.opening.poll);
                if !announce(position) {
                    return Ok(());
                } else if !self.heads.arriving.is_empty() || store.glance() != seen {
                    break;
                }
            }
        }
    }

    fn prune(&mut self) -> Result<Pruned> {
        match self.look()?.head {
            None => Ok(Pruned::default()),
            head => self.standing_at(head).prune(&|| self.machine.author()),
        }
    }

    fn survey(&self) -> Survey {
        Survey {
            presence: self.presence,
            forks: self.heads.forks.clone(),
            arriving: self.legible.clone(),
            secrets: self.foreseen_secrets.clone(),
            delay: self.heads.delay(Code::Skipped),
            kind: RemoteKind::Folder,
            wants_mending: false,
        }
    }

    fn take_remarks(&mut self) -> Result<Vec<(String, Error)>> {
        Ok(Vec::from_iter(self.heads.delay(Code::Skipped).map(|delay| ("~".into(), delay))))
    }
}
