//! What an action is aimed at.

use super::{
    facts::{Level, RepositoryTarget},
    live::LiveTarget,
};

pub(crate) enum Target<'a> {
    Repository(RepositoryTarget<'a>),
    /// Something of the daemon's or of the caller's own, for accounts from this level up.
    Daemon(Level),
    /// Another user's account, to be seen or named.
    Account {
        tenant: Option<&'a str>,
    },
    Live(LiveTarget<'a>),
    /// A live document that is to be made.
    NewLive {
        is_ephemeral: bool,
    },
    /// What does not exist, which must look like what is hidden.
    Nothing,
}
