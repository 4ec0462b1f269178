//! Reads manifest.yaml as sgard, the Go program or a person wrote it.
//!
//! Known fields are read as text whatever they look like, so `mode: 0644` or a name such as
//! `007` arrives intact. Unknown fields are kept.

use std::{collections::HashSet, fmt, marker::PhantomData, str::FromStr};

use base64::{Engine, engine::general_purpose::STANDARD};
use serde::de::{self, Deserialize, Deserializer, MapAccess};

use super::{
    Manifest,
    entry::{Content, Entry, Flag, Mode, NEVER, ONLY, PLAINTEXT_HASH, Version},
    settings::{ENCRYPTION, KEY_SLOTS, LOOSE, SETS, UNUSABLE_ENTRIES},
};
use crate::model::{
    code::Code,
    error::{Error, Result},
    ids::BlobId,
    path::ManifestPath,
    text,
    value::{Fields, Value},
    yaml::parse_yaml,
};

pub(crate) const REPAIR: &str =
    "correct the file, or run `sg verify --repair` to set it aside and write it anew";

impl Manifest {
    pub(crate) fn from_yaml(bytes: &[u8]) -> Result<Self> {
        let text = with_binary_keys(text::decode_text(bytes)?);
        let Mapping::<Manifest>(manifest) = parse_yaml(&text).map_err(|error| {
            if error.code() == Code::TooLarge {
                return error.with_hint(REPAIR);
            }
            // A later version may have changed any field, so report only its number.
            match later_version(&text) {
                Some(version) => Error::too_new(format!("it is in format version {version}")),
                None => Error::new(Code::Damaged, error.message(), REPAIR),
            }
        })?;
        manifest.check()?;
        Ok(manifest)
    }
}

/// The Go program writes a name that is not UTF-8 as `!!binary`. The parser hides that tag, so the
/// key is renamed to show it.
fn with_binary_keys(text: String) -> String {
    if !text.contains(": !!binary") {
        return text;
    }
    let rename = |line: &str| {
        let key = line.trim_start_matches([' ', '-']);
        match key.split_once(": !!binary") {
            Some((name @ ("path" | "target"), rest)) => {
                format!("{}binary_{name}:{rest}", &line[..line.len() - key.len()])
            }
            _ => line.to_owned(),
        }
    };
    text.split_inclusive('\n').map(rename).collect()
}

/// An item of `files`.
enum Listed {
    Entry(Entry),
    /// One that is not UTF-8: its escaped name, and a setting that keeps its blob from a prune.
    Unusable(String, Value),
}

fn later_version(text: &str) -> Option<u64> {
    let value = text::values(text).find_map(|(_, line)| line.strip_prefix("version:"))?;
    value.trim().trim_matches(['"', '\'']).parse().ok().filter(|&version| version > 1)
}

/// Something that is read from a YAML mapping, key by key.
trait FromMapping: Sized {
    const EXPECTED: &'static str;
    fn read<'de, A: MapAccess<'de>>(keys: Keys<A>) -> Result<Self, A::Error>;
}

struct Mapping<T>(T);

impl<'de, T: FromMapping> Deserialize<'de> for Mapping<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        struct Visitor<T>(PhantomData<T>);
        impl<'de, T: FromMapping> de::Visitor<'de> for Visitor<T> {
            type Value = T;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str(T::EXPECTED)
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<T, A::Error> {
                T::read(Keys { map, seen: HashSet::new() })
            }
        }
        from.deserialize_map(Visitor(PhantomData)).map(Self)
    }
}

/// A scalar parsed from its text. The failure is raised while the parser is still on the
/// scalar, so that the error carries its line.
struct Parsed<T>(Option<T>);

