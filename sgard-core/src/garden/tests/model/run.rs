//! One run of the model: its machines, what their users do besides commands, and how they follow hints.

use super::{
    commands::{Line, execute, told},
    generate::SETTINGS,
    medium::Medium,
    oracle::{Oracle, secret_line},
    *,
};
use crate::garden::tests::cloud::Clash;
use std::collections::BTreeMap;

pub(super) const PASSPHRASE: &str = "the model's";
const MACHINES: [&str; 3] = ["a", "b", "c"];
const AFTER_A_SQUASH: &str = "sync on the machine that pushed last";
/// How many hints in a row may be needed to settle one command's trouble.
const MOST_HINTS: usize = 12;

#[derive(Clone, Copy, Debug)]
pub(super) struct Setting {
    kind: Kind,
    clash: Clash,
    /// Whether b and c share one repository, as on a USB drive.
    shares_a_drive: bool,
    /// Whether c lacks the passphrase until the end.
    c_has_no_key: bool,
    skews: [i64; 3],
}

impl Setting {
    pub(super) fn random(random: &mut fastrand::Rng, kind: Kind) -> Self {
        Self {
            kind,
            clash: Clash::ALL[random.clone().fork().usize(..3)],
            shares_a_drive: random.u8(..4) == 0 && matches!(kind, Kind::Daemon | Kind::Git),
            c_has_no_key: random.u8(..3) == 0,
            skews: [(); 3].map(|()| [0, 0, 30, -86_400, 400 * 86_400][random.usize(..5)]),
        }
    }
}

/// Answers `secret()` from a file, and lets every hook succeed.
pub(super) struct Vault(pub(super) PathBuf);

impl Frontend for Vault {
    fn run(&self, _: &crate::context::Run) -> Result<Vec<u8>> {
        Ok(fs::read(&self.0).unwrap())
    }
}

pub(super) struct Run {
    pub(super) world: World,
    pub(super) hosts: [Host; 3],
    medium: Medium,
    oracle: Oracle,
    pub(super) transcript: Vec<String>,
}

/// A note or an error, with the path that it is about.
#[derive(Clone, PartialEq)]
struct Trouble {
    path: String,
    is_pressing: bool,
    error: Error,
}

fn copy_folder(from: &Path, to: &Path) {
    let _ = fs::remove_dir_all(to);
    fs::create_dir_all(to).unwrap();
    for child in fs::read_dir(from).into_iter().flatten().flatten() {
        match child.file_type().unwrap().is_dir() {
            true => copy_folder(&child.path(), &to.join(child.file_name())),
            false => drop(fs::copy(child.path(), to.join(child.file_name())).unwrap()),
        }
    }
}

impl Run {
    pub(super) fn new(setting: Setting) -> Self {
        let world = World::new();
        fs::write(world.path().join("vault"), secret_line(1)).unwrap();
        let mut medium = Medium::new(&world, setting.kind, setting.clash);
        let hosts = [0, 1, 2].map(|who| {
            let mut host = world.skewed_host(MACHINES[who], setting.skews[who]);
            host.repository =
                (setting.shares_a_drive && who > 0).then(|| world.path().join("drive"));
            medium.connect(&mut host, who);
            host.context.passphrase = (who < 2 || !setting.c_has_no_key).then(|| PASSPHRASE.into());
            host.context.new_passphrase.clone_from(&host.context.passphrase);
            host.context.frontend = Arc::new(Vault(world.path().join("vault")));
            for (key, value) in [("secret.command", "vault"), ("data.v", MACHINES[who])] {
                host.garden().set_config(key, Some(value)).unwrap();
            }
            host
        });
        let first = &hosts[0];
        first.garden().workspace.create().unwrap();
        first.garden().init_encryption().unwrap();
        first.write("d/a", "E1.\n1\n2\n3\n4\n").write("d/e/c", "0\n1\nE2.\n3\n4\n").mirror("d");
        first.write(SETTINGS, "{}\n").add(SETTINGS);
        first.write("f", "0\n1\n2\n3\nE3.\n").add("f");
        for host in &hosts {
            let has_no_remote = setting.kind == Kind::SharedRepository;
            assert_eq!(verdict(&if has_no_remote { host.restore() } else { host.sync() }), None);
            medium.finish();
        }
        let oracle = Oracle::new(&world, &hosts, &mut medium);
        Self { world, hosts, medium, oracle, transcript: Vec::new() }
    }

