//! What an import says of the things that it did not simply carry, one note for each kind.

use std::collections::{BTreeMap, BTreeSet};

use crate::model::{Code, Error, ImportOutcome, ImportTotals, ImportedPath, Report};

/// A note names this many paths that have no detail of their own. `--json` has them all.
const MOST_NAMED: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Remark {
    Unchecked,
    PartlyTranslated,
    DecidedHere,
    Differs,
    OneMode,
    ThisMachineAlone,
    OwnVariant,
    FixedLink,
    LinkIntoSource,
    Script,
    Exact,
    OwnData,
    Held,
    NeedsKey,
    Untranslated,
    EncryptedAndAbsent,
    Modifies,
    Removes,
    External,
    Submodule,
    Alternate,
    UnusableAlternate,
    NotHere,
    NotStowed,
    Ignored,
    NotAFile,
    Unusable,
}

impl Remark {
    /// Its outcome, its name in JSON, what it says and what to do.
    fn describe(self) -> (ImportOutcome, &'static str, &'static str, &'static str) {
        use ImportOutcome::*;
        match self {
            Self::Unchecked => (
                Carried,
                "unchecked",
                "an unchecked template: nothing that the other tool wrote is here to compare it with",
                "a machine that has a different file is asked before it is replaced; `sg edit PATH` shows the source",
            ),
            Self::PartlyTranslated => (
                Carried,
                "partly_translated",
                "a template that fails on the machines which reach a line that could not be translated",
                "rewrite that line with `sg edit PATH`",
            ),
            Self::DecidedHere => (
                Carried,
                "decided_here",
                "a condition in it cannot be a label, so it was decided as on this machine",
                "`sg list` shows which machines each file is for, and `sg target` changes that",
            ),
            Self::Differs => (
                Carried,
                "differs",
                "it was tracked already, and the file here was left as it is, though it differs",
                "`sg diff PATH` compares them; `sg add PATH` takes the file, and `sg restore PATH` the other",
            ),
            Self::OneMode => (
                Changed,
                "one_mode",
                "its alternates differ in their modes, and variants share one",
                "`chmod` changes it for every machine",
            ),
            Self::ThisMachineAlone => (
                Changed,
                "this_machine_alone",
                "tracked as it is, for this machine alone, since its template did not translate to this file",
                "`sg edit --template PATH` makes it a template, and `sg target PATH --clear` gives it to the other machines",
            ),
            Self::OwnVariant => (
                Changed,
                "own_variant",
                "this machine's file is none of the other versions, so it is a variant of its own",
                "`sg variant list` shows them",
            ),
            Self::FixedLink => (
                Changed,
                "fixed_link",
                "a link whose target was a template is tracked as it is here, for the machines like this one",
                "`sg list` shows which; a hook can make a link that differs",
            ),
            Self::LinkIntoSource => (
                Changed,
                "link_into_source",
                "a link into the other tool's folder has become what it led to",
                "edit it in place; `sg undo` puts the link back",
            ),
            Self::Script => (
                Changed,
                "script",
                "a script is now a hook that runs once on each machine, and again when it changes; none has been run or trusted",
                "`sg hook trust` shows each and runs those that you approve; `sg hook remove ID` drops one",
            ),
            Self::Exact => (
                Changed,
                "exact",
                "an exact folder is now mirrored: a deletion reaches every machine, and a new file is picked up, not deleted",
                "`sg mirror down PATH` deletes what is not tracked",
            ),
            Self::OwnData => (
                Changed,
                "own_data",
                "a shared value that seems to be a secret stays on this machine",
                "set it on the others with `sg config set`",
            ),
            Self::Held => (
                Left,
                "held",
                "it could not be tracked, as its own note says",
                "follow that note's hint",
            ),
            Self::NeedsKey => (
                Left,
                "needs_key",
                "it is a secret, and no key is at hand to encrypt it with",
                "import again on a terminal or with SGARD_PASSPHRASE set; if its template asks a password manager, unlock that first",
            ),
            Self::Untranslated => (
                Left,
                "untranslated",
                "its template could not be translated, and its file is not on this machine",
                "a file's draft is tracked for no machine: finish it with `sg edit PATH`, then run `sg target PATH --clear`",
            ),
            Self::EncryptedAndAbsent => (
                Left,
                "encrypted_and_absent",
                "it is encrypted with the other tool's key, and its plain file is not on this machine",
                "have that tool write it, here or on a machine that it is for, and import again there",
            ),
            Self::Modifies => (
                Left,
                "modifies",
                "a script edits this file, of which the rest was never in the source",
                "`sg add PATH` tracks all of it, with --encrypt if it holds secrets",
            ),
            Self::Removes => (
                Left,
                "removes",
                "it only says what to remove",
                "the other tool has done that where it ran; `sg remove --delete` deletes a file everywhere",
            ),
            Self::External => (
                Left,
                "external",
                "it names what is downloaded from elsewhere, which stays where it is",
                "fetch that with `sg hook add --once`",
            ),
            Self::Submodule => (
                Left,
                "submodule",
                "it is a submodule",
                "clone it with `sg hook add --once`, or track its files with `sg add`",
            ),
            Self::Alternate => (
                Left,
                "alternate",
                "it is one of yadm's alternates",
                "`sg import yadm` makes variants of them",
            ),
            Self::UnusableAlternate => (
                Left,
                "unusable_alternate",
                "this alternate cannot be a variant",
                "`sg variant add` and `sg edit` take its text, if it has any",
            ),
            Self::NotHere => (
                Left,
                "not_here",
                "its file is not on this machine",
                "have the other tool write it, then import again",
            ),
            Self::NotStowed => (
                Left,
                "not_stowed",
                "no link leads to it here",
                "if it is wanted and not tracked yet, stow it and import again",
            ),
            Self::Ignored => (
                Left,
                "ignored",
                "git ignores it, so its link stays as it is",
                "`sg add --encrypt` tracks a copy that you put in the link's place",
            ),
            Self::NotAFile => (
                Left,
                "not_a_file",
                "it is no file, folder or link with a UTF-8 name, or belongs to git",
                "it stays in the other tool's folder",
            ),
            Self::Unusable => {
                (Left, "unusable", "it cannot be read or used", "correct it, and import again")
            }
        }
    }
}

