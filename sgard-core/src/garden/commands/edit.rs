//! `edit`: opens a template's source in the user's editor.

use std::path::Path;

use super::{
    Garden,
    add::AddOptions,
    drafts::{Draft, OpenDraft, Purpose, merge_draft, raced},
};
use crate::{
    disk::{self, place_in},
    garden::{
        content::{Contents, whole},
        engine::{Pass, RestoreOptions, update_files},
        workspace::not_tracked,
    },
    model::{Code, Entry, Flag, IoContext, Report, Result, Scope, limits},
};

impl Garden {
    /// Has `editor` change a template's source, then records and renders it. Any other file is
    /// edited in place and added. No lock is held while the editor runs.
    pub fn edit(
        &self,
        path: &Path,
        editor: &dyn Fn(&Path) -> Result<()>,
        options: &RestoreOptions,
    ) -> Result<Report> {
        let manifest = self.workspace.state()?.manifest;
        let name = self.workspace.manifest_path(path)?;
        let entry = manifest
            .entries
            .get(name.as_str())
            .filter(|entry| entry.blob().is_some())
            .ok_or_else(|| not_tracked(&name))?;
        if entry.is(Flag::Template) {
            return self.edit_template(entry, editor, options);
        }
        // Spare the file first, or a watcher would take each save of a locked one for drift, and
        // put it back.
        let mut session = self.begin("edit")?;
        session.local.memory.spared.insert(name.clone());
        session.finish()?;
        editor(&self.workspace.place(&name)?)?;
        self.add(&[path.to_owned()], &AddOptions::default())
    }

    fn edit_template(
        &self,
        entry: &Entry,
        editor: &dyn Fn(&Path) -> Result<()>,
        options: &RestoreOptions,
    ) -> Result<Report> {
        let path = &entry.path;
        let source = Contents::for_reading(&self.workspace)?.read(entry, limits::TEXT_BYTES)?;
        let mut draft = self
            .sealed_draft(Purpose::Edit, path)?
            .unwrap_or(Draft { opened: source.clone(), edited: source });
        let OpenDraft { folder, file, .. } = &self.open_draft(Purpose::Edit, path, &draft)?;
        let closed = editor(file);
        let read = std::fs::read(file).doing("read", file).map(|edited| draft.edited = edited);
        let outcome = closed.and(read).and_then(|()| self.take_source(entry, &draft, options));
        let error = match outcome {
            Err(error) if draft.edited != draft.opened => error,
            outcome => {
                return self.drop_sealed_draft(Purpose::Edit, path).and(outcome);
            }
        };
        let is_secret = entry.is_encrypted()
            || Contents::for_reading(&self.workspace)?
                .gate
                .suspect(&mut whole(&draft.edited), &[])?
                .is_some();
        // A sealed draft that no longer merges would fail every time, so that one stays readable.
        let kept = if is_secret && error.code() != Code::Raced {
            self.seal_draft(Purpose::Edit, path, &draft)?;
            disk::remove_own_folder(folder)?;
            format!(
                "then `sg edit {}` opens your version again, which is kept sealed",
                path.quoted()
            )
        } else {
            let folder =
                self.workspace.context.state_dir.join(format!("edit-{}", disk::random_name()?));
            let kept = place_in(&folder, path.split().1)?;
            disk::write_private(&kept, &draft.edited)?;
            self.drop_sealed_draft(Purpose::Edit, path)?;
            format!("your version is kept in {}", kept.display())
        };
        let hint = format!("{}; {kept}", error.hint());
        Err(error.with_hint(hint))
    }

    /// Records an edited source, merged with any change since it was opened, and renders it.
    fn take_source(
        &self,
        opened: &Entry,
        Draft { opened: before, edited }: &Draft,
        options: &RestoreOptions,
    ) -> Result<Report> {
        let mut session = self.begin("edit")?;
        let path = &opened.path;
        if edited == before {
            return session.finish();
        }

        let mut entry = session
            .transaction
            .manifest
            .entries
            .get(path.as_str())
            .filter(|entry| entry.is(Flag::Template))
            .cloned()
            .ok_or_else(|| raced(path, "it is no template now"))?;
        let current = session.contents.read(&entry, limits::TEXT_BYTES)?;
        let source = merge_draft(path, before, edited, &current)?;
        let earlier = entry.clone();
        entry.set(Flag::Encrypted, entry.is_encrypted() || session.local.memory.must_seal(&entry));
        if let Some(suspicion) =
            session.contents.gate.suspect_for(&entry, &mut whole(&source), &[&earlier])?
        {
            return Err(session.contents.held_back(path, &suspicion.reason()).about(path));
        }
        // The user has seen all of it only if nothing was merged in.
        if source == *edited {
            session.contents.renderer.trust.trust(path, &source)?;
        }
        // A template for other machines may well need values that this one lacks.
        if session.scanner().skip_reason(&entry)?.is_none() {
            session.contents.renderer.render(path, &source).map_err(|error| error.about(path))?;
        }
        entry.updated = self.workspace.now();
        let entry = session.contents.with_source(entry, &source)?;
        session.transaction.manifest.track(entry);
        update_files(&mut session, &Pass::restoring(&Scope::from_iter([path.clone()]), options))?;
        // If the file has an edit of its own, only its user can say whether the template has that
        // now.
        let hint = format!(
            "compare with `sg diff {0}`; `sg checkpoint` carries the file's own edit in if it can, and if the template has that now, `sg restore --force {0}` replaces the file, undoably",
            path.quoted()
        );
        session.report.rehint_unconfirmed(path, &hint);
        session.finish()
    }
}
