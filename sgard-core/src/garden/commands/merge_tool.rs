//! `resolve --tool`: has a person merge a conflict's versions in a draft, never in the live file.

use std::path::{Path, PathBuf};

use super::{
    Garden,
    conflicts::{ConflictView, no_conflict, standing_when_opened, with_later_edits},
    drafts::{Draft, OpenDraft, Purpose, merge_draft, raced},
};
use crate::{
    disk::{self, place_in},
    garden::{
        content::{Contents, whole},
        engine::{Pass, RestoreOptions, update_files},
    },
    model::{
        Code, Entry, Error, Flag, IoContext, Reason, Report, Result, Scope, limits,
        manifest::settings::CONFLICTS,
        merge::text::{Merged, breaks_the_format, has_markers, is_text, merge_text, with_markers},
    },
};

/// The private files that a merge tool works on. All have the file's own name, each in a folder of
/// its own, and all go when the tool has ended.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct MergeFiles {
    /// The version that both sides edited. It is empty if there was none, or it is not known.
    pub base: PathBuf,
    /// The version that stands.
    pub kept: PathBuf,
    /// The version that lost.
    pub other: PathBuf,
    /// The draft. It starts with conflict markers, and is to end without.
    pub merged: PathBuf,
}

/// The texts of one conflict.
struct Versions {
    base: Vec<u8>,
    kept: Vec<u8>,
    other: Vec<u8>,
    /// It says whether they are encrypted, or a template's source.
    other_entry: Entry,
}

impl Garden {
    /// Has `tool` merge each conflict at and beneath a path, and records the results. No lock is
    /// held while it runs.
    pub fn resolve_with(
        &self,
        path: &Path,
        tool: &dyn Fn(&MergeFiles) -> Result<()>,
        options: &RestoreOptions,
    ) -> Result<Report> {
        let paths = [path.to_owned()];
        let ids: Vec<String> =
            self.conflicts(&paths)?.into_iter().map(|it| it.conflict.id).collect();
        if ids.is_empty() {
            return Err(no_conflict(&self.workspace.manifest_path(path)?));
        }
        Report::default().followed_by(|report| {
            for id in ids {
                // Each is read anew, since the one before may have changed the same file.
                if let Some(view) = self.conflicts(&paths)?.iter().find(|it| it.conflict.id == id) {
                    report.absorb(self.merge_in_a_draft(view, tool, options)?);
                }
            }
            Ok(())
        })
    }

    fn merge_in_a_draft(
        &self,
        view: &ConflictView,
        tool: &dyn Fn(&MergeFiles) -> Result<()>,
        options: &RestoreOptions,
    ) -> Result<Report> {
        let path = &view.path;
        let versions = self.versions_of(view).map_err(|error| error.about(path))?;
        let label = |side, machine: &Option<String>| match machine {
            Some(machine) => format!("{side}, from {machine}"),
            None => String::from(side),
        };
        let labels = [label("kept", &view.kept_machine), label("other", &view.other_machine)];
        let opened =
            with_markers([&versions.kept, &versions.other], labels.each_ref().map(String::as_str));
        // Work that was left half done goes on, with whatever has changed since.
        let edited = match self.sealed_draft(Purpose::Resolve, path)? {
            Some(earlier) => match merge_text("", &earlier.opened, &opened, &earlier.edited) {
                Merged::Clean(text) | Merged::Clash { later: text, .. } => text,
            },
            None => opened.clone(),
        };
        let mut draft = Draft { opened, edited };

        let open = self.open_draft(Purpose::Resolve, path, &draft)?;
        let ran = write_files(&open, path.split().1, &versions).and_then(|files| {
            let closed = tool(&files).map_err(|error| {
                error.with_hint(
                    "the conflict stays; `git config merge.tool` or else $EDITOR names the tool",
                )
            });
            draft.edited = std::fs::read(&files.merged).doing("read", &files.merged)?;
            closed
        });
        let removed = disk::remove_own_folder(&open.folder);
        let recorded = ran.and_then(|()| self.take_merged(view, &versions, &draft.edited, options));
        match recorded {
            Err(error) if draft.edited != draft.opened => {
                self.seal_draft(Purpose::Resolve, path, &draft)?;
                let again = format!("`sg resolve {} --tool` opens your draft again", path.quoted());
                let hint = format!("{}; {again}", error.hint());
                Err(error.with_hint(hint))
            }
            recorded => {
                self.drop_sealed_draft(Purpose::Resolve, path)?;
                removed.and(recorded)
            }
        }
    }

