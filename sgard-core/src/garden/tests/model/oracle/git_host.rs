//! What is owed after someone has committed to the branch, moved it back or deleted it.

use super::*;

impl Oracle {
    pub(super) fn after_the_git_host(
        &mut self,
        host: &Host,
        words: &[&str],
        before: &Recorded,
    ) -> Result<(), Broken> {
        self.note_what_is_out(host, &[0, 1, 2], before.state.head);
        let is_mirrored = before.state.manifest.settings.has("mirrors", "~/d");
        match *words {
            [_, verb @ ("append" | "add"), name, number] => {
                let edit = number.parse().unwrap();
                let is_taken = self.daemon.edits().contains(&edit);
                // After a rebase, the host may show a name that is no longer tracked.
                let is_to_be_taken = match (verb, before.entry(name)) {
                    ("append", Some(entry)) => entry.plain_blob().is_some(),
                    _ => is_mirrored && name.starts_with("d/"),
                };
                // The host may show what sgard has refused, and then an edit of that is refused too.
                if is_taken && !is_to_be_taken
                    || !is_taken && is_to_be_taken && before.entry(name).is_some()
                {
                    return broken("a commit is taken wrongly", format!("E{edit}."));
                }
                self.seen.insert(edit);
                self.made_on_the_host.entry(name.into()).or_default().insert(edit);
                self.owed.extend(is_taken.then_some(edit));
                self.touched(name);
            }
            [_, "rm", name] => {
                let gone = before.standing.get(name).cloned().unwrap_or_default();
                self.owed.retain(|edit| !gone.contains(edit));
                self.unsettled.insert(name.into());
                self.touched(name);
            }
            // Whatever a machine has, it must keep.
            _ => {
                self.owed = &self.owed & &self.kept();
                self.once_encrypted = Default::default();
                self.unsettle_all();
            }
        }
        Ok(())
    }
}
