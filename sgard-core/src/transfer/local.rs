//! A remote that is another repository in this process.

use super::remote::{Fetched, ParcelStream, Push, Remote, RemoteHead, SavedRemote};
use crate::{
    model::{Author, BlobId, Result, RevisionId, Signer, Timestamp},
    repository::{PARCEL_BYTES, Pruned, Repository, pull_first},
};

/// Syncs with a [`Repository`] directly, with no daemon and no network. It takes a push through the
/// same checks as a daemon does, but asks nobody to sign in.
///
/// ```
/// use sgard_core::{
///     context::Context,
///     garden::{AddOptions, Garden, SyncOptions},
///     model::{RepositoryId, Signer, Timestamp},
///     repository::Repository,
///     transfer::LocalRemote,
/// };
///
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let scratch = tempfile::tempdir()?;
/// # let [laptop, desktop, shared] = ["laptop", "desktop", "shared"].map(|it| scratch.path().join(it));
/// # std::fs::create_dir(&laptop)?;
/// # std::fs::create_dir(&desktop)?;
/// let id = RepositoryId::from_bytes(&[7; 32])?;
/// let repository = Repository::open_or_create_as(&shared, id, Timestamp::now())?;
/// let mut remote = LocalRemote::new(repository, Signer::from_stored(&Signer::new_stored()?)?);
///
/// std::fs::write(laptop.join(".profile"), "umask 077\n")?;
/// let garden = Garden::locate(Context::new(laptop.clone(), laptop.join("state")), None);
/// garden.add(&[".profile".into()], &AddOptions::default())?;
/// garden.sync(&mut remote, &SyncOptions::default())?;
///
/// let garden = Garden::locate(Context::new(desktop.clone(), desktop.join("state")), None);
/// garden.clone_from(&mut remote, &[], &SyncOptions::default())?;
/// assert_eq!(std::fs::read_to_string(desktop.join(".profile"))?, "umask 077\n");
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct LocalRemote {
    repository: Repository,
    signer: Signer,
    /// Tests make it small, so that revisions and blobs alike are cut into pieces.
    pub(crate) parcel_bytes: usize,
}

impl LocalRemote {
    /// `signer` signs the revision that adopts an outside edit of the repository's manifest.yaml.
    pub fn new(repository: Repository, signer: Signer) -> Self {
        Self { repository, signer, parcel_bytes: PARCEL_BYTES }
    }

    fn author(&self) -> Result<Author> {
        Ok(Author::new("owner", "remote", &self.signer, Timestamp::now()))
    }
}

impl Remote for LocalRemote {
    fn location(&self) -> SavedRemote {
        let address = self.repository.folder().to_string_lossy().into();
        SavedRemote { address, ..SavedRemote::default() }
    }

    fn head(&mut self) -> Result<RemoteHead> {
        let repository = self.repository.id()?;
        Ok(RemoteHead { repository, head: self.repository.head(&|| self.author())? })
    }

    fn fetch(&mut self, held: &[RevisionId]) -> Result<Fetched<'_>> {
        let position = self.head()?;
        let lacking = self.repository.revisions_since(position.head, held)?;
        let revisions = Box::new(self.repository.revision_parcels(&lacking, self.parcel_bytes));
        Ok(Fetched { position, revisions })
    }

    fn fetch_blobs(&mut self, blobs: &[BlobId]) -> Result<ParcelStream<'_>> {
        Ok(Box::new(self.repository.blob_parcels(blobs, self.parcel_bytes)))
    }

    fn push(&mut self, push: Push<'_>) -> Result<()> {
        // Landing checks the head again, under the lock. Here it spares a transfer that must fail.
        if self.head()? != push.expected {
            return Err(pull_first());
        }
        let mut intake = self.repository.intake()?;
        for parcel in push.revisions {
            intake.take_revisions(parcel?, &|_| Ok(()))?;
        }
        for parcel in (push.blobs)(intake.wanted_blobs(push.new)?) {
            intake.take_blobs(parcel?)?;
        }
        intake.land(push.expected.head, push.new, &|| self.author(), &|_| Ok(()))
    }

    fn prune(&mut self) -> Result<Pruned> {
        self.repository.prune(&|| self.author())
    }
}
