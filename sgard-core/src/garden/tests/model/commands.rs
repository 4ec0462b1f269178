//! Runs a command line through the library, so that a step and a hint are the same kind of thing.

use super::*;

/// A command line without its `sg`.
pub(super) struct Line<'a> {
    pub(super) words: Vec<&'a str>,
    flags: Vec<(&'a str, &'a str)>,
}

impl<'a> Line<'a> {
    pub(super) fn parse(text: &'a str) -> Self {
        let mut line = Self { words: Vec::new(), flags: Vec::new() };
        let mut rest = text.split_whitespace();
        while let Some(word) = rest.next() {
            match word.strip_prefix("--") {
                Some(
                    flag @ ("only" | "never" | "rev" | "history-before" | "undo-before" | "append"
                    | "message" | "for"),
                ) => line.flags.push((flag, rest.next().unwrap())),
                Some(flag) => line.flags.push((flag, "")),
                None => line.words.push(word),
            }
        }
        line
    }

    pub(super) fn value(&self, flag: &str) -> Option<&'a str> {
        self.flags.iter().find(|(name, _)| *name == flag).map(|(_, value)| *value)
    }

    pub(super) fn has(&self, flag: &str) -> bool {
        self.value(flag).is_some()
    }

    /// The names that it was given, from the root.
    pub(super) fn names(&self) -> Vec<&'a str> {
        let first =
            if matches!(self.words[0], "mirror" | "variant") || self.has("once") { 2 } else { 1 };
        self.words.iter().skip(first).map(|word| word.trim_start_matches("~/")).collect()
    }

    fn targeting(&self) -> Option<Targeting> {
        let only = self.value("only").map(|label| Targeting::Only(vec![label.into()]));
        only.or(self.value("never").map(|label| Targeting::Never(vec![label.into()])))
    }
}

/// A remote that cannot be had: at all, or from the moment that a push begins.
struct Offline {
    remote: Box<dyn Remote + Send>,
    answers_at_first: bool,
}

impl Offline {
    fn unreachable() -> Error {
        Error::new(Code::Unreachable, "there is no network", "try again later")
    }

    fn reach(&mut self) -> Result<&mut Box<dyn Remote + Send>> {
        self.answers_at_first.then_some(&mut self.remote).ok_or_else(Self::unreachable)
    }
}

impl Remote for Offline {
    fn location(&self) -> SavedRemote {
        self.remote.location()
    }

    fn head(&mut self) -> Result<RemoteHead> {
        self.reach()?.head()
    }

    fn fetch(&mut self, held: &[RevisionId]) -> Result<Fetched<'_>> {
        self.reach()?.fetch(held)
    }

    fn fetch_blobs(&mut self, blobs: &[BlobId]) -> Result<ParcelStream<'_>> {
        self.reach()?.fetch_blobs(blobs)
    }

    fn push(&mut self, _: Push<'_>) -> Result<()> {
        Err(Self::unreachable())
    }

    fn survey(&self) -> Survey {
        self.remote.survey()
    }
}

/// What a command has told its user that it did, even if it then failed.
pub(super) fn told(outcome: &Result<Report>) -> Report {
    outcome.clone().unwrap_or_else(|mut error| error.take_done().unwrap_or_default())
}

