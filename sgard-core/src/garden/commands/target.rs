//! `target`: which machines an entry is for.

use std::path::PathBuf;

use super::Garden;
use crate::{
    machine::check_name,
    model::{Code, Entry, Error, NEVER, ONLY, Report, Result},
};

/// The machines that an entry is for. A label is a machine's name, `os:linux`, `arch:arm64` or
/// `tag:NAME`, and any one may match.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Targeting {
    /// All of them.
    Everywhere,
    /// Those with one of these labels.
    Only(Vec<String>),
    /// Those with none of these labels.
    Never(Vec<String>),
}

impl Targeting {
    /// Refuses a malformed label, which would silently match no machine.
    pub(super) fn check(&self) -> Result<()> {
        let (Self::Only(labels) | Self::Never(labels)) = self else { return Ok(()) };
        for label in labels {
            let lower = label.to_lowercase();
            let (kind, name) = lower.split_once(':').unwrap_or(("tag", &lower));
            let hint = match (kind, name) {
                ("os", "mac" | "macos" | "osx") => "write os:darwin",
                ("arch", "x86_64" | "x64") => "write arch:amd64",
                ("arch", "aarch64") => "write arch:arm64",
                ("os" | "arch" | "tag", _) if check_name(name).is_ok() => continue,
                _ => {
                    "write a machine's name, os:NAME, arch:NAME or tag:NAME; `sg identity` shows this machine's"
                }
            };
            return Err(Error::new(Code::Usage, format!("{label:?} is not a label"), hint));
        }
        Ok(())
    }

    pub(super) fn apply(&self, entry: &mut Entry) {
        entry.set_labels(ONLY, if let Self::Only(labels) = self { labels } else { &[] });
        entry.set_labels(NEVER, if let Self::Never(labels) = self { labels } else { &[] });
    }
}

impl Garden {
    /// Says which machines the paths are for. Copies on other machines stay as they are.
    pub fn target(&self, paths: &[PathBuf], targeting: &Targeting) -> Result<Report> {
        targeting.check()?;
        self.change_entries("target", paths, |entry| targeting.apply(entry))
    }
}
