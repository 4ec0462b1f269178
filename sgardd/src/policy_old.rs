//! The one function that decides who may do what. It is pure: no storage, no network, no clock.

use clap::ValueEnum;

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum Mode {
    /// Everyone reads and writes, as anonymous
    Open,
    /// The same, but a valid credential names the author
    Attributed,
    /// Only those who sign in read and write
    Authenticated,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Principal {
    Anonymous,
    User { name: String, is_administrator: bool },
}

impl Principal {
    pub(crate) fn name(&self) -> &str {
        match self {
            Self::Anonymous => "anonymous",
            Self::User { name, .. } => name,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Action {
    Read,
    Write,
    /// Includes dropping history.
    Administer,
}

/// A repository, as far as a decision needs it.
pub(crate) struct Target<'a> {
    pub(crate) owner: &'a str,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Decision {
    Allow,
    /// Signing in might change the answer.
    SignIn,
    /// They must not learn that it exists.
    Hide,
    Forbid,
}

pub(crate) fn decide(
    mode: Mode,
    principal: &Principal,
    action: Action,
    target: &Target,
) -> Decision {
    let open_to_all = matches!(mode, Mode::Open | Mode::Attributed);
    match principal {
        Principal::User { name, is_administrator } if *is_administrator || name == target.owner => {
            Decision::Allow
        }
        _ if open_to_all && action != Action::Administer => Decision::Allow,
        _ if open_to_all => Decision::Forbid,
        Principal::Anonymous => Decision::SignIn,
        Principal::User { .. } => Decision::Hide,
    }
}

#[cfg(test)]
mod tests {
    use super::{Decision::*, *};

    #[test]
    fn each_mode_decides_as_documented() {
        let user = |name: &str| Principal::User { name: name.into(), is_administrator: false };
        let table = [
            (Mode::Open, Principal::Anonymous, [Allow, Allow, Forbid]),
            (Mode::Attributed, Principal::Anonymous, [Allow, Allow, Forbid]),
            (Mode::Attributed, user("other"), [Allow, Allow, Forbid]),
            (Mode::Attributed, user("owner"), [Allow, Allow, Allow]),
            (Mode::Authenticated, Principal::Anonymous, [SignIn, SignIn, SignIn]),
            (Mode::Authenticated, user("other"), [Hide, Hide, Hide]),
            (Mode::Authenticated, user("owner"), [Allow, Allow, Allow]),
        ];
        for (mode, principal, expected) in table {
            let actions = [Action::Read, Action::Write, Action::Administer];
            let decisions =
                actions.map(|action| decide(mode, &principal, action, &Target { owner: "owner" }));
            assert_eq!(decisions, expected, "{mode:?}, {principal:?}");
        }
    }
}