    pub(super) fn step(&mut self, Step { who, text, luck }: &Step) -> Result<(), Broken> {
        let mut random = fastrand::Rng::with_seed(*luck);
        self.medium.stir(&mut random.clone().fork());
        let Some(command) = text.strip_prefix("sg ") else {
            self.transcript.push(format!("{}: {text}", MACHINES[*who]));
            return self.act(*who, text, &mut random);
        };
        let troubles = self.command(*who, command)?;
        if command.contains("--dry-run") {
            return Ok(());
        }
        // Some troubles are left to stand for a while, so that other steps meet them. The end takes those up.
        let trouble = random
            .choice(&troubles)
            .filter(|it| random.u8(..4) < if it.is_pressing { 2 } else { 1 });
        trouble.map_or(Ok(()), |trouble| self.follow_hint(*who, trouble, &mut random))
    }

    fn command(&mut self, who: usize, command: &str) -> Result<Vec<Trouble>, Broken> {
        if !matches!(self.medium, Medium::SharedRepository(_)) {
            return self.one_command(who, command);
        }
        // With no remote, these do what a sync would.
        let commands = match command {
            "sync" => &["checkpoint", "restore"][..],
            "pull" => &["restore"],
            "pull --force" => &["restore --force"],
            "sync --dry-run" => &["checkpoint --dry-run"],
            "verify --repair" => &["verify --repair --alone"],
            _ if command.starts_with("sync") || command.starts_with("pu") => &["checkpoint"],
            "propose" => &[],
            _ => &[command],
        };
        let mut troubles = Vec::new();
        for command in commands {
            troubles.extend(self.one_command(who, command)?);
        }
        Ok(troubles)
    }

    fn one_command(&mut self, who: usize, command: &str) -> Result<Vec<Trouble>, Broken> {
        let line = Line::parse(command);
        self.oracle.before_command(&self.hosts, who, &mut self.medium)?;
        let mut proposed = Vec::new();
        let outcome = execute(&self.hosts[who], &line, &mut proposed);
        let notes = told(&outcome).notes.into_iter().map(|it| Trouble {
            path: it.path,
            is_pressing: it.severity > Severity::Note,
            error: it.error,
        });
        let failure = outcome.clone().err().map(|mut error| {
            error.take_done();
            Trouble { path: String::new(), is_pressing: true, error }
        });
        let troubles: Vec<Trouble> = notes.chain(failure).collect();
        let said = troubles.iter().map(|it| {
            format!("\n      [{}] {} {:.110}", it.error.code().name(), it.path, it.error.message())
        });
        self.transcript.push(format!(
            "{}: sg {command}{}",
            MACHINES[who],
            said.collect::<String>()
        ));
        self.oracle.after_command(
            &self.hosts,
            who,
            &mut self.medium,
            &line,
            &outcome,
            &proposed,
        )?;
        Ok(troubles)
    }

