//! Between an entry's blob and its file: decrypting and rendering on the way out, and on the way
//! in carrying an edit back, looking for secrets, and encrypting.

use std::path::PathBuf;

use super::workbench::Workbench;
use crate::{
    BlobId, Code, Entry, Error, ManifestPath, Result, Run, disk, limits,
    machine::{Base, config::SECRET_COMMAND},
    manifest::{Content, Flag, Version, entry::PLAINTEXT_HASH},
    secrets::{Key, Ring, find_secret},
    template::{self, Secrets, Stop},
    text,
    tree::Stat,
    value::Value,
};

/// One for each distinct name that a template may ask for.
const MOST_SECRETS: usize = 100;

impl Entry {
    /// Whether its blob is not simply its file's content.
    #[inline]
    pub(crate) fn is_opaque(&self) -> bool {
        self.is(Flag::Encrypted) || self.is(Flag::Template)
    }
}

pub(super) fn check_for_secrets(path: &ManifestPath, bytes: &[u8]) -> Result<()> {
    let Some((what, line)) = find_secret(bytes) else { return Ok(()) };
    let hint = format!(
        "`sg add --encrypt {0}` stores it encrypted; `sg add --allow-secret {0}` as it is, from now on",
        path.quoted()
    );
    Err(Error::new(
        Code::Secret,
        format!("it is held back: line {line} seems to have {what}"),
        hint,
    ))
}

