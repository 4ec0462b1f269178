//! The gate on the way out, for the texts that are never encrypted: messages and hooks.
//! They were judged as they were typed, but their secret may have become known since.

use std::collections::BTreeMap;

use super::check::Judge;
use crate::{
    garden::content::Suspicion,
    model::{
        Code, Error, Manifest, REVERTS, Result, RevisionId, SettingChange, Value,
        manifest::settings::HOOKS,
    },
    repository::Draft,
    safeguard::Safeguard,
    secrets::WITHHELD,
};

/// The texts that have a credential: messages by their text, and hooks by their ids.
#[derive(Default)]
pub(super) struct Exposed {
    pub(super) messages: BTreeMap<String, Suspicion>,
    pub(super) hooks: BTreeMap<String, Suspicion>,
}

impl Exposed {
    pub(super) fn take_out_of(&self, draft: &mut Draft) {
        for message in [&mut draft.message, &mut draft.manifest.stamp.message] {
            if self.messages.contains_key(message) {
                *message = WITHHELD.into();
            }
        }
        for id in self.hooks.keys() {
            draft.manifest.settings.put(HOOKS, id, None);
        }
    }
}

impl Judge<'_> {
    /// Fails if a hook that `theirs` lacks has a credential in it.
    pub(super) fn check_hooks(&self, theirs: &Manifest, ours: &Manifest) -> Result<()> {
        let changes = theirs.settings.changes_to(&ours.settings);
        let Some((id, suspicion)) = self.exposed_hooks(&changes)?.pop_first() else {
            return Ok(());
        };
        Err(Error::new(
            Code::Secret,
            format!(
                "hook {id} is stored in the clear, and {}, so nothing was sent",
                suspicion.reason()
            ),
            format!(
                "`sg hook remove {id}` takes it out of all that is unsent; a new hook can read the secret from its file"
            ),
        ))
    }

    pub(super) fn exposed_in(&self, revisions: &[RevisionId]) -> Result<Exposed> {
        let mut exposed = Exposed::default();
        for &id in revisions {
            let revision = self.workspace.repository.revision(id)?;
            // A merge only repeats what another revision has brought.
            if revision.info.parents.len() > 1 {
                continue;
            }
            let info = &revision.info;
            let delta = revision.delta()?;
            // Other messages are sgard's own summaries, whose paths are no secret.
            let has_typed_words =
                info.message == delta.stamp.message || info.trailers.contains_key(REVERTS);
            if has_typed_words && let Some(suspicion) = self.exposure_of(&info.message)? {
                exposed.messages.insert(info.message.clone(), suspicion);
            }
            exposed.hooks.append(&mut self.exposed_hooks(&delta.settings)?);
        }
        Ok(exposed)
    }

    fn exposed_hooks(&self, changes: &[SettingChange]) -> Result<BTreeMap<String, Suspicion>> {
        let mut exposed = BTreeMap::new();
        for change in changes.iter().filter(|change| change.section == HOOKS) {
            let Some(hook) = &change.value else { continue };
            let command = hook.get("command").into_iter().flat_map(Value::items);
            let words: Vec<&str> = hook
                .text_at("pattern")
                .into_iter()
                .chain(command.filter_map(Value::as_text))
                .collect();
            if let Some(suspicion) = self.exposure_of(&words.join(" "))? {
                exposed.insert(change.key.clone(), suspicion);
            }
        }
        Ok(exposed)
    }

    fn exposure_of(&self, text: &str) -> Result<Option<Suspicion>> {
        if Safeguard::GateOut.is_on() { self.contents.gate.credential_in(text) } else { Ok(None) }
    }
}
