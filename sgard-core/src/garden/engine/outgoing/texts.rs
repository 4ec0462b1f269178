//! The gate on the way out, for the texts that are never encrypted: messages, hooks and shared data.
//! They were judged as they were typed, but their secret may have become known since.

use std::collections::BTreeMap;

use super::check::Judge;
use crate::{
    garden::content::Suspicion,
    model::{
        Code, Error, Manifest, REVERTS, Result, RevisionId, SettingChange, Value,
        manifest::settings::{DATA, HOOKS},
    },
    repository::Draft,
    safeguard::Safeguard,
    secrets::WITHHELD,
};

/// A setting with one of its values.
pub(super) struct ExposedSetting {
    section: String,
    key: String,
    value: Value,
    suspicion: Suspicion,
}

impl ExposedSetting {
    pub(super) fn is_in(&self, manifest: &Manifest) -> bool {
        manifest.settings.get(&self.section, &self.key) == Some(&self.value)
    }
}

/// The texts that have a credential.
#[derive(Default)]
pub(super) struct Exposed {
    pub(super) messages: BTreeMap<String, Suspicion>,
    pub(super) settings: Vec<ExposedSetting>,
}

impl Exposed {
    pub(super) fn take_out_of(&self, draft: &mut Draft) {
        for message in [&mut draft.message, &mut draft.manifest.stamp.message] {
            if self.messages.contains_key(message) {
                *message = WITHHELD.into();
            }
        }
        for setting in &self.settings {
            if setting.is_in(&draft.manifest) {
                draft.manifest.settings.put(&setting.section, &setting.key, None);
            }
        }
    }
}

impl Judge<'_> {
    /// Fails if a hook or a shared value that `theirs` lacks has a credential in it.
    pub(super) fn check_settings(&self, theirs: &Manifest, ours: &Manifest) -> Result<()> {
        let changes = theirs.settings.changes_to(&ours.settings);
        let Some(ExposedSetting { section, key, suspicion, .. }) =
            self.exposed_settings(&changes)?.into_iter().next()
        else {
            return Ok(());
        };
        let (what, hint) = match &*section {
            HOOKS => (
                format!("hook {key}"),
                format!(
                    "`sg hook remove {key}` takes it out of all that is unsent; a new hook can read the secret from its file"
                ),
            ),
            _ => (
                format!("the shared data.{key}"),
                format!(
                    "`sg config unset --shared data.{key}` takes it out of all that is unsent; each machine can set its own"
                ),
            ),
        };
        let message = format!(
            "{what} is stored in the clear, and {}, so nothing was sent",
            suspicion.reason()
        );
        Err(Error::new(Code::Secret, message, hint))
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
            exposed.settings.extend(self.exposed_settings(&delta.settings)?);
        }
        Ok(exposed)
    }

    fn exposed_settings(&self, changes: &[SettingChange]) -> Result<Vec<ExposedSetting>> {
        let mut exposed = Vec::new();
        for SettingChange { section, key, value } in changes {
            let text = match (&**section, value) {
                (HOOKS, Some(hook)) => {
                    let command = hook.get("command").into_iter().flat_map(Value::items);
                    let words = hook
                        .text_at("pattern")
                        .into_iter()
                        .chain(command.filter_map(Value::as_text));
                    words.collect::<Vec<_>>().join(" ")
                }
                (DATA, Some(value)) => value.lines(key),
                _ => continue,
            };
            if let (Some(suspicion), Some(value)) = (self.exposure_of(&text)?, value.clone()) {
                exposed.push(ExposedSetting {
                    section: section.clone(),
                    key: key.clone(),
                    value,
                    suspicion,
                });
            }
        }
        Ok(exposed)
    }

    fn exposure_of(&self, text: &str) -> Result<Option<Suspicion>> {
        if Safeguard::GateOut.is_on() { self.contents.gate.credential_in(text) } else { Ok(None) }
    }
}
