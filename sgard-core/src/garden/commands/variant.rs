//! `variant`: gives one path its own version on some machines.

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::{Garden, target::note_likely_slips};
use crate::{
    garden::{
        content::Contents,
        engine::{
            CaptureOptions, CaptureRequest, Command, Disk, Pass, Past, Session, capture_all,
            run_pass,
        },
        workspace::not_tracked,
    },
    model::{
        Code, Entry, Error, Flag, ManifestPath, NEVER, ONLY, Reason, Report, Result, Scope,
        label::{Label, Part},
        limits,
        variants::{DEFAULT, Stored, Variants},
    },
};

/// One of a file's versions.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Variant {
    /// The file.
    pub path: ManifestPath,
    /// The machines that it is for, or `default` for all others.
    pub label: String,
    /// Whether it is the one that this machine has.
    pub active: bool,
}

impl Garden {
    /// The variants of the files at and beneath the paths, or of all. Each file's most specific one
    /// comes first.
    pub fn variants(&self, paths: &[PathBuf]) -> Result<Vec<Variant>> {
        let manifest = self.workspace.state()?.manifest;
        let contents = Contents::for_reading(&self.workspace)?;
        let labels = self.workspace.all_labels(&manifest)?;
        let mut listed = Vec::new();
        let entries = self.workspace.entries_in(&manifest, paths)?;
        for entry in entries.iter().filter(|entry| entry.is(Flag::Template)) {
            let source = match contents.read(entry, limits::TEXT_BYTES) {
                Err(error) if error.code() == Code::NoKey => {
                    self.workspace.context.frontend.notice(&format!("{}: {error}", entry.path));
                    continue;
                }
                source => source.map_err(|error| error.about(&entry.path))?,
            };
            let Some(variants) = Variants::parse(&String::from_utf8_lossy(&source)) else {
                continue;
            };
            let winner = variants.winner(|label| labels.has(label));
            let default = variants.default.as_ref().map(|_| None);
            listed.extend(variants.by_label.keys().map(Some).chain(default).map(|label| Variant {
                path: entry.path.clone(),
                label: name_of(label),
                active: label == winner && labels.admit(entry),
            }));
        }
        Ok(listed)
    }

    /// Gives a tracked file a version for the machines with a label. If it is this machine's, it
    /// starts as the file is here, with any edit; otherwise as a copy of the default.
    pub fn add_variant(&self, path: &Path, label: &str) -> Result<Report> {
        let label = label_or_default(label)?;
        self.workspace.require_repository()?;
        let mut session = self.begin("variant add")?;
        let path = self.workspace.manifest_path(path)?;
        note_likely_slips(&mut session, label.iter())?;
        add_variant(&mut session, &path, label.as_ref())?;
        session.finish()
    }

    /// Drops a variant, which stays in history. Its machines get the next most specific one.
    pub fn remove_variant(&self, path: &Path, label: &str) -> Result<Report> {
        let label = label_or_default(label)?;
        self.workspace.require_repository()?;
        let mut session = self.begin("variant remove")?;
        let path = self.workspace.manifest_path(path)?;
        let (_, variants) = variants_of(&session, &path)?;
        check_removable(&variants, &path, label.as_ref())?;
        // An edit that is still only in the file goes into history first.
        bring_up_to_date(&mut session, &path, Command::Checkpoint)?;
        session.record_changes_as("checkpoint", Reason::default())?;
        session.apply_writes()?;

        let (mut entry, mut variants) = variants_of(&session, &path)?;
        variants.set(label.as_ref(), None);
        if variants.default.is_none() {
            entry.set_labels(ONLY, &Vec::from_iter(variants.by_label.keys().map(Label::to_string)));
        } else if let Some(label) = &label
            && entry.labels(ONLY).any(|only| Label::read(only) == *label)
        {
            let why = format!("it is still for {label}, which now gets another of its versions");
            session.report.skip(&path, why, "`sg target` changes which machines it is for");
        }
        store(&mut session, entry, &variants)?;
        bring_up_to_date(&mut session, &path, Command::Pull)?;
        session.finish()
    }
}