impl<'de, T: FromStr<Err: fmt::Display>> Deserialize<'de> for Parsed<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        struct Visitor<T>(PhantomData<T>);
        impl<T: FromStr<Err: fmt::Display>> de::Visitor<'_> for Visitor<T> {
            type Value = Option<T>;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("a single value")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Option<T>, E> {
                if text.is_empty() {
                    return Ok(None);
                }
                text.parse().map(Some).map_err(E::custom)
            }
        }
        from.deserialize_str(Visitor(PhantomData)).map(Self)
    }
}

/// A flag's value, which may also be spelled as in YAML 1.1: `yes`, `off`.
struct Switch(bool);

impl FromStr for Switch {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.to_lowercase().as_str() {
            "true" | "yes" | "on" => Ok(Self(true)),
            "false" | "no" | "off" => Ok(Self(false)),
            _ => Err(format!("{text:?} is neither true nor false")),
        }
    }
}

/// Reads a mapping key by key, and refuses a key that appears twice.
struct Keys<A> {
    map: A,
    seen: HashSet<String>,
}

impl<'de, A: MapAccess<'de>> Keys<A> {
    fn next(&mut self) -> Result<Option<String>, A::Error> {
        let key = self.map.next_key::<String>()?;
        match key {
            Some(key) if !self.seen.insert(key.clone()) => {
                Err(de::Error::custom(format!("the key {key:?} appears twice")))
            }
            key => Ok(key),
        }
    }

    fn parsed<T: FromStr<Err: fmt::Display>>(&mut self) -> Result<Option<T>, A::Error> {
        self.map.next_value::<Parsed<T>>().map(|parsed| parsed.0)
    }

    fn list<T: Deserialize<'de>>(&mut self) -> Result<Vec<T>, A::Error> {
        self.map.next_value::<Option<Vec<T>>>().map(Option::unwrap_or_default)
    }
}

impl FromMapping for Manifest {
    const EXPECTED: &'static str = "a manifest, with `version` and `files`";

    fn read<'de, A: MapAccess<'de>>(mut keys: Keys<A>) -> Result<Self, A::Error> {
        let mut manifest = Self::default();
        let mut version = None;
        while let Some(key) = keys.next()? {
            match key.as_str() {
                "version" => version = keys.parsed::<u64>()?,
                "created" => manifest.stamp.created = keys.parsed()?.unwrap_or_default(),
                "updated" => manifest.stamp.updated = keys.parsed()?.unwrap_or_default(),
                "message" => manifest.stamp.message = keys.parsed()?.unwrap_or_default(),
                "files" => {
                    for Mapping::<Listed>(listed) in keys.list()? {
                        let entry = match listed {
                            Listed::Entry(entry) => entry,
                            Listed::Unusable(name, rest) => {
                                manifest.settings.put(UNUSABLE_ENTRIES, &name, Some(rest));
                                continue;
                            }
                        };
                        if manifest.entries.get(entry.path.as_str()).is_some() {
                            return Err(de::Error::custom(format!(
                                "{} is listed twice",
                                entry.path
                            )));
                        }
                        manifest.entries.insert(entry);
                    }
                }
                set if SETS.contains(&set) => {
                    for member in keys.list::<String>()? {
                        manifest.settings.add_member(set, &member);
                    }
                }
                _ => manifest.take_setting(&key, keys.map.next_value()?),
            }
        }
        match version {
            Some(1) if keys.seen.contains("files") => Ok(manifest),
            Some(1) => Err(de::Error::custom("there is no `files` key")),
            Some(other) => Err(de::Error::custom(format!("{other} is not a known version"))),
            None => Err(de::Error::custom("there is no `version` key")),
        }
    }
}

impl Manifest {
    fn take_setting(&mut self, name: &str, value: Value) {
        match value {
            Value::Map(fields) if !fields.is_empty() && name != LOOSE => {
                for (key, value) in fields {
                    match (name, key.as_str()) {
                        (ENCRYPTION, "kek_slots") => {
                            for (slot, value) in value.as_map().into_iter().flatten() {
                                self.settings.put(KEY_SLOTS, slot, Some(value.clone()));
                            }
                        }
                        _ => self.settings.put(name, &key, Some(value)),
                    }
                }
            }
            value => self.settings.put(LOOSE, name, Some(value)),
        }
    }
}

