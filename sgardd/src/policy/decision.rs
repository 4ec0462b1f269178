//! What the policy answers, and the rules that hold for every kind of target.

use super::facts::{Action, Level, Mode, Person, Role, Scope};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Decision {
    Allow,
    /// Signing in might change the answer.
    SignIn,
    /// They must not learn that it exists.
    Hide,
    Forbid(Lack),
}

/// Why someone may not do a thing that they may know of.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Lack {
    Account,
    Level(Level),
    Role(Role),
    /// They may read only a part.
    EveryPath,
    /// Their token is too narrow.
    Scope,
    Review,
    WritePermission,
    Ownership,
    Age,
}

pub(crate) fn is_neighbour(mode: Mode, person: &Person, tenant: Option<&str>) -> bool {
    mode != Mode::Tenants || person.tenant.as_deref() == tenant
}

/// What a credential and an account's age forbid, whatever the target.
pub(crate) fn restraint(person: &Person, action: Action) -> Option<Lack> {
    let scope = match action {
        Action::Read | Action::ListMembers | Action::Audit => Some(Scope::Read),
        Action::Comment | Action::Patch => Some(Scope::Propose),
        Action::Write | Action::Share | Action::Merge => Some(Scope::Write),
        Action::Administer => None,
    };
    if person.delegation.as_ref().is_some_and(|token| scope.is_none_or(|scope| token.scope < scope))
    {
        return Some(Lack::Scope);
    }
    (person.is_new && matches!(action, Action::Comment | Action::Patch | Action::Share))
        .then_some(Lack::Age)
}