    /// Runs a hint stage by stage: the commands that only look, and one of those that change something.
    fn follow_hint(
        &mut self,
        who: usize,
        trouble: &Trouble,
        random: &mut fastrand::Rng,
    ) -> Result<(), Broken> {
        let hint = trouble.error.hint();
        if hint.contains("let the drive finish syncing") {
            self.medium.finish();
            return Ok(());
        }
        if hint.contains(AFTER_A_SQUASH) {
            return self.end_the_wait(random);
        }
        // These answer a mistyped command, whose user must first know what they meant.
        if matches!(trouble.error.code(), Code::NotFound | Code::NotTracked | Code::Invalid)
            && trouble.path.is_empty()
        {
            return Ok(());
        }
        let is_whole = |command: &&str| {
            let words: Vec<&str> = command.split(' ').collect();
            let has_placeholder =
                words.iter().any(|word| word.contains(['N', 'P', 'V']) || *word == "ADDRESS");
            !has_placeholder
                && !matches!(
                    words[..],
                    ["add" | "remove" | "mv"] | ["encrypt", "add-key"] | ["hook", "run", _]
                )
        };
        let only_looks = |it: &&str| {
            ["diff", "conflicts", "log", "list", "doctor"].contains(&it.split(' ').next().unwrap())
        };
        let mut commands = Vec::new();
        for stage in hint.split(" then ") {
            let named = stage
                .split('`')
                .skip(1)
                .step_by(2)
                .filter_map(|it| it.strip_prefix("sg "))
                .filter(is_whole);
            let (looking, changing): (Vec<&str>, Vec<&str>) = named.partition(only_looks);
            commands.extend(looking.into_iter().chain(random.choice(changing)));
        }
        for command in commands {
            if command.starts_with("restore") && hint.contains(" away, ") {
                let name = trouble.path.trim_start_matches("~/");
                let folder = name.strip_suffix("/y").filter(|it| self.hosts[who].at(it).is_file());
                let name = folder.unwrap_or(name);
                self.act(who, &format!("mv {name} away{}", random.u32(..)), random)?;
            }
            let lacks_key = self.hosts[who].context.passphrase.is_none();
            for again in self.command(who, command)? {
                let is_unmended = again.is_pressing && (again.path.is_empty() || again == *trouble);
                // Each of these has a hint of its own, which is followed in its turn.
                let leads_on = again.error.code().needs_decision() && again != *trouble
                    // Only a new conflict is announced: here, of an edit that had yet to be merged.
                    || again.error.code() == Code::Conflict && command.starts_with("resolve")
                    // A merge has made a source that nobody has read.
                    || again.error.code() == Code::Untrusted && command.starts_with("sync")
                    || again.error.hint().contains("let the drive finish syncing")
                    || again.error.hint().contains(AFTER_A_SQUASH)
                    || lacks_key && again.error.code() == Code::NoKey;
                // No later sync says these again, so their turn is now.
                let is_said_only_here = again.error.code() == Code::UntrustedKey
                    || again.error.code() == Code::Unconfirmed && command.starts_with("prune")
                    || again.error.code() == Code::Secret && !trouble.is_pressing;
                if is_said_only_here && again.error != trouble.error {
                    self.follow_hint(who, &again, random)?;
                } else if is_unmended && !leads_on {
                    return broken("a hint does not work", format!("{hint}: {}", again.error));
                }
            }
        }
        Ok(())
    }

    /// Syncs on a machine that has what a squash has hidden. If none has, it is given up.
    fn end_the_wait(&mut self, random: &mut fastrand::Rng) -> Result<(), Broken> {
        for who in 0..3 {
            let troubles = self.command(who, "sync")?;
            if !troubles.iter().any(|it| it.error.hint().contains(AFTER_A_SQUASH)) {
                return self.until_settled(who, "sync", random).map(drop);
            }
        }
        self.act(0, "web rm-own-folder", random)
    }

    /// Makes room for a file as a user would, by removing what is in its way.
    fn clear_the_way(host: &Host, name: &str) {
        if name == "d/x/y" && host.at("d/x").is_file() || name == "d/x" && host.at("d/x").is_dir() {
            host.erase("d/x");
        }
        if name == "d/z" && host.at(name).is_dir() {
            host.erase(name);
        }
        // Nor does this user write through a link.
        for link in ["d/e", "d/m", name]
            .into_iter()
            .filter(|it| name.starts_with(it) && host.at(it).is_symlink())
        {
            host.erase(link);
        }
    }

    fn is_behind_a_link(host: &Host, name: &str) -> bool {
        Path::new(name).ancestors().any(|part| host.context.home.join(part).is_symlink())
    }

