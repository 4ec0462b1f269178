//! History seen as documents, and as git objects. Both are worked out in memory, and never stored.

mod documents;
pub(crate) mod git_export;

pub(crate) use self::{
    documents::{
        Change, Document, Facts, Library, Links, MOVED_FROM, Query, UNARCHIVED, Version, day_of,
        is_markdown, render,
    },
    git_export::{Mirror, ObjectId, Pack},
};
