//! A remote that is one branch of a git repository, reached with the user's own git.
//!
//! Each revision is a commit, whose tree shows the files as they are. This machine keeps a copy of
//! the branch, and reads it as a repository. A push is checked against that copy as a daemon would
//! check it, and then the branch is moved with a lease, which is its compare-and-swap.

mod adopt;
mod beyond;
mod cache;
mod commit;
mod copies;
mod export;
mod failure;
mod foreign;
mod host;
mod import;
mod index;
mod layout;
mod moves;
mod objects;
mod program;
mod rewrite;
mod stale;
mod table;
mod tree;

use std::{cell::Cell, path::PathBuf, sync::Arc};

pub(crate) use self::{adopt::NewFiles, cache::empty_cache, foreign::ForeignBlobs, host::Host};
use self::{
    cache::{Cache, git_in},
    export::export,
    host::note_fetched,
    import::{finish_move, import, import_afresh},
    rewrite::{Rewrite, without_purged},
};
use super::remote::{
    Fetched, Opening, ParcelStream, Presence, Push, Remote, RemoteHead, RemoteKind, SavedRemote,
    Survey,
};
use crate::{
    context::Context,
    git_format::ObjectId,
    model::{BlobId, Code, Error, Result, RevisionId},
    repository::{PARCEL_BYTES, Pruned, pull_first},
};

/// How often a push is tried while the branch is locked on the host and does not move.
const LOCKED_ATTEMPTS: u32 = 5;

pub(crate) struct GitRemote {
    opening: Opening,
    context: Context,
    host: Host,
    cache_folder: PathBuf,
    new_files: NewFiles,
    /// As of the last fetch. `None` before the first.
    presence: Option<Presence>,
    has_remarks: bool,
    wants_mending: bool,
    locked_attempts: u32,
}

impl GitRemote {
    pub(crate) fn new(
        opening: Opening,
        context: &Context,
        host: Host,
        cache_folder: PathBuf,
        new_files: NewFiles,
    ) -> Self {
        Self {
            opening,
            context: context.clone(),
            host,
            cache_folder,
            new_files,
            presence: None,
            has_remarks: false,
            wants_mending: false,
            locked_attempts: 0,
        }
    }

    fn open_cache(&self) -> Result<Arc<Cache>> {
        Cache::open(&self.context, &self.cache_folder, &self.opening.own)
    }

    /// The cache, once it has the branch as it is now.
    fn refreshed(&mut self) -> Result<Arc<Cache>> {
        let cache = match self.fetch_into(self.open_cache()?) {
            Err(error) if error.code() == Code::Damaged => {
                self.open_cache()?.discard()?;
                self.fetch_into(self.open_cache()?)?
            }
            cache => cache?,
        };
        self.note_state(&cache);
        Ok(cache)
    }

    fn fetch_into(&self, cache: Arc<Cache>) -> Result<Arc<Cache>> {
        let known = cache.index().tip;
        let has_a_head = cache.index().head.is_some();
        if has_a_head && self.host.tip_on_this_machine() == known {
            return Ok(cache);
        }
        match self.host.fetch(&cache.git)? {
            Some(tip) => import(&cache, tip, self.new_files)
                .map_err(|error| error.about(self.host.shown()))?,
            None if known.is_some() => {
                cache.discard()?;
                drop(cache);
                return self.open_cache();
            }
            None => {}
        }
        Ok(cache)
    }

    /// The cache as the last fetch left it, if `fits` accepts that, and otherwise refreshed.
    /// Another command may have fetched into it since.
    fn cached_if(&mut self, fits: impl Fn(&Self, &Cache) -> bool) -> Result<Arc<Cache>> {
        let cache = self.open_cache()?;
        if self.presence.is_some() && fits(self, &cache) {
            return Ok(cache);
        }
        drop(cache);
        self.refreshed()
    }

