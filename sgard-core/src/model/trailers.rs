//! The names of the trailers that the library puts on revisions.

/// The trailer of a revision that was made of an outside edit.
pub(crate) const ADOPTED: &str = "adopted";

/// The trailer of a revision that a Go client pushed.
pub(crate) const PROTOCOL: &str = "protocol";

/// The trailer of a revision that `add --decrypt` made.
pub(crate) const DECRYPTED: &str = "decrypted";

/// The trailer that names the revision which a revision takes back.
pub(crate) const REVERTS: &str = "reverts";

/// The trailer of a revision that untracks a file whose latest version its machine never had.
pub(crate) const UNTRACKED_UNSEEN: &str = "untracked-unseen";
