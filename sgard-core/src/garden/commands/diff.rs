//! `diff`: the disk against the repository, or one revision against another.

use std::{collections::BTreeSet, path::PathBuf};

use super::Garden;
use crate::{
    disk,
    garden::{
        content::Contents,
        engine::{Difference, ReadSession, SkipReason},
        workspace::{Workspace, not_tracked},
    },
    model::{
        BlobId, Code, Content, Entry, FileDiff, Flag, Manifest, ManifestPath, Renames, Result,
        Scope, Side, limits,
    },
    worktree::Found,
};

const TOO_LARGE: &str = "too large to compare";

impl Garden {
    /// Whether a word on the command line names a revision rather than a path.
    pub fn is_revision(&self, word: &str) -> Result<bool> {
        let state = self.workspace.state()?;
        let is_path = self
            .workspace
            .manifest_path(word.as_ref())
            .is_ok_and(|path| state.manifest.entries.within(path.as_str()).next().is_some());
        let name = word.split(['~', '^']).next().unwrap_or(word);
        let looks_like_one = name == "HEAD"
            || name.len() >= 7 && name.bytes().all(|digit| digit.is_ascii_hexdigit());
        Ok(!is_path
            && (looks_like_one
                || self.workspace.repository.find_revision(state.head, word).is_ok()))
    }

    /// How the disk differs from the head, or from an older revision.
    pub fn diff(&self, since: Option<&str>, paths: &[PathBuf]) -> Result<Vec<FileDiff>> {
        let mut session = ReadSession::begin(&self.workspace)?;
        let current = session.state.manifest.clone();
        let (new, moved) = session.scanner().new_in_mirrors()?;
        let mut added = new.leaves;
        let mut renames = Renames::default();
        if let Some(since) = since {
            let repository = &self.workspace.repository;
            let id = repository.find_revision(session.state.head, since)?;
            session.state.manifest = repository.manifest_at(id)?;
            renames = repository.renames_since(session.state.head, &[id])?;
            for pair in session.state.manifest.entries.differences(&current.entries) {
                if let (None, Some(new)) = pair
                    && session.scanner().is_in_use_here(new)
                {
                    added.push(new.path.clone());
                }
            }
        }
        for (from, to) in &moved.files {
            renames.add(from, to);
        }
        let scope = self.workspace.scope(paths)?;
        let known = |path: &&ManifestPath| {
            path.is_root()
                || session.state.manifest.entries.within(path.as_str()).next().is_some()
                || added.iter().any(|new| new.is_within(path.as_str()))
        };
        if let Some(unknown) = scope.paths().find(|path| !known(path)) {
            return Err(not_tracked(unknown));
        }
        let scanner = session.scanner();
        let scan = scanner.scan(&scope)?;
        let mut diffs = Vec::new();
        let mut shown_as_renamed = BTreeSet::new();
        for path in &added {
            let entry = renames
                .former_of(path)
                .and_then(|from| scanner.manifest.entries.get(from.as_str()));
            if let Some(entry) = entry.filter(|it| scope.covers(path) || scope.covers(&it.path))
                && (scanner.is_gone(&entry.path) || entry.path.folded() == path.folded())
                && let Some(new) = side_on_disk(&scanner.look(path)?)?
            {
                let old = side_as_file(&self.workspace, &session.contents, entry)?;
                diffs.push(FileDiff::across([&entry.path, path], Some(&old), Some(&new)));
                shown_as_renamed.extend([&entry.path, path]);
            }
        }
        for Difference { entry, found, .. } in
            scan.differences.iter().filter(|it| !shown_as_renamed.contains(&it.entry.path))
        {
            let old = side_as_file(&self.workspace, &session.contents, entry)?;
            let new = side_on_disk(found)?;
            if new.as_ref().is_none_or(|new| new.version != old.version) {
                diffs.push(FileDiff::between(&entry.path, Some(&old), new.as_ref()));
            }
        }
        // A file that another machine has renamed is still at its old path.
        for (from, to) in
            session.local.memory.moves.iter().filter(|(_, to)| since.is_none() && scope.covers(to))
        {
            if let Some(entry) = scanner.manifest.entries.get(to.as_str()) {
                let old = side_as_file(&self.workspace, &session.contents, entry)?;
                diffs.push(FileDiff::across(
                    [to, from],
                    Some(&old),
                    side_on_disk(&scanner.look(from)?)?.as_ref(),
                ));
            }
        }
        for path in
            added.iter().filter(|path| scope.covers(path) && !shown_as_renamed.contains(path))
        {
            if let Some(side) = side_on_disk(&scanner.look(path)?)? {
                diffs.push(FileDiff::between(path, None, Some(&side)));
            }
        }
        for (entry, skipped) in scan.skipped {
            match skipped {
                SkipReason::Forbidden(error) | SkipReason::Unreadable(error)
                    if scope.names(&entry.path) =>
                {
                    return Err(error.about(&entry.path));
                }
                SkipReason::Unreadable(error) => {
                    self.workspace.context.frontend.notice(error.message())
                }
                _ => {}
            }
        }
        diffs.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(diffs)
    }

