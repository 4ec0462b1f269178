//! Random histories with planted text, and then every door as every outsider. The model knows
//! nothing of paths or revisions: a document is private from a version that says so until a clear
//! edit that does not, and then no word of any of its versions may be seen.
//!
//! `SGARD_PRIVACY_SEEDS=100` runs more histories.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::*;

const STEPS: usize = 22;
const FLAGS: &str = "--rate-limit anonymous_requests=unlimited,user_creations=unlimited";
const PATHS: [&str; 6] = ["a.md", "b.md", "c.md", "hr/a.md", "hr/d.md", "e.markdown"];

const PRIVATE_TOPS: [&str; 5] = [
    "---\nvisibility: private\n---\n",
    "--- # draft\nvisibility: private\n---\n",
    "---\ntitle: a: b\nvisibility: private\n---\n",
    "\u{feff}---\r\nVisibility: 'Private'\r\n---\r\n",
    "---\nx: \0\nvisibility: private\n---\n",
];
const PUBLIC_TOPS: [&str; 3] = ["", "---\ntitle: Open\n---\n", "---\nvisibility: public\n---\n"];
const UNREADABLE_STARTS: [&str; 4] =
    ["\0\x01", "a\0", "\x1f\x08", "-----BEGIN AGE ENCRYPTED FILE-----\n"];

#[derive(Clone, Copy, PartialEq)]
enum State {
    Editable,
    Archived,
    /// Encrypted or contested, and left alone from then on.
    Frozen,
    /// Archived, and another has had its path since.
    Gone,
}

struct Document {
    path: &'static str,
    state: State,
    is_private: bool,
    /// A word for each version and proposal.
    words: Vec<String>,
    /// The word of the latest version, if that can be read.
    current: Option<String>,
}

struct Model {
    team: Team,
    jane: Home,
    checkouts: [Home; 2],
    outsiders: Vec<(Home, Option<String>)>,
    mode: &'static str,
    rng: Rng,
    documents: Vec<Document>,
    planted: usize,
    told: Vec<String>,
}

impl Model {
    fn new(seed: u64) -> Self {
        // In the second mode, outsiders may also write and propose.
        let mode = ["roles", "authenticated"][seed as usize % 2];
        let team = Team::new(&format!("--mode {mode} {FLAGS}"));
        let jane = team.user("jane");
        let first = jane.publish("book --visibility public", &[("open.md", "hello\n")]);
        let key = text(&team.world.at("jane-key")).to_owned();
        first
            .with(PASSPHRASE, "one")
            .does(&format!("sg encrypt init; sg encrypt add-key {key}.pub; sg sync"));
        let checkouts = [first, second_checkout(&team)];
        let nobody = team.world.home("nobody").with("SGARD_SSH_KEY", "");
        let mut outsiders = vec![(nobody.with("SGARD_REMOTE", &team.daemon.address), None)];
        for home in [team.user("stranger"), team.admin.clone()] {
            outsiders.push((home.clone(), Some(home.session())));
        }
        let rng = Rng::with_seed(seed);
        let told = vec![format!("seed {seed}")];
        Self {
            team,
            jane,
            checkouts,
            outsiders,
            mode,
            rng,
            documents: Vec::new(),
            planted: 0,
            told,
        }
    }

    /// A new word, and a text that has it and is like no other.
    fn version(&mut self, is_private: bool) -> (String, String) {
        self.planted += 1;
        let word = format!("plant{}x", self.planted);
        let tops = if is_private { &PRIVATE_TOPS[..] } else { &PUBLIC_TOPS[..] };
        // Most of it must be its own, or it would be held back as a copy of an encrypted one.
        let body: String = (0..12).map(|line| format!("{word} has line {line}\n")).collect();
        (word.clone(), format!("{}# {word}\n\n{body}", self.rng.choice(tops).unwrap()))
    }

