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
mod manual;
mod mirror;
mod mv;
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
mod variant;
mod verify;
mod version;
mod watch;

use clap::Subcommand;
use sgard_core::Result;

use crate::app::App;

/// Declares each command's variant and its dispatch, in the groups and the order of `--help`.
macro_rules! commands {
    ($($heading:literal { $($variant:ident => $module:ident),* })*) => {
        pub(crate) const GROUPS: &[(&str, &[&str])] = &[$(($heading, &[$(stringify!($module)),*])),*];
        commands! { $($($variant => $module,)*)* }
    };
    ($($variant:ident => $module:ident,)*) => {
        #[derive(Subcommand)]
        pub(crate) enum Command {
            $($variant($module::Args),)*
        }

        impl Command {
            /// The parser of the one command that `word` names, if it names any.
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
    "Everyday commands" {
        Add => add,
        Status => status,
        Diff => diff,
        Sync => sync,
        Watch => watch,
        Clone => clone,
        Undo => undo
    }
    "Commands for history and conflicts" {
        Checkpoint => checkpoint,
        Log => log,
        Show => show,
        Revert => revert,
        Restore => restore,
        Conflicts => conflicts,
        Resolve => resolve
    }
    "Commands for what is tracked" {
        List => list,
        Info => info,
        Mv => mv,
        Remove => remove,
        Exclude => exclude,
        Include => include,
        Mirror => mirror,
        Import => import
    }
    "Commands for secrets and machines that differ" {
        Encrypt => encrypt,
        Variant => variant,
        Edit => edit,
        Config => config,
        Target => target,
        Tag => tag,
        Identity => identity,
        Lock => lock,
        Unlock => unlock,
        Hook => hook
    }
    "Commands for documents and review" {
        Doc => doc,
        Propose => propose,
        Proposal => proposal,
        Review => review,
        Share => share,
        Live => live
    }
    "Commands for a daemon and its accounts" {
        Push => push,
        Pull => pull,
        Remote => remote,
        Repo => repo,
        User => user,
        Auth => auth,
        Key => key,
        Token => token,
        Audit => audit,
        Admin => admin
    }
    "Commands for upkeep" {
        Init => init,
        Verify => verify,
        Doctor => doctor,
        Prune => prune,
        Completion => completion,
        Manual => manual,
        Version => version
    }
}
