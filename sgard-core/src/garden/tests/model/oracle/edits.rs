//! No edit is lost unless its user gave it up, and no file is touched where it is skipped.

use super::*;
use crate::{garden::tests::model::commands::told, model::manifest::settings::MIRRORS};

impl Oracle {
    /// Forgets the edits that the command's user asked to be rid of.
    pub(super) fn give_up(
        &mut self,
        who: usize,
        line: &Line,
        outcome: &Result<Report>,
        before: &Machine,
        now: &Machine,
    ) {
        let (was, is) = (&before.repository, &now.repository);
        if let Some(edit) = line.value("append").filter(|_| outcome.is_ok()) {
            self.seen.extend(marks(edit.as_bytes(), "E"));
            self.owed.extend(&marks(edit.as_bytes(), "E") & &self.kept());
        }
        if line.words[0] == "import" {
            self.owed.extend(is.edits().into_iter().filter(|&edit| self.seen.insert(edit)));
        }
        let told = told(outcome);
        let mut given_up = Marks::new();
        let names: BTreeSet<&String> = before.files.keys().chain(was.standing.keys()).collect();
        for name in names {
            let is_named = line.names().contains(&name.as_str());
            let is_beneath =
                line.names().iter().any(|given| name.starts_with(&format!("{given}/")));
            let left_the_file = &before.edits_in(name) - &now.edits_in(name);
            let stood = was.standing.get(name).cloned().unwrap_or_default();
            let left_the_entry = &stood - &is.standing.get(name).cloned().unwrap_or_default();
            let is_replaced =
                told.files.iter().any(|it| it.path.relative() == name && it.replaced == Some(true));
            let is_mirrored =
                name.starts_with("d/") && was.state.manifest.settings.has(MIRRORS, "~/d");
            let is_a_stranger = !self.ever_tracked[who].contains(name) && !is_mirrored;
            let is_locked = is.entry(name).is_some_and(|entry| entry.is(Flag::Locked));
            match line.words[0] {
                "undo" => given_up.extend(left_the_file),
                "restore" if line.has("rev") && (is_named || is_beneath) => {
                    given_up.extend(&left_the_file | &(&stood - &now.edits_in(name)))
                }
                "remove" if line.has("delete") && (is_named || is_beneath) => {
                    given_up.extend(&left_the_file | &stood)
                }
                "mirror" if line.words[1] == "up" && !now.files.contains_key(name) => {
                    given_up.extend(&left_the_entry - &is.edits())
                }
                // Its user has put a file in the folder's place.
                "add" if is_beneath && !now.files.contains_key(name) => {
                    given_up.extend(left_the_entry)
                }
                "variant" if line.words[1] == "remove" && is_named => {
                    given_up.extend(&(&left_the_file | &stood) - &is.edits())
                }
                "revert" | "resolve" => given_up.extend(left_the_entry),
                "add" | "edit" if is_named && self.may_have_diverged(name, was) => {
                    given_up.extend(left_the_entry)
                }
                "restore" | "mirror" | "edit"
                    if is_locked && line.words != ["mirror", "up", "d"] =>
                {
                    given_up.extend(&left_the_file - &is.edits())
                }
                _ if line.has("force") && line.words[0] != "prune" => {
                    given_up.extend(&left_the_file - &is.edits())
                }
                _ => {}
            }
            if is_replaced && is_a_stranger {
                given_up.extend(&(&before.edits_in(name) - &now.edits_in(name)) - &is.edits());
            }
            // Every machine keeps its copy of an untracked file, and that is all that is promised of it.
            let is_untracked = is.entry(name).is_none()
                && !is.state.manifest.is_deleted(&format!("~/{name}").parse().unwrap());
            if is_untracked && !stood.is_empty() {
                self.once_untracked.insert(name.clone());
            }
            if self.once_untracked.contains(name) {
                let was_a_template = was.entry(name).is_some_and(|entry| entry.is(Flag::Template));
                let left_by_untracking =
                    if is_untracked || was_a_template { stood } else { Marks::new() };
                let live: Marks = self.machines.iter().flat_map(|it| it.edits_in(name)).collect();
                given_up.extend(&left_by_untracking - &live);
                given_up
                    .extend(self.made_on_the_host.get(name).map_or(Marks::new(), |it| it - &live));
            }
        }
        if line.words[0] == "resolve" || line.words[0] == "prune" && line.has("force") {
            for (name, edits) in &was.in_conflict {
                let stays = |edit: &&u32| {
                    [&is.standing, &is.in_conflict]
                        .iter()
                        .filter_map(|it| it.get(name))
                        .any(|it| it.contains(edit))
                };
                given_up.extend(edits.iter().filter(|edit| !stays(edit)));
            }
        }
        self.owed.retain(|edit| !given_up.contains(edit));
    }

