//! `--history`: git's log as revisions, beneath the import's own. It follows first parents, and
//! each version passes the gate.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
};

use super::checkout::Checkout;
use crate::{
    context::Progress,
    garden::{content::whole, engine::Session},
    model::{
        Content, Entry, Flag, Manifest, ManifestPath, Mode, NEVER, ONLY, Reason, Result, Timestamp,
        Version, limits, variants::Stored,
    },
    platform::path_from_bytes,
    repository::changes_between,
    secrets::WITHHELD,
    transfer::git::ForeignBlobs,
};

/// The trailer that names the commit which a revision was made of.
const COMMIT: &str = "git-commit";
const LONGEST_AUTHOR: usize = 200;

/// The files that one path is made of, by their names in git, each with its content.
pub(super) type Sources = BTreeMap<PathBuf, Vec<u8>>;
/// Makes a path's version of them, or gives none if it cannot.
type Convert = Box<dyn Fn(&Sources) -> Option<Stored>>;

/// Gives none for a name that stands for no file.
type OriginOf = Box<dyn Fn(&Path) -> Option<Origin>>;

/// What a name in git stands for.
pub(super) struct Origin {
    pub(super) place: PathBuf,
    /// The mode, where git's is not the one that counts.
    pub(super) mode: Option<Mode>,
    /// Whether the content is not simply the file's.
    pub(super) is_converted: bool,
}

impl Origin {
    pub(super) fn plain(place: PathBuf) -> Self {
        Self { place, mode: None, is_converted: false }
    }
}

pub(super) struct History {
    checkout: Checkout,
    origin_of: OriginOf,
    convert: Convert,
}

struct Commit {
    id: String,
    author: String,
    time: Timestamp,
    message: String,
    changes: Vec<Change>,
}

/// A name, with its mode and blob if the commit has it.
struct Change {
    name: PathBuf,
    file: Option<InGit>,
}

#[derive(Clone)]
struct InGit {
    mode: String,
    blob: String,
}

/// How many commits became revisions, and how many versions the gate kept out.
#[derive(Default)]
pub(super) struct Replayed {
    pub(super) revisions: usize,
    pub(super) withheld: BTreeSet<ManifestPath>,
}

impl History {
    pub(super) fn new(
        checkout: Checkout,
        origin_of: impl Fn(&Path) -> Option<Origin> + 'static,
    ) -> Self {
        Self { checkout, origin_of: Box::new(origin_of), convert: Box::new(|_| None) }
    }

    pub(super) fn converting(self, convert: impl Fn(&Sources) -> Option<Stored> + 'static) -> Self {
        Self { convert: Box::new(convert), ..self }
    }

    /// Fails if git cannot give its log, before anything has changed.
    pub(super) fn read(self) -> Result<Log> {
        let listing = self.checkout.run(&[
            "log",
            "--first-parent",
            "-m",
            "--root",
            "--reverse",
            "--raw",
            "--no-abbrev",
            "--no-renames",
            "--no-show-signature",
            "--no-ext-diff",
            "--no-textconv",
            "--no-color",
            "--no-notes",
            "--encoding=UTF-8",
            "-z",
            "--format=%H%x00%an%x00%at%x00%B",
            "HEAD",
            "--",
        ]);
        let listing = listing
            .map_err(|error| error.about("git's log").with_hint("import without --history"))?;
        Ok(Log { commits: commits_in(&listing), history: self })
    }
}

fn commits_in(listing: &[u8]) -> Vec<Commit> {
    let mut fields = listing.split(|&byte| byte == 0);
    let mut commits: Vec<Commit> = Vec::new();
    while let Some(field) = fields.next() {
        let field = String::from_utf8_lossy(field);
        // `:OLD_MODE NEW_MODE OLD_BLOB NEW_BLOB STATUS`, and then the name.
        if let [start, mode, _, blob, _] = field.split_whitespace().collect::<Vec<_>>()[..]
            && start.starts_with(':')
            && let (Some(commit), Some(name)) = (commits.last_mut(), fields.next())
        {
            let file = (mode.starts_with("100") || mode == "120000")
                .then(|| InGit { mode: mode.into(), blob: blob.into() });
            commit.changes.push(Change { name: path_from_bytes(name).into(), file });
        } else if !field.trim().is_empty() {
            let mut text = |most: usize| {
                let text = String::from_utf8_lossy(fields.next().unwrap_or_default());
                text[..text.floor_char_boundary(most)].trim().to_owned()
            };
            let author = text(LONGEST_AUTHOR);
            let time = text(20)
                .parse()
                .ok()
                .and_then(|it| Timestamp::from_unix(it, 0).ok())
                .unwrap_or_default();
            let message = text(limits::MESSAGE_BYTES as usize);
            commits.push(Commit {
                id: field.trim().into(),
                author,
                time,
                message,
                changes: Vec::new(),
            });
        }
    }
    commits
}

pub(super) struct Log {
    history: History,
    commits: Vec<Commit>,
}

