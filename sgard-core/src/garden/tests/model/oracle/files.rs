//! No file is written that its user could not have expected.

use super::*;
use crate::garden::tests::model::generate::SETTINGS;

pub(super) fn check_written(host: &Host, now: &Machine) -> Result<(), Broken> {
    for (name, bytes) in &now.files {
        let Ok(text) = std::str::from_utf8(bytes) else {
            return broken("ciphertext became content", name.clone());
        };
        if text.contains("<<<<<<<") {
            return broken("a marker reached a file", name.clone());
        }
        let is_own = |target: &str| Path::new(target).starts_with(&host.context.home);
        if text
            .strip_prefix("-> ")
            .is_some_and(|target| !is_own(target) && !target.contains("stow"))
        {
            return broken("a link points into another home", format!("{name} {text}"));
        }
        let keys = serde_json::from_str::<BTreeMap<String, String>>(text).map(|it| it.len());
        if name == SETTINGS && keys.ok() != Some(text.matches(':').count()) {
            return broken("settings are invalid, or have a key twice", text.into());
        }
    }
    Ok(())
}
