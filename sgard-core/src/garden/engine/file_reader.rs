//! Reads one path into an entry, in the form that the entry is to have.

use std::{
    fs::File,
    io::{Read, Seek},
    path::Path,
};

use super::{pass::CaptureOptions, scan::Scanner};
use crate::{
    disk,
    garden::content::{Feed, Suspicion, drifted, whole},
    machine::Base,
    model::{
        BlobId, Code, Content, Entry, Error, Flag, IN_WORK_TREE, IoContext, ManifestPath, Mode,
        PLAINTEXT_HASH, Result, Timestamp, Value, Version, limits,
    },
    platform::Stat,
    repository::SMALL_FILE,
    safeguard::Safeguard,
    secrets::CredentialScan,
    store::Batch,
    worktree::{Found, OnDisk, is_a_work_trees_ignore_file, read_at_rest, scratch_of},
};

/// A path to read, and the entry whose attributes it is to have.
pub(crate) struct CaptureRequest {
    pub(crate) path: ManifestPath,
    pub(super) like: Option<Entry>,
    /// What the file is an edit of, if it has no base any more.
    pub(super) base: Option<Base>,
    pub(crate) displaces_a_folder: bool,
}

impl CaptureRequest {
    pub(crate) fn new(path: ManifestPath) -> Self {
        Self { path, like: None, base: None, displaces_a_folder: false }
    }

    pub(crate) fn like(entry: &Entry) -> Self {
        Self { like: Some(entry.clone()), ..Self::new(entry.path.clone()) }
    }

    /// An entry for the path with no attributes, and no content yet.
    pub(crate) fn blank(&self, now: Timestamp) -> Entry {
        let nothing = Content::File(BlobId([0; 32]));
        Entry::new(self.path.clone(), Version { content: nothing, mode: Mode::FILE }, now)
    }
}

pub(crate) struct Captured {
    pub(super) entry: Entry,
    pub(super) found: Found,
    pub(super) base: Base,
}

/// Where a plain file's content goes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Destination {
    /// Straight to the repository.
    Batch,
    /// Into memory, since it will be read back for a merge and may not be needed after that.
    Buffer,
}

pub(super) struct FileReader<'a> {
    pub(super) scanner: Scanner<'a>,
    pub(super) batch: &'a dyn Batch,
    pub(super) options: CaptureOptions,
    pub(super) destination: Destination,
    pub(super) now: Timestamp,
}

/// Tells a failure to read the user's file from a failure to store it.
struct WatchedFile<'a> {
    file: &'a mut File,
    failed: bool,
}

impl Read for WatchedFile<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.file.read(buffer).inspect_err(|_| self.failed = true)
    }
}

