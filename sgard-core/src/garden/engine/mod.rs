//! What every command does with a file: `decide` says what, from facts alone, and the rest carries
//! that out.

mod apply;
mod authors;
mod awaited_moves;
mod capture;
mod decide;
mod deletions;
mod dependents;
mod exposure;
mod file_reader;
mod file_state;
mod first_contact;
mod hooks;
mod local_state;
mod merge_heads;
mod new_files;
mod notes;
mod old_tools;
mod once_hooks;
mod outgoing;
mod pass;
mod read_session;
mod reconcile;
mod renames;
mod revivals;
mod same_file;
mod scan;
mod secret_files;
mod secret_paths;
mod session;
mod stale_bases;
mod transaction;
mod uncovered;
mod undo_log;
mod unfolding;
mod update;
mod write_plan;

pub(crate) use self::{
    awaited_moves::note_renames,
    capture::{capture_all, track_tight_parents},
    decide::{Command, Disk, Past, Remark, Situation},
    dependents::render_dependents,
    exposure::note_exposure,
    file_reader::CaptureRequest,
    hooks::{hooks_in, mark, run_hooks, with_places},
    merge_heads::merge_heads,
    new_files::{Picked, new_file_request},
    notes::{
        choose_one, is_confirmed, may_replace, note_ignored_by_git, note_skipped, note_transient,
        tell,
    },
    old_tools::OldTool,
    once_hooks::{OnceHook, Readiness, once_hooks_in},
    outgoing::{
        CheckBefore, Judge, clean_unsent, clean_unsent_texts, may_hold_secrets, safe_message,
    },
    pass::{Asking, CaptureOptions, Pass},
    read_session::ReadSession,
    renames::{
        follow_encryption, follow_renames, keep_left_out, move_bases, move_files,
        record_folder_rename, record_rename,
    },
    same_file::{clashes, same_file_as},
    scan::{Difference, Scan, Scanner, SkipReason},
    secret_files::learn_from_other_repositories,
    secret_paths::forget_secrets,
    session::{Forks, Incoming, Session},
    transaction::Transaction,
    undo_log::base_digest,
    unfolding::Unfolding,
    update::{allow_outside, run_pass, update_files},
    write_plan::{BaseUpdate, Origin},
};
pub use self::{
    file_state::{FileState, PathStatus},
    hooks::Hook,
    pass::RestoreOptions,
};
