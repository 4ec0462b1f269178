//! What the library is handed instead of reading the environment or the terminal.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use crate::model::{Clock, Code, Error, Result, Timestamp};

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

/// A program to run: a hook, the command that fetches a secret, or git for an import.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Run {
    /// The program and its arguments.
    pub command: Vec<String>,
    /// Where it runs.
    pub folder: PathBuf,
    /// Variables to add to its environment.
    pub environment: Vec<(&'static str, String)>,
    /// Whether its output is the result, rather than for the user to see.
    pub wants_output: bool,
}

impl Run {
    pub(crate) fn for_output(command: &[&str], folder: &Path) -> Self {
        Self {
            command: command.iter().map(|&word| word.into()).collect(),
            folder: folder.into(),
            environment: Vec::new(),
            wants_output: true,
        }
    }
}

/// How the library asks and informs its user. The defaults suit a program that runs unattended.
pub trait Frontend: Send + Sync {
    /// Asks a yes-or-no question. With nobody to ask, the answer is no.
    fn confirm(&self, _question: &str) -> bool {
        false
    }

    /// Whether a person is there to answer.
    fn is_attended(&self) -> bool {
        false
    }

    /// Asks for a passphrase, without showing it.
    fn passphrase(&self, _prompt: &str) -> Option<String> {
        None
    }

    /// Asks for a line of text. `None` if nobody answers.
    fn ask(&self, _question: &str) -> Option<String> {
        None
    }

    /// Shows the lines that a question is about.
    fn show(&self, text: &str) {
        self.notice(text);
    }

    /// Says something that is worth knowing but concerns no path.
    fn notice(&self, _text: &str) {}

    /// Runs a program to its end, and returns its output if that is wanted.
    fn run(&self, _run: &Run) -> Result<Vec<u8>> {
        Err(Error::new(Code::Unsupported, "this program runs no commands", "use `sg`"))
    }

    /// Reports on long work. It is called from several threads.
    fn progress(&self, _progress: Progress) {}
}

struct Unattended;

impl Frontend for Unattended {}

/// The machine and the user that a `Garden` works for.
///
/// ```
/// use std::sync::Arc;
///
/// use sgard_core::context::{Context, Frontend};
///
/// struct AlwaysAgrees;
///
/// impl Frontend for AlwaysAgrees {
///     fn confirm(&self, _question: &str) -> bool {
///         true
///     }
/// }
///
/// let mut context = Context::new("/home/ada".into(), "/home/ada/.local/state/sgard".into());
/// context.user = "ada".into();
/// context.frontend = Arc::new(AlwaysAgrees);
/// ```
#[derive(Clone)]
#[non_exhaustive]
pub struct Context {
    /// The user's home folder.
    pub home: PathBuf,
    /// Where this machine keeps what it knows: `$XDG_STATE_HOME/sgard`.
    pub state_dir: PathBuf,
    /// Where the user's programs keep their settings: `$XDG_CONFIG_HOME`.
    pub config_dir: PathBuf,
    /// What relative paths start from.
    pub working_dir: PathBuf,
    /// The author of revisions.
    pub user: String,
    /// The machine's name, unless it has saved one already.
    pub hostname: String,
    /// The repository's passphrase, in place of asking for it.
    pub passphrase: Option<String>,
    /// The passphrase to change to.
    pub new_passphrase: Option<String>,
    /// Private key files, SSH or age, that may open the data key.
    pub identities: Vec<PathBuf>,
    /// Reads a variable of the environment: PATH for `has_command`, and those that an import needs.
    pub variable: fn(&str) -> Option<String>,
    /// The file that names the system's distribution.
    pub os_release: PathBuf,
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
            config_dir: home.join(".config"),
            identities: ["id_ed25519", "id_rsa"]
                .iter()
                .map(|name| home.join(".ssh").join(name))
                .collect(),
            passphrase: None,
            new_passphrase: None,
            home,
            state_dir,
            user: "unknown".into(),
            hostname: "localhost".into(),
            variable: |_| None,
            os_release: "/etc/os-release".into(),
            clock: Arc::new(Timestamp::now),
            frontend: Arc::new(Unattended),
        }
    }
}
