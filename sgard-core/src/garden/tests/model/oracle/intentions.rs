//! What a user set, deleted or untracked stays so, unless someone did something that says otherwise.

use super::*;
use crate::garden::tests::model::commands::told;

impl Oracle {
    pub(super) fn touched(&mut self, name: &str) {
        self.must_stay_gone.remove(name);
        self.in_flight.insert(name.into());
    }

    pub(super) fn unsettle_all(&mut self) {
        let names: Vec<String> = self.ever_tracked.iter().flatten().cloned().collect();
        self.unsettled.extend(names.iter().cloned());
        self.in_flight.extend(names);
        self.deleted.clear();
        self.must_stay_gone.clear();
        self.untracked.clear();
    }

    fn other_repositories(&self, own: &Recorded) -> impl Iterator<Item = &Recorded> {
        let head = own.state.head;
        let all = self.machines.iter().map(|it| &it.repository).chain([&self.daemon]);
        all.chain(&self.views).filter(move |it| it.state.head.is_some() && it.state.head != head)
    }

    /// What is known of a file goes with it to its new name, the attributes that it must keep too.
    pub(super) fn follow_renames(&mut self, line: &Line, outcome: &Result<Report>) {
        if line.has("dry-run") {
            return;
        }
        let told = told(outcome);
        for change in told.recorded.iter().chain(&told.files) {
            let Some(from) = change.from.as_ref().map(ManifestPath::relative) else { continue };
            let to = change.path.relative();
            let is_a_known_name = self.ever_tracked.iter().any(|names| names.contains(to));
            for names in [
                &mut self.opened,
                &mut self.once_untracked,
                &mut self.unsettled,
                &mut self.added_twice,
                &mut self.in_flight,
            ] {
                if names.contains(from) {
                    names.insert(to.into());
                }
            }
            if told.recorded.contains(change) {
                let kept: Vec<_> = self
                    .attributes
                    .iter()
                    .filter(|it| it.0 == from)
                    .map(|it| (to.into(), it.1.clone()))
                    .collect();
                self.attributes.extend(kept);
                if is_a_known_name {
                    self.unsettled.insert(to.into());
                }
                self.unsettled.insert(from.into());
            }
            self.touched(to);
            self.untracked.remove(to);
            self.deleted.remove(to);
        }
    }

    /// Keeps track of what was set and deleted, for the checks at the end.
    pub(super) fn note_intentions(&mut self, line: &Line, before: &Machine, now: &Machine) {
        let (was, is) = (&before.repository, &now.repository);
        let verb = line.words[0];
        // A file that was kept because its deletion was for other machines may now be picked up.
        if verb == "tag" {
            self.must_stay_gone.clear();
        }
        if verb == "revert" {
            return self.unsettle_all();
        }
        let names: BTreeSet<&String> =
            was.standing.keys().chain(is.standing.keys()).chain(now.files.keys()).collect();
        for name in names {
            let is_given = line
                .names()
                .iter()
                .any(|given| name == given || name.starts_with(&format!("{given}/")));
            let traits =
                |recorded: &Recorded| recorded.entry(name).map_or(Vec::new(), Entry::traits);
            if is_given && (line.has("decrypt") || line.has("allow-secret")) {
                self.opened.insert(name.clone());
            }
            let is_added = was.entry(name).is_none()
                && is.entry(name).is_some()
                && before.files.contains_key(name);
            if is_added && self.other_repositories(is).any(|it| it.entry(name).is_some()) {
                self.added_twice.insert(name.clone());
            }
            let brings_back = matches!(verb, "undo" | "import") || line.has("rev");
            if is_given
                && matches!(verb, "add" | "edit" | "resolve" | "include" | "variant" | "hook")
                || brings_back && before.files.get(name) != now.files.get(name)
            {
                self.touched(name);
                self.untracked.remove(name);
                self.deleted.remove(name);
            }
            let is_taken_back = matches!(verb, "unlock" | "exclude" | "target" | "variant")
                || line.has("decrypt")
                || line.has("only")
                || verb == "remove" && !line.has("delete");
            let has_labels = |(other, it): &(String, String)| other == name && it.contains(':');
            let is_first_label = line.has("only") || line.has("never");
            if is_given
                && is_taken_back
                && (!is_first_label || self.attributes.iter().any(has_labels))
                || verb == "import"
                || verb == "add"
                    && was.entry(name).is_none()
                    && self.attributes.iter().any(|it| it.0 == *name)
            {
                self.unsettled.insert(name.clone());
                self.deleted.remove(name);
            }
            if is_given && matches!(verb, "add" | "lock" | "target") {
                let set = traits(is)
                    .into_iter()
                    .filter(|it| !traits(was).contains(it) && it != "allow_secret");
                self.attributes.extend(set.map(|it| (name.clone(), it)));
            }
            let Some(last) = was
                .entry(name)
                .filter(|_| is.entry(name).is_none() && matches!(verb, "remove" | "mirror"))
            else {
                continue;
            };
            match is.state.manifest.settings.get("deleted", last.path.as_str()) {
                Some(when) => {
                    let is_the_latest = self
                        .attributes
                        .iter()
                        .filter(|it| has_labels(it))
                        .all(|(_, it)| last.traits().contains(it));
                    if is_the_latest && !self.unsettled.contains(name) {
                        self.deleted.insert(name.clone(), (last.clone(), when.clone()));
                    }
                    if !self.in_flight.contains(name) {
                        self.must_stay_gone.insert(name.clone());
                    }
                }
                None => {
                    let is_everywhere =
                        self.other_repositories(is).all(|it| it.entry(name).is_some());
                    if is_everywhere && !self.added_twice.contains(name) {
                        self.untracked.insert(name.clone());
                    }
                }
            }
        }
    }

    /// By the end, most deleted paths have had some edit that would excuse their return.
    pub(super) fn check_nothing_came_back(&self, daemon_before: &Recorded) -> Result<(), Broken> {
        let is_back = |name: &&String| {
            daemon_before.entry(name).is_none() && self.daemon.entry(name).is_some()
        };
        match self.must_stay_gone.iter().find(is_back) {
            Some(name) => broken("a path came back", name.clone()),
            None => Ok(()),
        }
    }

    pub(super) fn check_intentions(&self) -> Result<(), Broken> {
        for (name, attribute) in self.attributes.iter().filter(|it| !self.unsettled.contains(&it.0))
        {
            let file = self.daemon.entry(name).filter(|entry| entry.blob().is_some());
            if file.is_some_and(|entry| !entry.traits().contains(attribute)) {
                return broken("an attribute is lost", format!("{name} is not {attribute}"));
            }
        }
        match self
            .must_stay_gone
            .union(&self.untracked)
            .find(|name| self.daemon.entry(name).is_some())
        {
            Some(name) => broken("a path came back", name.clone()),
            None => Ok(()),
        }
    }
}