impl Workbench<'_> {
    /// A version as a base remembers it for an opaque entry, so that no bare hash of a secret is
    /// written down, even here.
    pub(super) fn veiled(&self, version: &Version) -> Result<Version> {
        let Content::File(hash) = version.content else { return Ok(version.clone()) };
        Ok(Version {
            content: Content::File(BlobId(self.garden.local_key()?.mac("sgard base", &[&hash.0]))),
            mode: version.mode,
        })
    }

    /// The base for an entry that the disk shows as `version`.
    pub(super) fn base(&self, entry: Entry, version: Version, stat: Option<Stat>) -> Result<Base> {
        let (inputs, version) = (
            self.inputs_of(&entry)?,
            if entry.is_opaque() { self.veiled(&version)? } else { version },
        );
        let mut base = Base::new(entry, version, stat);
        base.shown.iter_mut().for_each(|shown| shown.inputs = inputs);
        Ok(base)
    }

    fn pin_file(&self) -> Result<PathBuf> {
        Ok(self.garden.checkout()?.file("data-key"))
    }

    /// The id of the data key that this machine trusts.
    pub(super) fn pinned(&self) -> Result<Option<String>> {
        let text = text::read_text(&self.pin_file()?)?;
        Ok(text.map(|text| text.lines().last().unwrap_or("").to_owned()))
    }

    pub(super) fn pin(&self, key: &Key) -> Result<()> {
        if self.garden.dry_run || self.pinned()? == Some(key.id()) {
            return Ok(());
        }
        disk::write_private(
            &self.pin_file()?,
            format!("sgard data-key 1\n{}\n", key.id()).as_bytes(),
        )
    }

    pub(super) fn with_keys<T>(&self, pick: impl Fn(&Ring) -> Option<T>) -> Result<Option<T>> {
        self.garden.vault.find(&self.garden.context, &self.settings(), pick)
    }

    /// The key to encrypt under.
    pub(super) fn trusted_key(&self) -> Result<Key> {
        let pin = self.pinned()?;
        let key = self.with_keys(|ring| ring.trusted(pin.as_deref()).cloned())?.ok_or_else(|| {
            let message = "the data key that opens here is not the one this machine trusts, nor vouched for by it, so nothing is encrypted under it";
            let hint = "if the passphrase changed, give the new one; if you replaced the key yourself, run `sg encrypt trust-key`; otherwise suspect the daemon";
            Error::new(Code::UntrustedKey, message, hint)
        })?;
        self.pin(&key).map(|()| key)
    }

    pub(super) fn decrypt(&self, entry: &Entry, sealed: &[u8]) -> Result<Vec<u8>> {
        let (claimed, pin) = (entry.plaintext_hash().unwrap_or(""), self.pinned()?);
        let named = Key::named_in(claimed);
        let opened = self.with_keys(|ring| {
            let keys: Vec<&Key> = named.map_or_else(
                || ring.keys.values().collect(),
                |id| ring.keys.get(id).into_iter().collect(),
            );
            let plaintext = keys.iter().find_map(|key| {
                let expected = |plain: &Vec<u8>| {
                    if named.is_some() {
                        key.keyed_hash(&entry.path, plain)
                    } else {
                        BlobId::of(plain).to_string()
                    }
                };
                key.open(sealed).filter(|plain| expected(plain) == claimed)
            });
            (!keys.is_empty()).then(|| (plaintext, ring.trusted(pin.as_deref()).cloned()))
        })?;
        let hint = "if two machines changed the passphrase at once, give the other in SGARD_NEW_PASSPHRASE and run `sg encrypt rotate-dek`; else `sg encrypt add-key` again";
        let (plaintext, trusted) = opened.ok_or_else(|| {
            Error::new(
                Code::NoKey,
                "it is encrypted under a key that does not open here, so it is skipped",
                hint,
            )
        })?;
        trusted.iter().try_for_each(|key| self.pin(key))?;
        plaintext.ok_or_else(|| {
            let hint = format!(
                "`sg log {0}` shows who changed it; `sg add {0}` records a good copy",
                entry.path.quoted()
            );
            Error::new(
                Code::Damaged,
                "its encrypted content has been altered, or belongs to another path or key",
                hint,
            )
        })
    }

    /// Gives an entry `source` as its content, encrypted if the entry is.
    pub(super) fn with_source(&self, entry: Entry, source: &[u8]) -> Result<Entry> {
        let key = entry.is(Flag::Encrypted).then(|| self.trusted_key()).transpose()?;
        self.sealed(entry, source, key.as_ref())
    }

    pub(super) fn sealed(
        &self,
        mut entry: Entry,
        source: &[u8],
        key: Option<&Key>,
    ) -> Result<Entry> {
        entry.set_attribute(
            PLAINTEXT_HASH,
            key.map(|key| Value::Text(key.keyed_hash(&entry.path, source))),
        );
        entry.version.content = Content::File(
            self.hold(key.map_or_else(|| Ok(source.to_vec()), |key| key.seal(source))?),
        );
        Ok(entry)
    }

    /// What the entry's file holds on this machine.
    pub(super) fn output(&self, entry: &Entry) -> Result<Vec<u8>> {
        let source = self.read(entry, limits::ENCRYPTED_BYTES)?;
        if entry.is(Flag::Template) {
            self.render(&entry.path, &source).map(|(output, _)| output)
        } else {
            Ok(source)
        }
    }

    /// What is approved when a template is trusted to ask for secrets.
    pub(super) fn template_mark(&self, path: &ManifestPath, source: &[u8]) -> Result<String> {
        Ok(hex::encode(
            self.garden.local_key()?.mac("sgard template", &[path.as_str().as_bytes(), source]),
        ))
    }

    /// For a source that was written on this machine.
    pub(super) fn trust_template(&self, path: &ManifestPath, source: &[u8]) -> Result<()> {
        if template::may_ask_for_secrets(source) {
            let mark = self.template_mark(path, source)?;
            self.learned().trusted.insert(mark);
        }
        Ok(())
    }

    /// Renders again for each secret that is asked for, so that the template itself runs nothing.
    pub(super) fn render(&self, path: &ManifestPath, source: &[u8]) -> Result<(Vec<u8>, Secrets)> {
        let (inputs, mut secrets) = (self.inputs()?, Secrets::new());
        loop {
            match template::render(source, inputs, &secrets) {
                Ok(output) => {
                    return self
                        .remember_secret_lines(&output, &secrets)
                        .map(|()| (output, secrets));
                }
                Err(Stop::Failed(error)) => {
                    return Err(error
                        .clone()
                        .with_hint(error.hint().replace("PATH", &path.quoted())));
                }
                Err(Stop::NeedsSecret(name)) => {
                    limits::check("secrets in a template", secrets.len() + 1, MOST_SECRETS as u64)?;
                    let mark = self.template_mark(path, source)?;
                    if !self.learned().trusted.contains(&mark) {
                        let message = "the template asks for secrets, and has not been trusted on this machine";
                        return Err(Error::new(
                            Code::Untrusted,
                            message,
                            "read it and approve it with `sg hook trust`, then run `sg restore`",
                        ));
                    }
                    self.learned().secrets.insert(path.clone());
                    secrets.insert(name.clone(), self.fetch_secret(&name)?);
                }
            }
        }
    }

    fn line_mark(&self, line: &str) -> Result<String> {
        Ok(hex::encode(
            &self.garden.local_key()?.mac("sgard line", &[line.trim().as_bytes()])[..16],
        ))
    }

    fn remember_secret_lines(&self, output: &[u8], secrets: &Secrets) -> Result<()> {
        let parts: Vec<&str> = secrets
            .values()
            .flat_map(|secret| secret.lines())
            .filter(|part| !part.trim().is_empty())
            .collect();
        for line in String::from_utf8_lossy(output)
            .lines()
            .filter(|line| parts.iter().any(|part| line.contains(part)))
        {
            let mark = self.line_mark(line)?;
            self.learned().secret_lines.insert(mark);
        }
        Ok(())
    }

    /// Whether a source has gained a line that once held a secret on this machine.
    fn gains_secret_line(&self, old: &[u8], new: &[u8]) -> bool {
        let (old, new) = (String::from_utf8_lossy(old), String::from_utf8_lossy(new));
        let known: std::collections::HashSet<&str> = old.lines().collect();
        let any_known = !self.learned().secret_lines.is_empty();
        any_known
            && new.lines().filter(|line| !known.contains(line)).any(|line| {
                self.line_mark(line).is_ok_and(|mark| self.learned().secret_lines.contains(&mark))
            })
    }

    /// The name goes to the shell as an argument, and never as part of the command.
    fn fetch_secret(&self, name: &str) -> Result<String> {
        let mut fetched = self.fetched_secrets();
        if let Some(secret) = fetched.get(name) {
            return Ok(secret.clone());
        } else if name.starts_with('-') {
            return Err(Error::invalid(
                format!("the secret's name {name:?} could pass for an option"),
                "rename it",
            ));
        }
        let unset = || {
            Error::new(
                Code::NotFound,
                "the template asks for a secret, but no command fetches them here",
                "set one: sg config set secret.command 'pass show'",
            )
        };
        let command = self.garden.machine.config()?.remove(SECRET_COMMAND).ok_or_else(unset)?;
        let script = if command.contains("$1") { command } else { format!("{command} \"$1\"") };
        let output = self
            .garden
            .context
            .frontend
            .run(&Run::for_output(&["sh", "-c", &script, "sh", name], &self.garden.root));
        let output = output.map_err(|error| error.about(format!("the secret {name:?}")))?;
        let text = String::from_utf8(output).map_err(|_| {
            Error::invalid(format!("the secret {name:?} is not UTF-8 text"), "store it in base64")
        })?;
        let secret = text.strip_suffix('\n').unwrap_or(&text).to_owned();
        fetched.insert(name.into(), secret.clone());
        Ok(secret)
    }

    /// The source of a template entry with the edit of its file carried back.
    pub(super) fn carry_back(&self, entry: &Entry, edited: &[u8]) -> Result<Vec<u8>> {
        let source = self.read(entry, limits::TEXT_BYTES)?;
        let (output, secrets) = self.render(&entry.path, &source)?;
        if output == edited {
            return Ok(source);
        }
        let carried = template::carry_back(&source, edited, self.inputs()?, &secrets)
            .filter(|carried| !self.gains_secret_line(&source, carried))
            .ok_or_else(|| drifted(&entry.path))?;
        // Literal lines cannot change which secrets it asks for.
        if !secrets.is_empty() {
            self.trust_template(&entry.path, &carried)?;
        }
        Ok(carried)
    }
}

fn drifted(path: &ManifestPath) -> Error {
    let path = path.quoted();
    Error::new(
        Code::Skipped,
        "it has drifted: the edit cannot be carried back into its template, so the file is kept as it is",
        format!(
            "make the change in the template, with `sg edit {path}`; or drop it with `sg restore {path}`"
        ),
    )
}
