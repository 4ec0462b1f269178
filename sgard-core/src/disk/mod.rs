//! Small private files, read and written as sgard does its own.
//!
//! Every change that the library makes to a disk goes through this module, so that there is one way
//! to make a write durable, and one place where tests can make it fail.

mod barrier;
mod durable;
pub(crate) mod faults;
mod files;
mod lines;
mod lock;
mod place;
mod stat;

pub use self::durable::{read_or_create, read_text, write_private};
pub(crate) use self::{
    barrier::Barrier,
    durable::{make_private_folders, write_unflushed},
    files::{
        NewFile, PRIVATE_FILE, PRIVATE_FOLDER, is_absent, list, make_folder, make_link,
        open_if_present, parent_of, random_name, read_if_present, real_path, remove_empty_folder,
        remove_file, remove_own_folder, rename, rename_if_vacant, rename_unless_mounted, set_mode,
        stream, tolerate_no_modes,
    },
    lines::LineFile,
    lock::Lock,
    place::{place_in, place_of},
    stat::{FolderCursor, StatCutoff},
};
