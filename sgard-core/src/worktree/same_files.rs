//! The two ways in which tracked paths can be one file here, as worked out for one manifest.

use super::{aliases::Aliases, case::CaseCollisions};

pub(crate) struct SameFiles {
    pub(crate) by_case: CaseCollisions,
    pub(crate) by_link: Aliases,
}