    fn pick(&mut self, state: State) -> Option<usize> {
        let fitting: Vec<usize> =
            (0..self.documents.len()).filter(|&it| self.documents[it].state == state).collect();
        self.rng.choice(fitting)
    }

    /// A path that no document is at. An archived one that was there can then not come back.
    fn take_path(&mut self) -> Option<&'static str> {
        let is_at = |it: &Document, path| {
            it.path == path && matches!(it.state, State::Editable | State::Frozen)
        };
        let free: Vec<_> = PATHS
            .into_iter()
            .filter(|&path| !self.documents.iter().any(|it| is_at(it, path)))
            .collect();
        let path = self.rng.choice(free)?;
        self.documents
            .iter_mut()
            .filter(|it| it.path == path)
            .for_each(|it| it.state = State::Gone);
        Some(path)
    }

    /// Runs a script in a checkout that is up to date, with `content` in the file `$HOME/new`.
    fn run(&mut self, machine: usize, content: &str, script: &str) {
        self.told.push(format!("{machine}: {script}    # {:?}", content.split(" has").next()));
        let checkout = &self.checkouts[machine];
        checkout.tries("sync");
        checkout.write("../new", content);
        let ran = checkout.shell(&format!("mkdir -p hr; {script}"));
        assert!([0, 3].contains(&ran.code), "{}\n{ran:?}", self.told.join("\n"));
        checkout.tries("sync");
    }

    fn on_daemon(&mut self, content: &str, script: &str) {
        self.told.push(format!("daemon: {script}    # {:?}", content.split(" has").next()));
        let ran = self.jane.write("new", content).shell(script);
        assert_eq!(ran.code, 0, "{}\n{ran:?}", self.told.join("\n"));
    }

    /// Gives a path this content, in one of the ways that there are.
    fn put(&mut self, path: &str, content: &str, is_new: bool) {
        self.checkouts[0].tries("sync");
        let base = format!("--base {}", each(&self.checkouts[0].json("log"), "id")[0]);
        match self.rng.usize(..4) {
            2 if is_new => {
                self.on_daemon(content, &format!("sg doc create book {path} --file new"))
            }
            2 => self.on_daemon(content, &format!("sg doc edit book {path} --file new {base}")),
            3 => {
                self.on_daemon(
                    content,
                    &format!("sg proposal create book {path} --file new --title t {base}"),
                );
                let numbers = each(&self.jane.json("proposal list book"), "number");
                let latest =
                    numbers.iter().map(|number| number.parse::<u32>().unwrap()).max().unwrap();
                self.on_daemon("", &format!("sg review approve book {latest}"));
            }
            machine => self.run(machine, content, &format!("cp ../new {path}; sg add {path}")),
        }
    }

    fn step(&mut self) -> Option<()> {
        let (machine, is_private) = (self.rng.usize(..2), self.rng.usize(..5) < 3);
        match self.rng.usize(..17) {
            0..3 => {
                let path = self.take_path()?;
                let (word, content) = self.version(is_private);
                self.put(path, &content, true);
                let (words, current) = (vec![word.clone()], Some(word));
                self.documents.push(Document {
                    path,
                    state: State::Editable,
                    is_private,
                    words,
                    current,
                });
            }
            3..7 => {
                let index = self.pick(State::Editable)?;
                let (word, content) = self.version(is_private);
                self.put(self.documents[index].path, &content, false);
                let document = &mut self.documents[index];
                document.words.push(word.clone());
                (document.is_private, document.current) = (is_private, Some(word));
            }
            7..10 => {
                let index = self.pick(State::Editable)?;
                let (from, to) = (self.documents[index].path, self.take_path()?);
                match self.rng.usize(..4) {
                    0 => self.on_daemon("", &format!("sg doc move book {from} {to}")),
                    1 => self.run(machine, "", &format!("sg mv {from} {to}")),
                    2 => self.run(
                        machine,
                        "",
                        &format!("cp {from} {to}; sg remove --delete {from}; sg add {to}"),
                    ),
                    _ => self.run(
                        machine,
                        "",
                        &format!("mv {from} {to}; sg add {to}; sg remove --delete {from} || true"),
                    ),
                }
                self.documents[index].path = to;
            }
            10 => {
                let index = self.pick(State::Editable)?;
                self.on_daemon("", &format!("sg doc archive book {}", self.documents[index].path));
                self.documents[index].state = State::Archived;
            }
            11 => {
                let index = self.pick(State::Archived)?;
                self.on_daemon(
                    "",
                    &format!("sg doc unarchive book {}", self.documents[index].path),
                );
                self.documents[index].state = State::Editable;
            }
            // A proposal that is never merged, and that would lift the document if it were.
            12 => {
                let index = self.pick(State::Editable)?;
                let ((word, content), path) = (self.version(false), self.documents[index].path);
                let script = format!(
                    "sg doc raw book {path} >/dev/null; sg proposal create book {path} --file new --title t"
                );
                self.on_daemon(&content, &script);
                self.documents[index].words.push(word);
            }
            13 => {
                let index = self.pick(State::Editable)?;
                self.run(machine, "", &format!("sg add --encrypt {}", self.documents[index].path));
                (self.documents[index].state, self.documents[index].current) =
                    (State::Frozen, None);
            }
            // A version that nobody can read says nothing, so the last known stands.
            14 => {
                let index = self.pick(State::Editable)?;
                let (path, start) =
                    (self.documents[index].path, self.rng.choice(UNREADABLE_STARTS)?);
                let bytes = format!("{start}{}", self.rng.u64(..));
                self.run(machine, &bytes, &format!("cp ../new {path}"));
                self.documents[index].current = None;
            }
            15 => self.contest(machine)?,
            _ => self.team.restart(&format!("--mode {} {FLAGS}", self.mode)),
        }
        Some(())
    }

    /// Both machines write one path, new or not, and one of the two versions is private.
    fn contest(&mut self, private_side: usize) -> Option<()> {
        let edited = self.pick(State::Editable).filter(|_| self.rng.bool());
        let path = edited.map(|index| self.documents[index].path).or_else(|| self.take_path())?;
        self.told.push(format!("both write {path}, privately on {private_side}"));
        let versions = [0, 1].map(|machine| self.version(machine == private_side));
        for (checkout, (_, content)) in self.checkouts.iter().zip(&versions) {
            checkout.tries("sync");
            checkout.write(path, content).tries(&format!("add {path}"));
        }
        self.checkouts.iter().for_each(|checkout| drop(checkout.tries("sync")));
        for machine in 0..2 {
            if self.checkouts[machine].json("conflicts").to_string().contains(&format!("~/{path}"))
                && self.rng.bool()
            {
                let side = self.rng.choice(["--keep", "--other"])?;
                self.run(machine, "", &format!("sg resolve {path} {side}"));
                break;
            }
        }
        let mut words = edited.map_or(Vec::new(), |index| self.documents.remove(index).words);
        words.push(versions[private_side].0.clone());
        self.documents.push(Document {
            path,
            state: State::Frozen,
            is_private: true,
            words,
            current: None,
        });
        Some(())
    }

    fn doors(&self) -> Vec<String> {
        self.checkouts[0].tries("sync");
        let revisions = each(&self.checkouts[0].json("log"), "id");
        let mut doors: Vec<String> =
            ["/documents?include_archived", "/search?q=plant", "/proposals?status=all", "/shares"]
                .map(|door| format!("{BOOK}{door}"))
                .into();
        doors.extend(
            ["", "/hr", "/-/search?q=plant", "/-/proposals", "/-/stale"]
                .map(|door| format!("/jane/book{door}")),
        );
        for number in each(&self.jane.json("proposal list book --status all"), "number") {
            doors.extend(["", "/diff"].map(|door| format!("{BOOK}/proposals/{number}{door}")));
            doors.push(format!("/jane/book/-/proposals/{number}"));
        }
        for path in self.used_paths() {
            doors.push(format!("{BOOK}/revisions/{path}"));
            doors.extend(["history", "edit"].map(|door| format!("/jane/book/-/{door}/{path}")));
            for revision in revisions.iter().map(String::as_str).chain([""]) {
                let at = format!("{path}?revision={revision}");
                doors.extend(
                    ["documents", "raw", "diffs"].map(|door| format!("{BOOK}/{door}/{at}")),
                );
                doors.extend(["", "-/diff/"].map(|door| format!("/jane/book/{door}{at}")));
            }
        }
        doors
    }

    fn used_paths(&self) -> BTreeSet<&'static str> {
        PATHS
            .into_iter()
            .filter(|path| self.told.iter().any(|line| line.contains(&format!(" {path}"))))
            .collect()
    }

    fn check(&self) {
        let private = self.documents.iter().filter(|it| it.is_private);
        let secrets: Vec<&String> = private.flat_map(|it| &it.words).collect();
        let require_none = |door: &str, seen: &str| {
            let leaked = secrets.iter().find(|word| seen.contains(word.as_str()));
            assert!(leaked.is_none(), "{door} shows {leaked:?} after\n{}", self.told.join("\n"));
        };
        let doors = self.doors();
        for (home, session) in &self.outsiders {
            let anonymous = self.team.daemon.http();
            let http = session.as_ref().map_or(anonymous.clone(), |token| anonymous.bearer(token));
            for door in &doors {
                let reply = http.get(door);
                assert!(reply.status < 500, "{door}: {}", reply.text);
                require_none(door, &reply.text);
            }
            for path in self.used_paths() {
                require_none("sg doc raw", &home.sg(&format!("doc raw jane/book {path}")).out);
            }
            let cloned = home.shell("rm -rf clone; sg clone $SGARD_REMOTE/jane/book clone");
            let refs = http.get("/jane/book.git/info/refs?service=git-upload-pack");
            let is_cloneable = cloned.code == 0 || refs.status == 200;
            assert!(secrets.is_empty() || !is_cloneable, "a clone after\n{}", self.told.join("\n"));
            // What is public must be there too, or hiding everything would pass.
            for document in
                self.documents.iter().filter(|it| !it.is_private && it.state == State::Editable)
            {
                let reply = http.get(&format!("{BOOK}/raw/{}", document.path));
                let is_shown =
                    document.current.as_ref().is_none_or(|word| reply.text.contains(word));
                assert!(is_shown, "{} is hidden after\n{}", document.path, self.told.join("\n"));
            }
        }
        if self.mode == "authenticated" {
            require_none("a proposal on an old base", &self.seen_by_proposing());
        }
    }

    /// A proposal's diff shows the text that it replaces, at whichever base its author names.
    fn seen_by_proposing(&self) -> String {
        let http = self.team.daemon.http().bearer(self.outsiders[1].1.as_ref().unwrap());
        let mut seen = String::new();
        for base in each(&self.checkouts[0].json("log"), "id") {
            for path in self.used_paths() {
                let asked = json!({"document_path": path, "content": "probe\n", "base": base, "title": "t"});
                let made = http.api("POST /repositories/jane/book/proposals", asked);
                seen += &made.text;
                if made.status == 201 {
                    seen +=
                        &http.get(&format!("{BOOK}/proposals/{}/diff", made.json()["number"])).text;
                }
            }
        }
        seen
    }
}

#[test]
fn no_outsider_sees_a_word_of_a_private_document() {
    let seeds = std::env::var("SGARD_PRIVACY_SEEDS").map_or(4, |count| count.parse().unwrap());
    for seed in 0..seeds {
        let mut model = Model::new(seed);
        let mut done = 0;
        while done < STEPS {
            done += usize::from(model.step().is_some());
            // Reading now and then keeps the daemon's index in step, as a real site's is.
            if model.rng.bool() {
                model.team.daemon.http().get(&format!("{BOOK}/documents")).is(200);
            }
        }
        model.check();
    }
}
