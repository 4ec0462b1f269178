//! What every command does with a file: `decide` says what, from facts alone, and the rest carries
//! that out.

mod capture;
mod decide;
mod deletions;
mod file_reader;
mod new_files;
mod outgoing;
mod pass;
mod reconcile;
mod revivals;
mod same_file;
mod scan;
mod secret_files;
mod secret_paths;
mod session;
mod stale_bases;
mod write_plan;

pub(crate) use self::{
    capture::Wanted,
    decide::{Command, Disk, Remark},
    outgoing::Occasion,
    pass::{Pass, choose_one},
    scan::{Difference, Passed, Survey, Surveyor},
    session::Session,
    write_plan::{Planned, Then, base_digest},
};