    /// Whether `add` of the path settles it for the disk. A base may have stopped counting.
    fn may_have_diverged(&self, name: &str, recorded: &Recorded) -> bool {
        self.without_base.contains(name)
            || self.unsettled.contains(name)
            || !recorded.state.manifest.settings.section("purges").is_empty()
    }

    /// A line that a machine cannot see, it cannot have meant to change.
    pub(super) fn check_template_lines(
        &self,
        before: &Machine,
        now: &Machine,
    ) -> Result<(), Broken> {
        let templates = before
            .repository
            .state
            .manifest
            .entries
            .iter()
            // `add --create` replaces a starting point on purpose, seen or not.
            .filter(|entry| entry.is(Flag::Template) && !entry.is(Flag::Create));
        for name in templates
            .map(|entry| entry.path.relative())
            .filter(|name| now.repository.entry(name).is_some())
            .filter(|name| !self.once_untracked.contains(*name))
        {
            let gone = &before.repository.standing[name] - &now.repository.edits();
            if let Some(line) =
                gone.intersection(&self.owed).find(|edit| !now.live().contains(edit))
            {
                return broken("a template lost a line", format!("E{line}. of {name}"));
            }
        }
        Ok(())
    }

    pub(super) fn check_skipped(
        &self,
        host: &Host,
        line: &Line,
        outcome: &Result<Report>,
        before: &Machine,
        now: &Machine,
    ) -> Result<(), Broken> {
        let labels = labels_of(host);
        let is_skipped = |name: &str, recorded: &Recorded| match (
            recorded.entry(name),
            self.deleted.get(name),
        ) {
            (Some(entry), _) => {
                !labels.admit(entry) || entry.is(Flag::Create) && before.files.contains_key(name)
            }
            (None, Some((last, when))) => {
                recorded.state.manifest.settings.get("deleted", last.path.as_str()) == Some(when)
                    && !labels.admit(last)
            }
            (None, None) => recorded.state.manifest.excludes(&format!("~/{name}").parse().unwrap()),
        };
        for name in before.files.keys().chain(now.files.keys()) {
            // What these do, their user asks for by name.
            let is_asked_for = line.words[0] == "undo"
                || matches!(line.words[0], "add" | "edit" | "import" | "variant");
            // Its own file has left for a new name, and the entry that is skipped is another file's.
            let has_moved_on = told(outcome)
                .files
                .iter()
                .any(|it| it.from.as_ref().is_some_and(|from| from.relative() == name))
                && now.repository.entry(name).is_some();
            let learns_first = matches!(line.words[0], "sync" | "pull");
            if is_asked_for
                || has_moved_on
                || !is_skipped(name, &now.repository)
                || !learns_first && !is_skipped(name, &before.repository)
            {
                continue;
            }
            let elsewhere = before
                .files
                .keys()
                .filter(|other| *other != name)
                .flat_map(|other| before.edits_in(other));
            let known: Marks = elsewhere.chain(self.ever_recorded.iter().copied()).collect();
            let taken = &(&before.edits_in(name) - &known) & &now.repository.edits();
            if before.files.get(name) != now.files.get(name)
                || !taken.is_empty() && line.words[0] != "revert"
            {
                return broken("a skipped file was touched", name.clone());
            }
        }
        Ok(())
    }
}
