//! Where a repository is kept: in a folder, or on a [`Backend`] such as a database and a bucket.

mod backend;
mod dry_run;
mod folder;
mod interface;

pub use self::backend::Backend;
pub(crate) use self::{
    backend::BackendStore,
    dry_run::DryRunStore,
    folder::{Contents, FolderStore},
    interface::{
        Batch, Inspection, ManifestFileUpdate, Object, ObjectKind, Outside, Store, Upload,
        WriteGuard,
    },
};
