//! `config`: this machine's own settings, and the data that all machines share.

use std::collections::BTreeMap;

use serde::Serialize;

use super::Garden;
use crate::{
    garden::engine::render_dependents,
    machine::config::{self, SECRET_COMMAND, check_key},
    model::{
        Code, Error, Reason, Report, Result, Value, ValueType, limits, manifest::settings::DATA,
    },
};

/// One setting, as `config list` shows it.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Setting {
    /// `data.NAME` or `secret.command`.
    pub key: String,
    /// Text, unless it was given a type.
    pub value: serde_json::Value,
    /// Whether it is the repository's, which a machine's own of the same name overrides.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub shared: bool,
}

impl Garden {
    /// This machine's settings: `data.NAME` for templates, and `secret.command`. A value that has a
    /// type is given as JSON.
    pub fn config(&self) -> Result<BTreeMap<String, String>> {
        let config = self.workspace.machine.config()?;
        Ok(config.into_iter().map(|(key, value)| (key, value.shown())).collect())
    }

    /// This machine's settings and the shared ones, by key. Of two with one key, the one that counts
    /// comes first.
    pub fn settings(&self) -> Result<Vec<Setting>> {
        let own = self.workspace.machine.config()?.into_iter();
        let mut settings: Vec<Setting> = own
            .map(|(key, value)| Setting { key, value: value.to_json(), shared: false })
            .collect();
        if self.exists() {
            for (name, value) in self.workspace.state()?.manifest.settings.section(DATA) {
                let key = format!("{}{name}", config::DATA);
                settings.push(Setting { key, value: value.to_json(), shared: true });
            }
        }
        settings.sort_by(|a, b| a.key.cmp(&b.key));
        Ok(settings)
    }

    /// Sets one of this machine's settings to a text, or removes it.
    pub fn set_config(&self, key: &str, value: Option<&str>) -> Result<()> {
        self.workspace.machine.set_config(key, value.map(Value::text).as_ref())?;
        if value.is_none() && self.settings().is_ok_and(|all| all.iter().any(|it| it.key == key)) {
            let notice = format!("the shared {key} counts here; `--shared` unsets that one");
            self.workspace.context.frontend.notice(&notice);
        }
        Ok(())
    }

    /// Sets one of this machine's settings. With no type it is text.
    pub fn set_own_value(&self, key: &str, text: &str, kind: Option<ValueType>) -> Result<()> {
        self.workspace.machine.set_config(key, Some(&self.typed_value(key, text, kind)?))
    }

    /// Sets a value for every machine's templates, and renders those that use it.
    pub fn set_shared_value(
        &self,
        key: &str,
        text: &str,
        kind: Option<ValueType>,
    ) -> Result<Report> {
        let name = shared_name(key)?;
        limits::check("bytes in a shared value", text.len(), limits::MESSAGE_BYTES)?;
        let value = self.typed_value(key, text, kind)?;
        self.check_shareable(name, &value)?;
        self.workspace.require_or_create_default()?;
        self.share(name, Some(value))
    }

    /// Removes a shared value.
    pub fn unset_shared_value(&self, key: &str) -> Result<Report> {
        self.workspace.require_repository()?;
        self.share(shared_name(key)?, None)
    }

    fn share(&self, name: &str, value: Option<Value>) -> Result<Report> {
        let mut session = self.begin("config")?;
        let key = format!("{}{name}", config::DATA);
        if value.is_some() && self.workspace.machine.config()?.contains_key(&key) {
            let hint = format!("`sg config unset {key}` lets the shared one count here too");
            session.report.skip(&key, "this machine's own value overrides it", hint);
        }
        session.transaction.manifest.share(name, value);
        session.record_changes(Reason::new(format!("config {key}")))?;
        render_dependents(&mut session)?;
        session.finish()
    }

    pub(super) fn check_shareable(&self, name: &str, value: &Value) -> Result<()> {
        let mut blobs = Vec::new();
        Value::map([(name, value.clone())]).collect_blobs(&mut blobs);
        if !blobs.is_empty() {
            let why = "a field named blob with a hash in it would be taken for a file's content";
            return Err(Error::invalid(why, "give that field another name"));
        }
        self.check_for_credentials("a shared value", &value.lines(name)).map_err(
            |error| match error.code() {
                Code::Secret => error.with_hint(
                    "set it without --shared on each machine, or fetch it with `secret()`",
                ),
                _ => error,
            },
        )
    }

    fn typed_value(&self, key: &str, text: &str, kind: Option<ValueType>) -> Result<Value> {
        check_key(key)?;
        if key == SECRET_COMMAND && kind.is_some_and(|kind| kind != ValueType::Text) {
            return Err(Error::new(Code::Usage, "a command is text", "leave out --type"));
        }
        if kind.is_none() && key != SECRET_COMMAND && ValueType::Bool.read(text).is_ok() {
            self.workspace.context.frontend.notice(&format!(
                "{key} is the text \"{text}\", and `if` takes any text for true; `--type bool` makes it a yes or no"
            ));
        }
        kind.unwrap_or(ValueType::Text).read(text).map_err(|error| error.about(key))
    }
}

fn shared_name(key: &str) -> Result<&str> {
    check_key(key)?;
    key.strip_prefix(config::DATA).ok_or_else(|| {
        let message =
            format!("{key} is never shared, or any machine could choose what runs on the others");
        Error::new(Code::Usage, message, "set it on each machine, without --shared")
    })
}