/// `proposed` is given the content of a proposal, which leaves the machine.
pub(super) fn execute(host: &Host, line: &Line, proposed: &mut Vec<u8>) -> Result<Report> {
    let garden = if line.has("dry-run") { host.garden().rehearse()? } else { host.garden() };
    let paths: Vec<PathBuf> = line.names().into_iter().map(PathBuf::from).collect();
    let restore = RestoreOptions { force: line.has("force"), ..Default::default() };
    let syncing = SyncOptions {
        no_restore: line.has("no-restore"),
        restore: restore.clone(),
        ..Default::default()
    };
    let remote = || host.remote(&garden);
    let nothing = |_| Report::default();
    let verdict =
        |found: Verification| found.problems.first().map_or(Ok(()), |it| Err(it.error.clone()));
    match line.words[..] {
        ["add", ..] => garden.add(
            &paths,
            &AddOptions {
                mirror: line.has("mirror"),
                folder_only: line.has("dir"),
                encrypt: line.has("encrypt"),
                decrypt: line.has("decrypt"),
                template: line.has("template"),
                allow_secret: line.has("allow-secret"),
                lock: line.has("lock"),
                create: line.has("create"),
                targeting: line.targeting(),
            },
        ),
        ["checkpoint"] => {
            let message = line.value("message").map(String::from);
            garden.checkpoint(&CheckpointOptions { message, ..Default::default() })
        }
        ["sync"] if line.has("offline") || line.has("cut-off") => garden.sync(
            &mut Offline { remote: remote(), answers_at_first: line.has("cut-off") },
            &syncing,
        ),
        ["sync"] => garden.sync(&mut *remote(), &syncing),
        ["pull"] => garden.pull(&mut *remote(), &syncing),
        ["push"] => garden.push(&mut *remote(), &syncing),
        ["restore", ..] => match line.value("rev") {
            Some(revision) => garden.restore_revision(revision, &paths, &restore),
            None => garden.restore(&paths, &restore),
        },
        ["remove", ..] if line.has("delete") => garden.delete(&paths),
        ["remove", ..] => garden.remove(&paths),
        ["mirror", "up", ..] => garden.mirror_up(&paths),
        ["mirror", "down", ..] => garden.mirror_down(&paths, &restore),
        [verb @ ("lock" | "unlock"), ..] => garden.set_locked(&paths, verb == "lock"),
        ["target", ..] => garden.target(&paths, &line.targeting().unwrap_or(Targeting::Everywhere)),
        ["exclude", ..] => garden.exclude(&paths),
        ["include", ..] => garden.include(&paths),
        ["undo"] if line.has("list") => garden.undo_list().map(drop).map(nothing),
        ["undo"] => garden.undo(None),
        ["undo", id, ..] => garden.undo_paths(id.parse().ok(), &paths[1..]),
        ["revert", revision] => garden.revert(revision, &restore),
        ["mv", ..] => garden.rename(&paths[0], &paths[1]),
        ["resolve", _] if line.has("tool") => {
            let keep_both = |files: &garden::MergeFiles| {
                let draft = fs::read_to_string(&files.merged).unwrap();
                let kept =
                    draft.split_inclusive('\n').filter(|line| !line.starts_with(['<', '=', '>']));
                fs::write(&files.merged, kept.collect::<String>())
                    .map_err(|cause| Error::io("write", &files.merged, cause))
            };
            garden.resolve_with(&paths[0], &keep_both, &restore)
        }
        ["resolve", _] => {
            let choices = [("other", Resolution::Other), ("edited", Resolution::Edited)];
            let choice = choices.into_iter().find(|(flag, _)| line.has(flag));
            garden.resolve(&paths[0], choice.map_or(Resolution::Keep, |it| it.1), &restore)
        }
        ["edit", _] => {
            let append = |file: &Path| {
                let added = line.value("append").map_or(String::new(), |text| format!("{text}\n"));
                let old =
                    fs::read_to_string(file).map_err(|cause| Error::io("read", file, cause))?;
                fs::write(file, old + &added).map_err(|cause| Error::io("write", file, cause))
            };
            let edit = if line.has("template") { Garden::edit_as_template } else { Garden::edit };
            edit(&garden, &paths[0], &append, &restore)
        }
        ["variant", "add", _] => garden.add_variant(&paths[0], line.value("for").unwrap()),
        ["variant", "remove", _] => garden.remove_variant(&paths[0], line.value("for").unwrap()),
        ["variant", "list", ..] => garden.variants(&paths).map(drop).map(nothing),
        ["config", "set", key, value] if line.has("shared") => {
            garden.set_shared_value(key, value, None)
        }
        ["hook", "add", script] if line.has("once") => {
            garden.add_once_hook(Some(script.as_ref()), &[])
        }
        ["prune", ..] => {
            let now = |flag| line.value(flag).map(|_| (host.context.clock)());
            let options = PruneOptions {
                history_before: now("history-before"),
                undo_before: now("undo-before"),
                purge: paths,
                force: line.has("force"),
            };
            garden.prune(&options).map(|done| done.report)
        }
        ["encrypt", "init"] => garden.init_encryption(),
        ["encrypt", "rotate-dek"] => garden.rotate_key(),
        ["encrypt", "change-passphrase"] => garden.change_passphrase(),
        ["encrypt", "add-key", recipient] => garden.add_key(recipient.as_ref(), Some("spare")),
        ["encrypt", "remove-slot", name] => garden.remove_slot(name),
        ["encrypt", "trust-key"] => garden.trust_key().map(drop).map(nothing),
        ["encrypt", "list-slots"] => garden.slots().map(drop).map(nothing),
        ["tag", verb, tag] => garden.set_tags(&[tag.into()], verb == "add").map(drop).map(nothing),
        ["config", "set", key, value] => garden.set_config(key, Some(value)).map(nothing),
        ["hook", "add", pattern] => garden.add_hook(pattern.as_ref(), &["true".into()]),
        ["hook", "add", pattern, argument] => {
            garden.add_hook(pattern.as_ref(), &["echo".into(), argument.into()])
        }
        ["hook", "remove", id] => garden.remove_hook(id),
        ["hook", "trust"] => garden.trust(&garden.untrusted()?).map(nothing),
        ["hook", "run", id] => garden.run_hook(id),
        ["verify"] if line.has("repair") && line.has("alone") => {
            verdict(garden.repair(None)?).map(nothing)
        }
        ["verify"] if line.has("repair") => {
            verdict(garden.repair(Some(&mut *remote()))?).map(nothing)
        }
        ["verify"] | ["doctor"] => verdict(garden.verify()?).map(nothing),
        ["propose"] => {
            *proposed = garden.propose(&[])?.encode();
            Ok(Report::default())
        }
        ["import", folder] => garden.import(Tool::Stow, folder.as_ref()),
        ["status"] => garden.status(&[]).map(drop).map(nothing),
        ["diff", ..] => garden.diff(None, &paths).map(drop).map(nothing),
        ["conflicts", ..] => garden.conflicts(&paths).map(drop).map(nothing),
        ["log", ..] => garden.log(&paths, None).map(drop).map(nothing),
        ["list"] => garden.list(&[]).map(drop).map(nothing),
        _ => panic!("the model cannot run {:?}", line.words),
    }
}