impl FileReader<'_> {
    /// The outer error is the repository's, and ends the command. The inner one is the file's.
    pub(super) fn capture(&self, request: &CaptureRequest) -> Result<Result<Captured>> {
        let mut entry = self.shape(request);
        let mut storing_failed = None;
        let as_folder =
            self.options.folder_only || request.like.as_ref().is_some_and(Entry::is_directory);
        let folder = if as_folder {
            let found = self.scanner.look_for_folder(&request.path);
            found.map(|found| found.is_folder().then_some(found))
        } else {
            Ok(None)
        };
        let found = folder.and_then(|folder| match folder {
            Some(folder) => Ok(folder),
            None => {
                Found::look_with(self.scanner.guard().locate(&request.path)?, |file, stat, name| {
                    read_at_rest(file, name, |file| {
                        if entry.is_opaque() {
                            let bytes = read_whole(file, stat, name)?;
                            entry = self.store_opaque(entry.clone(), request, &bytes)?;
                            return Ok(BlobId::of(&bytes));
                        }
                        self.store_plain(&entry, file, stat, name)?
                            .inspect_err(|error| storing_failed = Some(error.clone()))
                    })
                })
            }
        });
        match storing_failed {
            Some(error) => Err(error),
            None => Ok(found.and_then(|found| self.describe(entry, request, found))),
        }
    }

    /// The entry with the attributes that it is to have, but not yet its content.
    pub(super) fn shape(&self, request: &CaptureRequest) -> Entry {
        let mut entry = request.like.clone().unwrap_or_else(|| request.blank(self.now));
        entry.set(Flag::Template, entry.is(Flag::Template) || self.options.template);
        entry.set(Flag::AllowSecret, entry.is(Flag::AllowSecret) || self.options.allow_secret);
        let is_secret =
            entry.is_encrypted() || self.options.encrypt || self.scanner.memory.must_seal(&entry);
        entry.set(Flag::Encrypted, is_secret && !self.options.decrypt);
        entry
    }

    /// What the file is an edit of, if that can still be read.
    fn base<'w>(&'w self, request: &'w CaptureRequest) -> Option<&'w Base> {
        let base = request.base.as_ref().or_else(|| self.scanner.bases.get(request.path.as_str()));
        base.filter(|base| {
            !base.entry.is_opaque() || self.scanner.contents.blobs.has_content(&base.entry)
        })
    }

    /// Fails if the content must not be stored in the clear. A new file that is a copy of a secret
    /// stays held however it is edited, since a changed password is just as secret.
    fn admit(&self, entry: &Entry, feed: Feed) -> Result<()> {
        let Scanner { memory, manifest, bases, contents, .. } = &self.scanner;
        let path = &entry.path;
        let tracked = manifest.entries.get(path.as_str());
        let is_new = tracked.is_none() && bases.get(path.as_str()).is_none();
        let is_judged =
            !entry.is_encrypted() && !entry.is(Flag::AllowSecret) && Safeguard::GateIn.is_on();
        if is_new && is_judged && !memory.secrets.is_empty() {
            let original = scratch_of(path).filter(|original| memory.is_secret(original));
            let reason = original
                .map(|original| format!("it is a swap or backup file of the secret {original}"));
            if let Some(reason) = memory.held.get(path).or(reason.as_ref()) {
                return Err(contents.held_back(path, reason));
            }
        }
        let earlier: Vec<&Entry> =
            tracked.into_iter().chain(bases.get(path.as_str()).map(|base| &base.entry)).collect();
        let Some(suspicion) = contents.gate.suspect_for(entry, feed, &earlier)? else {
            return Ok(());
        };
        if is_new && suspicion.is_copy() {
            contents.gate.held_files().insert(path.clone(), suspicion.reason());
        }
        if self.options.decrypt {
            Err(contents.not_decrypted(path, &suspicion.reason()))
        } else {
            Err(contents.held_back(path, &suspicion.reason()))
        }
    }

    /// A link's target is never encrypted, so a new one is checked for credentials, like a message.
    fn admit_link(
        &self,
        content: &Content,
        CaptureRequest { path, like, .. }: &CaptureRequest,
    ) -> Result<()> {
        let is_new = like.as_ref().is_none_or(|like| like.version.content != *content);
        if let Content::Link(target) = content
            && is_new
            && !self.options.allow_secret
            && let Some(suspicion) = self.scanner.contents.gate.credential_in(target)?
        {
            return Err(Error::new(
                Code::Secret,
                format!("the link is held back: {}", suspicion.reason()),
                format!(
                    "point it elsewhere; `sg add --allow-secret {}` stores it as it is",
                    path.quoted()
                ),
            ));
        }
        Ok(())
    }

    /// The inner error is the repository's, and the outer one the file's.
    fn store_plain(
        &self,
        entry: &Entry,
        file: &mut File,
        stat: Stat,
        name: &Path,
    ) -> Result<Result<BlobId>> {
        let contents = self.scanner.contents;
        let most_in_memory = match self.destination {
            _ if self.options.decrypt => limits::ENCRYPTED_BYTES,
            Destination::Buffer => limits::TEXT_BYTES,
            Destination::Batch => SMALL_FILE,
        };
        if stat.size <= most_in_memory {
            let bytes = read_whole(file, stat, name)?;
            self.make_public(entry, &[&bytes])?;
            self.admit(entry, &mut whole(&bytes))?;
            return Ok(if self.destination == Destination::Buffer {
                Ok(contents.blobs.hold(bytes))
            } else {
                self.batch.put_blob(&bytes)
            });
        }
        // Likeness to a secret shows only once the whole file is read, so check it in a pass of its
        // own, before any part is stored.
        if contents.gate.fingerprints()?.is_some() {
            self.admit(entry, &mut |sink| disk::stream(file, name, sink).map(drop))?;
            file.rewind().doing("read", name)?;
        }
        let mut scan = CredentialScan::default();
        let mut source = WatchedFile { file, failed: false };
        let mut check_part = |part: &[u8]| match scan.feed(part) {
            Some((what, line)) if !entry.is(Flag::AllowSecret) => {
                Err(contents.held_back(&entry.path, &Suspicion::Form(what, line).reason()))
            }
            _ => Ok(()),
        };
        let stored = self.batch.put_stream(&mut source, stat.size, name, &mut check_part);
        match stored {
            Err(error) if source.failed || error.code() == Code::Secret => Err(error),
            stored => Ok(stored),
        }
    }

    /// For `add --decrypt`: these texts no longer count as secrets of the entry's path.
    fn make_public(&self, entry: &Entry, texts: &[&[u8]]) -> Result<()> {
        let contents = self.scanner.contents;
        if !self.options.decrypt || contents.gate.fingerprints()?.is_none() {
            return Ok(());
        }
        let mut fingerprints = contents.gate.fingerprints_mut()?;
        for bytes in texts {
            fingerprints.make_public(entry.path.as_str(), bytes)?;
        }
        Ok(())
    }

    fn store_opaque(&self, entry: Entry, request: &CaptureRequest, bytes: &[u8]) -> Result<Entry> {
        let contents = self.scanner.contents;
        let path = &entry.path;
        let like = request.like.as_ref();
        let base = self.base(request);
        // Unchanged content keeps its blob, so that it needs no key and makes no revision.
        let on_disk = Version { content: Content::File(BlobId::of(bytes)), mode: Mode::FILE };
        let on_disk = contents.keyed_version(&on_disk)?.content;
        let is_unchanged = like.zip(base).is_some_and(|(like, base)| {
            like.same_form(&entry)
                && like.blob() == base.entry.blob()
                && base.version_on_disk().content == on_disk
        });
        if is_unchanged {
            return Ok(entry);
        }
        let template = like.filter(|like| like.is(Flag::Template));
        let source = match template {
            Some(template) => contents.carry_back(
                template,
                base.filter(|it| it.entry.is(Flag::Template)),
                bytes,
            )?,
            None if entry.is(Flag::Template) => {
                contents.renderer.trust.trust(path, bytes)?;
                contents.renderer.render(&entry, bytes).map_err(|error| {
                    if error.code() != Code::Invalid {
                        return error;
                    }
                    error.with_hint(match contents.renderer.missing_setting(path, bytes) {
                        Some(name) => format!("set it with `sg config set {name} VALUE`, or correct the file; then add it again"),
                        None => "correct the file, and add it again".into(),
                    })
                })?;
                bytes.to_vec()
            }
            None => bytes.to_vec(),
        };
        self.make_public(&entry, &[&source, bytes])?;
        if let Err(error) = self.admit(&entry, &mut whole(&source)) {
            // The file may be an older source's output, with a value from `secret()` in it.
            let is_stale_output =
                template.is_some() && contents.gate.has_fetched_secret(path, &source)?;
            return Err(if is_stale_output { drifted(path) } else { error });
        }
        let only_by_memory = !self.options.encrypt
            && like.is_none_or(|like| !like.is_encrypted())
            && entry.is_encrypted();
        let why = "it has held secrets, so it is recorded only encrypted, unless you add it with --decrypt";
        contents
            .with_source(entry, &source)
            .map_err(|error| if only_by_memory { error.about(why) } else { error })
    }

    /// When the file was edited, which decides a conflict. It may have been long before this command.
    fn time_of_edit(&self, request: &CaptureRequest, found: &Found) -> Timestamp {
        let base = self.scanner.bases.get(request.path.as_str());
        // A change of mode or form leaves the file's own time alone.
        let has_new_content = match base {
            Some(base) => !self.scanner.has_content_of(base, found),
            None => !self.options.is_chosen,
        };
        let modified = found.stat().filter(|_| has_new_content && !found.is_folder());
        let time = modified.map_or(self.now, |stat| stat.modified_at().min(self.now));
        // A machine with no key tells an edit by its time, so other content needs another time.
        let is_taken = request.like.as_ref().is_some_and(|like| like.updated == time);
        if is_taken { time.just_after() } else { time }
    }

    /// Completes the entry from what was found on disk, and makes its base.
    fn describe(
        &self,
        mut entry: Entry,
        request: &CaptureRequest,
        found: Found,
    ) -> Result<Captured> {
        let like = request.like.as_ref();
        let mut version = match &found.on_disk {
            OnDisk::Present(version, _) => version.clone(),
            OnDisk::Absent => {
                return Err(Error::new(
                    Code::Skipped,
                    "it vanished before it was read",
                    "run the command again if it comes back",
                ));
            }
            OnDisk::Unsupported(why, _) => {
                return Err(Error::new(
                    Code::Skipped,
                    *why,
                    "only files, folders and links with UTF-8 names are tracked",
                ));
            }
        };
        let workspace = self.scanner.workspace;
        let same_link =
            like.filter(|like| like.target().is_some() && workspace.version_here(like) == version);
        if let Some(like) = same_link {
            version = like.version.clone();
        }
        self.admit_link(&version.content, request)?;
        // A disk without modes makes one up, so a mode that is as the base saw it is no change.
        let base = self.base(request);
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
            _ => {
                for flag in [Flag::Encrypted, Flag::Template, Flag::AllowSecret] {
                    entry.set(flag, false);
                }
            }
        }
        if !entry.is(Flag::Encrypted) {
            entry.set_attribute(PLAINTEXT_HASH, None);
        }
        if version.content != Content::Directory || self.options.folder_only {
            entry.set(Flag::Parent, false);
        }
        // Encrypting or decrypting is no edit, and must not win a conflict or beat a deletion as
        // one.
        let is_unedited = |like: &&Entry| {
            like.version == version
                || like.is(Flag::Template) == entry.is(Flag::Template)
                    && base.is_some_and(|base| {
                        base.entry.version == like.version
                            && self.scanner.is_untouched(base, &found)
                    })
        };
        entry.updated = like
            .filter(is_unedited)
            .map_or_else(|| self.time_of_edit(request, &found), |like| like.updated);
        entry.version = match like {
            Some(like) if like.version == version => like.version.clone(),
            _ => version,
        };
        let is_or_was_a_link = like.into_iter().chain([&entry]).any(|it| it.target().is_some());
        if is_or_was_a_link && same_link.is_none() {
            entry.note_root(&workspace.root_spellings());
        }
        if is_a_work_trees_ignore_file(&found.place) {
            entry.set_attribute(IN_WORK_TREE, Some(Value::Bool(true)));
        }
        let mut agreed = self.scanner.agree(entry.clone(), &found)?;
        // The file has not been rendered again, so it keeps the inputs that it was made with.
        if let (Some(shown), Some(before)) =
            (&mut agreed.shown, base.and_then(|base| base.shown.as_ref()))
            && entry.is(Flag::Template)
            && base.is_some_and(|base| base.entry.is(Flag::Template))
        {
            shown.inputs = before.inputs;
        }
        Ok(Captured { base: agreed, entry, found })
    }
}

fn read_whole(source: &mut dyn Read, stat: Stat, name: &Path) -> Result<Vec<u8>> {
    limits::check("bytes to encrypt or render", stat.size as usize, limits::ENCRYPTED_BYTES)?;
    let mut bytes = Vec::with_capacity(stat.size as usize + 1);
    source.take(limits::ENCRYPTED_BYTES + 1).read_to_end(&mut bytes).doing("read", name)?;
    // The file may have grown since its stat was taken.
    limits::check("bytes to encrypt or render", bytes.len(), limits::ENCRYPTED_BYTES)?;
    Ok(bytes)
}
