//! What every command does with a file: `decide` says what, from facts alone, and the rest carries
//! that out.

mod bases;
mod decide;
mod departures;
mod newcomers;
mod pass;
mod reconcile;
mod revivals;
mod rivals;

pub(super) use self::{
    decide::{Command, Disk, Lock, Past, Remark, Situation, Tracking},
    pass::Pass,
    pass::choose_one,
    rivals::Rivals,
};
