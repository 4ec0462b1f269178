//! End-to-end tests: the real programs, in scratch homes, over loopback.
#![allow(clippy::unwrap_used)]

mod authorization;
mod command_line;
mod daemon;
mod documents;
mod git_clone;
mod go_program;
mod homes;
mod layers;
mod machines;
mod main_job;
mod many_people;
mod moving_in;
mod no_daemon;
mod operations;
mod organisation;
mod promises;
mod proposals;
mod reaching;
mod remotes;
mod secrets;
mod sessions;
mod sign_in;
mod support;
mod tls;
mod transcripts;
mod under_stress;
mod watch;