/// What has become of each thing.
#[derive(Default)]
pub(super) struct Tally {
    lines: BTreeMap<String, Line>,
    /// How many of git's commits became revisions.
    pub(super) revisions: usize,
}

#[derive(Default)]
struct Line {
    /// All that has been said, each with its detail. The one about the greatest loss counts.
    remarks: BTreeMap<Remark, Option<String>>,
    is_template: bool,
}

impl Tally {
    /// Counts it as carried, unless something is said of it.
    pub(super) fn count(&mut self, path: impl ToString, is_template: bool) {
        self.lines.entry(path.to_string()).or_default().is_template |= is_template;
    }

    pub(super) fn remark(&mut self, path: impl ToString, remark: Remark, detail: Option<String>) {
        self.lines.entry(path.to_string()).or_default().remarks.insert(remark, detail);
    }

    pub(super) fn waiting_for_a_key(&self) -> BTreeSet<String> {
        let waiting =
            self.lines.iter().filter(|(_, line)| line.remarks.contains_key(&Remark::NeedsKey));
        waiting.map(|(path, _)| path.clone()).collect()
    }

    pub(super) fn stop_waiting(&mut self) {
        for line in self.lines.values_mut() {
            line.remarks.remove(&Remark::NeedsKey);
        }
    }

    pub(super) fn is_left(&self, path: &str) -> bool {
        let remark = self.lines.get(path).and_then(|line| line.remarks.keys().next_back());
        remark.is_some_and(|remark| remark.describe().0 == ImportOutcome::Left)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.lines.is_empty()
    }

    pub(super) fn write_to(self, report: &mut Report) {
        let mut totals = ImportTotals { revisions: self.revisions, ..ImportTotals::default() };
        let mut by_remark: BTreeMap<Remark, Vec<ImportedPath>> = BTreeMap::new();
        for (path, Line { mut remarks, is_template }) in self.lines {
            let remark = remarks.keys().next_back().copied();
            let detail = std::iter::from_fn(|| remarks.pop_last()).find_map(|(_, detail)| detail);
            let outcome = remark.map_or(ImportOutcome::Carried, |remark| remark.describe().0);
            let kind = remark.map(|remark| remark.describe().1);
            let path = ImportedPath { path, outcome, kind, detail, template: is_template };
            if let Some(remark) = remark.filter(|remark| *remark != Remark::Held) {
                by_remark.entry(remark).or_default().push(path.clone());
            }
            totals.add(path);
        }
        for (remark, paths) in by_remark {
            report.note(&paths[0].path, note_for(remark, &paths));
        }
        report.imported = Some(totals.into());
    }
}

/// It is about the first of the paths.
fn note_for(remark: Remark, paths: &[ImportedPath]) -> Error {
    let (outcome, _, what, hint) = remark.describe();
    let detail =
        |path: &ImportedPath| path.detail.as_ref().map_or(String::new(), |it| format!(" ({it})"));
    let start = if outcome == ImportOutcome::Left { "not carried over: " } else { "" };
    let mut message = format!("{start}{what}{}", detail(&paths[0]));
    let is_named = |(at, path): &(usize, &ImportedPath)| *at < MOST_NAMED || path.detail.is_some();
    let others = paths.iter().enumerate().skip(1).filter(is_named);
    let others: Vec<String> =
        others.map(|(_, path)| format!("{}{}", path.path, detail(path))).collect();
    if !others.is_empty() {
        message += &format!("; likewise {}", others.join(", "));
    }
    if paths.len() > others.len() + 1 {
        message += &format!(" and {} more", paths.len() - others.len() - 1);
    }
    Error::new(if remark == Remark::NeedsKey { Code::Secret } else { Code::Skipped }, message, hint)
}
