//! `conflicts` and `resolve`.

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::{
    Garden,
    diff::{diff_entries, side},
};
use crate::{
    garden::{
        content::Contents,
        engine::{CaptureOptions, CaptureRequest, Pass, RestoreOptions, capture_all, update_files},
        workspace::Workspace,
    },
    model::{
        Code, Conflict, Entry, Error, Manifest, ManifestPath, Reason, Report, Result, Scope,
        SettingChange,
        manifest::settings::CONFLICTS,
        merge::{NO_KEY, in_form_of, is_edited, merge_entry, text},
    },
    repository::State,
    safeguard::Safeguard,
};

/// An open conflict, with both versions.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct ConflictView {
    /// The path.
    pub path: ManifestPath,
    /// The version that lost, and why.
    #[serde(flatten)]
    pub conflict: Conflict,
    /// The version that stands, unless the path is no longer a tracked file.
    pub kept: Option<Entry>,
    /// The text that stands, if it is text.
    pub kept_content: Option<String>,
    /// The text that lost, if it is text.
    pub other_content: Option<String>,
    /// The diff from the one that stands to the other.
    pub diff: String,
}

/// Which version ends a conflict.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Resolution {
    /// The one that stands.
    Keep,
    /// The one that lost, with the edits made since if they merge; of several, the latest.
    Other,
    /// The file as it is on disk now.
    Edited,
}

impl Garden {
    /// The open conflicts at and beneath the paths, or all of them.
    pub fn conflicts(&self, paths: &[PathBuf]) -> Result<Vec<ConflictView>> {
        let manifest = self.workspace.state()?.manifest;
        let scope = self.workspace.scope(paths)?;
        let contents = Contents::for_reading(&self.workspace)?;
        let text = |entry: &Entry| {
            let bytes = side(&contents, entry).ok()?.bytes.ok()?;
            text::is_text(&bytes).then(|| String::from_utf8_lossy(&bytes).into_owned())
        };
        let view = |conflict: Conflict| {
            let kept = manifest.entries.get(conflict.other.path.as_str());
            let diff = diff_entries(&contents, kept, Some(&conflict.other))?
                .map(|it| it.diff)
                .unwrap_or_default();
            Ok(ConflictView {
                path: conflict.other.path.clone(),
                kept: kept.cloned(),
                kept_content: kept.and_then(text),
                other_content: text(&conflict.other),
                diff: String::from_utf8_lossy(&diff).into_owned(),
                conflict,
            })
        };
        manifest
            .conflicts()
            .into_iter()
            .filter(|conflict| scope.covers(&conflict.other.path))
            .map(view)
            .collect()
    }

    /// Ends the conflicts at and beneath a path. The version that is not chosen stays in history.
    pub fn resolve(
        &self,
        path: &Path,
        resolution: Resolution,
        options: &RestoreOptions,
    ) -> Result<Report> {
        self.workspace.require_repository()?;
        let mut session = self.begin("resolve")?;
        let path = self.workspace.manifest_path(path)?;
        let before = session.transaction.manifest.clone();
        let mut conflicts = before.conflicts();
        conflicts.retain(|conflict| conflict.other.path.is_within(path.as_str()));
        if conflicts.is_empty() {
            return Err(Error::new(
                Code::NotFound,
                format!("{path} has no open conflict"),
                "`sg conflicts` lists them",
            ));
        }
        for pair in conflicts.windows(2).filter(|pair| {
            resolution == Resolution::Other && pair[0].other.path == pair[1].other.path
        }) {
            let why = format!(
                "it had several other versions, and the latest was taken; that of {} was not",
                pair[0].other.updated
            );
            session.report.skip(&pair[0].other.path, why, "it stays in history: see `sg log`");
        }
        for Conflict { id, reason, other } in conflicts {
            session.transaction.manifest.settings.put(CONFLICTS, &id, None);
            match resolution {
                Resolution::Keep if reason == NO_KEY => {
                    take_form_of(&mut session.transaction.manifest, &session.contents, &other)?
                }
                Resolution::Keep => {}
                Resolution::Other => {
                    let other = with_later_edits(
                        session.workspace,
                        &session.transaction.recorded,
                        &session.contents,
                        &mut session.report,
                        &id,
                        other,
                        &before,
                    )?;
                    prefer(
                        session.workspace,
                        &mut session.transaction.manifest,
                        &session.contents,
                        other,
                    )?
                }
                Resolution::Edited => {
                    let entries = &session.transaction.manifest.entries;
                    let like = entries.get(other.path.as_str()).unwrap_or(&other).clone();
                    let scanner = session.scanner();
                    if scanner.skip_reason(&like)?.is_some()
                        || scanner.look(&like.path)?.is_absent()
                    {
                        return Err(Error::new(
                            Code::NotFound,
                            format!("{} is not on this machine", like.path),
                            "choose --keep or --other",
                        ));
                    }
                    drop(scanner);
                    capture_all(
                        &mut session,
                        &[CaptureRequest::like(&like)],
                        CaptureOptions::default(),
                    )?;
                    session.report.insist_on_keys(|_| true);
                    session.report.verdict()?;
                }
            }
        }
        let how = format!("{resolution:?}").to_lowercase();
        session.record_changes(Reason::new(format!("resolve {path} ({how})")))?;
        update_files(&mut session, &Pass::following(&before, &Scope::from_iter([path]), options))?;
        session.announce_conflicts();
        session.finish()
    }
}

