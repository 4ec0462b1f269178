//! `target`: which machines an entry is for.

use std::path::PathBuf;

use super::Garden;
use crate::{
    garden::engine::Session,
    model::{
        Entry, NEVER, ONLY, Report, Result,
        label::{Kind, Label},
    },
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
    pub(super) fn checked_labels(&self) -> Result<Vec<Label>> {
        let (Self::Only(labels) | Self::Never(labels)) = self else { return Ok(Vec::new()) };
        labels.iter().map(|label| Label::checked(label)).collect()
    }

    pub(super) fn apply(&self, entry: &mut Entry) {
        entry.set_labels(ONLY, if let Self::Only(labels) = self { labels } else { &[] });
        entry.set_labels(NEVER, if let Self::Never(labels) = self { labels } else { &[] });
    }
}

impl Garden {
    /// Says which machines the paths are for. Copies on other machines stay as they are.
    pub fn target(&self, paths: &[PathBuf], targeting: &Targeting) -> Result<Report> {
        let labels = targeting.checked_labels()?;
        self.workspace.require_repository()?;
        let mut session = self.begin("target")?;
        note_likely_slips(&mut session, labels.iter())?;
        self.change_entries(session, paths, |entry| targeting.apply(entry))
    }
}

/// It is only a note, since a machine may really be called `linux`.
pub(super) fn note_likely_slips<'a>(
    session: &mut Session,
    labels: impl Iterator<Item = &'a Label>,
) -> Result<()> {
    let machine = &session.workspace.machine;
    for label in labels {
        for (part, meant) in label.likely_slips(&machine.name()?, &machine.tags()?) {
            let why = match part.kind {
                Kind::Name => "this label matches only a machine of that name",
                _ => "this label matches no system",
            };
            session.report.skip(part, why, format!("did you mean {meant}?"));
        }
    }
    Ok(())
}