    fn note_state(&mut self, cache: &Cache) {
        let index = cache.index();
        self.presence = Some(index.head.map_or(Presence::Empty, |_| Presence::Established));
        self.wants_mending = index.has_lost_commits || index.has_purged_content;
        self.has_remarks = !index.untold.is_empty();
    }

    fn position(&self, cache: &Cache) -> RemoteHead {
        let index = cache.index();
        RemoteHead {
            repository: index.repository.unwrap_or(self.opening.new_identity),
            head: index.head,
        }
    }

    /// Takes a push into the cache, and sends it on. `is_sending` is set once only the host can
    /// refuse it.
    fn land(&self, cache: &Arc<Cache>, push: Push<'_>, is_sending: &Cell<bool>) -> Result<()> {
        let repository = cache.repository();
        let old_tip = cache.index().tip;
        let is_repair = push.expected.head == Some(push.new);
        let old_blobs = is_repair.then(|| cache.index().blobs.clone());
        let mut intake = repository.intake()?;
        for parcel in push.revisions {
            intake.take_revisions(parcel?, &|_| Ok(()))?;
        }
        for parcel in (push.blobs)(intake.wanted_blobs(push.new)?) {
            intake.take_blobs(parcel?)?;
        }
        let no_author = || Err(Error::new(Code::Internal, "no author", "report this as a bug"));
        // Only the cache's memory has the new head, and that is saved only once the host has it too.
        intake.land(push.expected.head, push.new, &no_author, &|_| Ok(()))?;
        let has_lost_commits = cache.index().has_lost_commits;
        if has_lost_commits {
            cache.index().untold.push(remark_on_mending());
        }
        let exported = match old_tip.filter(|_| is_repair && !has_lost_commits) {
            Some(tip) => tip,
            None => export(cache, &repository, push.expected, push.new)?,
        };
        let purged = without_purged(cache, &repository, exported, push.expected.head, push.new)?;
        let repairs = old_blobs.map(|old| Rewrite::for_repairs(&old, &cache.index().blobs));
        let tip = repairs.unwrap_or_default().apply(&cache.objects, purged)?;
        if Some(tip) != old_tip {
            is_sending.set(true);
            self.host.push(&cache.git, old_tip, tip)?;
            is_sending.set(false);
            note_fetched(&cache.git, tip)?;
        }
        cache.index().has_purged_content = false;
        if tip == exported {
            return finish_move(cache, tip);
        }
        let untold = std::mem::take(&mut cache.index().untold);
        import_afresh(cache, tip, self.new_files)?;
        let remark = (purged != exported).then(|| self.remark_on_purge());
        cache.index().untold = untold.into_iter().chain(remark).collect();
        cache.save()
    }

    fn remark_on_purge(&self) -> (String, Error) {
        let why = format!(
            "the branch {} was rewritten without the purged content, but the host may keep copies, as may its forks and other clones",
            self.host.branch()
        );
        let hint = "change any secret that was in it, and ask the host to remove its copies; sync your other machines before you delete the branch, or one of them would push it all again";
        ("~".into(), Error::new(Code::Skipped, why, hint))
    }

    /// What a push that the host did not take comes to. Whether another was quicker is seen from
    /// the branch, not from git's words.
    fn after_refusal(&mut self, refusal: Error, old_tip: Option<ObjectId>) -> Error {
        let may_have_raced = refusal.code() != Code::Unreachable;
        if may_have_raced && self.refreshed().is_ok_and(|cache| cache.index().tip != old_tip) {
            return Error::new(Code::Raced, "the branch moved meanwhile", "run the command again");
        }
        self.locked_attempts += 1;
        if refusal.code() == Code::Raced && self.locked_attempts >= LOCKED_ATTEMPTS {
            return Error::new(Code::Io, refusal.message(), refusal.hint());
        }
        refusal
    }
}

fn remark_on_mending() -> (String, Error) {
    let why = "someone had rewritten sgard's commits on the branch, so they were written again";
    let hint =
        "`sg revert REV` takes a revision back, and `sg prune --purge PATH` drops old content";
    ("~".into(), Error::new(Code::Skipped, why, hint))
}

