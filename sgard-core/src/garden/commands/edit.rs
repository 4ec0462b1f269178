//! `edit`: opens a template's source in the user's editor, or makes a template of a file that way.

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
        engine::{
            BaseUpdate, CaptureRequest, Disk, Pass, Past, RestoreOptions, Session, Situation,
            render_dependents, track_tight_parents, update_files,
        },
        workspace::not_tracked,
    },
    model::{
        Action, Code, Entry, Error, Flag, IoContext, Manifest, ManifestPath, Report, Result, Scope,
        limits, variants::source_for,
    },
    worktree::Found,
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

    /// Has `editor` change a draft of the file as a template, and records and renders that. The file
    /// itself is never the source. It need not be tracked, or exist.
    pub fn edit_as_template(
        &self,
        path: &Path,
        editor: &dyn Fn(&Path) -> Result<()>,
        options: &RestoreOptions,
    ) -> Result<Report> {
        let path = self.workspace.manifest_path(path)?;
        self.workspace.require_or_create_default()?;
        let session = self.begin("edit")?;
        let entry = session.transaction.manifest.entries.get(path.as_str()).cloned();
        if let Some(template) = entry.as_ref().filter(|entry| entry.is(Flag::Template)) {
            session.finish()?;
            return self.edit_template(template, editor, options);
        }
        let source = plain_as_source(&session, &path).map_err(|error| error.about(&path))?.0;
        let is_secret = session.local.memory.is_secret(&path);
        session.finish()?;
        let take = |draft: &Draft| self.take_new_template(&path, draft);
        let report = self.edit_draft(&path, source, is_secret, editor, &take)?;
        report.followed_by(|report| self.withdraw_plaintext().map(|more| report.absorb(more)))
    }

    fn edit_template(
        &self,
        entry: &Entry,
        editor: &dyn Fn(&Path) -> Result<()>,
        options: &RestoreOptions,
    ) -> Result<Report> {
        let source = Contents::for_reading(&self.workspace)?.read(entry, limits::TEXT_BYTES)?;
        let take = |draft: &Draft| self.take_source(entry, draft, options);
        self.edit_draft(&entry.path, source, entry.is_encrypted(), editor, &take)
    }

    /// A draft that `take` refuses is kept.
    fn edit_draft(
        &self,
        path: &ManifestPath,
        source: Vec<u8>,
        is_secret: bool,
        editor: &dyn Fn(&Path) -> Result<()>,
        take: &dyn Fn(&Draft) -> Result<Report>,
    ) -> Result<Report> {
        let mut draft = self
            .sealed_draft(Purpose::Edit, path)?
            .unwrap_or(Draft { opened: source.clone(), edited: source });
        let OpenDraft { folder, file, .. } = &self.open_draft(Purpose::Edit, path, &draft)?;
        let closed = editor(file);
        let read = std::fs::read(file).doing("read", file).map(|edited| draft.edited = edited);
        let was_finished = closed.is_ok();
        let outcome = closed.and(read).and_then(|()| take(&draft));
        let error = match outcome {
            Err(error) if draft.edited != draft.opened => error,
            outcome => {
                return self.drop_sealed_draft(Purpose::Edit, path).and(outcome);
            }
        };
        let is_secret = is_secret
            || Contents::for_reading(&self.workspace)?
                .gate
                .suspect(&mut whole(&draft.edited), &[])?
                .is_some();
        let is_a_template = is_a_template(&self.workspace.state()?.manifest, path);
        let flag = if is_a_template { "" } else { "--template " };
        let command = format!("`sg edit {flag}{}`", path.quoted());
        // A draft that no longer merges would fail every time, so that one is not opened again.
        let kept = if (is_secret || was_finished) && error.code() != Code::Raced {
            self.seal_draft(Purpose::Edit, path, &draft)?;
            disk::remove_own_folder(folder)?;
            format!("your version is kept sealed, and {command} opens it again")
        } else {
            let folder =
                self.workspace.context.state_dir.join(format!("edit-{}", disk::random_name()?));
            let kept = place_in(&folder, path.split().1)?;
            disk::write_private(&kept, &draft.edited)?;
            self.drop_sealed_draft(Purpose::Edit, path)?;
            format!("your version is kept in {}", kept.display())
        };
        // Plain `edit` would open the live file.
        let hint = error.hint().replace(&format!("`sg edit {}`", path.quoted()), &command);
        let hint = format!("{hint}; {kept}");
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

        let entry = session
            .transaction
            .manifest
            .entries
            .get(path.as_str())
            .filter(|entry| entry.is(Flag::Template))
            .cloned()
            .ok_or_else(|| raced(path, "it is no template now"))?;
        let current = session.contents.read(&entry, limits::TEXT_BYTES)?;
        let source = merge_draft(path, before, edited, &current)?;
        // The user has seen all of it only if nothing was merged in.
        let is_seen = source == *edited;
        track_source(&mut session, entry, &source, is_seen)?;
        update_files(&mut session, &Pass::restoring(&Scope::from_iter([path.clone()]), options))?;
        // If the file has an edit of its own, only its user can say whether the template has that
        // now.
        let hint = format!(
            "compare with `sg diff {0}`; `sg checkpoint` carries the file's own edit in if it can, and if the template has that now, `sg restore --force {0}` replaces the file, undoably",
            path.quoted()
        );
        session.report.rehint_unconfirmed(path, &hint);
        render_dependents(&mut session)?;
        session.finish()
    }

    /// Makes a template of a draft, merged with any change of the file since it was opened.
    fn take_new_template(
        &self,
        path: &ManifestPath,
        Draft { opened, edited }: &Draft,
    ) -> Result<Report> {
        let mut session = self.begin("edit")?;
        if is_a_template(&session.transaction.manifest, path) {
            return Err(raced(path, "it has become a template"));
        }
        let (current, found) =
            plain_as_source(&session, path).map_err(|error| error.about(path))?;
        let source = merge_draft(path, opened, edited, &current)?;
        let tracked = session.transaction.manifest.entries.get(path.as_str()).cloned();
        let mut entry = tracked
            .unwrap_or_else(|| CaptureRequest::new(path.clone()).blank(self.workspace.now()));
        if let Some(version) = found.as_ref().and_then(Found::version) {
            entry.version.mode = version.mode;
        }
        // What was merged in was plain text, and asks for nothing.
        let entry = track_source(&mut session, entry, &source, true)?;
        if let Some(found) = found {
            session.plan_write(&entry, found, BaseUpdate::Match(entry.clone()), Action::Written);
        }
        if path.is_absolute() {
            session.local.memory.outside.insert(path.clone());
        }
        track_tight_parents(&mut session, path.ancestors())?;
        render_dependents(&mut session)?;
        session.finish()
    }
}

