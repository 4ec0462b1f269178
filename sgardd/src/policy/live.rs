//! The rules for live documents, and the walk through their access lists.

use std::collections::{HashMap, HashSet};

use super::{
    decision::{Decision, DenialReason, is_in_tenant, restriction},
    facts::{Action, Limit, Mode, Person},
};
use crate::model::{LiveId, UserId, names::words};

/// How many documents away an access list still counts.
pub(crate) const DEEPEST: usize = 10;

words! {
    Permission "a permission" {
        Read = "read",
        Write = "write",
    }
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Grantee {
    Everyone,
    User(UserId),
    Document(LiveId),
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct AccessList {
    pub(crate) owner: Option<UserId>,
    pub(crate) entries: Vec<(Grantee, Permission)>,
}

pub(crate) struct LiveTarget<'a> {
    pub(crate) id: &'a LiveId,
    pub(crate) tenant: Option<&'a str>,
    /// Its own list, and those that can be reached from it.
    pub(crate) lists: &'a HashMap<LiveId, AccessList>,
}

/// Whether an entry for everyone counts as one for the caller.
#[derive(Clone, Copy, PartialEq)]
enum PublicEntries {
    Count,
    Ignore,
}

/// Only its access lists open a live document. No account level and no mode does.
pub(super) fn decide(
    mode: Mode,
    person: Option<&Person>,
    action: Action,
    target: &LiveTarget,
) -> Decision {
    let limit = person
        .and_then(|person| person.delegation.as_ref())
        .map_or(&Limit::None, |token| &token.limit);
    let user =
        person.filter(|person| is_in_tenant(mode, person, target.tenant)).map(|person| &person.id);
    let is_within_limit = matches!(limit, Limit::None | Limit::LiveDocuments)
        || matches!(limit, Limit::Live(id) if id == target.id);
    if !is_within_limit || !reaches(target, user, PublicEntries::Count, Permission::Read) {
        return Decision::Hide;
    }
    let is_owner = user.is_some()
        && target.lists.get(target.id).is_some_and(|list| list.owner.as_ref() == user);
    let lack = match action {
        Action::Read => None,
        Action::ListMembers => {
            let is_member = reaches(target, user, PublicEntries::Ignore, Permission::Read);
            (!is_member).then_some(DenialReason::Ownership)
        }
        Action::Write => {
            let is_writer = reaches(target, user, PublicEntries::Count, Permission::Write);
            (!is_writer).then_some(DenialReason::WritePermission)
        }
        _ => (!is_owner).then_some(DenialReason::Ownership),
    };
    // An app's token from the popup is exempt, since it manages its user's documents and their
    // lists.
    let restricted = match person {
        Some(person) if *limit != Limit::LiveDocuments => restriction(person, action),
        _ => None,
    };
    lack.or(restricted).map_or(Decision::Allow, Decision::Forbid)
}

/// Whether a chain of access lists leads to the caller, with at least `needed` at every step.
/// `user` is absent for those whom only `public` can let in.
fn reaches(
    target: &LiveTarget,
    user: Option<&UserId>,
    public: PublicEntries,
    needed: Permission,
) -> bool {
    // Breadth first, so that each list is seen at its least distance from the document.
    let mut level = vec![target.id];
    let mut seen = HashSet::from([target.id]);
    for _ in 0..=DEEPEST {
        for list in std::mem::take(&mut level).into_iter().filter_map(|id| target.lists.get(id)) {
            if user.is_some() && list.owner.as_ref() == user {
                return true;
            }
            for (grantee, _) in list.entries.iter().filter(|(_, permission)| *permission >= needed)
            {
                match grantee {
                    Grantee::Everyone if public == PublicEntries::Count => return true,
                    Grantee::User(id) if Some(id) == user => return true,
                    Grantee::Document(id) if seen.insert(id) => level.push(id),
                    _ => {}
                }
            }
        }
    }
    false
}

#[cfg(test)]
mod tests {
    use super::{Permission::*, *};

    fn id(number: usize) -> LiveId {
        LiveId::of_bytes(&[number as u8; 16])
    }

    /// Document 0 names document 1 with the first permission, and so on. The last names Bob, and 0
    /// again.
    fn bob_may(steps: &[Permission], shortcut: Option<Permission>) -> Option<Permission> {
        let (bob, mut lists) = (UserId("bob".into()), HashMap::new());
        for (number, &permission) in steps.iter().enumerate() {
            let next = if number + 1 < steps.len() {
                Grantee::Document(id(number + 1))
            } else {
                Grantee::User(bob.clone())
            };
            let shortcut = shortcut
                .filter(|_| number == 0)
                .map(|permission| (Grantee::Document(id(steps.len() - 1)), permission));
            lists.insert(
                id(number),
                AccessList {
                    owner: None,
                    entries: [(Grantee::Document(id(0)), Write), (next, permission)]
                        .into_iter()
                        .chain(shortcut)
                        .collect(),
                },
            );
        }
        [Write, Read].into_iter().find(|&needed| {
            reaches(
                &LiveTarget { id: &id(0), tenant: None, lists: &lists },
                Some(&bob),
                PublicEntries::Count,
                needed,
            )
        })
    }

    #[test]
    fn a_path_gives_its_weakest_step_and_the_best_path_counts() {
        assert_eq!(bob_may(&[Write, Read, Write], None), Some(Read));
        assert_eq!(bob_may(&[Write, Read, Write], Some(Write)), Some(Write));
        assert_eq!(bob_may(&[Write, Write, Write], Some(Read)), Some(Write));
    }

    #[test]
    fn the_walk_ends_ten_documents_away() {
        assert_eq!((bob_may(&[Write; 11], None), bob_may(&[Write; 12], None)), (Some(Write), None));
    }
}