    fn versions_of(&self, view: &ConflictView) -> Result<Versions> {
        let contents = Contents::for_reading(&self.workspace)?;
        let not_text = || {
            let hint =
                format!("choose one with `sg resolve {} --keep` or `--other`", view.path.quoted());
            Error::invalid(
                "its versions are not two texts of one kind, so no tool can merge them",
                hint,
            )
        };
        let state = self.workspace.state()?;
        let opened = standing_when_opened(&self.workspace, &state)?;
        let (other, _) = &with_later_edits(&contents, &opened, &state.manifest, &view.conflict)?;
        let kept =
            view.kept.as_ref().filter(|kept| kept.is(Flag::Template) == other.is(Flag::Template));
        let read = |entry: Option<&Entry>| {
            let file = entry.filter(|entry| entry.blob().is_some()).ok_or_else(not_text)?;
            let bytes = contents.read(file, limits::TEXT_BYTES)?;
            if is_text(&bytes) { Ok(bytes) } else { Err(not_text()) }
        };
        let base = read(view.base.as_ref()).unwrap_or_default();
        Ok(Versions {
            other_entry: other.clone(),
            base,
            kept: read(kept)?,
            other: read(Some(other))?,
        })
    }

    /// Records the tool's result, merged with any change since it was opened, and writes the file.
    fn take_merged(
        &self,
        view: &ConflictView,
        versions: &Versions,
        merged: &[u8],
        options: &RestoreOptions,
    ) -> Result<Report> {
        let path = &view.path;
        if has_markers(merged, [&versions.kept, &versions.other]) {
            let message =
                format!("the draft of {path} still has conflict markers, so its conflict stays");
            return Err(Error::new(Code::Conflict, message, "leave only the lines that you want"));
        }
        if breaks_the_format(path.as_str(), [&versions.kept, &versions.other], merged) {
            let message = format!(
                "the draft of {path} is not valid, or has a key twice, so its conflict stays"
            );
            let hint = format!(
                "correct it, or make it so in the file and run `sg resolve {} --edited`",
                path.quoted()
            );
            return Err(Error::new(Code::Conflict, message, hint));
        }
        let mut session = self.begin("resolve")?;
        let before = session.transaction.manifest.clone();
        let is_as_it_was = |now: &&Entry| {
            now.blob().is_some()
                && now.is(Flag::Template) == versions.other_entry.is(Flag::Template)
        };
        let standing = before.entries.get(path.as_str()).filter(is_as_it_was);
        let standing = standing.ok_or_else(|| raced(path, "it is no longer such a file"))?;
        let current = session.contents.read(standing, limits::TEXT_BYTES)?;
        let source = merge_draft(path, &versions.kept, merged, &current)?;

        let mut entry = standing.clone();
        let is_secret = entry.is_encrypted()
            || versions.other_entry.is_encrypted()
            || session.local.memory.must_seal(&entry);
        entry.set(Flag::Encrypted, is_secret);
        let earlier = [standing, &view.conflict.other];
        if let Some(found) =
            session.contents.gate.suspect_for(&entry, &mut whole(&source), &earlier)?
        {
            return Err(session.contents.held_back(path, &found.reason()).about(path));
        }
        entry.updated = self.workspace.now();
        let entry = session.contents.with_source(entry, &source)?;
        session.transaction.manifest.track(entry);
        session.transaction.manifest.settings.put(CONFLICTS, &view.conflict.id, None);
        session.record_changes(Reason::new(format!("resolve {path} (tool)")))?;
        let scope = Scope::from_iter([path.clone()]);
        update_files(&mut session, &Pass::following(&before, &scope, options))?;
        session.announce_conflicts();
        session.finish()
    }
}

fn write_files(draft: &OpenDraft, name: &str, versions: &Versions) -> Result<MergeFiles> {
    let write = |side: &str, bytes: &[u8]| {
        let file = place_in(&draft.folder.join(side), name)?;
        disk::write_private(&file, bytes).map(|()| file)
    };
    Ok(MergeFiles {
        base: write("base", &versions.base)?,
        kept: write("kept", &versions.kept)?,
        other: write("other", &versions.other)?,
        merged: draft.file.clone(),
    })
}
