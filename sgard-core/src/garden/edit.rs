//! `edit`: opens a template's source in the user's editor.

use std::path::Path;

use super::{AddOptions, Garden, RestoreOptions, forms::check_for_secrets, restore::Mood};
use crate::{
    Code, Entry, Error, Report, Result, Timestamp, disk, error::IoContext, limits, manifest::Flag,
    merge::merge_text, path::Scope, tree::Stat,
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
        let (manifest, name) = (self.state()?.manifest, self.manifest_path(path)?);
        let entry = manifest
            .entries
            .get(name.as_str())
            .filter(|entry| entry.blob().is_some())
            .ok_or_else(|| super::paths::not_tracked(&name))?;
        if !entry.is(Flag::Template) {
            editor(&name.on_disk(&self.root))?;
            return self.add(&[path.to_owned()], &AddOptions::default());
        }
        let source = self.reading_bench()?.read(entry, limits::TEXT_BYTES)?;
        // Under the file's own name, so that the editor knows its language.
        let folder = self.context.state_dir.join(format!("edit-{}", disk::random_name()?));
        let draft = folder.join(name.split().1);
        disk::write_private(&draft, &source)?;
        let outcome = editor(&draft).and_then(|()| {
            self.take_source(entry, &source, &std::fs::read(&draft).doing("read", &draft)?, options)
        });
        match outcome {
            Err(error) if std::fs::read(&draft).is_ok_and(|edited| edited != source) => {
                let hint = format!("{}; your version is kept in {}", error.hint(), draft.display());
                Err(error.with_hint(hint))
            }
            outcome => disk::remove_own_folder(&folder).and(outcome),
        }
    }

    /// Removes the drafts that failed edits left before a time.
    pub(super) fn drop_drafts(&self, before: Option<Timestamp>) -> Result<()> {
        let drafts = disk::list(&self.context.state_dir)?
            .into_iter()
            .filter(|name| name.starts_with("edit-"));
        let is_old = |folder: &std::path::PathBuf| {
            Stat::of_path(folder).is_ok_and(|stat| Some(stat.modified_at()) < before)
        };
        drafts
            .map(|name| self.context.state_dir.join(name))
            .filter(is_old)
            .try_for_each(|folder| disk::remove_own_folder(&folder))
    }

    fn take_source(
        &self,
        opened: &Entry,
        before: &[u8],
        edited: &[u8],
        options: &RestoreOptions,
    ) -> Result<Report> {
        let (mut session, path) = (self.begin("edit")?, &opened.path);
        if edited == before {
            return session.finish();
        }
        let raced = |why| {
            Error::new(
                Code::Raced,
                format!("{path} changed in the repository meanwhile: {why}"),
                "run the command again",
            )
        };
        let mut entry = session
            .manifest
            .entries
            .get(path.as_str())
            .filter(|entry| entry.is(Flag::Template))
            .cloned()
            .ok_or_else(|| raced("it is no template now"))?;
        let current = session.workbench.read(&entry, limits::TEXT_BYTES)?;
        let source = merge_text("", before, edited, &current).map_err(raced)?;
        if !entry.is(Flag::Encrypted) && !entry.is(Flag::AllowSecret) {
            check_for_secrets(path, &source).map_err(|error| error.about(path))?;
        }
        // The user has seen all of it only if nothing was merged in.
        if source == edited {
            session.workbench.trust_template(path, &source)?;
        }
        // A template for other machines may well need values that this one lacks.
        if session.surveyor().reason_to_pass(&entry)?.is_none() {
            session.workbench.render(path, &source).map_err(|error| error.about(path))?;
        }
        entry.updated = self.now();
        let entry = session.workbench.with_source(entry, &source)?;
        session.manifest.track(entry);
        session.update_files(&Scope::from_iter([path.clone()]), Mood::Restore, options)?;
        session.finish()
    }
}
