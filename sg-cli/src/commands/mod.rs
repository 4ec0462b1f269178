//! The commands, one to a file. Each translates its arguments into one call of the library.

mod add;
mod checkpoint;
mod clone;
mod completion;
mod conflicts;
mod diff;
mod doctor;
mod flags;
mod init;
mod list;
mod log;
mod mirror;
mod prune;
mod pull;
mod push;
mod remote;
mod remove;
mod resolve;
mod restore;
mod revert;
mod show;
mod status;
mod sync;
mod undo;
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
    Remove => remove,
    Mirror => mirror,
    Push => push,
    Pull => pull,
    Remote => remote,
    Init => init,
    Verify => verify,
    Doctor => doctor,
    Prune => prune,
    Completion => completion,
    Version => version,
}
