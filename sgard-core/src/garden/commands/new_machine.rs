//! What a clone asks the person at a new machine: the values that it lacks, and whether to run the
//! hooks that run once.

use std::collections::BTreeSet;

use super::Garden;
use crate::{
    garden::engine::Session,
    machine::{Memory, config},
    model::{Flag, Report, Result, Value, ValueType, data, limits, manifest::settings::DATA},
};

/// Asks for the data that labels and templates need, before any file is written. With nobody to ask, a
/// template says itself what it lacks, but a label would not.
pub(super) fn ask_for_values(session: &mut Session) -> Result<()> {
    let workspace = session.workspace;
    let manifest = session.transaction.manifest.clone();
    let mut in_labels = BTreeSet::new();
    for label in manifest.entries.iter().flat_map(|entry| entry.all_labels()) {
        in_labels.extend(label.parts().iter().filter_map(|part| Some(part.data()?.0.to_owned())));
    }
    for name in in_labels.iter().filter(|name| data::is_name(name)) {
        let key = format!("{}{name}", config::DATA);
        let data = workspace.machine.inputs(manifest.settings.section(DATA))?.data;
        if data::find(&data, name).is_none()
            && !ask(session, &key, "Which files this machine gets depends on")?
        {
            let hint = format!(
                "`sg config set {key} VALUE`, with `--type bool` for true or false, and then `sg restore`"
            );
            session.report.skip(
                &key,
                "which files this machine gets depends on it, and it is not set here",
                hint,
            );
        }
    }
    if !workspace.context.frontend.is_attended() {
        return Ok(());
    }
    let mut asked = BTreeSet::new();
    for entry in manifest.entries.iter().filter(|entry| entry.is(Flag::Template)) {
        if !session.scanner().is_in_use_here(entry) {
            continue;
        }
        // One that cannot be read is named when it is to be written.
        let Ok(source) = session.contents.read(entry, limits::TEXT_BYTES) else { continue };
        while let Some(key) = session.contents.renderer.missing_setting(&entry.path, &source)
            && asked.insert(key.clone())
        {
            ask(session, &key, &format!("{} needs", entry.path))?;
        }
    }
    Ok(())
}

/// Returns whether it was answered.
fn ask(session: &Session, key: &str, why: &str) -> Result<bool> {
    let workspace = session.workspace;
    let question =
        format!("{why} {key}. Its value here (text, true, false or JSON; Enter skips it):");
    let answer =
        (!workspace.is_dry_run()).then(|| workspace.context.frontend.ask(&question)).flatten();
    let Some(answer) = answer.filter(|answer| !answer.is_empty()) else { return Ok(false) };
    if ["no", "n", "off"].contains(&&*answer.to_lowercase()) {
        workspace.context.frontend.notice(&format!(
            "that is text, which counts as true; `sg config set {key} false --type bool` makes it false"
        ));
    }
    let value = match ValueType::Json.read(&answer) {
        // A number that would be written otherwise, such as the version 1.10, is text.
        Ok(Value::Float(_) | Value::Null) | Err(_) => Value::Text(answer),
        Ok(value) => value,
    };
    workspace.machine.set_config(key, Some(&value))?;
    session.contents.renderer.forget_inputs();
    Ok(true)
}

impl Garden {
    /// Shows each hook that is to run once, and runs those that the user approves.
    pub(super) fn offer_once_hooks(&self, report: &mut Report) -> Result<()> {
        let frontend = &self.workspace.context.frontend;
        let memory = Memory::load(&self.workspace.state_folder()?)?;
        let mut waiting = self.untrusted_once_hooks(&self.workspace.state()?.manifest, &memory)?;
        if waiting.is_empty() {
            return Ok(());
        }
        waiting.retain(|hook| {
            frontend.show(&format!("hook {}: {}", hook.id, hook.text));
            frontend.confirm("Trust it, and run it on this machine?")
        });
        report.absorb(self.trust_and_run(&waiting)?);
        Ok(())
    }
}
