//! The user's files on disk: looking at them, walking them, and changing them safely.

mod aliases;
mod case;
mod guard;
mod ignore;
mod look;
mod walk;
mod write;

pub(crate) use self::{
    aliases::Aliases,
    case::CaseRivals,
    guard::{Guard, is_reserved, real_path},
    ignore::Ignore,
    look::{Found, Sight, open_file},
    walk::{Walk, Walked},
    write::{Payload, TEMPORARY, Write, Writing, is_hollow},
};