impl FromMapping for Listed {
    const EXPECTED: &'static str = "an entry, with `path` and `type`";

    fn read<'de, A: MapAccess<'de>>(mut keys: Keys<A>) -> Result<Self, A::Error> {
        let mut path = None;
        let mut kind = None;
        let mut hash = None;
        let mut target = None;
        let mut mode = None;
        let mut updated = None;
        let mut attributes = Fields::new();
        let mut binary = Fields::new();
        while let Some(key) = keys.next()? {
            let mut attribute = None;
            match key.as_str() {
                "binary_path" | "binary_target" => {
                    let text = keys.parsed::<String>()?.unwrap_or_default();
                    binary.insert(key.clone(), Value::Text(text.split_whitespace().collect()));
                }
                "path" => path = keys.parsed::<ManifestPath>()?,
                "type" => kind = keys.parsed::<String>()?,
                "hash" => hash = keys.parsed::<BlobId>()?,
                "target" => target = keys.parsed::<String>()?,
                "mode" => mode = keys.parsed::<Mode>()?,
                "updated" => updated = keys.parsed()?,
                PLAINTEXT_HASH => attribute = keys.parsed::<String>()?.map(Value::Text),
                ONLY | NEVER => {
                    let labels = keys.list::<String>()?;
                    attribute = (!labels.is_empty()).then(|| Value::texts(labels));
                }
                name if Flag::ALL.iter().any(|flag| flag.name() == name) => {
                    attribute =
                        keys.parsed::<Switch>()?.filter(|on| on.0).map(|_| Value::Bool(true));
                }
                _ => attribute = Some(keys.map.next_value()?),
            }
            if let Some(value) = attribute {
                attributes.insert(key, value);
            }
        }
        if !binary.is_empty() {
            let spelled = binary.get("binary_path").and_then(Value::as_text).unwrap_or("");
            let escaped = match STANDARD.decode(spelled) {
                Ok(name) => name.escape_ascii().to_string(),
                Err(_) => spelled.into(),
            };
            if let Some(hash) = hash {
                binary.insert("blob".into(), Value::text(hash));
            }
            let name = path.map_or(escaped, |path: ManifestPath| path.to_string());
            return Ok(Self::Unusable(name, Value::Map(binary)));
        }
        let path = path.ok_or_else(|| de::Error::custom("an entry has no `path`"))?;
        let version =
            Version::from_parts(kind.as_deref().unwrap_or(""), hash, target.as_deref(), mode)
                .map_err(|error| de::Error::custom(error.about(&path)))?;
        let mut entry = Entry::new(path, version, updated.unwrap_or_default());
        entry.set_attributes(attributes);
        Ok(Self::Entry(entry))
    }
}

impl Version {
    /// Puts together the loose fields that manifest.yaml and the GardenSync protocol use.
    pub(crate) fn from_parts(
        kind: &str,
        hash: Option<BlobId>,
        target: Option<&str>,
        mode: Option<Mode>,
    ) -> Result<Self> {
        let (content, usual_mode) = match (kind, hash) {
            ("file", Some(hash)) => (Content::File(hash), Mode::FILE),
            ("file", None) => return Err(Error::invalid("a file has no `hash`", "give it one")),
            ("directory", _) => (Content::Directory, Mode::FOLDER),
            ("link", _) => (Content::link(target.unwrap_or(""))?, Mode::LINK),
            _ => {
                let message = format!("the `type` is \"{kind:.40}\", not file, directory or link");
                return Err(Error::invalid(message, "correct it"));
            }
        };
        Ok(Self { content, mode: mode.unwrap_or(usual_mode) })
    }
}
