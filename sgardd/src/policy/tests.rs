//! The rules at their edges. The end-to-end table tries them through every API.

use super::{Action::*, Decision::*, *};
use crate::model::{DocumentPath, HostedId, UserId};

const MODES: [Mode; 5] =
    [Mode::Open, Mode::Attributed, Mode::Authenticated, Mode::Roles, Mode::Tenants];
const ACTIONS: [Action; 9] =
    [Read, ListMembers, Comment, Patch, Write, Share, Merge, Audit, Administer];

fn person(name: &str) -> Person {
    Person {
        id: UserId(name.into()),
        name: name.into(),
        level: Level::User,
        tenant: None,
        groups: vec!["hr".into()],
        is_new: false,
        delegation: None,
    }
}

fn path(text: &str) -> DocumentPath {
    text.parse().unwrap()
}

struct Case {
    mode: Mode,
    visibility: Visibility,
    narrowed_to: Visibility,
    required_approvals: u32,
    grants: Vec<Grant>,
}

impl Case {
    fn new(mode: Mode) -> Self {
        Self {
            mode,
            visibility: Visibility::Private,
            narrowed_to: Visibility::Public,
            required_approvals: 0,
            grants: Vec::new(),
        }
    }

    fn granting(mut self, role: Role, place: Place) -> Self {
        self.grants.push(Grant { holder: Holder::Group("hr".into()), role, place });
        self
    }

    fn decide(&self, who: Option<&Person>, action: Action, reach: Reach) -> Decision {
        let Self { mode, visibility, narrowed_to, required_approvals, ref grants } = *self;
        let (id, owner) = (&HostedId::first(), &UserId("owner".into()));
        let target = RepositoryTarget {
            id,
            owner,
            tenant: None,
            visibility,
            narrowed_to,
            required_approvals,
            grants,
            reach,
        };
        let principal = who.map_or(Principal::Anonymous, |who| Principal::User(who.clone().into()));
        decide(mode, &principal, action, &Target::Repository(target))
    }
}

#[test]
fn a_private_repository_looks_like_none_to_strangers_and_staff() {
    let staff = Person { level: Level::Staff, ..person("staff") };
    for mode in &MODES[2..] {
        for (action, who) in ACTIONS.into_iter().flat_map(|action| {
            [None, Some(person("x")), Some(staff.clone())].map(|who| (action, who))
        }) {
            let principal =
                who.clone().map_or(Principal::Anonymous, |who| Principal::User(who.into()));
            let of_nothing = decide(*mode, &principal, action, &Target::Nothing);
            assert_eq!(
                Case::new(*mode).decide(who.as_ref(), action, Reach::Everything),
                of_nothing
            );
        }
    }
}

#[test]
fn a_token_never_does_more_than_its_owner_nor_administers() {
    let roles = [Role::Reader, Role::Contributor, Role::Reviewer, Role::Admin];
    for (mode, role) in MODES.into_iter().flat_map(|mode| roles.map(|role| (mode, role))) {
        let case = Case::new(mode).granting(role, Place::Everywhere);
        for (action, scope) in ACTIONS.into_iter().flat_map(|action| {
            [Scope::Read, Scope::Propose, Scope::Write].map(|scope| (action, scope))
        }) {
            let token = Person {
                delegation: Some(Delegation { scope, limit: Limit::None }),
                ..person("x")
            };
            if case.decide(Some(&token), action, Reach::Everything) == Allow {
                assert_eq!(case.decide(Some(&person("x")), action, Reach::Everything), Allow);
                assert!(
                    action != Administer
                        && (scope == Scope::Write || !matches!(action, Write | Merge | Share))
                );
            }
        }
    }
}

#[test]
fn a_folder_role_stops_at_its_folder() {
    let (case, who) =
        (Case::new(Mode::Roles).granting(Role::Admin, Place::Folder(path("hr"))), person("x"));
    assert_eq!(case.decide(Some(&who), Write, Reach::Path(&path("hr/a/b.md"))), Allow);
    for outside in ["hr", "hr-old/a.md", "a/hr/b.md"] {
        assert_eq!(case.decide(Some(&who), Read, Reach::Path(&path(outside))), Hide);
    }
    for action in [Read, Administer] {
        assert_eq!(
            case.decide(Some(&who), action, Reach::Everything),
            Forbid(DenialReason::EveryPath)
        );
    }
}

#[test]
fn a_lower_mode_never_widens_a_file_role() {
    for (mode, expected) in
        [(Mode::Tenants, Allow), (Mode::Roles, Hide), (Mode::Authenticated, Hide)]
    {
        let case = Case::new(mode).granting(Role::Reader, Place::File(path("a.md")));
        assert_eq!(case.decide(Some(&person("x")), Read, Reach::Path(&path("a.md"))), expected);
    }
}

#[test]
fn no_role_crosses_a_tenant() {
    let case = Case { visibility: Visibility::Internal, ..Case::new(Mode::Tenants) }
        .granting(Role::Admin, Place::Everywhere);
    let outsider = Person { tenant: Some("other".into()), ..person("x") };
    assert_eq!(
        ACTIONS.map(|action| case.decide(Some(&outsider), action, Reach::Something)),
        [Hide; 9]
    );
}

#[test]
fn required_approvals_stop_even_the_owner_and_raise_the_bar_to_merge() {
    let case = Case { required_approvals: 1, ..Case::new(Mode::Roles) }
        .granting(Role::Contributor, Place::Everywhere);
    assert_eq!(
        case.decide(Some(&person("owner")), Write, Reach::Everything),
        Forbid(DenialReason::Review)
    );
    assert_eq!(
        case.decide(Some(&person("x")), Merge, Reach::Everything),
        Forbid(DenialReason::Role(Role::Reviewer))
    );
    let open = Case { required_approvals: 1, ..Case::new(Mode::Open) };
    assert_eq!(open.decide(None, Merge, Reach::Everything), Forbid(DenialReason::Account));
}

#[test]
fn a_document_narrows_but_never_widens() {
    let file = path("a.md");
    let public = Case {
        visibility: Visibility::Public,
        narrowed_to: Visibility::Private,
        ..Case::new(Mode::Roles)
    };
    assert_eq!(public.decide(Some(&person("x")), Read, Reach::Path(&file)), Hide);
    assert_eq!(
        public.decide(Some(&person("x")), Read, Reach::Everything),
        Forbid(DenialReason::EveryPath)
    );
    assert_eq!(Case::new(Mode::Roles).decide(None, Read, Reach::Path(&file)), SignIn);
}
