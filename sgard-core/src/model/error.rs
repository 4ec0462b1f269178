//! The one error type: what kind of failure, what happened, and what to do next.

use std::{
    any::Any, collections::BTreeMap, fmt, io, panic::AssertUnwindSafe, path::Path, sync::Arc,
};

use serde::Serialize;

use super::code::Code;

/// The result of anything in sgard that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure. It serialises as `{"code", "message", "hint"}`, and any details beside those.
///
/// ```
/// use sgard_core::model::{Code, ManifestPath};
///
/// let error = "~/../etc".parse::<ManifestPath>().unwrap_err();
/// assert_eq!(error.code(), Code::UnsafePath);
/// eprintln!("{error}; {}", error.hint());
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Error {
    code: Code,
    message: String,
    hint: String,
    #[serde(skip)]
    attachments: Attachments,
    #[serde(flatten)]
    details: BTreeMap<String, Detail>,
}

/// What travels with an error without being part of what it says. Two errors are equal whatever
/// is attached, and attachments never change, so a panic cannot leave one half updated.
#[derive(Debug, Clone, Default)]
struct Attachments(Option<Arc<AssertUnwindSafe<Attached>>>);

#[derive(Debug, Clone, Default)]
struct Attached {
    cause: Option<Arc<dyn std::error::Error + Send + Sync>>,
    /// A `Report`. Its type is hidden here, since a report is itself made of errors.
    done: Option<Arc<dyn Any + Send + Sync>>,
}

impl PartialEq for Attachments {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Attachments {}

impl Attachments {
    fn get(&self) -> Option<&Attached> {
        self.0.as_ref().map(|attached| &attached.0)
    }

    fn change(&mut self, change: impl FnOnce(&mut Attached)) {
        let mut attached = self.get().cloned().unwrap_or_default();
        change(&mut attached);
        self.0 = Some(Arc::new(AssertUnwindSafe(attached)));
    }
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
        let message = message.into();
        let hint = hint.into();
        Self { code, message, hint, attachments: Attachments::default(), details: BTreeMap::new() }
    }

    /// A refusal by the operating system, while trying to `action` a path.
    pub fn io(action: &str, path: &Path, cause: impl Into<io::Error>) -> Self {
        use io::ErrorKind as Kind;
        let cause = cause.into();
        // A backend's reader wraps an `Error` in the `io::Error`, and that one says more.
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
            .caused_by(cause)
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

    /// Keeps the error that led to this one, for `source()`.
    #[must_use]
    pub fn caused_by(mut self, cause: impl std::error::Error + Send + Sync + 'static) -> Self {
        self.attachments.change(|attached| attached.cause = Some(Arc::new(cause)));
        self
    }

    /// Replaces the attached report of what the command had done, and returns the earlier one.
    pub(super) fn replace_done<T: Any + Clone + Send + Sync>(
        &mut self,
        done: Option<T>,
    ) -> Option<T> {
        let earlier =
            self.attachments.get().and_then(|it| it.done.as_ref()?.downcast_ref().cloned());
        self.attachments.change(|attached| attached.done = done.map(|done| Arc::new(done) as _));
        earlier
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

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(self.attachments.get()?.cause.as_deref()?)
    }
}

/// Names the action and the path on an operating system error.
pub(crate) trait IoContext<T> {
    fn doing(self, action: &str, path: &Path) -> Result<T>;
}

impl<T, E: Into<io::Error>> IoContext<T> for Result<T, E> {
    fn doing(self, action: &str, path: &Path) -> Result<T> {
        self.map_err(|cause| Error::io(action, path, cause))
    }
}

#[cfg(test)]
mod tests {
    use std::error::Error as _;

    use super::*;

    #[test]
    fn the_cause_survives_rewording_and_is_no_part_of_the_json() {
        let cause = io::Error::from(io::ErrorKind::StorageFull);
        let error = Error::io("write", Path::new("f"), cause).about("x").with_hint("y");
        let source = error.source().unwrap().downcast_ref::<io::Error>().unwrap();
        assert_eq!(source.kind(), io::ErrorKind::StorageFull);
        assert_eq!(error, Error::new(Code::Io, error.message(), "y"));
        assert_eq!(serde_json::to_value(&error).unwrap().as_object().unwrap().len(), 3);
    }
}
