//! All that a decision is made from.

use crate::model::{DocumentPath, HostedId, LiveId, UserId, names::words};

words! {
    Mode "a mode" {
        Open = "open",
        Attributed = "attributed",
        Authenticated = "authenticated",
        Roles = "roles",
        Tenants = "tenants",
    }
}

words! {
    Level "an account level" {
        User = "user",
        Staff = "staff",
        Administrator = "administrator",
    }
}

words! {
    Role "a role" {
        Reader = "reader",
        Contributor = "contributor",
        Reviewer = "reviewer",
        Admin = "admin",
    }
}

words! {
    Visibility "a visibility" {
        Private = "private",
        Internal = "internal",
        Public = "public",
    }
}

/// What one version of a document says of who may see it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Marking {
    /// The widest that it allows. That is `Public` if it says nothing.
    pub(crate) visibility: Visibility,
    /// Whether there is no doubt of that. Only then can it lift what an earlier version set.
    pub(crate) is_clear: bool,
}

impl Marking {
    pub(crate) const UNREADABLE: Self = Self { visibility: Visibility::Public, is_clear: false };
}

words! {
    Scope "a scope" {
        Read = "read",
        Propose = "propose",
        Write = "write",
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Principal {
    Anonymous,
    User(Box<Person>),
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Person {
    pub(crate) id: UserId,
    pub(crate) name: String,
    pub(crate) level: Level,
    pub(crate) tenant: Option<String>,
    pub(crate) groups: Vec<String>,
    /// Registered by themselves too recently to publish or propose.
    pub(crate) is_new: bool,
    /// What their credential limits them to. With none, they may do all that the account may.
    pub(crate) delegation: Option<Delegation>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Delegation {
    pub(crate) scope: Scope,
    pub(crate) limit: Limit,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Limit {
    None,
    Repository(HostedId, Option<DocumentPath>),
    Live(LiveId),
    /// All live documents, and nothing else: what an app gets from the popup.
    LiveDocuments,
}

impl Principal {
    pub(crate) fn person(&self) -> Option<&Person> {
        match self {
            Self::Anonymous => None,
            Self::User(person) => Some(person),
        }
    }

    pub(crate) fn name(&self) -> &str {
        self.person().map_or("anonymous", |person| &person.name)
    }

    pub(crate) fn level(&self) -> &'static str {
        self.person().map_or("anonymous", |person| person.level.word())
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Action {
    Read,
    /// See who else has access.
    ListMembers,
    Comment,
    /// Propose a change.
    Patch,
    /// Change it without review.
    Write,
    /// Show it to people outside.
    Share,
    /// Approve a proposal.
    Merge,
    /// Read what only its administrators may.
    Audit,
    /// Change settings, members or credentials, or drop history.
    Administer,
}

#[derive(Clone, Copy)]
pub(crate) struct RepositoryTarget<'a> {
    pub(crate) id: &'a HostedId,
    pub(crate) owner: &'a UserId,
    pub(crate) tenant: Option<&'a str>,
    pub(crate) visibility: Visibility,
    /// The most private visibility that any document within reach sets for itself.
    pub(crate) narrowed_to: Visibility,
    pub(crate) required_approvals: u32,
    pub(crate) grants: &'a [Grant],
    pub(crate) reach: Reach<'a>,
}

/// The part of a repository that an action touches.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Reach<'a> {
    Everything,
    Path(&'a DocumentPath),
    /// At least one path, whichever it is.
    Something,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Grant {
    pub(crate) holder: Holder,
    pub(crate) role: Role,
    pub(crate) place: Place,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Holder {
    User(UserId),
    Group(String),
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Place {
    Everywhere,
    Folder(DocumentPath),
    File(DocumentPath),
}

impl Place {
    /// Whether a role here means anything in a mode.
    pub(crate) fn counts_in(&self, mode: Mode) -> bool {
        match self {
            Self::File(_) => mode >= Mode::Tenants,
            Self::Everywhere | Self::Folder(_) => mode >= Mode::Roles,
        }
    }
}
