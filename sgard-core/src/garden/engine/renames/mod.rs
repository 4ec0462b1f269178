//! Renames: recording those that were made here, and moving the files after those that were not.

mod follow;
mod new_files;
mod record;

pub(crate) use self::{
    follow::{follow_renames, move_bases, move_files},
    record::{
        follow_encryption, keep_left_out, record_folder_rename, record_moves_on_disk, record_rename,
    },
};
