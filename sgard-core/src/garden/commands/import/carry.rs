//! Tracks a plan's items. A live file is always what counts on this machine: a translation takes its
//! place only by giving the very same bytes.

use std::collections::BTreeSet;

use super::{
    condition::Condition,
    plan::{Item, Source, Template},
    remarks::{Remark, Tally},
};
use crate::{
    disk,
    garden::{
        commands::{
            add::{Roots, add_leaves, gather_files},
            variant::add_variant,
        },
        content::whole,
        engine::{CaptureOptions, Command, Pass, Session},
    },
    machine::Labels,
    model::{
        Code, Content, Entry, Error, Flag, ManifestPath, Mode, ONLY, Result, Scope, Version,
        label::{Kind, Label, Part},
        limits,
    },
};

/// How many of a template's untranslated lines a note quotes.
const MOST_GAPS: usize = 3;

pub(super) struct Carrier<'a, 'w> {
    session: &'a mut Session<'w>,
    tally: &'a mut Tally,
    labels: Labels,
    this_machine: Label,
    /// The live files to track, each with the machines that it is for and whether it is a secret.
    live: Vec<(ManifestPath, Condition, bool)>,
    /// The entries that are for this machine, and have no file here yet.
    pub(super) absent: BTreeSet<ManifestPath>,
    /// In a dry run: the paths that would have become real files, or been encrypted.
    assumed: BTreeSet<ManifestPath>,
    /// Whether the repository has been imported from this tool before.
    is_repeated: bool,
}

impl<'a, 'w> Carrier<'a, 'w> {
    /// `unfolded` are the paths that have just taken the place of links.
    pub(super) fn new(
        session: &'a mut Session<'w>,
        tally: &'a mut Tally,
        unfolded: BTreeSet<ManifestPath>,
        is_repeated: bool,
    ) -> Result<Self> {
        let workspace = session.workspace;
        Ok(Self {
            labels: workspace.all_labels(&session.transaction.manifest)?,
            this_machine: Label::of([Part::new(Kind::Name, &workspace.machine.name()?)]),
            live: Vec::new(),
            absent: BTreeSet::new(),
            assumed: if workspace.is_dry_run() { unfolded } else { BTreeSet::new() },
            is_repeated,
            session,
            tally,
        })
    }

    pub(super) fn carry(&mut self, items: &[Item]) -> Result<()> {
        // Templates come second, since they may include the others.
        let (templates, others): (Vec<&Item>, Vec<&Item>) = items
            .iter()
            .partition(|item| matches!(item.source, Source::Template(_) | Source::Variants(_)));
        for items in [others, templates] {
            for item in items {
                let carried = self.carry_item(item);
                self.session.report.or_note(&item.path, carried);
            }
            self.track_live_files()?;
        }
        for item in items.iter().filter(|item| !matches!(item.source, Source::Partial(_))) {
            let entry = self.session.transaction.manifest.entries.get(item.path.as_str());
            if entry.is_none()
                && !self.assumed.contains(&item.path)
                && !self.tally.is_left(item.path.as_str())
            {
                self.tally.remark(&item.path, Remark::Held, None);
            }
            let was_a_template = matches!(&item.source, Source::Template(it) | Source::Variants(it) if it.is_translated);
            self.tally.count(&item.path, was_a_template);
        }
        Ok(())
    }

    fn is_for_here(&self, item: &Item) -> bool {
        item.condition.holds(|label| self.labels.has(label))
    }

    /// The live file's content, through any link.
    fn live_content(&self, path: &ManifestPath) -> Result<Option<Vec<u8>>> {
        let workspace = self.session.workspace;
        if !workspace.stat(path).is_some_and(|stat| stat.is_file()) {
            return Ok(None);
        }
        disk::read_if_present(&workspace.place(path)?, limits::ENCRYPTED_BYTES)
    }

