//! History seen as documents, and as git objects. Both are worked out in memory.

pub(crate) mod documents;
pub(crate) mod git_export;

pub(crate) use self::git_export::{GitMirror, ObjectId, Pack};
