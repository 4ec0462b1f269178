//! Pushing and fetching history, for sgard's clients and the Go program's.

mod go_compat;
mod meter;
mod revisions;

pub(crate) use self::{
    go_compat::{Offered, Pending},
    revisions::{Download, HeadWatch, Push},
};