fn is_a_template(manifest: &Manifest, path: &ManifestPath) -> bool {
    manifest.entries.get(path.as_str()).is_some_and(|entry| entry.is(Flag::Template))
}

/// The source that renders to a file as it is, and what is on disk if the file is this machine's.
fn plain_as_source(session: &Session, path: &ManifestPath) -> Result<(Vec<u8>, Option<Found>)> {
    let not_text = || Error::invalid("it is not a text file", "only text can be a template");
    let scanner = session.scanner();
    let entry = scanner.manifest.entries.get(path.as_str());
    if entry.is_some_and(|entry| entry.blob().is_none()) || scanner.manifest.is_folder(path) {
        return Err(not_text());
    }
    let is_for_here = entry.is_none_or(|entry| scanner.is_in_use_here(entry));
    let found = is_for_here.then(|| scanner.look(path)).transpose()?;
    let differences = scanner.scan(&Scope::from_iter([path.clone()]))?.differences;
    let has_content =
        |situation: Situation| situation.disk == Disk::Changed && situation.past == Past::Current;
    let content = match (&found, entry, differences.first().map(|it| it.situation)) {
        (_, _, Some(situation)) if situation.disk == Disk::Changed && !has_content(situation) => {
            let hint = format!(
                "`sg add {0}` takes the file's side first, and `sg restore {0}` the repository's",
                path.quoted()
            );
            return Err(Error::new(
                Code::Unconfirmed,
                "it has changed both here and in the repository",
                hint,
            ));
        }
        (Some(found), ..) if !found.is_absent() && !found.stat().is_some_and(|it| it.is_file()) => {
            return Err(not_text());
        }
        (_, Some(entry), situation) if !situation.is_some_and(has_content) => {
            session.contents.read(entry, limits::TEXT_BYTES)?
        }
        (Some(found), ..) => {
            disk::read_if_present(&found.place, limits::TEXT_BYTES)?.unwrap_or_default()
        }
        (None, ..) => Vec::new(),
    };
    Ok((source_for(std::str::from_utf8(&content).map_err(|_| not_text())?).into(), found))
}

/// Tracks the entry as a template with this source, if that passes the gate and renders.
fn track_source(
    session: &mut Session,
    mut entry: Entry,
    source: &[u8],
    is_seen: bool,
) -> Result<Entry> {
    let path = &entry.path.clone();
    let earlier = Vec::from_iter(session.transaction.manifest.entries.get(path.as_str()));
    entry.set(Flag::Template, true);
    entry.set(Flag::Unchecked, false);
    entry.set(Flag::Encrypted, entry.is_encrypted() || session.local.memory.must_seal(&entry));
    if is_seen {
        session.contents.renderer.trust.trust(path, source)?;
    }
    // A template for other machines may well need values that this one lacks.
    if session.scanner().skip_reason(&entry)?.is_none() {
        session.contents.renderer.render(&entry, source).map_err(|error| error.about(path))?;
    }
    // After the rendering, which makes the secrets that it fetches known to the gate.
    if let Some(suspicion) =
        session.contents.gate.suspect_for(&entry, &mut whole(source), &earlier)?
    {
        return Err(session.contents.held_back(path, &suspicion.reason()).about(path));
    }
    entry.updated = session.workspace.now();
    let entry = session.contents.with_source(entry, source)?;
    session.transaction.manifest.track(entry.clone());
    Ok(entry)
}
