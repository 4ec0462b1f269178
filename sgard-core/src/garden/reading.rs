//! Reads one path into an entry, in the form that the entry is to have.

use std::{io::Read, path::Path};

use super::{AddOptions, capture::Wanted, forms::check_for_secrets, survey::Surveyor};
use crate::{
    BlobId, Code, Error, Result, Timestamp,
    error::IoContext,
    limits,
    machine::Base,
    manifest::{Content, Entry, Flag, Mode, Version, entry::PLAINTEXT_HASH},
    store::Batch,
    tree::{Found, Sight, Stat},
};

pub(super) struct Captured {
    pub(super) entry: Entry,
    pub(super) found: Found,
    pub(super) base: Base,
}

pub(super) struct Reading<'a> {
    pub(super) surveyor: Surveyor<'a>,
    pub(super) batch: &'a dyn Batch,
    pub(super) traits: &'a AddOptions,
    /// Whether content goes to the workbench: it may not be needed, or be read back for a merge.
    pub(super) holding: bool,
    pub(super) now: Timestamp,
}

/// Tells a failure to read the user's file from a failure to store it.
struct Watched<'a> {
    file: &'a mut std::fs::File,
    failed: bool,
}

impl Read for Watched<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.file.read(buffer).inspect_err(|_| self.failed = true)
    }
}

fn read_whole(source: &mut dyn Read, stat: Stat, name: &Path) -> Result<Vec<u8>> {
    limits::check("bytes to encrypt or render", stat.size as usize, limits::ENCRYPTED_BYTES)?;
    let mut bytes = Vec::with_capacity(stat.size as usize + 1);
    source.read_to_end(&mut bytes).doing("read", name).map(|_| bytes)
}

