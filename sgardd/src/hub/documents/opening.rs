//! An edit that lifts a document's visibility also publishes its history, so its author and its
//! reviewers are told.

use sgard_core::{Changeset, Result};
use sgard_proto::hub as api;

use crate::{
    hub::access::Access, model::DocumentPath, policy::Visibility, views::documents::Facts,
};

pub(crate) struct Opening {
    path: DocumentPath,
    before: Visibility,
    after: Visibility,
}

/// The documents that these changes would open to more readers.
pub(crate) fn openings(access: &Access, changeset: &Changeset) -> Result<Vec<Opening>> {
    let widest = access.record.hosted.visibility;
    let index = access.index()?;
    let mut found = Vec::new();
    for (entry, content) in changeset.new_contents().filter(|(entry, _)| !entry.is_encrypted()) {
        let path =
            DocumentPath::of_entry(entry.path()).filter(|path| index.present(path).is_some());
        let Some(path) = path else { continue };
        let before = index.visibility(Some(&path));
        if before < widest
            && let Some(after) =
                Facts::lifts_to(content)?.map(|it| it.min(widest)).filter(|&it| it > before)
        {
            found.push(Opening { path, before, after });
        }
    }
    Ok(found)
}

impl Opening {
    pub(super) fn warning(&self) -> String {
        format!(
            "it was {}, and is now {} with all its earlier versions; `visibility: {0}` hides them again",
            self.before, self.after
        )
    }

    /// Puts it at the top of a diff, among the changes that a patch does not show.
    pub(crate) fn add_to(self, diff: &mut api::Diff) {
        let subject = format!("who may read {} and all its earlier versions", self.path);
        diff.diff.insert_str(
            0,
            &format!("Changed {}: {} to {}\n", subject.escape_debug(), self.before, self.after),
        );
        let [before, after] = [self.before, self.after].map(|it| Some(format!("\"{it}\"")));
        diff.settings.insert(0, api::SettingChange { subject, before, after });
    }
}
