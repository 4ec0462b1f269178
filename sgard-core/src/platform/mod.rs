//! All that the library asks of Unix. Another system needs another version of this folder alone.

mod files;
mod flush;
mod names;
mod stat;
mod system;

pub(crate) use self::{
    files::{
        FileId, copy_owner, create_folder, create_link, hard_links, is_locked_by_another, is_own,
        is_writable, leave_file_to_owner, leave_to_owner, means_no_modes, mode_of, open,
        open_to_overwrite, open_unless_link, permissions, read_start, rename_without_replacing,
        writing_with_mode,
    },
    flush::{CAN_FLUSH_FILE_SYSTEM, flush_everything, flush_file_system, means_no_folder_flush},
    names::{is_plain_name, path_from_bytes},
    stat::{FileKind, OpenFolder, SECOND, Stat},
    system::{ARCH, MOUNT_POINTS, OS, SHELL, folders_of_search_path, kernel_release, terminate},
};