/// A conflict's other side, with the edits that the standing version has had since.
fn with_later_edits(
    workspace: &Workspace,
    recorded: &State,
    contents: &Contents,
    report: &mut Report,
    id: &str,
    other: Entry,
    now: &Manifest,
) -> Result<Entry> {
    let repository = &workspace.repository;
    // History is newest first, so the last match is the revision that first opened the conflict.
    let mut first = None;
    for revision in repository.history(recorded.head)? {
        let revision = revision?;
        let opens_it =
            |it: &SettingChange| it.section == CONFLICTS && it.key == id && it.value.is_some();
        if revision.delta()?.settings.iter().any(opens_it) {
            first = Some(revision.id());
        }
    }
    let then = repository.manifest_or_empty(first)?;
    let path = other.path.as_str();
    let (Some(then), Some(now)) = (then.entries.get(path), now.entries.get(path)) else {
        return Ok(other);
    };
    if !is_edited(then, now, contents)? {
        return Ok(other);
    }
    let merged = merge_entry(Some(then), &other, now, contents)?;
    if merged.conflict.is_none() {
        return Ok(merged.entry);
    }
    report.skip(
        path,
        "it was edited since the conflict, and those edits do not merge with the other version",
        format!("they stay in history: see `sg log {}`", other.path.quoted()),
    );
    Ok(other)
}

/// The entry in the other's form, if it can take it. It fails if all that is lacking is trust in
/// the key, which its user can give.
fn formed_like(contents: &Contents, entry: &Entry, other: &Entry) -> Result<Option<Entry>> {
    let formed = in_form_of(entry, other, contents)?;
    if formed.is_none()
        && (entry.is_encrypted() || other.is_encrypted())
        && let Err(error) = contents.keyring.trusted_key()
        && error.code() == Code::UntrustedKey
    {
        return Err(error);
    }
    Ok(formed)
}

/// Gives the standing version the other's form, which a merge without a key could not do.
fn take_form_of(manifest: &mut Manifest, contents: &Contents, other: &Entry) -> Result<()> {
    if let Some(standing) = manifest.entries.get(other.path.as_str())
        && let Some(formed) = formed_like(contents, standing, other)?
    {
        manifest.track(formed);
    }
    Ok(())
}

/// Makes `other` the standing version. It brings only its content and mode, and the standing
/// attributes stay.
fn prefer(
    workspace: &Workspace,
    manifest: &mut Manifest,
    contents: &Contents,
    mut other: Entry,
) -> Result<()> {
    if let Some(standing) = manifest.entries.get(other.path.as_str())
        && !standing.is_directory()
        && Safeguard::OnlyContentLoses.is_on()
    {
        let content = formed_like(contents, &other, standing)?;
        let mut chosen = standing.clone();
        chosen.take_content_of(content.as_ref().unwrap_or(&other));
        chosen.version.mode = other.version.mode;
        other = chosen;
    }
    other.updated = workspace.now();
    // End the entries in its way: files above it, and all that is beneath it unless it is a folder.
    let above = other
        .path
        .ancestors()
        .filter_map(|folder| manifest.entries.get(folder))
        .filter(|entry| !entry.is_directory());
    let beneath = manifest.entries.beneath(other.path.as_str()).filter(|_| !other.is_directory());
    for path in above.chain(beneath).map(|entry| entry.path.clone()).collect::<Vec<_>>() {
        manifest.delete(&path, other.updated);
    }
    manifest.track(other);
    Ok(())
}