    fn carry_item(&mut self, item: &Item) -> Result<()> {
        let path = &item.path;
        let workspace = self.session.workspace;
        let is_for_here = self.is_for_here(item);
        if path.is_absolute() {
            self.session.local.memory.outside.insert(path.clone());
        }
        // Judged only once it is known that nothing here is sgard's own or lies behind a planted link.
        if !self.assumed.contains(path) {
            self.session.scanner().guard().locate(path)?;
        }
        let is_live = is_for_here
            && !item.is_only_created
            && workspace.has(path)
            && !matches!(item.source, Source::Folder | Source::Partial(_));
        if let Some(entry) = self.session.transaction.manifest.entries.get(path.as_str()).cloned() {
            // Its source may have been mended since.
            let stands_in = matches!(item.source, Source::Template(_))
                && !entry.is(Flag::Template)
                && entry.labels(ONLY).map(Label::read).eq([self.this_machine.clone()]);
            if !(stands_in && is_live) {
                return self.meet_tracked(item, &entry, is_live);
            }
        }
        match &item.source {
            Source::Template(template) | Source::Variants(template) => {
                return self.carry_template(item, template, is_live);
            }
            _ if is_live => {
                self.live.push((path.clone(), item.condition.clone(), item.is_encrypted))
            }
            Source::Live if is_for_here && let Some(content) = self.live_content(path)? => {
                self.track_content(item, self.blank(item), &content)?;
            }
            Source::Live => self.tally.remark(
                path,
                if item.is_encrypted { Remark::EncryptedAndAbsent } else { Remark::NotHere },
                None,
            ),
            Source::File(file) => {
                let content =
                    disk::read_if_present(file, limits::ENCRYPTED_BYTES)?.unwrap_or_default();
                self.track_content(item, self.blank(item), &content)?;
            }
            Source::Partial(source) => {
                let mut entry = self.blank(item);
                entry.set(Flag::Template, true);
                self.track_content(item, entry, source.as_bytes())?;
            }
            Source::Link(target) => {
                if let Some(suspicion) = self.session.contents.gate.credential_in(target)? {
                    return Err(self.session.contents.held_back(path, &suspicion.reason()));
                }
                let mut entry = self.blank(item);
                entry.version = Version { content: Content::link(target)?, mode: Mode::LINK };
                entry.note_root(&workspace.root_spellings());
                self.track(item, entry);
            }
            Source::Folder => self.track(item, self.blank(item)),
        }
        Ok(())
    }

    /// A file that differs from what is tracked becomes a conflict, unless the import is repeated.
    fn meet_tracked(&mut self, item: &Item, entry: &Entry, is_live: bool) -> Result<()> {
        let path = &item.path;
        if !self.labels.admit(entry) && is_live {
            if entry.blob().is_none() {
                self.tally.remark(
                    path,
                    Remark::Unusable,
                    Some("it is tracked for other machines, and only text has variants".into()),
                );
                return Ok(());
            }
            let is_secret = item.is_encrypted
                || matches!(&item.source, Source::Template(it) if it.may_hold_a_secret);
            if is_secret && !entry.is_encrypted() {
                let hint = format!(
                    "`sg add --encrypt {}` on a machine that it is for, and then import again",
                    path.quoted()
                );
                return Err(Error::new(
                    Code::Secret,
                    "it may hold a secret here, and is tracked in the clear",
                    hint,
                ));
            }
            self.tally.remark(path, Remark::OwnVariant, None);
            return add_variant(self.session, path, Some(&self.this_machine));
        }
        if is_live && !self.is_repeated {
            self.live.push((path.clone(), Condition::always(), false));
        } else if is_live {
            // Nothing is recorded: the file may come from an older state of the same source.
            let differences = self.session.scan(&Scope::from_iter([path.clone()]))?.differences;
            if !differences.is_empty() && !self.assumed.contains(path) {
                self.tally.remark(path, Remark::Differs, None);
            }
        } else if self.labels.admit(entry) && !self.session.workspace.has(path) {
            self.absent.insert(path.clone());
        }
        Ok(())
    }

    /// An entry with the item's attributes, and no content yet.
    fn blank(&self, item: &Item) -> Entry {
        let version = Version { content: Content::Directory, mode: item.mode };
        let mut entry = Entry::new(item.path.clone(), version, self.session.workspace.now());
        entry.set(Flag::Create, item.is_only_created);
        item.condition.apply(&mut entry);
        entry
    }

    fn track(&mut self, item: &Item, entry: Entry) {
        if self.labels.admit(&entry) && !self.session.workspace.has(&item.path) {
            self.absent.insert(item.path.clone());
        }
        self.session.transaction.manifest.track(entry);
    }

