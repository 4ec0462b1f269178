//! One tracked path: what it is, its mode, and its attributes.

use std::{fmt, str::FromStr, sync::Arc};

use crate::model::{
    codec::{Put, Reader, malformed},
    error::{Error, Result},
    ids::BlobId,
    label::Label,
    limits,
    path::ManifestPath,
    time::Timestamp,
    value::{Fields, Value, decode_fields, encode_fields},
};

/// Attributes that are either set or absent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Flag {
    Locked,
    Encrypted,
    Template,
    AllowSecret,
    /// It is written where it is absent, and is each machine's own after that.
    Create,
    /// An imported template whose output nobody could compare with the other tool's.
    Unchecked,
    /// A template that makes no file on a machine where it gives only white space.
    OmitBlank,
    /// A folder recorded only for its tight mode, which goes when its last entry does.
    Parent,
}

impl Flag {
    pub(crate) const ALL: [Self; 8] = [
        Self::Locked,
        Self::Encrypted,
        Self::Template,
        Self::AllowSecret,
        Self::Create,
        Self::Unchecked,
        Self::OmitBlank,
        Self::Parent,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Locked => "locked",
            Self::Encrypted => "encrypted",
            Self::Template => "template",
            Self::AllowSecret => "allow_secret",
            Self::Create => "create",
            Self::Unchecked => "unchecked",
            Self::OmitBlank => "omit_blank",
            Self::Parent => "parent",
        }
    }
}

pub(crate) const ONLY: &str = "only";
pub(crate) const NEVER: &str = "never";
pub(crate) const PLAINTEXT_HASH: &str = "plaintext_hash";
/// For a link whose target lies in the root: what the root was where the link was recorded.
pub(super) const HOME: &str = "home";
/// For a .gitignore that was recorded in a work tree. It holds on machines that have no `.git` too.
pub(crate) const IN_WORK_TREE: &str = "in_work_tree";
/// The names that manifest.yaml uses for the fixed parts, which no attribute may take.
const FIXED_FIELDS: [&str; 6] = ["path", "type", "hash", "mode", "target", "updated"];

/// Permission bits. The set-id and sticky bits are stored if given, but never applied.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Mode(u16);

impl Mode {
    pub(crate) const FILE: Self = Self(0o644);
    pub(crate) const FOLDER: Self = Self(0o755);
    pub(crate) const LINK: Self = Self(0o777);

    pub(crate) fn from_disk(mode: u32) -> Self {
        Self((mode & 0o777) as u16)
    }

    pub(crate) fn bits(self) -> u32 {
        u32::from(self.0) & 0o777
    }

    /// Whether not even its owner may write.
    pub(crate) fn is_read_only(self) -> bool {
        self.0 & 0o200 == 0
    }

    /// Whether it lacks a permission that `other` has.
    pub(crate) fn withholds_from(self, other: Self) -> bool {
        other.bits() & !self.bits() != 0
    }

    /// The four octal digits, as `Display` gives them but without allocating.
    pub(crate) fn digits(self) -> [u8; 4] {
        [9, 6, 3, 0].map(|shift| b'0' + (self.0 >> shift & 7) as u8)
    }
}

impl FromStr for Mode {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match u16::from_str_radix(text.strip_prefix("0o").unwrap_or(text), 8) {
            Ok(bits @ ..=0o7777) => Ok(Self(bits)),
            _ => {
                Err(Error::invalid(format!("\"{text:.20}\" is not a mode"), "write it as \"0644\""))
            }
        }
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04o}", self.0)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Content {
    File(BlobId),
    Directory,
    Link(Arc<str>),
}

impl Content {
    pub(crate) fn type_name(&self) -> &'static str {
        match self {
            Self::File(_) => "file",
            Self::Directory => "directory",
            Self::Link(_) => "link",
        }
    }

    pub(crate) fn link(target: &str) -> Result<Self> {
        limits::check("bytes in a link's target", target.len(), limits::PATH_BYTES)?;
        if target.is_empty() || target.contains('\0') {
            return Err(Error::invalid("a link has no usable target", "give it a `target`"));
        }
        Ok(Self::Link(target.into()))
    }
}

/// What is at a path, in the repository or on disk.
#[derive(Debug, Clone, Eq)]
pub(crate) struct Version {
    pub(crate) content: Content,
    pub(crate) mode: Mode,
}

/// Compares as a disk would show it: a link's mode and the set-id bits do not count.
impl PartialEq for Version {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.content == other.content
            && (self.mode.bits() == other.mode.bits() || matches!(self.content, Content::Link(_)))
    }
}