pub(super) fn add_variant(
    session: &mut Session,
    path: &ManifestPath,
    label: Option<&Label>,
) -> Result<()> {
    let (mut entry, mut variants) = variants_of(session, path)?;
    if variants.get(label).is_some() {
        let message = format!("{path} has a variant for {} already", name_of(label));
        return Err(Error::new(Code::AlreadyExists, message, "edit the file on such a machine"));
    }
    let labels = session.workspace.all_labels(&session.transaction.manifest)?;
    let was_for_here = labels.admit(&entry);
    let in_use = variants.get(variants.winner(|it| labels.has(it))).cloned();
    let common =
        variants.default.clone().or_else(|| variants.by_label.values().next_back().cloned());
    variants.set(label, common);
    let is_for_here = label.is_none_or(|label| labels.has(label))
        && variants.winner(|it| labels.has(it)) == label;
    if is_for_here && in_use.is_some() {
        variants.set(label, in_use);
    }
    let old_labels = entry.all_labels().collect::<Vec<_>>();
    widen_to(&mut entry, label, variants.default.is_some());
    if let Some(label) = label.filter(|_| is_for_here) {
        spare_from_never(&mut entry, label, |never| labels.has(never));
    }
    if variants.default.is_some() && !entry.all_labels().eq(old_labels) {
        let why = format!("it was not for all the machines with {}, and is now", name_of(label));
        session.report.skip(path, why, "`sg list` shows its labels, and `sg target` changes them");
    }

    let scope = Scope::from_iter([path.clone()]);
    let situation = session.scan(&scope)?.differences.pop().map(|it| it.situation);
    let is_changed = situation.is_some_and(|it| it.disk == Disk::Changed);
    let entry = store(session, entry, &variants)?;
    let has_own_file = !was_for_here && session.workspace.stat(path).is_some_and(|it| it.is_file());
    let takes_the_file =
        is_for_here && (is_changed || has_own_file) && session.scanner().is_in_use_here(&entry);
    let has_an_edit = is_changed && situation.is_some_and(|it| it.past == Past::Current);
    if !takes_the_file && !has_an_edit {
        return bring_up_to_date(session, path, Command::Pull);
    }
    let base = session.contents.base_of_edit(entry.clone());
    session.local.bases.set(base);
    if !takes_the_file {
        return Ok(());
    }
    capture_all(session, &[CaptureRequest::like(&entry)], CaptureOptions::default())
}

/// Makes a file that is only for some machines one for those with the label too.
fn widen_to(entry: &mut Entry, label: Option<&Label>, has_default: bool) {
    let mut only: Vec<String> = entry.labels(ONLY).map(String::from).collect();
    match label {
        None => only.clear(),
        Some(_) if only.is_empty() && has_default => {}
        Some(label) if only.iter().any(|other| Label::read(other) == *label) => {}
        Some(label) => only.push(label.to_string()),
    }
    entry.set_labels(ONLY, &only);
    let never = entry.labels(NEVER).filter(|other| Some(&Label::read(other)) != label);
    let never: Vec<String> = never.map(String::from).collect();
    entry.set_labels(NEVER, &never);
}

/// Narrows each `never` label that leaves this machine out, so that it spares those with the label.
fn spare_from_never(entry: &mut Entry, label: &Label, is_here: impl Fn(&Label) -> bool) {
    let mut never = Vec::new();
    for wider in entry.labels(NEVER).map(Label::read) {
        if is_here(&wider) {
            let others = label.parts().iter().filter(|part| !wider.parts().contains(part));
            let narrowed = |part: &Part| wider.parts().iter().cloned().chain([part.negated()]);
            never.extend(others.map(|part| Label::of(narrowed(part)).to_string()));
        } else {
            never.push(wider.to_string());
        }
    }
    entry.set_labels(NEVER, &never);
}