    /// Whether a secret can be stored. If not, the path is remembered as one, so that nothing picks
    /// it up in the clear.
    fn can_encrypt(&mut self, path: &ManifestPath) -> Result<bool> {
        if let Some(content) = self.live_content(path)? {
            self.session.contents.gate.learn_secret(path, &content)?;
        }
        self.session.local.memory.secrets.insert(path.clone());
        let workspace = self.session.workspace;
        if self.session.transaction.manifest.settings.has_encryption() {
            if self.session.contents.keyring.trusted_key().is_ok() {
                return Ok(true);
            }
        } else if workspace.is_dry_run()
            && (workspace.context.passphrase.is_some() || workspace.context.frontend.is_attended())
        {
            self.assumed.insert(path.clone());
            return Ok(false);
        }
        self.tally.remark(path, Remark::NeedsKey, None);
        Ok(false)
    }

    fn track_content(&mut self, item: &Item, mut entry: Entry, content: &[u8]) -> Result<()> {
        entry
            .set(Flag::Encrypted, item.is_encrypted || self.session.local.memory.must_seal(&entry));
        if entry.is_encrypted() && !self.can_encrypt(&item.path)? {
            return Ok(());
        }
        let contents = &self.session.contents;
        if let Some(suspicion) = contents.gate.suspect_for(&entry, &mut whole(content), &[])? {
            let hint = "take the secret out of its source, or track the file with `sg add --encrypt` on a machine that has it";
            return Err(contents.held_back(&item.path, &suspicion.reason()).with_hint(hint));
        }
        if entry.is(Flag::Template) {
            contents.renderer.trust.trust(&item.path, content)?;
        }
        let entry = contents.with_source(entry, content)?;
        self.track(item, entry);
        Ok(())
    }

    fn render(&self, entry: &Entry, template: &Template) -> Result<Vec<u8>> {
        let contents = &self.session.contents;
        contents.renderer.use_manifest(&self.session.transaction.manifest);
        contents.renderer.trust.trust(&entry.path, template.source.as_bytes())?;
        for path in &template.included {
            // What has just been added cannot be read from the repository yet.
            if let Some(content) = self.live_content(path)? {
                contents.blobs.hold(content);
            }
        }
        // The files that it includes are its user's own too.
        for (path, source) in contents.renderer.whole(template.source.as_bytes())?.included() {
            if self.session.transaction.recorded.manifest.entries.get(path).is_none() {
                contents.renderer.trust.trust(&path.parse()?, source.as_bytes())?;
            }
        }
        contents.renderer.render(entry, template.source.as_bytes())
    }

    /// The other machines that it is for.
    fn elsewhere(&self, item: &Item) -> Option<Condition> {
        Condition::of(&self.this_machine).not()?.and(&item.condition)
    }

