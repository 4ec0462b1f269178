//! The kinds of failure. Their names are in JSON and on the wire, so none is ever changed.

use serde::Serialize;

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

impl Code {
    /// Whether it says that no key is at hand to encrypt or decrypt with.
    pub(crate) fn is_lack_of_key(self) -> bool {
        matches!(self, Self::NoKey | Self::WrongPassphrase | Self::UntrustedKey)
    }

    /// Whether the command could go on if its user made a choice.
    pub fn needs_decision(self) -> bool {
        matches!(
            self,
            Self::Secret
                | Self::Stale
                | Self::ProposalChanged
                | Self::Untrusted
                | Self::Unconfirmed
                | Self::Conflict
                | Self::PullFirst
                | Self::Outside
                | Self::Unrelated
        )
    }
}
