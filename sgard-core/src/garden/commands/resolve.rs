//! `resolve`: ends a conflict by choosing a version.

use std::path::Path;

use super::{
    Garden,
    conflicts::{LaterEdits, Opened, no_conflict, standing_when_opened, with_later_edits},
};
use crate::{
    garden::{
        content::Contents,
        engine::{CaptureOptions, CaptureRequest, Pass, RestoreOptions, capture_all, update_files},
        workspace::Workspace,
    },
    model::{
        Code, Entry, Error, Manifest, Reason, Report, Result, Scope,
        manifest::settings::CONFLICTS,
        merge::{NO_KEY, in_form_of},
    },
    safeguard::Safeguard,
};

/// Which version ends a conflict.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Resolution {
    /// The one that stands.
    Keep,
    /// The one that lost, with the edits made since where they do not clash. Of several, the latest
    /// wins where they clash with each other.
    Other,
    /// The file as it is on disk now.
    Edited,
}

impl Garden {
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
            return Err(no_conflict(&path));
        }
        for pair in conflicts.windows(2).filter(|pair| {
            resolution == Resolution::Other && pair[0].other.path == pair[1].other.path
        }) {
            let why = format!(
                "it had several other versions; where they clash, the latest was taken, and not that of {}",
                pair[0].other.updated
            );
            session.report.skip(&pair[0].other.path, why, "it stays in history: see `sg log`");
        }
        let opened = match resolution {
            Resolution::Other => {
                standing_when_opened(session.workspace, &session.transaction.recorded)?
            }
            Resolution::Keep | Resolution::Edited => Opened::new(),
        };
        for conflict in conflicts {
            session.transaction.manifest.settings.put(CONFLICTS, &conflict.id, None);
            let other = conflict.other.clone();
            match resolution {
                Resolution::Keep if conflict.reason == NO_KEY => {
                    take_form_of(&mut session.transaction.manifest, &session.contents, &other)?
                }
                Resolution::Keep => {}
                Resolution::Other => {
                    let manifest = &session.transaction.manifest;
                    let (other, later_edits) =
                        with_later_edits(&session.contents, &opened, manifest, &conflict)?;
                    if later_edits == LaterEdits::Clash {
                        let why = "it has changed since the conflict, and the other version has replaced the changes that clash with it";
                        let hint =
                            format!("they stay in history: see `sg log {}`", other.path.quoted());
                        session.report.skip(&other.path, why, hint);
                    }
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