impl Reading<'_> {
    /// The outer error is the repository's, and ends the command. The inner one is the file's.
    pub(super) fn capture(&self, wanted: &Wanted) -> Result<Result<Captured>> {
        let (mut entry, mut storing_failed) = (self.shape(wanted), None);
        let as_folder =
            self.traits.folder_only || wanted.like.as_ref().is_some_and(Entry::is_directory);
        let folder = as_folder.then(|| self.surveyor.look(&wanted.path, true)).transpose();
        let found = folder.and_then(|folder| match folder.filter(Found::is_folder) {
            Some(folder) => Ok(folder),
            None => {
                Found::look_with(self.surveyor.guard().locate(&wanted.path)?, |file, stat, name| {
                    if entry.is_opaque() {
                        let bytes = read_whole(file, stat, name)?;
                        entry = self.store_opaque(entry.clone(), wanted.like.as_ref(), &bytes)?;
                        return Ok(BlobId::of(&bytes));
                    }
                    let mut source = Watched { file, failed: false };
                    let stored = self.store_plain(&entry, &mut source, stat, name);
                    stored.inspect_err(|error| {
                        storing_failed =
                            (!source.failed && error.code() != Code::Secret).then(|| error.clone())
                    })
                })
            }
        });
        storing_failed.map_or_else(
            || Ok(found.and_then(|found| self.describe(entry, wanted.like.as_ref(), found))),
            Err,
        )
    }

    /// The entry with the attributes that it is to have, but not yet its content.
    fn shape(&self, Wanted { path, like }: &Wanted) -> Entry {
        let blank = || {
            Entry::new(
                path.clone(),
                Version { content: Content::Directory, mode: Mode::FILE },
                self.now,
            )
        };
        let mut entry = like.clone().unwrap_or_else(blank);
        // A template's secrets are fetched, so its source may be in the clear.
        let was_secret = !entry.is(Flag::Template) && self.surveyor.memory.is_secret(path);
        entry.set(
            Flag::Encrypted,
            (entry.is(Flag::Encrypted) || self.traits.encrypt || was_secret)
                && !self.traits.decrypt,
        );
        entry.set(Flag::Template, entry.is(Flag::Template) || self.traits.template);
        entry.set(Flag::AllowSecret, entry.is(Flag::AllowSecret) || self.traits.allow_secret);
        entry
    }

    /// Holds back a copy of a secret file under a new name, as a rename or a backup makes.
    fn check_for_copy(&self, entry: &Entry, bytes: &[u8]) -> Result<()> {
        let Surveyor { memory, bases, manifest, workbench, .. } = &self.surveyor;
        if memory.secrets.is_empty()
            || bytes.is_empty()
            || self.traits.decrypt
            || manifest.entries.get(entry.path.as_str()).is_some()
        {
            return Ok(());
        }
        let veiled = workbench
            .veiled(&Version { content: Content::File(BlobId::of(bytes)), mode: Mode::FILE })?
            .content;
        let mut secrets = memory.secrets.iter().filter_map(|path| bases.get(path.as_str()));
        let Some(original) = secrets.find(|base| base.version_on_disk().content == veiled) else {
            return Ok(());
        };
        let hint = format!(
            "`sg add --encrypt {0}` stores it encrypted; `sg add --allow-secret {0}` as it is",
            entry.path.quoted()
        );
        Err(Error::new(
            Code::Secret,
            format!("it is held back: it is a copy of the secret {}", original.path()),
            hint,
        ))
    }

    fn store_plain(
        &self,
        entry: &Entry,
        source: &mut dyn Read,
        stat: Stat,
        name: &Path,
    ) -> Result<BlobId> {
        let inspect = |bytes: &[u8]| {
            if entry.is(Flag::AllowSecret) {
                Ok(())
            } else {
                self.check_for_copy(entry, bytes)
                    .and_then(|()| check_for_secrets(&entry.path, bytes))
            }
        };
        if !self.holding || stat.size > limits::TEXT_BYTES {
            return self.batch.put_stream(source, stat.size, name, &inspect);
        }
        let bytes = read_whole(source, stat, name)?;
        inspect(&bytes).map(|()| self.surveyor.workbench.hold(bytes))
    }

    fn store_opaque(&self, entry: Entry, like: Option<&Entry>, bytes: &[u8]) -> Result<Entry> {
        let (workbench, path) = (self.surveyor.workbench, &entry.path);
        // Content that has not changed keeps its blob, which spares the key and a new revision.
        let same_form = like.filter(|like| {
            [Flag::Encrypted, Flag::Template].iter().all(|&flag| like.is(flag) == entry.is(flag))
        });
        let on_disk = workbench
            .veiled(&Version { content: Content::File(BlobId::of(bytes)), mode: Mode::FILE })?
            .content;
        let unchanged = |base: &Base| {
            same_form.is_some_and(|like| like.blob() == base.entry.blob())
                && base.version_on_disk().content == on_disk
        };
        if self.surveyor.bases.get(path.as_str()).is_some_and(unchanged) {
            return Ok(entry);
        }
        let source = match like.filter(|like| like.is(Flag::Template)) {
            Some(template) => workbench.carry_back(template, bytes)?,
            None if entry.is(Flag::Template) => {
                workbench.trust_template(path, bytes)?;
                let hint = "correct the file, or set a value with `sg config set data.NAME VALUE`; then add it again";
                workbench.render(path, bytes).map_err(|error| {
                    if error.code() == Code::Invalid { error.with_hint(hint) } else { error }
                })?;
                bytes.to_vec()
            }
            None => bytes.to_vec(),
        };
        if !entry.is(Flag::Encrypted) && !entry.is(Flag::AllowSecret) {
            check_for_secrets(path, &source)?;
        }
        let only_by_memory = !self.traits.encrypt
            && like.is_none_or(|like| !like.is(Flag::Encrypted))
            && entry.is(Flag::Encrypted);
        let why = "it has held secrets here, so it is recorded only encrypted, unless you add it with --decrypt";
        workbench
            .with_source(entry, &source)
            .map_err(|error| if only_by_memory { error.about(why) } else { error })
    }

    fn describe(&self, mut entry: Entry, like: Option<&Entry>, found: Found) -> Result<Captured> {
        let mut version = match &found.sight {
            Sight::Present(version, _) => version.clone(),
            Sight::Absent => {
                return Err(Error::new(
                    Code::Skipped,
                    "it vanished before it was read",
                    "run the command again if it comes back",
                ));
            }
            Sight::Unsupported(why, _) => {
                return Err(Error::new(
                    Code::Skipped,
                    *why,
                    "only files, folders and links with UTF-8 names are tracked",
                ));
            }
        };
        // A disk without modes shows one of its own, which is no change that anybody made.
        let base = self.surveyor.bases.get(entry.path.as_str());
        if let Some(base) = base.filter(|base| {
            base.version_on_disk().mode == version.mode
                && base.entry.type_name() == version.content.type_name()
        }) {
            version.mode = base.entry.version.mode;
        }
        match version.content {
            Content::File(_) if entry.is_opaque() => {
                version.content = entry.version.content.clone()
            }
            Content::File(_) => {}
            _ => [Flag::Encrypted, Flag::Template, Flag::AllowSecret]
                .into_iter()
                .for_each(|flag| entry.set(flag, false)),
        }
        if !entry.is(Flag::Encrypted) {
            entry.set_attribute(PLAINTEXT_HASH, None);
        }
        if version.content != Content::Directory || self.traits.folder_only {
            entry.set(Flag::Parent, false);
        }
        (entry.version, entry.updated) = match like.filter(|like| like.version == version) {
            Some(like) => (like.version.clone(), like.updated),
            None => (version, self.now),
        };
        Ok(Captured { base: self.surveyor.agree(entry.clone(), &found)?, entry, found })
    }
}
