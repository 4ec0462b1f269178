//! chezmoi's configuration and data files, in any of their formats.

use std::path::{Path, PathBuf};

use crate::{
    disk,
    garden::workspace::Workspace,
    model::{Error, Fields, Result, Value, parse_yaml},
};

pub(super) const FORMATS: [&str; 5] = ["toml", "yaml", "yml", "json", "jsonc"];

/// This machine's configuration file. It is empty if there is none.
pub(super) struct Configuration {
    pub(super) file: PathBuf,
    fields: Fields,
}

impl Configuration {
    pub(super) fn read(workspace: &Workspace) -> Result<Self> {
        let mut files = FORMATS
            .iter()
            .map(|it| workspace.context.config_dir.join(format!("chezmoi/chezmoi.{it}")));
        let usual = workspace.context.config_dir.join("chezmoi/chezmoi.toml");
        let file = files.find(|file| file.is_file()).unwrap_or(usual);
        Ok(Self { fields: read_fields(&file)?, file })
    }

    /// chezmoi takes its own keys in any case.
    fn get(&self, key: &str) -> Option<&Value> {
        self.fields.iter().find(|(name, _)| name.eq_ignore_ascii_case(key)).map(|(_, value)| value)
    }

    pub(super) fn data(&self) -> Fields {
        self.get("data").and_then(Value::as_map).cloned().unwrap_or_default()
    }

    pub(super) fn source_folder(&self, home: &Path) -> Option<PathBuf> {
        let folder = self.get("sourceDir")?.as_text()?;
        Some(home.join(folder.strip_prefix("~/").unwrap_or(folder)))
    }

    /// The program and the arguments that its function `secret` starts with.
    pub(super) fn secret_command(&self) -> Vec<String> {
        let Some(program) = self.get("secret").and_then(|it| it.text_at("command")) else {
            return Vec::new();
        };
        let arguments =
            self.get("secret").and_then(|it| it.get("args")).map_or(&[][..], Value::items);
        [program]
            .into_iter()
            .chain(arguments.iter().filter_map(Value::as_text))
            .map(String::from)
            .collect()
    }
}

/// The TOML reader hands a date over as a mapping with one key of its own.
fn with_dates_as_text(value: Value) -> Value {
    match value {
        Value::Map(mut fields) => fields.remove("$__toml_private_datetime").unwrap_or_else(|| {
            Value::Map(fields.into_iter().map(|(key, it)| (key, with_dates_as_text(it))).collect())
        }),
        Value::List(items) => Value::List(items.into_iter().map(with_dates_as_text).collect()),
        scalar => scalar,
    }
}

/// An error quotes nothing, since the file may hold secrets.
pub(super) fn read_fields(file: &Path) -> Result<Fields> {
    let text = disk::read_text(file)?.unwrap_or_default();
    let unreadable = |what: &str| {
        Error::invalid(
            format!("{} is not valid {what}", file.display()),
            "correct it, so that `chezmoi data` works",
        )
    };
    let value: Option<Value> = match file.extension().and_then(|it| it.to_str()) {
        _ if text.trim().is_empty() => None,
        Some("toml") => {
            Some(with_dates_as_text(toml::from_str(&text).map_err(|_| unreadable("TOML"))?))
        }
        Some("json" | "jsonc") => jsonc_parser::parse_to_serde_value(&text, &Default::default())
            .map_err(|_| unreadable("JSON"))?,
        _ => parse_yaml(&text).map_err(|_| unreadable("YAML"))?,
    };
    match value {
        Some(Value::Map(fields)) => Ok(fields),
        None | Some(Value::Null) => Ok(Fields::new()),
        Some(_) => Err(unreadable("data, which is a mapping")),
    }
}