    /// How one revision differs from another.
    pub fn diff_revisions(&self, old: &str, new: &str, paths: &[PathBuf]) -> Result<Vec<FileDiff>> {
        let head = self.workspace.state()?.head;
        let repository = &self.workspace.repository;
        let manifest_at = |name| repository.manifest_at(repository.find_revision(head, name)?);
        let [old, new] = [old, new].map(manifest_at);
        let old = old?;
        let new = new?;
        let known = |path: &ManifestPath| {
            [&old, &new].iter().any(|it| it.entries.within(path.as_str()).next().is_some())
        };
        let scope: Scope =
            paths.iter().map(|path| self.workspace.path_in(path, known)).collect::<Result<_>>()?;
        if let Some(unknown) = scope.paths().find(|path| !known(path)) {
            return Err(not_tracked(unknown));
        }
        self.diff_manifests(&old, &new, &scope)
    }

    pub(super) fn diff_manifests(
        &self,
        old: &Manifest,
        new: &Manifest,
        scope: &Scope,
    ) -> Result<Vec<FileDiff>> {
        let contents = Contents::for_reading(&self.workspace)?;
        let pairs = Renames::between(old, new).differences(old, new).into_iter();
        let pairs =
            pairs.filter(|(old, new)| old.iter().chain(new).any(|entry| scope.covers(&entry.path)));
        pairs.filter_map(|(old, new)| diff_entries(&contents, old, new).transpose()).collect()
    }
}

/// An entry as the repository has it: for a template, its source.
pub(super) fn side(contents: &Contents, entry: &Entry) -> Result<Side> {
    side_from(entry, contents.read(entry, limits::TEXT_BYTES))
}

/// An entry as its file would be.
fn side_as_file(workspace: &Workspace, contents: &Contents, entry: &Entry) -> Result<Side> {
    let mut entry = entry.clone();
    entry.version = workspace.version_here(&entry);
    if entry.is(Flag::Template) {
        side_from(&entry, contents.output(&entry))
    } else {
        side(contents, &entry)
    }
}

fn side_from(entry: &Entry, read: Result<Vec<u8>>) -> Result<Side> {
    let bytes = match read {
        Ok(bytes) => Ok(bytes),
        Err(error) if error.code() == Code::TooLarge => Err(TOO_LARGE.into()),
        Err(error) if matches!(error.code(), Code::Purged | Code::NoKey | Code::Untrusted) => {
            Err(error.message().into())
        }
        Err(error) => return Err(error.about(&entry.path)),
    };
    let mut version = entry.version.clone();
    if entry.is_opaque()
        && let Ok(bytes) = &bytes
    {
        version.content = Content::File(BlobId::of(bytes));
    }
    Ok(Side { version, bytes })
}

pub(super) fn diff_entries(
    contents: &Contents,
    old: Option<&Entry>,
    new: Option<&Entry>,
) -> Result<Option<FileDiff>> {
    let (Some(first), Some(last)) = (old.or(new), new.or(old)) else { return Ok(None) };
    let is_renamed = first.path != last.path;
    if !is_renamed && old.map(|it| &it.version) == new.map(|it| &it.version) {
        return Ok(None);
    }
    let [old, new] = [old, new].map(|entry| entry.map(|entry| side(contents, entry)).transpose());
    let old = old?;
    let new = new?;
    // A new key changes the blob, and nothing that anyone could see.
    let differs = old.as_ref().map(|it| &it.version) != new.as_ref().map(|it| &it.version);
    Ok((differs || is_renamed)
        .then(|| FileDiff::across([&first.path, &last.path], old.as_ref(), new.as_ref())))
}

fn side_on_disk(found: &Found) -> Result<Option<Side>> {
    let Some(version) = found.version() else { return Ok(None) };
    let bytes = match &version.content {
        Content::File(_) => match disk::read_if_present(&found.place, limits::TEXT_BYTES) {
            Err(error) if error.code() == Code::TooLarge => Err(TOO_LARGE.into()),
            read => Ok(read?.unwrap_or_default()),
        },
        Content::Link(target) => Ok(target.as_bytes().into()),
        Content::Directory => Ok(Vec::new()),
    };
    Ok(Some(Side { version: version.clone(), bytes }))
}