impl Remote for GitRemote {
    fn location(&self) -> SavedRemote {
        self.opening.location.clone()
    }

    fn head(&mut self) -> Result<RemoteHead> {
        let cache = self.refreshed()?;
        Ok(self.position(&cache))
    }

    fn fetch(&mut self, held: &[RevisionId]) -> Result<Fetched<'_>> {
        let cache = self.refreshed()?;
        let position = self.position(&cache);
        let repository = cache.repository();
        let lacking = repository.revisions_since(position.head, held)?;
        Ok(Fetched {
            position,
            revisions: Box::new(repository.revision_parcels(&lacking, PARCEL_BYTES)),
        })
    }

    fn fetch_blobs(&mut self, blobs: &[BlobId]) -> Result<ParcelStream<'_>> {
        let has_all = |_: &Self, cache: &Cache| {
            let index = cache.index();
            blobs.iter().all(|blob| index.blobs.has(blob.0))
        };
        Ok(Box::new(self.cached_if(has_all)?.repository().blob_parcels(blobs, PARCEL_BYTES)))
    }

    fn push(&mut self, push: Push<'_>) -> Result<()> {
        let cache = self.cached_if(|remote, cache| remote.position(cache) == push.expected)?;
        if self.position(&cache) != push.expected {
            return Err(pull_first());
        }
        let old_tip = cache.index().tip;
        let is_sending = Cell::new(false);
        match self.land(&cache, push, &is_sending) {
            Ok(()) => {
                self.note_state(&cache);
                self.locked_attempts = 0;
                Ok(())
            }
            Err(error) => {
                cache.objects.drop_outgoing()?;
                if is_sending.get() && error.code() == Code::Damaged {
                    cache.discard()?;
                }
                drop(cache);
                Err(if is_sending.get() { self.after_refusal(error, old_tip) } else { error })
            }
        }
    }

    /// Each look costs the host one listing of the branch. It fetches only when that has moved.
    fn follow_head(&mut self, announce: &mut dyn FnMut(RemoteHead) -> bool) -> Result<()> {
        let git = git_in(&self.context, &self.cache_folder);
        loop {
            let cache = self.refreshed()?;
            let mut position = self.position(&cache);
            // No machine is in step with a branch that wants mending, so a watcher syncs.
            position.head.take_if(|_| self.wants_mending);
            let tip = cache.index().tip;
            drop(cache);
            if !announce(position) {
                return Ok(());
            }
            loop {
                std::thread::sleep(self.opening.poll);
                if !announce(position) {
                    return Ok(());
                } else if !git.repository().exists() || self.host.tip(&git)? != tip {
                    break;
                }
            }
        }
    }

    /// A commit has no content that its revision does not need.
    fn prune(&mut self) -> Result<Pruned> {
        self.refreshed().map(|_| Pruned::default())
    }

    fn survey(&self) -> Survey {
        let presence = self.presence.unwrap_or_default();
        Survey {
            presence,
            kind: RemoteKind::Git,
            wants_mending: self.wants_mending,
            ..Survey::default()
        }
    }

    fn take_remarks(&mut self) -> Result<Vec<(String, Error)>> {
        if !std::mem::take(&mut self.has_remarks) {
            return Ok(Vec::new());
        }
        let cache = self.open_cache()?;
        let untold = std::mem::take(&mut cache.index().untold);
        if !self.opening.is_dry_run {
            cache.save()?;
        }
        Ok(untold)
    }
}

/// For the fuzz target: whether the bytes are a commit, a tree, or a cache's index without its checksum.
#[cfg(any(test, feature = "testing"))]
pub(crate) fn decodes(bytes: &[u8]) -> bool {
    let commit = commit::Commit::parse(bytes).map(|it| (it.author(), it.time(), it.message()));
    let index = index::Index::decode(&[bytes, &crc32fast::hash(bytes).to_le_bytes()].concat());
    commit.is_some() || tree::parse(bytes).is_some() || index.is_ok()
}
