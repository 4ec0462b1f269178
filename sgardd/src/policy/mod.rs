//! The one function that decides who may do what. It is pure: no storage, no network, no clock.

mod decision;
mod facts;
mod live;
mod target;
#[cfg(test)]
mod tests;

use self::decision::{is_in_tenant, restriction};
pub(crate) use self::{
    decision::{Decision, DenialReason},
    facts::{
        Action, Delegation, Grant, Holder, Level, Limit, Marking, Mode, Person, Place, Principal,
        Reach, RepositoryTarget, Role, Scope, Visibility,
    },
    live::{AccessList, DEEPEST, Grantee, LiveTarget, Permission},
    target::Target,
};

pub(crate) fn decide(
    mode: Mode,
    principal: &Principal,
    action: Action,
    target: &Target,
) -> Decision {
    let person = principal.person();
    let decision = match target {
        Target::Repository(repository) => in_repository(mode, person, action, repository),
        Target::Daemon(level) => in_daemon(person, action, *level),
        Target::Account { tenant } => match person {
            Some(person)
                if person.level == Level::Administrator || is_in_tenant(mode, person, *tenant) =>
            {
                Decision::Allow
            }
            _ => Decision::Hide,
        },
        Target::Live(document) => live::decide(mode, person, action, document),
        Target::NewLive { is_ephemeral: true } if person.is_none() => Decision::Allow,
        Target::NewLive { .. } => match person {
            // An app's token is limited, which `in_daemon` refuses, but it may make live documents.
            Some(person) if has_app_token(person) => {
                restriction(person, action).map_or(Decision::Allow, Decision::Forbid)
            }
            _ => in_daemon(person, action, Level::User),
        },
        Target::Nothing => Decision::Hide,
    };
    // In the modes that need an account, a stranger gets one answer for what is hidden, forbidden
    // or absent, and so learns nothing.
    match decision {
        Decision::Hide | Decision::Forbid(_) if person.is_none() && mode >= Mode::Authenticated => {
            Decision::SignIn
        }
        decision => decision,
    }
}

fn has_app_token(person: &Person) -> bool {
    person.delegation.as_ref().is_some_and(|token| token.limit == Limit::LiveDocuments)
}

fn in_daemon(person: Option<&Person>, action: Action, level: Level) -> Decision {
    let lack = match person {
        None => Some(DenialReason::Account),
        Some(person) if person.level < level => Some(DenialReason::Level(level)),
        Some(person)
            if person.delegation.as_ref().is_some_and(|token| token.limit != Limit::None) =>
        {
            Some(DenialReason::Scope)
        }
        Some(person) => restriction(person, action),
    };
    lack.map_or(Decision::Allow, Decision::Forbid)
}

fn in_repository(
    mode: Mode,
    person: Option<&Person>,
    action: Action,
    target: &RepositoryTarget,
) -> Decision {
    let anywhere =
        RepositoryTarget { reach: Reach::Something, narrowed_to: Visibility::Public, ..*target };
    // An administrator may manage every repository, but that gives no access to its content.
    let oversees = person.is_some_and(|person| {
        person.level == Level::Administrator && is_within_limit(person, target)
    });
    let role = role_in(mode, person, target);
    if !(oversees && matches!(action, Action::Administer | Action::Audit | Action::ListMembers)) {
        if !reads(mode, person, target) {
            // Whoever may read a part knows that the repository exists, so it is not hidden.
            let knows_it = target.reach == Reach::Everything && reads(mode, person, &anywhere);
            return if knows_it {
                Decision::Forbid(DenialReason::EveryPath)
            } else {
                Decision::Hide
            };
        }
        let needed = match action {
            Action::Read => return Decision::Allow,
            Action::ListMembers | Action::Comment => Role::Reader,
            Action::Patch | Action::Write | Action::Share => Role::Contributor,
            // Whoever could make the change directly may as well merge it.
            Action::Merge if target.required_approvals == 0 => Role::Contributor,
            Action::Merge => Role::Reviewer,
            Action::Audit | Action::Administer => Role::Admin,
        };
        // Approving and administering need an account, so that someone answers for them.
        if person.is_none() && needed >= Role::Reviewer {
            return Decision::Forbid(DenialReason::Account);
        }
        if role < Some(needed) {
            return Decision::Forbid(DenialReason::Role(needed));
        }
    }
    let needs_review = action == Action::Write && target.required_approvals > 0;
    let lack = person
        .and_then(|person| restriction(person, action))
        .or(needs_review.then_some(DenialReason::Review));
    lack.map_or(Decision::Allow, Decision::Forbid)
}

fn reads(mode: Mode, person: Option<&Person>, target: &RepositoryTarget) -> bool {
    person.is_none_or(|person| is_within_limit(person, target))
        && (target.visibility.min(target.narrowed_to) == Visibility::Public
            || role_in(mode, person, target).is_some())
}

fn is_within_limit(person: &Person, target: &RepositoryTarget) -> bool {
    match person.delegation.as_ref().map_or(&Limit::None, |token| &token.limit) {
        Limit::None => true,
        Limit::Live(_) | Limit::LiveDocuments => false,
        Limit::Repository(id, limit) => {
            id == target.id
                && match (limit, target.reach) {
                    (None, _) | (_, Reach::Something) => true,
                    (Some(limit), Reach::Path(path)) => path == limit || path.is_beneath(limit),
                    (Some(_), Reach::Everything) => false,
                }
        }
    }
}

fn role_in(mode: Mode, person: Option<&Person>, target: &RepositoryTarget) -> Option<Role> {
    if person.is_some_and(|person| person.id == *target.owner) {
        return Some(Role::Admin);
    }
    if mode < Mode::Authenticated {
        return Some(Role::Reviewer);
    }
    let person = person.filter(|person| is_in_tenant(mode, person, target.tenant))?;
    let is_shared = target.visibility.min(target.narrowed_to) > Visibility::Private;
    let usual_role = if mode == Mode::Authenticated { Role::Reviewer } else { Role::Reader };
    let of_everyone = is_shared.then_some(usual_role);
    let applies = |grant: &&Grant| {
        let is_theirs = match &grant.holder {
            Holder::User(id) => *id == person.id,
            Holder::Group(name) => person.groups.contains(name),
        };
        let reaches = match (&grant.place, target.reach) {
            (Place::Everywhere, _) | (_, Reach::Something) => true,
            (Place::Folder(folder), Reach::Path(path)) => path.is_beneath(folder),
            (Place::File(file), Reach::Path(path)) => path == file,
            (_, Reach::Everything) => false,
        };
        is_theirs && reaches && grant.place.counts_in(mode)
    };
    let granted = target.grants.iter().filter(applies).map(|grant| grant.role).max();
    granted.max(of_everyone)
}
