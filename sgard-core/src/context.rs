//! What the library is handed instead of reading the environment or the terminal.

use std::{path::PathBuf, sync::Arc};

use crate::{Clock, Timestamp};

/// How far long work has got.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Progress {
    /// Another command holds the lock, and this one queues.
    Waiting,
    /// A stage of `total` files or blobs starts.
    Stage {
        /// What is being done, as in "sending".
        name: &'static str,
        /// How many steps it has.
        total: usize,
    },
    /// So many more steps are done.
    Advanced(usize),
}

/// The library's way to a person. The defaults suit a program that has none.
pub trait Frontend: Send + Sync {
    /// Asks a yes-or-no question. With nobody to ask, the answer is no.
    fn confirm(&self, _question: &str) -> bool {
        false
    }

    /// Asks for a passphrase, without showing it.
    fn passphrase(&self, _prompt: &str) -> Option<String> {
        None
    }

    /// Says something that is worth knowing but concerns no path.
    fn notice(&self, _text: &str) {}

    /// Reports on long work. It is called from several threads.
    fn progress(&self, _progress: Progress) {}
}

struct Unattended;

impl Frontend for Unattended {}

/// The machine and the user that a `Garden` works for.
#[derive(Clone)]
#[non_exhaustive]
pub struct Context {
    /// The user's home folder.
    pub home: PathBuf,
    /// Where this machine keeps what it knows: `$XDG_STATE_HOME/sgard`.
    pub state_dir: PathBuf,
    /// What relative paths start from.
    pub working_dir: PathBuf,
    /// The author of revisions.
    pub user: String,
    /// The machine's name, unless it has saved one already.
    pub hostname: String,
    /// Tells the time.
    pub clock: Clock,
    /// Asks and informs the user.
    pub frontend: Arc<dyn Frontend>,
}

impl Context {
    /// An unattended context with the system's clock, working in `home`.
    pub fn new(home: PathBuf, state_dir: PathBuf) -> Self {
        Self {
            working_dir: home.clone(),
            home,
            state_dir,
            user: "unknown".into(),
            hostname: "localhost".into(),
            clock: Arc::new(Timestamp::now),
            frontend: Arc::new(Unattended),
        }
    }
}
