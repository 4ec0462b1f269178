//! The user's files on disk: looking at them, walking them, and changing them safely.

mod aliases;
mod case;
mod database;
mod git_ignore;
mod guard;
mod ignore;
mod in_place;
mod look;
mod moving;
mod names;
mod read_only;
mod same_files;
mod transient;
mod walk;
mod write;

pub(crate) use self::{
    aliases::Aliases,
    case::{CaseCollisions, is_spelled_so},
    database::{check_at_rest, database_of, is_sidecar, read_at_rest},
    git_ignore::is_a_work_trees_ignore_file,
    guard::Guard,
    ignore::{Ignore, is_pattern, literal_pattern},
    look::{Found, OnDisk, open_file},
    moving::{Mover, move_the_rest},
    names::{TEMPORARY, is_backup_of, scratch_of},
    read_only::OpenedFolders,
    same_files::SameFiles,
    transient::is_transient,
    walk::{LeftOut, Walk, Walked, is_ignore_file},
    write::{Payload, Write, Writing, has_no_files},
};