    fn act(&mut self, who: usize, text: &str, random: &mut fastrand::Rng) -> Result<(), Broken> {
        let host = self.hosts[who].clone();
        let words: Vec<&str> = text.split(' ').collect();
        self.oracle.before_command(&self.hosts, who, &mut self.medium)?;
        let backup = |what: &str| self.world.path().join(format!("backup-{what}-{who}"));
        let folder = |what: &str| {
            if what == "state" {
                host.context.state_dir.clone()
            } else {
                host.garden().folder().into()
            }
        };
        match words[..] {
            [verb @ ("edit" | "plant" | "append"), name, number] => {
                Self::clear_the_way(&host, name);
                let old = fs::read_to_string(host.at(name)).unwrap_or("0\n1\n2\n3\n4\n".into());
                let mut lines: Vec<String> = old.lines().map(String::from).collect();
                let line = match verb {
                    "edit" | "append" => format!("E{number}."),
                    _ => format!("E{number}. password {}", secret_line(number.parse().unwrap())),
                };
                match random.usize(..lines.len() + 1) {
                    at if at == lines.len() || verb == "append" => lines.push(line),
                    at => lines[at] = line,
                }
                host.write(name, lines.join("\n") + "\n");
            }
            ["empty", name] if !host.has(name) => {
                host.write(name, "");
            }
            // A program changes one of its settings, and writes them all anew in an order of its own.
            ["set", number] => {
                let old = fs::read_to_string(host.at(SETTINGS)).unwrap_or("{}".into());
                let mut settings: BTreeMap<String, String> = serde_json::from_str(&old).unwrap();
                settings.insert(format!("k{}", random.u8(..5)), format!("E{number}."));
                let mut rows: Vec<String> =
                    settings.iter().map(|(key, value)| format!("  {key:?}: {value:?}")).collect();
                if random.bool() {
                    rows.reverse();
                }
                host.write(SETTINGS, format!("{{\n{}\n}}\n", rows.join(",\n")));
            }
            ["link", name, target]
                if name != target
                    && host.at(name).parent().unwrap().is_dir()
                    && !name.starts_with("d/x") =>
            {
                Self::clear_the_way(&host, name);
                if host.has(name) {
                    host.erase(name);
                }
                fs::create_dir_all(host.at(name).parent().unwrap()).unwrap();
                host.link(name, host.at(target));
            }
            ["source", name, number, ..] if !self.oracle.is_template(who, name) => {
                Self::clear_the_way(&host, name);
                let number: usize = number.parse().unwrap();
                let guarded = |at, condition: &str| {
                    format!("{{% if {condition} -%}}\nE{}.\n{{% endif -%}}\n", number + at)
                };
                let secret = if words.len() > 3 { "token {{ secret('s') }}\n" } else { "" };
                let (work, own) = (guarded(1, "'work' in tags"), guarded(2, "hostname == 'b'"));
                host.write(
                    name,
                    format!(
                        "E{number}.\n1\n{work}2\n3\n{own}4\n{secret}v={{{{ data.v }}}}\n5\n6\n"
                    ),
                );
            }
            ["including", name, number] if !self.oracle.is_template(who, name) => {
                if !host.has("part") {
                    host.write("part", "0\n1\n2\n");
                    self.command(who, "add part")?;
                }
                Self::clear_the_way(&host, name);
                let rest =
                    "{% include '~/part' ignore missing -%}\n{{ data.s | default('') }}\n5\n";
                host.write(name, format!("E{number}.\n1\n2\n{rest}"));
            }
            ["stow", name, number]
                if !host.has(name)
                    && !Self::is_behind_a_link(&host, name)
                    && !name.starts_with("d/x") =>
            {
                let package = self.world.path().join(format!("stow{number}/package"));
                fs::create_dir_all(package.join(name).parent().unwrap()).unwrap();
                fs::write(package.join(name), format!("E{number}.\n1\n2\n")).unwrap();
                fs::create_dir_all(host.at(name).parent().unwrap()).unwrap();
                host.link(name, package.join(name));
                let imported = self.command(who, &format!("import {}", package.display()));
                if host.at(name).is_symlink() {
                    host.erase(name);
                }
                return imported.map(drop);
            }
            [verb @ ("cp" | "mv"), from, to]
                if from != to
                    && host.has(from)
                    && (host.at(from).is_file() && !host.at(to).is_dir()
                        || verb == "mv"
                            && !host.has(to)
                            && (to.starts_with("away") || ["d/e", "d/m"].contains(&to)))
                    && !Self::is_behind_a_link(&host, from)
                    && !Self::is_behind_a_link(&host, to)
                    && !host.at(to).parent().unwrap().is_file() =>
            {
                fs::create_dir_all(host.at(to).parent().unwrap()).unwrap();
                match verb {
                    "cp" => drop(fs::copy(host.at(from), host.at(to)).unwrap()),
                    _ => fs::rename(host.at(from), host.at(to)).unwrap(),
                }
            }
            ["rm", name]
                if host.at(name).is_symlink()
                    || host.has(name) && !Self::is_behind_a_link(&host, name) =>
            {
                host.erase(name);
            }
            ["chmod", name] if host.at(name).is_file() && !Self::is_behind_a_link(&host, name) => {
                host.chmod(name, [0o600, 0o644, 0o755][random.usize(..3)]);
            }
            ["vault", number] => {
                fs::write(self.world.path().join("vault"), secret_line(number.parse().unwrap()))
                    .unwrap()
            }
            ["backup", what] => copy_folder(&folder(what), &backup(what)),
            ["put-back", what] if backup(what).exists() => {
                copy_folder(&backup(what), &folder(what))
            }
            ["lose", "state"] => {
                let config = fs::read(folder("state").join("config")).unwrap();
                copy_folder("/nowhere".as_ref(), &folder("state"));
                fs::write(folder("state").join("config"), config).unwrap();
            }
            ["go", verb] if host.context.passphrase.is_some() => {
                outside::go(
                    &host,
                    &self.oracle.reader(&host),
                    verb,
                    &self.oracle.edited_since_base(&host),
                );
            }
            ["cut", word] => outside::cut_before(&host, word),
            // With another slot there, that is how one is removed.
            ["delete-key", "passphrase"] if host.garden().slots().is_ok_and(|it| it.len() > 1) => {}
            ["delete-key", word] => outside::delete_key(&host, word),
            ["web", ..] if self.medium.act_on_the_host(&words) => {}
            _ => return Ok(()),
        }
        self.oracle.after_act(&self.hosts, who, &mut self.medium, &words)
    }

