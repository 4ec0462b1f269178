//! An entry's content, in whichever form a command needs: stored, in the clear, or as its file.

use std::sync::Arc;

use super::{
    buffer::BlobBuffer,
    gate::{Gate, whole},
    keyring::Keyring,
    renderer::Renderer,
};
use crate::{
    garden::workspace::Workspace,
    machine::{Base, Memory},
    model::{
        BlobId, Code, Content, Entry, Error, Flag, Manifest, ManifestPath, PLAINTEXT_HASH, Result,
        Settings, Texts, Value, Version, key_named_in, limits,
        merge::{NO_KEY, TOO_LARGE, VERSION_GONE},
    },
    platform::Stat,
    safeguard::Safeguard,
    secrets::Key,
    worktree::Payload,
};

/// What sealing adds to a file's size: a nonce and a tag.
const SEALING_BYTES: u64 = 40;

/// The four parts that content passes through. A step that needs only one is handed that one.
pub(crate) struct Contents<'w> {
    workspace: &'w Workspace,
    pub(crate) blobs: Arc<BlobBuffer>,
    pub(crate) gate: Arc<Gate<'w>>,
    pub(crate) keyring: Keyring<'w>,
    pub(crate) renderer: Renderer<'w>,
}

impl<'w> Contents<'w> {
    pub(crate) fn new(workspace: &'w Workspace, manifest: &Manifest, memory: &Memory) -> Self {
        let blobs = Arc::new(BlobBuffer::new(&workspace.repository));
        let gate = Arc::new(Gate::new(&workspace.machine, blobs.clone()));
        let keyring = Keyring::new(workspace, &manifest.settings);
        let renderer = Renderer::new(workspace, blobs.clone(), gate.clone(), manifest, memory);
        Self { workspace, blobs, gate, keyring, renderer }
    }

    /// For reading entries of any revision: the head's slots lead to all the older keys.
    pub(crate) fn for_reading(workspace: &'w Workspace) -> Result<Self> {
        Ok(Self::new(workspace, &workspace.state()?.manifest, &Memory::default()))
    }

    /// A version as a base remembers it for an opaque entry, so that no bare hash of a secret is
    /// written down, even here.
    pub(crate) fn keyed_version(&self, version: &Version) -> Result<Version> {
        let Content::File(hash) = version.content else { return Ok(version.clone()) };
        Ok(Version {
            content: Content::File(self.workspace.machine.local_key()?.keyed_id(hash)),
            mode: version.mode,
        })
    }

    /// The base for an entry that the disk shows as `version`.
    pub(crate) fn base(&self, entry: Entry, version: Version, stat: Option<Stat>) -> Result<Base> {
        let inputs = self.renderer.inputs_of(&entry)?;
        let version = if entry.is_opaque() { self.keyed_version(&version)? } else { version };
        let mut base = Base::new(entry, version, stat);
        if let Some(shown) = &mut base.shown {
            shown.inputs = inputs;
        }
        Ok(base)
    }

    /// Gives an entry `source` as its content, encrypted if the entry is.
    pub(crate) fn with_source(&self, entry: Entry, source: &[u8]) -> Result<Entry> {
        if !entry.is_encrypted() {
            return self.sealed(entry, source, None);
        }
        // Learn it first, since it is a secret even if no key is at hand.
        self.gate.learn_secret(&entry.path, source)?;
        self.sealed(entry, source, Some(&self.keyring.trusted_key()?))
    }

    /// An entry that is in the clear, encrypted.
    pub(crate) fn encrypted(&self, plain: &Entry) -> Result<Entry> {
        let source = self.read(plain, limits::ENCRYPTED_BYTES)?;
        let mut entry = plain.clone();
        entry.set(Flag::Encrypted, true);
        self.with_source(entry, &source)
    }

    /// An encrypted entry in the clear, for `add --decrypt`.
    pub(crate) fn decrypted(&self, sealed: &Entry) -> Result<Entry> {
        let source = self.read(sealed, limits::ENCRYPTED_BYTES)?;
        let mut entry = sealed.clone();
        entry.set(Flag::Encrypted, false);
        self.gate.fingerprints_mut()?.make_public(entry.path.as_str(), &source)?;
        match self.gate.suspect_for(&entry, &mut whole(&source), &[])? {
            Some(suspicion) => Err(self.not_decrypted(&entry.path, &suspicion.reason())),
            None => self.with_source(entry, &source),
        }
    }

    /// Gives an entry `source` as its content, encrypted under `key` if there is one.
    pub(crate) fn sealed(
        &self,
        mut entry: Entry,
        source: &[u8],
        key: Option<&Key>,
    ) -> Result<Entry> {
        let hash = key.map(|key| Value::Text(key.keyed_hash(&entry.path, source)));
        let blob = match key {
            Some(key) => key.seal(source)?,
            None => source.to_vec(),
        };
        entry.set_attribute(PLAINTEXT_HASH, hash);
        entry.version.content = Content::File(self.blobs.hold(blob));
        Ok(entry)
    }

    /// What the entry's file holds on this machine.
    pub(crate) fn output(&self, entry: &Entry) -> Result<Vec<u8>> {
        let source = self.read(entry, limits::ENCRYPTED_BYTES)?;
        if entry.is(Flag::Template) { self.renderer.render(entry, &source) } else { Ok(source) }
    }

