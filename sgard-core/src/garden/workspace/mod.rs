//! Where a command works: the repository, the root, and the machine.

pub(crate) mod locate;
mod paths;

pub(crate) use self::paths::not_tracked;