    /// Runs a command, and follows its hints until it has nothing pressing to say. Returns what else it says.
    fn until_settled(
        &mut self,
        who: usize,
        command: &str,
        random: &mut fastrand::Rng,
    ) -> Result<Vec<Trouble>, Broken> {
        for _ in 0..MOST_HINTS {
            self.medium.finish();
            let troubles = self.command(who, command)?;
            match troubles.iter().find(|trouble| trouble.is_pressing) {
                Some(trouble) => self.follow_hint(who, trouble, random)?,
                None => return Ok(troubles),
            }
        }
        broken("a dead end", format!("hints do not settle `sg {command}` on {}", MACHINES[who]))
    }

    /// Everyone gets the key, syncs and decides what is left to decide. Then all must agree.
    pub(super) fn settle(&mut self) -> Result<(), Broken> {
        self.transcript.push("(in the end)".into());
        let mut random = fastrand::Rng::with_seed(0);
        self.hosts[2].context.passphrase = Some(PASSPHRASE.into());
        for round in 0..8 {
            let heads = self.oracle.remote_heads();
            for who in 0..3 {
                let remarks = self.until_settled(who, "sync", &mut random)?;
                // By the second round everyone has heard from everyone.
                if round > 0 && Oracle::differs(&self.hosts[who]).is_some() {
                    if let Some(remark) = remarks.iter().find(|it| it.path.starts_with("~/")) {
                        self.follow_hint(who, remark, &mut random)?;
                    }
                    self.until_settled(who, "restore", &mut random)?;
                    self.until_settled(who, "sync", &mut random)?;
                }
            }
            let differs = self.hosts.iter().any(|host| Oracle::differs(host).is_some());
            if round > if differs { 4 } else { 0 } && heads == self.oracle.remote_heads() {
                self.medium.finish();
                return self.oracle.at_the_end(&self.hosts);
            }
        }
        broken("no agreement", "syncing never comes to rest".into())
    }
}
