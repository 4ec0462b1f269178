//! The user's files on disk: looking at them, walking them, and changing them safely.

mod aliases;
mod case;
mod guard;
mod ignore;
mod look;
mod names;
mod same_files;
mod walk;
mod write;

pub(crate) use self::{
    aliases::Aliases,
    case::CaseCollisions,
    guard::Guard,
    ignore::Ignore,
    look::{Found, OnDisk, open_file},
    names::{TEMPORARY, is_editors_scratch, scratch_of},
    same_files::SameFiles,
    walk::{LeftOut, Walk, Walked},
    write::{Payload, Write, Writing, has_no_files},
};
