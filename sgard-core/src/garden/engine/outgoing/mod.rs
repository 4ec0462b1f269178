//! The gate on the way out. A checkpoint knows only what the machine knew at the time, so the
//! revisions that have never been sent are judged again, and written anew without what must not
//! leave.

mod check;
mod replacements;
mod rewrite;
mod texts;

pub(crate) use self::{
    check::{CheckBefore, Judge, may_hold_secrets},
    rewrite::{clean_unsent, clean_unsent_texts, safe_message},
};
