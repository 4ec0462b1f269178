//! The commands, one to a file. Each translates its arguments into one call of the library.

mod add;
mod admin;
mod audit;
mod auth;
mod checkpoint;
mod clone;
mod completion;
mod config;
mod conflicts;
mod diff;
mod doc;
mod doctor;
mod edit;
mod encrypt;
mod exclude;
mod flags;
mod hook;
mod identity;
mod import;
mod include;
mod info;
mod init;
mod key;
mod list;
mod live;
mod lock;
mod log;
mod mirror;
mod proposal;
mod propose;
mod prune;
mod pull;
mod push;
mod remote;
mod remove;
mod repo;
mod resolve;
mod restore;
mod revert;
mod review;
mod share;
mod show;
mod status;
mod sync;
mod tag;
mod target;
mod token;
mod undo;
mod unlock;
mod user;
mod verify;
mod version;
mod watch;

use clap::Subcommand;
use sgard_core::Result;

use crate::app::App;

/// Declares each command's variant and its dispatch. The order is that of `--help`.
macro_rules! commands {
    ($($variant:ident => $module:ident,)*) => {
        #[derive(Subcommand)]
        pub(crate) enum Command {
            $($variant($module::Args),)*
        }

        impl Command {
            /// The parser of one command.
            pub(crate) fn named(word: &std::ffi::OsStr) -> Option<clap::Command> {
                $(if word == stringify!($module) {
                    return Some(<$module::Args as clap::Args>::augment_args(clap::Command::new(stringify!($module))));
                })*
                None
            }

            pub(crate) fn run(self, app: &App) -> Result<()> {
                match self {
                    $(Self::$variant(args) => $module::run(app, args),)*
                }
            }
        }
    };
}

commands! {
    Add => add,
    Status => status,
    Diff => diff,
    Checkpoint => checkpoint,
    Sync => sync,
    Watch => watch,
    Clone => clone,
    Restore => restore,
    Undo => undo,
    Conflicts => conflicts,
    Resolve => resolve,
    Log => log,
    Show => show,
    Revert => revert,
    List => list,
    Info => info,
    Remove => remove,
    Mirror => mirror,
    Encrypt => encrypt,
    Edit => edit,
    Config => config,
    Target => target,
    Tag => tag,
    Identity => identity,
    Lock => lock,
    Unlock => unlock,
    Exclude => exclude,
    Include => include,
    Hook => hook,
    Import => import,
    Push => push,
    Pull => pull,
    Remote => remote,
    Propose => propose,
    Doc => doc,
    Proposal => proposal,
    Review => review,
    Share => share,
    Live => live,
    Repo => repo,
    User => user,
    Auth => auth,
    Key => key,
    Token => token,
    Audit => audit,
    Admin => admin,
    Init => init,
    Verify => verify,
    Doctor => doctor,
    Prune => prune,
    Completion => completion,
    Version => version,
}