    /// The base for a file that is an edit of what the entry gives on this machine now.
    pub(crate) fn base_of_edit(&self, entry: Entry) -> Base {
        let rendered = || {
            let content = Content::File(BlobId::of(&self.output(&entry)?));
            self.base(entry.clone(), Version { content, mode: entry.version.mode }, None)
        };
        if entry.is(Flag::Template)
            && let Ok(base) = rendered()
        {
            return base;
        }
        Base::edited(entry)
    }

    /// A file entry's content in the clear (for a template, its source), or a link's target.
    pub(crate) fn read(&self, entry: &Entry, limit: u64) -> Result<Vec<u8>> {
        let Some(blob) = entry.blob() else { return Ok(entry.target().unwrap_or("").into()) };
        let stored = self.blobs.read(blob, limit + SEALING_BYTES)?;
        if !entry.is(Flag::Encrypted) {
            return Ok(stored);
        }
        let plain = self.keyring.decrypt(entry, &stored)?;
        self.gate.learn_secret(&entry.path, &plain)?;
        Ok(plain)
    }

    /// What to write to disk for an entry.
    pub(crate) fn payload(&self, entry: &Entry) -> Result<Payload> {
        Ok(match &self.workspace.version_here(entry).content {
            Content::Directory => Payload::Folder,
            Content::Link(target) => Payload::Link(target.as_ref().into()),
            Content::File(_) if entry.is_opaque() => Payload::Bytes(self.output(entry)?),
            Content::File(blob) => {
                self.blobs.get(*blob).map_or(Payload::Blob(*blob), Payload::Bytes)
            }
        })
    }

    /// The error for a file that the gate does not let in.
    pub(crate) fn held_back(&self, path: &ManifestPath, reason: &str) -> Error {
        let path = path.quoted();
        let set_up = if self.keyring.settings().has_encryption() {
            ""
        } else {
            "`sg encrypt init`, and then "
        };
        let hint = format!(
            "{set_up}`sg add --encrypt {path}` stores it encrypted; `sg add --allow-secret {path}` as it is, from now on"
        );
        Error::new(Code::Secret, format!("it is held back: {reason}"), hint)
    }

    /// The same where its user has asked for it in the clear.
    pub(crate) fn not_decrypted(&self, path: &ManifestPath, reason: &str) -> Error {
        let hint =
            format!("`sg add --decrypt --allow-secret {}` stores it as it is", path.quoted());
        self.held_back(path, reason).with_hint(hint)
    }

    /// A template entry's source, with the edit of its file carried back.
    pub(crate) fn carry_back(
        &self,
        entry: &Entry,
        base: Option<&Base>,
        edited: &[u8],
    ) -> Result<Vec<u8>> {
        let base = base.filter(|_| Safeguard::EditedRendering.is_on());
        let source = self.read(base.map_or(entry, |base| &base.entry), limits::TEXT_BYTES)?;
        self.renderer.carry_back(&entry.path, source, base, edited)
    }

    /// Learns the secrets in a template's file, if that is still what its base was rendered to.
    pub(crate) fn learn_output_unrendered(&self, base: Option<&Base>, file: &[u8]) -> Result<()> {
        let is_untouched = |base: &&Base| self.renderer.is_rendering_of(base, file) == Some(true);
        let Some(base) = base.filter(is_untouched) else { return Ok(()) };
        let source = self.read(&base.entry, limits::TEXT_BYTES)?;
        self.renderer.learn_output(base.path(), &source, file)
    }
}

impl Texts for Contents<'_> {
    fn load(&self, entry: &Entry) -> Result<Result<Vec<u8>, &'static str>> {
        self.read(entry, limits::TEXT_BYTES).map(Ok).or_else(|error| match error.code() {
            Code::TooLarge => Ok(Err(TOO_LARGE)),
            Code::Purged | Code::Damaged => Ok(Err(VERSION_GONE)),
            code if code.is_lack_of_key() => Ok(Err(NO_KEY)),
            _ => Err(error),
        })
    }

    fn can_seal(&self) -> Result<bool> {
        Ok(self.keyring.key_at_hand()?.is_some())
    }

    /// The blob stays as it is. Only its hash, which covers the path, is made anew.
    fn moved(&self, entry: &Entry, to: &ManifestPath) -> Result<Option<Entry>> {
        let mut moved = entry.at(to);
        if !entry.is_encrypted() {
            return Ok(Some(moved));
        }
        let plain = match self.read(entry, limits::ENCRYPTED_BYTES) {
            Err(error)
                if error.code().is_lack_of_key()
                    || matches!(error.code(), Code::Purged | Code::Damaged) =>
            {
                return Ok(None);
            }
            plain => plain?,
        };
        // The Go program's hashes name no key, and cover no path.
        if let Some(id) = entry.plaintext_hash().and_then(key_named_in) {
            let Some(key) = self.keyring.with_keys(|ring| ring.keys.get(id).cloned())? else {
                return Ok(None);
            };
            moved.set_attribute(PLAINTEXT_HASH, Some(Value::Text(key.keyed_hash(to, &plain))));
        }
        Ok(Some(moved))
    }

    fn use_settings(&self, settings: &Settings) {
        self.keyring.use_settings(settings);
    }

    fn save(&self, entry: Entry, bytes: &[u8]) -> Result<Entry> {
        self.with_source(entry, bytes)
    }
}
