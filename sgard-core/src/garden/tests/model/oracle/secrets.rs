//! No secret is in the clear anywhere once its machine could know it for one, and no key is lost.

use super::*;

impl Oracle {
    /// A machine could know whatever was in a secret file while a command recorded or sent.
    pub(super) fn learn_secrets(
        &mut self,
        host: &Host,
        who: usize,
        line: &Line,
        outcome: &Result<Report>,
        before: &Machine,
    ) {
        for machine in self.machines.iter().chain([before]) {
            let opened = self.opened.iter().filter_map(|name| machine.files.get(name));
            self.public.extend(opened.flat_map(|bytes| marks(bytes, SECRET_START)));
        }
        // Of a file that is missing, it is the recorded version that its user lets out.
        let missing = line.names().into_iter().filter(|name| !before.files.contains_key(*name));
        for name in missing.filter(|_| line.has("decrypt")) {
            let entry = self.machines[who].repository.entry(name);
            if let Some(blob) = entry.and_then(Entry::plain_blob) {
                let text = host.garden().workspace.repository.read_blob(blob, u64::MAX).unwrap();
                self.public.extend(marks(&text, SECRET_START));
            }
        }
        let records = matches!(line.words[0], "add" | "checkpoint" | "sync" | "push" | "pull");
        if !records || outcome.is_err() || line.has("dry-run") {
            return;
        }
        let (now, labels) = (&self.machines[who], labels_of(host));
        for (name, bytes) in before.files.iter().chain(&now.files) {
            // A file that is skipped must not be read.
            let is_for_here = |entry: &&Entry| {
                labels.admit(entry) && !now.repository.state.manifest.excludes(&entry.path)
            };
            let Some(entry) = now.repository.entry(name).filter(is_for_here) else { continue };
            let is_fetched =
                |number: &u32| entry.is(Flag::Template) && self.has_rendered(host, name, *number);
            let secrets = marks(bytes, SECRET_START).into_iter();
            self.known[who].extend(
                secrets.filter(|it| entry.is_encrypted() || is_fetched(it)).collect::<Marks>(),
            );
        }
    }

    fn has_rendered(&self, host: &Host, name: &str, secret: u32) -> bool {
        let source = Self::bases(host)
            .get(name)
            .and_then(|base| self.texts.get(&base.entry.blob()?).cloned());
        let output = fs::read_to_string(host.at(name)).unwrap_or_default();
        source.is_some_and(|it| String::from_utf8_lossy(&it).contains("secret("))
            && output.contains(&format!("token {}", secret_line(secret)))
    }

    fn leak(&self, who: usize, exposed: &Marks) -> Option<String> {
        let mut leaked =
            exposed.intersection(&self.known[who]).filter(|it| !self.public.contains(it));
        leaked.next().map(|&number| secret_line(number))
    }

    pub(super) fn check_what_left(
        &mut self,
        who: usize,
        daemon_before: &Recorded,
        proposed: &[u8],
    ) -> Result<(), Broken> {
        let left =
            &(&self.daemon.exposed - &daemon_before.exposed) | &marks(proposed, SECRET_START);
        if let Some(secret) = self.leak(who, &left) {
            return broken("a secret left in the clear", secret);
        }
        self.public.extend(&self.daemon.exposed);
        let manifest = &self.daemon.state.manifest;
        let others: Vec<Entry> = manifest.conflicts().into_iter().map(|it| it.other).collect();
        for entry in manifest.entries.iter().chain(&others) {
            let name = entry.path.relative();
            let is_new = entry.plain_blob().is_some_and(|blob| self.sent_plain.insert(blob));
            let is_secret = self.once_encrypted[who].contains(name)
                || daemon_before.entry(name).is_some_and(Entry::is_encrypted);
            if is_new && is_secret && !self.opened.contains(name) {
                return broken(
                    "a secret path left in the clear",
                    format!(
                        "{name}, as {:?}",
                        entry.blob().map(|blob| String::from_utf8_lossy(&self.texts[&blob]))
                    ),
                );
            }
        }
        Ok(())
    }

    /// Takes in what the remote has gained since `known`, which these machines can now see.
    pub(super) fn note_what_is_out(
        &mut self,
        host: &Host,
        onlookers: &[usize],
        known: Option<RevisionId>,
    ) {
        // A version that arrived as history is no news when it comes to stand.
        let history = &host.daemon.repository;
        for id in history.revisions_since(self.daemon.state.head, known.as_slice()).unwrap() {
            let delta = history.revision(id).unwrap().delta().unwrap();
            self.sent_plain.extend(delta.entries().filter_map(|entry| entry.plain_blob()));
        }
        for &who in onlookers {
            let encrypted =
                self.daemon.state.manifest.entries.iter().filter(|entry| entry.is_encrypted());
            self.once_encrypted[who].extend(encrypted.map(|entry| entry.path.relative().into()));
        }
    }

    /// Nothing stores a known secret, and a sync that went well leaves none from before it was known.
    pub(super) fn check_what_stayed(
        &self,
        who: usize,
        line: &Line,
        outcome: &Result<Report>,
        before: &Machine,
    ) -> Result<(), Broken> {
        let now = &self.machines[who];
        let went_well = line.words == ["sync"]
            && !line.has("dry-run")
            && outcome.as_ref().is_ok_and(|it| verdict(it).is_none());
        for (kind, was, is) in [
            ("a secret is in a repository", &before.repository.exposed, &now.repository.exposed),
            ("a secret is in a state folder", &before.exposed_in_state, &now.exposed_in_state),
        ] {
            if let Some(secret) = self.leak(who, &if went_well { is.clone() } else { is - was }) {
                return broken(kind, secret);
            }
        }
        Ok(())
    }

    /// Every encrypted version that is not purged opens with the head's keys.
    pub(super) fn check_history_opens(&self, host: &Host) -> Result<(), Broken> {
        let reader = self.reader(host);
        let contents =
            Contents::new(&reader.workspace, &self.daemon.state.manifest, &Default::default());
        for id in reader.workspace.repository.revisions_since(self.daemon.state.head, &[]).unwrap()
        {
            let delta = reader.workspace.repository.revision(id).unwrap().delta().unwrap();
            for entry in delta.entries().filter(Entry::is_encrypted) {
                if let Some(error) =
                    contents.read(&entry, 1 << 20).err().filter(|it| it.code() != Code::Purged)
                {
                    return broken("a version does not open", format!("{}: {error}", entry.path));
                }
            }
        }
        Ok(())
    }
}