    fn carry_template(&mut self, item: &Item, template: &Template, is_live: bool) -> Result<()> {
        let path = &item.path;
        let gaps = (!template.gaps.is_empty())
            .then(|| template.gaps[..template.gaps.len().min(MOST_GAPS)].join("; "));
        let mut entry = self.blank(item);
        entry.set(Flag::Template, true);
        entry.set(Flag::OmitBlank, template.may_be_blank);
        let live = if self.is_for_here(item) { self.live_content(path)? } else { None };
        let output = self.is_for_here(item).then(|| self.render(&entry, template));
        let is_checked =
            matches!((&live, &output), (Some(live), Some(Ok(output))) if live == output);
        let are_variants = matches!(item.source, Source::Variants(_));
        let lacks_a_value = || {
            self.session
                .contents
                .renderer
                .missing_setting(path, template.source.as_bytes())
                .is_some()
        };
        let mut is_written = true;
        match &output {
            _ if is_checked => {}
            Some(Ok(_)) if is_live && are_variants && live.is_some() => {}
            Some(output) if is_live => {
                let why = match output {
                    Ok(output) => first_difference(output, &live.unwrap_or_default()),
                    Err(error) => gaps.unwrap_or(error.message().into()),
                };
                self.tally.remark(path, Remark::ThisMachineAlone, Some(why));
                self.live.push((
                    path.clone(),
                    Condition::of(&self.this_machine),
                    item.is_encrypted || template.may_hold_a_secret,
                ));
                return Ok(());
            }
            Some(Err(error))
                if gaps.is_none() && (lacks_a_value() || template.may_hold_a_secret) =>
            {
                self.session.report.skip(path, error.message(), error.hint());
                self.tally.remark(path, Remark::Unchecked, None);
                is_written = false;
            }
            // It would fail at every sync, here or with that line on any machine.
            Some(Err(error)) => {
                let elsewhere = if gaps.is_some() { None } else { self.elsewhere(item) };
                let remark =
                    if elsewhere.is_some() { Remark::Unchecked } else { Remark::Untranslated };
                self.tally.remark(
                    path,
                    remark,
                    Some(gaps.clone().unwrap_or(error.message().into())),
                );
                elsewhere.unwrap_or_else(Condition::never).apply(&mut entry);
            }
            _ => {}
        }
        if gaps.is_some() {
            self.tally.remark(path, Remark::PartlyTranslated, gaps);
        } else if !is_checked && template.is_translated && !matches!(output, Some(Err(_))) {
            self.tally.remark(path, Remark::Unchecked, None);
        }
        entry.set(Flag::Unchecked, !is_checked && template.is_translated && !is_a_script(item));
        if let Some(stat) = self.session.workspace.stat(path).filter(|_| is_live) {
            entry.version.mode = stat.mode();
        }
        self.track_content(item, entry, template.source.as_bytes())?;
        if !is_written {
            self.absent.remove(path);
        }
        if !is_live || self.session.transaction.manifest.entries.get(path.as_str()).is_none() {
            return Ok(());
        }
        if !is_checked && !self.assumed.contains(path) {
            self.tally.remark(path, Remark::OwnVariant, None);
            return add_variant(self.session, path, Some(&self.this_machine));
        }
        // This gives the file its base.
        self.session.scan(&Scope::from_iter([path.clone()])).map(drop)
    }

    fn track_live_files(&mut self) -> Result<()> {
        let mut live = std::mem::take(&mut self.live);
        let mut secrets = BTreeSet::new();
        let mut others = BTreeSet::new();
        for (path, _, is_secret) in &live {
            if *is_secret && !self.can_encrypt(path)? || self.assumed.contains(path) {
                continue;
            }
            if *is_secret { &mut secrets } else { &mut others }.insert(path.clone());
        }
        live.retain(|(path, ..)| {
            self.session.transaction.manifest.entries.get(path.as_str()).is_none()
        });
        for (paths, encrypt) in
            [(secrets, true), (others, false)].into_iter().filter(|it| !it.0.is_empty())
        {
            let session = &mut *self.session;
            let scope: Scope = paths.into_iter().collect();
            let manifest = &session.transaction.manifest;
            let leaves = gather_files(
                session.workspace,
                manifest,
                &mut session.local.memory,
                &mut session.report,
                &scope,
                Roots::AsFound,
            )?;
            // Not `Add`: nobody chose each of these files over the repository's version.
            let capture = CaptureOptions { is_chosen: true, encrypt, ..CaptureOptions::default() };
            add_leaves(
                session,
                &Pass { capture, ..Pass::new(Command::AddFolder, &scope) },
                &leaves,
            )?;
        }
        for (path, condition, _) in live {
            if let Some(mut entry) =
                self.session.transaction.manifest.entries.get(path.as_str()).cloned()
            {
                condition.apply(&mut entry);
                self.session.transaction.manifest.track(entry);
            }
        }
        Ok(())
    }
}

/// Where scripts are tracked.
pub(super) const SCRIPTS: &str = "~/.config/sgard/scripts";

/// The other tool never wrote one to disk, so there is no file for it to be taken for.
fn is_a_script(item: &Item) -> bool {
    item.path.is_within(SCRIPTS)
}

/// It quotes neither, since a line may be a secret.
fn first_difference(output: &[u8], live: &[u8]) -> String {
    let alike = output.iter().zip(live).take_while(|(first, second)| first == second);
    let line = alike.filter(|(byte, _)| **byte == b'\n').count() + 1;
    format!(
        "the translation gives another line {line}; if the file was edited there, put that into the source and import again"
    )
}
