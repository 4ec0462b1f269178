//! `conflicts` and `resolve`.

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::restore::RestoreOptions;
use crate::{
    garden::{
        Garden,
        engine::{Pass, Session, Wanted},
    },
    model::{
        Code, Conflict, Entry, Error, Manifest, ManifestPath, Reason, Report, Result, Scope,
        SettingChange,
        manifest::settings::CONFLICTS,
        merge::{NO_KEY, in_form_of, is_edited, merge_entry, text},
    },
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
        let (manifest, scope, workbench) =
            (self.state()?.manifest, self.scope(paths)?, self.reading_bench()?);
        let text = |entry: &Entry| {
            let bytes = workbench.side(entry).ok()?.bytes.ok()?;
            text::is_text(&bytes).then(|| String::from_utf8_lossy(&bytes).into_owned())
        };
        let view = |conflict: Conflict| {
            let kept = manifest.entries.get(conflict.other.path.as_str());
            let diff =
                workbench.diff(kept, Some(&conflict.other))?.map(|it| it.diff).unwrap_or_default();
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
        self.require_repository()?;
        let mut session = self.begin("resolve")?;
        let path = self.manifest_path(path)?;
        let before = session.manifest.clone();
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
            session.manifest.settings.put(CONFLICTS, &id, None);
            match resolution {
                Resolution::Keep if reason == NO_KEY => session.take_form_of(&other)?,
                Resolution::Keep => {}
                Resolution::Other => {
                    let other = session.with_later_edits(&id, other, &before)?;
                    session.prefer(other)?
                }
                Resolution::Edited => {
                    let like =
                        session.manifest.entries.get(other.path.as_str()).unwrap_or(&other).clone();
                    let surveyor = session.surveyor();
                    if surveyor.reason_to_pass(&like)?.is_some()
                        || surveyor.look(&like.path, false)?.is_absent()
                    {
                        return Err(Error::new(
                            Code::NotFound,
                            format!("{} is not on this machine", like.path),
                            "choose --keep or --other",
                        ));
                    }
                    drop(surveyor);
                    session.capture_all(&[Wanted::like(&like)])?;
                    session.report.insist_on_keys(|_| true);
                    session.report.verdict()?;
                }
            }
        }
        let how = format!("{resolution:?}").to_lowercase();
        session.record_changes(Reason::new(format!("resolve {path} ({how})")))?;
        session.update_files(&Pass::following(&before, &Scope::from_iter([path]), options))?;
        session.announce_conflicts();
        session.finish()
    }
}

impl Session<'_> {
    /// A conflict's other side, with the edits that the standing version has had since.
    fn with_later_edits(&mut self, id: &str, other: Entry, now: &Manifest) -> Result<Entry> {
        let repository = &self.garden.repository;
        let mut first = None;
        for revision in repository.history(self.recorded.head)? {
            let revision = revision?;
            let opens_it =
                |it: &SettingChange| it.section == CONFLICTS && it.key == id && it.value.is_some();
            if revision.delta()?.settings.iter().any(opens_it) {
                first = Some(revision.id());
            }
        }
        let (then, path) = (repository.manifest_or_empty(first)?, other.path.as_str());
        let (Some(then), Some(now)) = (then.entries.get(path), now.entries.get(path)) else {
            return Ok(other);
        };
        if !is_edited(then, now, &self.workbench)? {
            return Ok(other);
        }
        let merged = merge_entry(Some(then), &other, now, &self.workbench)?;
        if merged.conflict.is_none() {
            return Ok(merged.entry);
        }
        self.report.skip(
            path,
            "it was edited since the conflict, and those edits do not merge with the other version",
            format!("they stay in history: see `sg log {}`", other.path.quoted()),
        );
        Ok(other)
    }

    /// The entry in the other's form, if it can take it. A key that only waits to be trusted is
    /// worth stopping for.
    fn formed_like(&self, entry: &Entry, other: &Entry) -> Result<Option<Entry>> {
        let formed = in_form_of(entry, other, &self.workbench)?;
        if formed.is_none()
            && (entry.is_encrypted() || other.is_encrypted())
            && let Err(error) = self.workbench.trusted_key()
            && error.code() == Code::UntrustedKey
        {
            return Err(error);
        }
        Ok(formed)
    }

    /// With no key, the merge could not make the standing version both encrypted and a template.
    fn take_form_of(&mut self, other: &Entry) -> Result<()> {
        if let Some(standing) = self.manifest.entries.get(other.path.as_str())
            && let Some(formed) = self.formed_like(standing, other)?
        {
            self.manifest.track(formed);
        }
        Ok(())
    }

    /// Only the content and mode are chosen between, so the attributes that stand stay.
    fn prefer(&mut self, mut other: Entry) -> Result<()> {
        if let Some(standing) = self.manifest.entries.get(other.path.as_str())
            && !standing.is_directory()
            && Safeguard::OnlyContentLoses.is_on()
        {
            let content = self.formed_like(&other, standing)?;
            let mut chosen = standing.clone();
            chosen.take_content_of(content.as_ref().unwrap_or(&other));
            chosen.version.mode = other.version.mode;
            other = chosen;
        }
        other.updated = self.garden.now();
        let above = other
            .path
            .ancestors()
            .filter_map(|folder| self.manifest.entries.get(folder))
            .filter(|entry| !entry.is_directory());
        let beneath =
            self.manifest.entries.beneath(other.path.as_str()).filter(|_| !other.is_directory());
        for path in above.chain(beneath).map(|entry| entry.path.clone()).collect::<Vec<_>>() {
            self.manifest.delete(&path, other.updated);
        }
        self.manifest.track(other);
        Ok(())
    }
}