impl Log {
    /// Records the commits beneath the session's changes, which stay to be recorded. By then the gate
    /// knows the secrets that the import has come across.
    pub(super) fn replay(
        &self,
        session: &mut Session,
        is_left: impl Fn(&ManifestPath) -> bool,
    ) -> Result<Replayed> {
        let workspace = session.workspace;
        let before = session.transaction.recorded.manifest.clone();
        let imported = std::mem::replace(&mut session.transaction.manifest, before.clone());
        let blobs = ForeignBlobs::new(&workspace.context, &self.history.checkout.repository);
        let mut files: BTreeMap<ManifestPath, BTreeMap<PathBuf, InGit>> = BTreeMap::new();
        let mut replayed = Replayed::default();
        let known = workspace.repository.versions(session.transaction.recorded.head)?;
        workspace.progress(Progress::Stage { name: "reading history", total: self.commits.len() });
        for commit in &self.commits {
            workspace.progress(Progress::Advanced(1));
            let mut changed = BTreeSet::new();
            for Change { name, file } in &commit.changes {
                let path = (self.history.origin_of)(name)
                    .and_then(|it| workspace.manifest_path(&it.place).ok());
                // A path that has a history here, or one that is still there and was not imported, gets none.
                let is_wanted = |path: &ManifestPath| {
                    let entry = imported.entries.get(path.as_str());
                    known.at(path).next().is_none()
                        && !is_left(path)
                        && !session.local.memory.is_encrypted(path)
                        && entry.map_or(!path.is_absolute() && !workspace.has(path), |it| {
                            !it.is_encrypted() && !it.is_directory()
                        })
                };
                let Some(path) = path.filter(is_wanted) else { continue };
                let sources = files.entry(path.clone()).or_default();
                match file {
                    Some(file) => sources.insert(name.clone(), file.clone()),
                    None => sources.remove(name),
                };
                changed.insert(path);
            }
            let time = commit.time.min(workspace.now());
            for path in changed {
                if files[&path].is_empty() {
                    session.transaction.manifest.entries.remove(path.as_str());
                } else if let Some((entry, content)) =
                    self.version(session, &blobs, &path, &files[&path], time)
                    && !track_if_admitted(session, &imported, entry, &content)?
                {
                    replayed.withheld.insert(path);
                }
            }
            if !session.transaction.manifest.same_contents(&session.transaction.recorded.manifest) {
                record(session, commit, time)?;
                replayed.revisions += 1;
            }
        }
        let manifest = &mut session.transaction.manifest;
        manifest.stamp.message.clone_from(&imported.stamp.message);
        manifest.entries = imported.entries;
        manifest.settings = imported.settings;
        // The report is to say what the import has brought, and not how that differs from git's last commit.
        let reported = session.report.recorded.len();
        session.record_changes(Reason::default())?;
        session.report.recorded.truncate(reported);
        session.report.recorded.extend(changes_between(&before, &session.transaction.manifest));
        Ok(replayed)
    }

    /// An entry for the path, with the content that it is to have. `None` if it cannot be read or converted.
    fn version(
        &self,
        session: &Session,
        blobs: &ForeignBlobs,
        path: &ManifestPath,
        files: &BTreeMap<PathBuf, InGit>,
        time: Timestamp,
    ) -> Option<(Entry, Vec<u8>)> {
        session.scanner().guard().locate(path).ok()?;
        let read = |(name, file): (&PathBuf, &InGit)| {
            Some((name.clone(), blobs.read(&file.blob, limits::ENCRYPTED_BYTES).ok()?))
        };
        let mut sources: Sources = files.iter().map(read).collect::<Option<_>>()?;
        let (name, file) = files.first_key_value()?;
        let origin = (self.history.origin_of)(name)?;
        let mode = origin.mode.unwrap_or(if file.mode == "100755" {
            Mode::from_disk(0o755)
        } else {
            Mode::FILE
        });
        let mut entry =
            Entry::new(path.clone(), Version { content: Content::Directory, mode }, time);
        if origin.is_converted {
            let Stored { text, is_template } = (self.history.convert)(&sources)?;
            entry.set(Flag::Template, is_template);
            return Some((entry, text.into()));
        }
        let content = sources.remove(name)?;
        if file.mode == "120000" {
            entry.version = Version {
                content: Content::link(std::str::from_utf8(&content).ok()?).ok()?,
                mode: Mode::LINK,
            };
        }
        Some((entry, content))
    }
}

/// Returns whether the gate has let it in.
fn track_if_admitted(
    session: &mut Session,
    imported: &Manifest,
    mut entry: Entry,
    content: &[u8],
) -> Result<bool> {
    // A file that now fetches a secret has most likely held it.
    if session.local.memory.must_seal(&entry)
        || !entry.is(Flag::Template)
            && session.contents.renderer.secret_paths().contains(&entry.path)
        || session.contents.gate.suspect(&mut whole(content), &[])?.is_some()
    {
        return Ok(false);
    }
    let manifest = &mut session.transaction.manifest;
    let is_a_leaf =
        |folder: &str| manifest.entries.get(folder).is_some_and(|it| !it.is_directory());
    if manifest.is_folder(&entry.path) || entry.path.ancestors().any(is_a_leaf) {
        return Ok(true);
    }
    if entry.target().is_none() {
        entry.version.content = Content::File(session.transaction.batch.put_blob(content)?);
    }
    // Git knows no private mode, so a file that has one now keeps it through its past.
    if let Some(now) = imported.entries.get(entry.path.as_str()) {
        for list in [ONLY, NEVER, Flag::Create.name()] {
            entry.set_attribute(list, now.attributes().get(list).cloned());
        }
        if now.blob().is_some()
            && entry.blob().is_some()
            && now.version.mode.withholds_from(Mode::FILE)
        {
            entry.version.mode = now.version.mode;
        }
    }
    manifest.track(entry);
    Ok(true)
}

fn record(session: &mut Session, commit: &Commit, time: Timestamp) -> Result<()> {
    let has_credential = session.contents.gate.credential_in(&commit.message)?.is_some();
    let mut reason = Reason::new(if has_credential { WITHHELD } else { &commit.message });
    reason.trailers.insert(COMMIT.into(), commit.id.clone());
    // So that the gate on the way out knows it for typed words.
    session.transaction.manifest.stamp.message.clone_from(&reason.message);
    let mut author = session.workspace.machine.author()?;
    author.name.clone_from(&commit.author);
    author.now = time;
    session.record_by(&author, &reason)
}
