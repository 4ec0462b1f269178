//! Puts a refusal into words.

use sgard_core::{Code, Error, Result};

use crate::{
    auth::{Caller, unauthenticated},
    model::errors::{forbidden, not_found},
    policy::{Decision, DenialReason},
};

pub(crate) fn not_signed_in() -> Error {
    unauthenticated("the caller is not signed in")
}

/// Turns a decision into a result. `hidden` is the error for what the caller may not know of.
pub(crate) fn enforce(
    decision: Decision,
    caller: &Caller,
    hidden: impl FnOnce() -> Error,
) -> Result<()> {
    let name = caller.principal.name();
    Err(match decision {
        Decision::Allow => return Ok(()),
        Decision::SignIn => not_signed_in(),
        Decision::Hide => hidden(),
        Decision::Forbid(DenialReason::Account) => forbidden(
            "anonymous may not drop history, approve or administer",
            "sign in, on a daemon whose --mode is not open",
        ),
        Decision::Forbid(DenialReason::Level(level)) => forbidden(
            format!("that needs the account level {level}, which {name} lacks"),
            "ask an administrator",
        ),
        Decision::Forbid(DenialReason::Role(role)) => forbidden(
            format!("that needs the role {role}, which {name} lacks there"),
            "ask the repository's owner; a role on a folder works through `sg doc edit` and `sg propose`, and not a push",
        ),
        Decision::Forbid(DenialReason::EveryPath) => forbidden(
            format!("that needs the whole repository, and {name} may read only a part"),
            "use the `sg doc` and `sg proposal` commands, which work path by path",
        ),
        Decision::Forbid(DenialReason::Scope) => forbidden(
            "this token's scope does not cover that",
            "`sg auth status` shows it. With `propose`, use `sg proposal create` or `sg propose`; no token changes credentials, members or settings",
        ),
        Decision::Forbid(DenialReason::Review) => Error::new(
            Code::ReviewRequired,
            "this repository takes changes only through approved proposals",
            "use `sg propose` or `sg proposal create`",
        ),
        Decision::Forbid(DenialReason::WritePermission) => {
            forbidden(format!("{name} may only read that document"), "ask its owner")
        }
        Decision::Forbid(DenialReason::Ownership) => {
            forbidden("that is for the document's owner", "ask them")
        }
        Decision::Forbid(DenialReason::Age) => forbidden(
            format!("the account {name} is too new to propose, comment or publish"),
            "try again later",
        ),
    })
}

pub(crate) fn no_document(path: &str) -> Error {
    not_found("document", path, "`sg doc list` shows those that you may read")
}
