//! What every command does with a file: `decide` says what, from facts alone, and the rest carries
//! that out.

mod apply;
mod capture;
mod decide;
mod deletions;
mod file_reader;
mod file_state;
mod hooks;
mod local_state;
mod merge_heads;
mod new_files;
mod notes;
mod outgoing;
mod pass;
mod read_session;
mod reconcile;
mod revivals;
mod same_file;
mod scan;
mod secret_files;
mod secret_paths;
mod session;
mod stale_bases;
mod transaction;
mod update;
mod write_plan;

pub(crate) use self::{
    apply::base_digest,
    capture::capture_all,
    decide::{Command, Disk, Remark},
    file_reader::CaptureRequest,
    hooks::{hooks_in, mark, run_hooks, with_places},
    merge_heads::merge_remote_head,
    new_files::{Picked, new_file_request},
    notes::{choose_one, is_confirmed, may_replace, note_skipped, tell},
    outgoing::{
        CheckBefore, Judge, clean_unsent, clean_unsent_texts, may_hold_secrets, safe_message,
    },
    pass::{Asking, CaptureOptions, EditTime, Pass},
    read_session::ReadSession,
    same_file::{clashes, same_file_as},
    scan::{Difference, Scan, Scanner, SkipReason},
    secret_files::learn_from_other_repositories,
    secret_paths::forget_secrets,
    session::Session,
    transaction::Transaction,
    update::{allow_outside, run_pass, update_files},
    write_plan::{BaseUpdate, Origin},
};
pub use self::{
    file_state::{FileState, PathStatus},
    hooks::Hook,
    pass::RestoreOptions,
};
