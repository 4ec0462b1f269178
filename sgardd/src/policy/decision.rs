//! What the policy answers, and the rules that hold for every kind of target.

use super::facts::{Action, Level, Mode, Person, Role, Scope};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Decision {
    Allow,
    /// Signing in might change the answer.
    SignIn,
    /// They must not learn that it exists.
    Hide,
    Forbid(DenialReason),
}

/// Why someone may not do a thing that they may know of.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum DenialReason {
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

/// Whether the person is in this tenant, or the mode has no tenants.
pub(super) fn is_in_tenant(mode: Mode, person: &Person, tenant: Option<&str>) -> bool {
    mode != Mode::Tenants || person.tenant.as_deref() == tenant
}

/// What a credential and an account's age forbid, whatever the target.
pub(super) fn restriction(person: &Person, action: Action) -> Option<DenialReason> {
    // A token never administers, whatever its scope.
    let needed = match action {
        Action::Read | Action::ListMembers | Action::Audit => Some(Scope::Read),
        Action::Comment | Action::Patch => Some(Scope::Propose),
        Action::Write | Action::Share | Action::Merge => Some(Scope::Write),
        Action::Administer => None,
    };
    if let Some(token) = &person.delegation
        && needed.is_none_or(|needed| token.scope < needed)
    {
        return Some(DenialReason::Scope);
    }
    if person.is_new && matches!(action, Action::Comment | Action::Patch | Action::Share) {
        return Some(DenialReason::Age);
    }
    None
}