impl Version {
    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        match &self.content {
            Content::File(hash) => {
                out.push(b'f');
                out.extend_from_slice(&hash.0);
            }
            Content::Directory => out.push(b'd'),
            Content::Link(target) => {
                out.push(b'l');
                out.put_text(target);
            }
        }
        out.extend_from_slice(&self.mode.0.to_le_bytes());
    }

    #[inline]
    pub(crate) fn decode(from: &mut Reader) -> Result<Self> {
        let content = match from.byte()? {
            b'f' => Content::File(BlobId(from.hash()?)),
            b'd' => Content::Directory,
            b'l' => Content::link(from.text()?)?,
            _ => return Err(malformed("an unknown type of entry")),
        };
        match u16::from_le_bytes(from.array()?) {
            bits @ ..=0o7777 => Ok(Self { content, mode: Mode(bits) }),
            _ => Err(malformed("a mode is out of range")),
        }
    }
}

/// A tracked file, folder or link. It serialises with the field names of manifest.yaml.
#[derive(Debug, Clone, Eq)]
pub struct Entry {
    pub(crate) path: ManifestPath,
    pub(crate) version: Version,
    pub(crate) updated: Timestamp,
    /// `None` when empty, as most are.
    attributes: Option<Arc<Fields>>,
}

impl PartialEq for Entry {
    fn eq(&self, other: &Self) -> bool {
        self.path == other.path && self.updated == other.updated && self.same_state(other)
    }
}

static NO_FIELDS: Fields = Fields::new();

impl Entry {
    pub(crate) fn new(path: ManifestPath, version: Version, updated: Timestamp) -> Self {
        Self { path, version, updated, attributes: None }
    }

    /// Where it belongs.
    pub fn path(&self) -> &ManifestPath {
        &self.path
    }

    /// `file`, `directory` or `link`.
    pub fn type_name(&self) -> &'static str {
        self.version.content.type_name()
    }

    /// Its mode, as four octal digits.
    pub fn mode(&self) -> String {
        self.version.mode.to_string()
    }

    /// The blob that holds a file's content.
    pub fn blob(&self) -> Option<BlobId> {
        if let Content::File(hash) = self.version.content { Some(hash) } else { None }
    }

    /// Where a link points.
    pub fn target(&self) -> Option<&str> {
        if let Content::Link(target) = &self.version.content { Some(target) } else { None }
    }

    /// When it was last edited, or else when it was added.
    pub fn updated(&self) -> Timestamp {
        self.updated
    }

    /// Whether its blob is ciphertext.
    pub fn is_encrypted(&self) -> bool {
        self.is(Flag::Encrypted)
    }

    /// What sets it apart, for people: `locked`, `encrypted`, `only:os:linux` and the like.
    pub fn traits(&self) -> Vec<String> {
        let flags =
            Flag::ALL.into_iter().filter(|&flag| self.is(flag)).map(|flag| flag.name().into());
        let labels = |list| self.labels(list).map(move |label| format!("{list}:{label}"));
        flags.chain(labels(ONLY)).chain(labels(NEVER)).collect()
    }

    /// The same at another path. An encrypted one does not open there until its hash is made anew.
    pub(crate) fn at(&self, path: &ManifestPath) -> Self {
        Self { path: path.clone(), ..self.clone() }
    }

    pub(crate) fn is_directory(&self) -> bool {
        self.version.content == Content::Directory
    }

    /// Equal in everything but path and time.
    pub(crate) fn same_state(&self, other: &Self) -> bool {
        self.version.content == other.version.content
            && self.version.mode == other.version.mode
            && self.attributes == other.attributes
    }

    /// Whether its blob is not simply its file's content.
    #[inline]
    pub(crate) fn is_opaque(&self) -> bool {
        self.is(Flag::Encrypted) || self.is(Flag::Template)
    }

    /// Whether both are encrypted or neither is, and likewise a template.
    pub(crate) fn same_form(&self, other: &Self) -> bool {
        [Flag::Encrypted, Flag::Template].iter().all(|&flag| self.is(flag) == other.is(flag))
    }

    /// The blob of a file that is stored in the clear.
    pub(crate) fn plain_blob(&self) -> Option<BlobId> {
        self.blob().filter(|_| !self.is_encrypted())
    }

    /// Takes another entry's content, with the attributes that say how to read it.
    pub(crate) fn take_content_of(&mut self, other: &Self) {
        self.version.content = other.version.content.clone();
        for name in [PLAINTEXT_HASH, HOME, Flag::Encrypted.name(), Flag::Template.name()] {
            self.set_attribute(name, other.attributes().get(name).cloned());
        }
    }

    pub(crate) fn attributes(&self) -> &Fields {
        self.attributes.as_deref().unwrap_or(&NO_FIELDS)
    }

    pub(crate) fn set_attributes(&mut self, attributes: Fields) {
        self.attributes = (!attributes.is_empty()).then(|| Arc::new(attributes));
    }

    pub(crate) fn set_attribute(&mut self, name: &str, value: Option<Value>) {
        if self.attributes().get(name) == value.as_ref() {
            return;
        }
        let mut attributes = self.attributes().clone();
        match value {
            Some(value) => attributes.insert(name.to_owned(), value),
            None => attributes.remove(name),
        };
        self.set_attributes(attributes);
    }

    #[inline]
    pub(crate) fn is(&self, flag: Flag) -> bool {
        self.attributes.as_ref().is_some_and(|fields| fields.contains_key(flag.name()))
    }

    pub(crate) fn set(&mut self, flag: Flag, on: bool) {
        self.set_attribute(flag.name(), on.then_some(Value::Bool(true)));
    }

    /// The labels of the list `only` or `never`.
    pub(crate) fn labels(&self, list: &str) -> impl Iterator<Item = &str> + use<'_> {
        self.attributes().get(list).map_or(&[][..], Value::items).iter().filter_map(Value::as_text)
    }

    /// The labels of both lists.
    pub(crate) fn all_labels(&self) -> impl Iterator<Item = Label> {
        self.labels(ONLY).chain(self.labels(NEVER)).map(Label::read)
    }

    pub(crate) fn set_labels(&mut self, list: &str, labels: &[String]) {
        self.set_attribute(list, (!labels.is_empty()).then(|| Value::texts(labels)));
    }

    pub(crate) fn plaintext_hash(&self) -> Option<&str> {
        self.attributes().get(PLAINTEXT_HASH)?.as_text()
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.put_text(self.path.as_str());
        self.version.encode(out);
        out.put_time(self.updated);
        encode_fields(self.attributes(), out);
    }

    #[inline]
    pub(crate) fn decode(from: &mut Reader) -> Result<Self> {
        let mut entry = Self::new(from.text()?.parse()?, Version::decode(from)?, from.time()?);
        let attributes = decode_fields(from)?;
        if !attributes.is_empty() {
            if !attributes.iter().all(|(name, value)| is_well_formed(name, value)) {
                return Err(malformed("an attribute has the wrong form").about(&entry.path));
            }
            entry.set_attributes(attributes);
        }
        Ok(entry)
    }

    /// The entry as a setting holds it: a conflict's other version, say.
    pub(crate) fn to_value(&self) -> Value {
        let mut fields = vec![
            ("path", Value::text(&self.path)),
            ("type", Value::text(self.type_name())),
            ("mode", Value::text(self.version.mode)),
            ("updated", Value::text(self.updated)),
        ];
        if let Some(hash) = self.blob() {
            fields.push(("blob", Value::text(hash)));
        }
        if let Some(target) = self.target() {
            fields.push(("target", Value::text(target)));
        }
        if let Some(attributes) = self.attributes.as_deref() {
            fields.push(("attributes", Value::Map(attributes.clone())));
        }
        Value::map(fields)
    }

    pub(crate) fn from_value(value: &Value) -> Option<Self> {
        let content = match value.text_at("type")? {
            "file" => Content::File(value.text_at("blob")?.parse().ok()?),
            "link" => Content::link(value.text_at("target")?).ok()?,
            "directory" => Content::Directory,
            _ => return None,
        };
        let version = Version { content, mode: value.text_at("mode")?.parse().ok()? };
        let path = value.text_at("path")?.parse().ok()?;
        let mut entry = Self::new(path, version, value.text_at("updated")?.parse().ok()?);
        let attributes = value.get("attributes").and_then(Value::as_map).unwrap_or(&NO_FIELDS);
        entry.set_attributes(attributes.clone());
        attributes.iter().all(|(name, value)| is_well_formed(name, value)).then_some(entry)
    }
}

