//! The one error type: what kind of failure, what happened, and what to do next.

use std::{collections::BTreeMap, fmt, io, path::Path};

use serde::Serialize;

use super::report::Report;

/// The result of anything in sgard that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

macro_rules! error_codes {
    ($($(#[$doc:meta])* $variant:ident = $name:literal,)*) => {
        /// The kind of a failure, for programs to branch on.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
        #[non_exhaustive]
        pub enum Code {
            $($(#[$doc])* #[serde(rename = $name)] $variant,)*
        }

        impl Code {
            /// The name used in JSON and on the wire.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            /// The code of that name, if this version knows it.
            pub fn from_name(name: &str) -> Option<Self> {
                match name { $($name => Some(Self::$variant),)* _ => None }
            }
        }
    };
}

error_codes! {
    /// The command line was wrong.
    Usage = "usage",
    /// A value or a file's contents cannot be accepted.
    Invalid = "invalid",
    /// A path, revision or repository does not exist.
    NotFound = "not_found",
    /// The path is not in the manifest.
    NotTracked = "not_tracked",
    /// The thing to create is there already.
    AlreadyExists = "already_exists",
    /// Stored data is missing or does not match its hash.
    Damaged = "damaged",
    /// The content was dropped from history on purpose.
    Purged = "purged",
    /// The data or the peer needs another version of sgard.
    Unsupported = "unsupported",
    /// A stated limit was passed.
    TooLarge = "too_large",
    /// The operating system refused a read or a write.
    Io = "io",
    /// The path is one that sgard must not touch.
    UnsafePath = "unsafe_path",
    /// The path was left out, which is no failure.
    Skipped = "skipped",
    /// The path is an absolute one that this machine has not allowed.
    Outside = "outside",
    /// Going on would replace something, and nobody confirmed it.
    Unconfirmed = "unconfirmed",
    /// Both sides changed the same thing.
    Conflict = "conflict",
    /// The file seems to hold a secret, and was not recorded.
    Secret = "secret",
    /// A hook or a template has not been approved on this machine.
    Untrusted = "untrusted",
    /// Nothing at hand opens the data key.
    NoKey = "no_key",
    /// The passphrase does not open the data key.
    WrongPassphrase = "wrong_passphrase",
    /// The data key is not the one that this machine has pinned, nor vouched for by it.
    UntrustedKey = "untrusted_key",
    /// The daemon has revisions that this repository lacks.
    PullFirst = "pull_first",
    /// Another writer got in between; trying again is safe.
    Raced = "raced",
    /// The repository is bound to another remote repository.
    Unrelated = "unrelated",
    /// No daemon's address is known.
    NoRemote = "no_remote",
    /// The caller is not signed in.
    Unauthenticated = "unauthenticated",
    /// The sign-in was made for one daemon, and reached another.
    Relayed = "relayed",
    /// The caller may not do this.
    Forbidden = "forbidden",
    /// The browser's access token has run out, and its refresh token gets another.
    AccessTokenExpired = "access_token_expired",
    /// The session has run out or was ended.
    SessionExpired = "session_expired",
    /// The repository takes changes only through approved proposals.
    ReviewRequired = "review_required",
    /// The change does not merge cleanly with what has changed since its base.
    Stale = "stale",
    /// The proposal is not what the reviewer last saw.
    ProposalChanged = "proposal_changed",
    /// Only an open proposal can be reviewed, merged or rejected.
    ProposalNotOpen = "proposal_not_open",
    /// Only a draft can be submitted.
    ProposalNotDraft = "proposal_not_draft",
    /// The proposal has been merged, rejected or withdrawn.
    ProposalNotEditable = "proposal_not_editable",
    /// Where approvals are required, an author may only comment on their own proposal.
    SelfReview = "self_review_not_allowed",
    /// The share link was revoked, or its document has gone.
    Revoked = "revoked",
    /// The share link has run out.
    Expired = "expired",
    /// The change would leave the daemon without an administrator.
    LastAdministrator = "last_administrator",
    /// A user's quota is used up. The details are `quota`, `current` and `limit`.
    QuotaExceeded = "quota_exceeded",
    /// Too much was asked too quickly. The detail `retry_after` is in seconds.
    RateLimited = "rate_limited",
    /// The daemon's certificate is not the expected one.
    UntrustedCertificate = "untrusted_certificate",
    /// The daemon did not answer.
    Unreachable = "unreachable",
    /// Some paths failed while the others were done.
    Incomplete = "incomplete",
    /// A fault in sgard or in the daemon's surroundings.
    Internal = "internal",
}

/// A failure. It serialises as `{"code", "message", "hint"}`, and any details beside those.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Error {
    code: Code,
    message: String,
    hint: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    done: Option<Box<Report>>,
    #[serde(flatten)]
    details: BTreeMap<String, Detail>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(untagged)]
enum Detail {
    Number(u64),
    Text(String),
}

impl Error {
    /// `message` says what failed and where; `hint` says what to do next.
    pub fn new(code: Code, message: impl Into<String>, hint: impl Into<String>) -> Self {
        let (message, hint) = (message.into(), hint.into());
        Self { code, message, hint, done: None, details: BTreeMap::new() }
    }

    /// A refusal by the operating system, while trying to `action` a path.
    pub fn io(action: &str, path: &Path, cause: impl Into<io::Error>) -> Self {
        use io::ErrorKind as Kind;
        let cause = cause.into();
        // A backend's reader fails with one of ours, which says more.
        if let Some(own) = cause.get_ref().and_then(|inner| inner.downcast_ref::<Self>()) {
            return own.clone();
        }
        let (code, hint) = match cause.kind() {
            Kind::NotFound => (Code::NotFound, "check the path"),
            Kind::PermissionDenied => (Code::Io, "check the owner and mode of it and its folder"),
            Kind::StorageFull | Kind::QuotaExceeded | Kind::FileTooLarge => {
                (Code::Io, "make room on that disk, then run the command again")
            }
            Kind::ReadOnlyFilesystem => (Code::Io, "mount that disk for writing"),
            _ => (Code::Io, "mend the cause, then run the command again"),
        };
        Self::new(code, format!("cannot {action} {}: {cause}", path.display()), hint)
    }

    pub(crate) fn invalid(message: impl Into<String>, hint: impl Into<String>) -> Self {
        Self::new(Code::Invalid, message, hint)
    }

    pub(crate) fn damaged(message: impl Into<String>) -> Self {
        Self::new(Code::Damaged, message, "run `sg verify --repair`")
    }

    pub(crate) fn too_new(what: impl fmt::Display) -> Self {
        Self::new(Code::Unsupported, format!("{what}, which needs a newer sgard"), "upgrade sgard")
    }

    /// The kind of failure.
    pub fn code(&self) -> Code {
        self.code
    }

    /// What failed, and where.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// What to do next.
    pub fn hint(&self) -> &str {
        &self.hint
    }

    /// Adds a fact for programs, which is a number if it reads as one.
    #[must_use]
    pub fn with_detail(mut self, name: &str, value: impl ToString) -> Self {
        let value = value.to_string();
        self.details.insert(name.into(), value.parse().map_or(Detail::Text(value), Detail::Number));
        self
    }

    /// The facts for programs, by name.
    pub fn details(&self) -> impl Iterator<Item = (&str, String)> {
        self.details.iter().map(|(name, detail)| match detail {
            Detail::Number(number) => (name.as_str(), number.to_string()),
            Detail::Text(text) => (name.as_str(), text.clone()),
        })
    }

    /// Adds what the command had done by then. A late failure must not hide a replaced file, or a
    /// note that is made only once.
    pub(crate) fn after(mut self, mut done: Report) -> Self {
        done.absorb(self.take_done().unwrap_or_default());
        // A head would say that the daemon has it.
        done.head = None;
        self.done = (!done.is_empty()).then(|| Box::new(done));
        self
    }

    /// What the command did before it failed, if anything. It serialises as `done` until it is taken.
    pub fn take_done(&mut self) -> Option<Report> {
        self.done.take().map(|done| *done)
    }

    /// Puts the thing that the failure concerns in front of its message.
    #[must_use]
    pub fn about(mut self, subject: impl fmt::Display) -> Self {
        self.message = format!("{subject}: {}", self.message);
        self
    }

    /// Replaces the next step, where a caller knows a better one.
    #[must_use]
    pub fn with_hint(mut self, hint: impl Into<String>) -> Self {
        self.hint = hint.into();
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// Names the action and the path on an operating system error.
pub(crate) trait IoContext<T> {
    fn doing(self, action: &str, path: &Path) -> Result<T>;
}

impl<T, E: Into<io::Error>> IoContext<T> for Result<T, E> {
    fn doing(self, action: &str, path: &Path) -> Result<T> {
        self.map_err(|cause| Error::io(action, path, cause))
    }
}