fn check_removable(variants: &Variants, path: &ManifestPath, label: Option<&Label>) -> Result<()> {
    let quoted = path.quoted();
    if variants.get(label).is_none() {
        let message = format!("{path} has no variant for {}", name_of(label));
        return Err(Error::new(
            Code::NotFound,
            message,
            format!("`sg variant list {quoted}` shows them"),
        ));
    }
    if variants.by_label.len() + usize::from(variants.default.is_some()) == 1 {
        let hint = format!("`sg remove {quoted}` stops tracking it");
        return Err(Error::invalid(format!("that is the only version of {path}"), hint));
    }
    Ok(())
}

fn variants_of(session: &Session, path: &ManifestPath) -> Result<(Entry, Variants)> {
    let manifest = &session.transaction.manifest;
    let not_text = || {
        Error::invalid(
            format!("{path} is not a text file"),
            "only those have variants; `sg target` keeps any path to some machines",
        )
    };
    let entry = match manifest.entries.get(path.as_str()) {
        Some(entry) if entry.blob().is_some() => entry,
        None if !manifest.is_folder(path) => return Err(not_tracked(path)),
        _ => return Err(not_text()),
    };
    let content = session.contents.read(entry, limits::TEXT_BYTES).map_err(|it| it.about(path))?;
    match Variants::of(&content, entry.is(Flag::Template)) {
        Some(variants) => Ok((entry.clone(), variants)),
        None if entry.is(Flag::Template) => Err(Error::invalid(
            format!("the lines that mark the variants of {path} have been changed"),
            format!(
                "it works as the template that it is, and `sg edit {}` opens that",
                path.quoted()
            ),
        )),
        None => Err(not_text()),
    }
}

fn store(session: &mut Session, old: Entry, variants: &Variants) -> Result<Entry> {
    let contents = &session.contents;
    let Stored { text, is_template } = variants.stored();
    // It has only lost text, or had its own copied.
    if old.is(Flag::Template)
        && contents
            .renderer
            .trust
            .is_trusted(&old.path, &contents.read(&old, limits::TEXT_BYTES)?)?
    {
        contents.renderer.trust.trust(&old.path, text.as_bytes())?;
    }
    let mut entry = old;
    entry.set(Flag::Encrypted, entry.is_encrypted() || session.local.memory.must_seal(&entry));
    entry.set(Flag::Template, is_template);
    entry.updated = session.workspace.now();
    let entry = contents.with_source(entry, text.as_bytes())?;
    if is_template {
        contents
            .renderer
            .whole(text.as_bytes())?
            .check()
            .map_err(|error| error.about(&entry.path))?;
    }
    session.transaction.manifest.track(entry.clone());
    Ok(entry)
}

fn bring_up_to_date(session: &mut Session, path: &ManifestPath, command: Command) -> Result<()> {
    let entry = session.transaction.manifest.entries.get(path.as_str());
    if !entry.is_some_and(|entry| session.scanner().is_in_use_here(entry)) {
        return Ok(());
    }
    let pending = run_pass(session, &Pass::new(command, &Scope::from_iter([path.clone()])))?;
    capture_all(session, &pending.requests, CaptureOptions::default())
}

fn label_or_default(text: &str) -> Result<Option<Label>> {
    if text.contains(',') {
        let hint = format!(
            "add one variant at a time; for machines that have them all, write '{}'",
            text.replace(',', "&")
        );
        return Err(Error::new(Code::Usage, format!("{text:?} is several labels"), hint));
    }
    Ok(Some(Label::checked(text)?).filter(|label| label.to_string() != DEFAULT))
}

fn name_of(label: Option<&Label>) -> String {
    label.map_or(DEFAULT.into(), Label::to_string)
}