/// Known attributes have one form each, which reads back the same from manifest.yaml.
fn is_well_formed(name: &str, value: &Value) -> bool {
    match name {
        ONLY | NEVER => {
            !value.items().is_empty() && value.items().iter().all(|label| label.as_text().is_some())
        }
        PLAINTEXT_HASH => value.as_text().is_some_and(|hash| !hash.is_empty()),
        _ if Flag::ALL.iter().any(|flag| flag.name() == name) => *value == Value::Bool(true),
        _ => !FIXED_FIELDS.contains(&name),
    }
}

impl serde::Serialize for Entry {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        use serde::ser::SerializeMap;
        let mut map = to.serialize_map(None)?;
        map.serialize_entry("path", &self.path)?;
        map.serialize_entry("type", self.type_name())?;
        map.serialize_entry("hash", &self.blob())?;
        map.serialize_entry("mode", &self.mode())?;
        map.serialize_entry("target", &self.target())?;
        map.serialize_entry("updated", &self.updated)?;
        for flag in [Flag::Locked, Flag::Encrypted, Flag::Template] {
            map.serialize_entry(flag.name(), &self.is(flag))?;
        }
        for flag in [Flag::Create, Flag::Unchecked].into_iter().filter(|&flag| self.is(flag)) {
            map.serialize_entry(flag.name(), &true)?;
        }
        for list in [ONLY, NEVER] {
            map.serialize_entry(list, &self.labels(list).collect::<Vec<_>>())?;
        }
        map.end()
    }
}

/// How a plaintext hash starts if it is keyed: `keyed:KEY_ID:HASH`.
pub(crate) const KEYED: &str = "keyed:";

/// The id of the data key that a keyed plaintext hash names. The Go program's hashes name none.
pub(crate) fn key_named_in(plaintext_hash: &str) -> Option<&str> {
    plaintext_hash.strip_prefix(KEYED)?.split(':').next()
}
