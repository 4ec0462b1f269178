//! Machines that differ: variants, what templates see, files that are only created, and hooks that
//! run once.

use std::sync::Mutex;

use super::*;
use crate::model::ValueType;

impl Host {
    fn variant(&self, name: &str, label: &str) -> &Self {
        assert_eq!(verdict(&self.garden().add_variant(name.as_ref(), label).unwrap()), None);
        self
    }

    fn tag(&self, tag: &str) -> &Self {
        self.garden().set_tags(&[tag.into()], true).unwrap();
        self
    }

    fn template(&self, name: &str, source: &str) -> Report {
        let write =
            |draft: &Path| fs::write(draft, source).map_err(|it| Error::io("write", draft, it));
        self.garden().edit_as_template(name.as_ref(), &write, &RestoreOptions::default()).unwrap()
    }

    fn share(&self, key: &str, json: &str) -> Report {
        self.garden().set_shared_value(key, json, Some(ValueType::Json)).unwrap()
    }

    fn attended_by(mut self, user: &Arc<User>) -> Self {
        self.context.frontend = user.clone();
        self
    }
}

/// Remembers what is run and asked. With answers to give, it is a person at a terminal.
#[derive(Default)]
struct User {
    answers: Mutex<Vec<&'static str>>,
    is_there: bool,
    ran: Mutex<Vec<String>>,
    seen: Mutex<String>,
}

impl User {
    fn runs(&self) -> Vec<String> {
        std::mem::take(&mut self.ran.lock().unwrap())
    }
}

impl Frontend for User {
    fn is_attended(&self) -> bool {
        self.is_there
    }

    fn ask(&self, question: &str) -> Option<String> {
        self.notice(question);
        self.is_there.then(|| self.answers.lock().unwrap().remove(0).into())
    }

    fn confirm(&self, question: &str) -> bool {
        self.ask(question).is_some_and(|answer| answer == "y")
    }

    fn notice(&self, text: &str) {
        *self.seen.lock().unwrap() += text;
    }

    /// A script "runs" by being read, and fails if it says so.
    fn run(&self, run: &crate::context::Run) -> Result<Vec<u8>> {
        if run.wants_output {
            return Ok(b"a-fetched-Passw0rd".into());
        }
        let script = fs::read_to_string(run.command.last().unwrap()).unwrap();
        self.ran.lock().unwrap().push(script.clone());
        if script == "fail" { Err(Error::new(Code::Io, "it failed", "")) } else { Ok(Vec::new()) }
    }
}

#[test]
fn a_variant_is_edited_in_place_and_the_most_specific_wins() {
    let world = World::new();
    let (a, b) = world.pair(&[("rc", "common\n")]);
    let c = world.host("c");
    a.tag("work").write("rc", "  at work ${#x} {{{").variant("rc", "tag:work").sync();
    b.tag("work").sync();
    c.sync();
    assert_eq!([b.read("rc"), c.read("rc")], ["  at work ${#x} {{{", "common\n"]);

    b.variant("rc", "B").write("rc", "{% only b\n").sync();
    c.write("rc", "common\nmore\n").sync();
    for host in [&a, &b, &c] {
        assert_eq!((verdict(&host.sync()), host.state("rc")), (None, "ok"));
    }
    assert_eq!(
        [&a, &b, &c].map(|it| it.read("rc")),
        ["  at work ${#x} {{{", "{% only b\n", "common\nmore\n"]
    );
    let listed = a.garden().variants(&[]).unwrap();
    let listed: Vec<_> = listed.iter().map(|it| (&*it.label, it.active)).collect();
    assert_eq!(listed, [("b", false), ("tag:work", true), ("default", false)]);

    for label in ["b", "tag:work"] {
        b.garden().remove_variant("rc".as_ref(), label).unwrap();
    }
    assert_eq!(b.read("rc"), "common\nmore\n");
    assert!(b.garden().list(&[]).unwrap()[0].traits().is_empty());
}

#[test]
fn variants_that_are_added_at_once_merge_with_each_other_and_with_an_edit() {
    let world = World::new();
    let (a, b) = world.pair(&[("rc", "1\n2\n3\n4\n5\n")]);
    let c = world.host("c");
    c.sync();
    a.write("rc", "a\n2\n3\n4\n5\n").variant("rc", "a");
    b.write("rc", "b\n2\n3\n4\n5\n").variant("rc", "b");
    c.write("rc", "1\n2\n3\n4\nfor all\n");
    for host in [&a, &b, &c, &a, &b] {
        assert_eq!(verdict(&host.sync()), None);
    }
    assert_eq!(
        [&a, &b, &c].map(|it| it.read("rc")),
        ["a", "b", "1"].map(|it| format!("{it}\n2\n3\n4\nfor all\n"))
    );
}

#[test]
fn an_edit_of_a_variant_outlives_its_removal() {
    let world = World::new();
    let (a, b) = world.pair(&[("rc", "common\n")]);
    a.variant("rc", "b").variant("rc", "a").sync();
    b.sync();
    b.write("rc", "edited on b\n");
    a.write("rc", "edited on a\n");
    for label in ["b", "a"] {
        a.garden().remove_variant("rc".as_ref(), label).unwrap();
    }
    a.sync();
    assert_eq!(
        (verdict(&b.sync()), a.read("rc"), b.read("rc")),
        (None, "common\n".into(), "edited on b\n".into())
    );
    assert!(holds(a.garden().folder(), "edited on a"));
}

#[test]
fn a_machine_that_a_file_skips_gives_its_own_as_a_variant() {
    let world = World::new();
    let (a, b) = world.pair(&[]);
    let only_a =
        AddOptions { targeting: Some(Targeting::Only(vec!["a".into()])), ..AddOptions::default() };
    a.write("rc", "a's\n").garden().add(&paths("rc"), &only_a).unwrap();
    a.sync();
    b.write("rc", "b's\n").sync();
    b.variant("rc", "b").sync();
    a.sync();
    let c = world.host("c");
    c.sync();
    assert_eq!(
        ([&a, &b].map(|it| it.read("rc")), c.has("rc")),
        (["a's\n", "b's\n"].map(String::from), false)
    );
    assert_eq!([a.state("rc"), b.state("rc")], ["ok", "ok"]);
}

#[test]
fn what_cannot_have_variants_is_refused() {
    let world = World::new();
    let (a, _) = world.pair(&[("binary", "\0"), ("d/f", "1")]);
    for (name, label, code) in [
        ("binary", "a", Code::Invalid),
        ("d", "a", Code::Invalid),
        ("none", "a", Code::NotTracked),
        ("d/f", "a,b", Code::Usage),
        ("d/f", "x' or true or '", Code::Usage),
        ("d/f", "default", Code::AlreadyExists),
    ] {
        assert_eq!(
            a.garden().add_variant(name.as_ref(), label).unwrap_err().code(),
            code,
            "{name} {label}"
        );
    }
    let slip = a.garden().add_variant("d/f".as_ref(), "linux").unwrap();
    assert_eq!(slip.notes[0].error.hint(), "did you mean os:linux?");
}

#[test]
fn a_machines_own_data_lies_over_the_shared() {
    let world = World::new();
    let (a, b) = world.pair(&[("plain", "1")]);
    a.share("data.git", r#"{"name": "Ada", "sign": false}"#);
    a.template("rc", "{{ data.git.name }}{% if data.git.sign %} signs{% endif %}\nline\n");
    a.sync();
    b.garden().set_own_value("data.git.sign", "true", Some(ValueType::Bool)).unwrap();
    b.sync();
    assert_eq!([a.read("rc"), b.read("rc")], ["Ada\nline\n", "Ada signs\nline\n"]);

    // An edit of what the old value gave is still carried back.
    b.write("rc", "Ada signs\nedited\n");
    a.share("data.git.name", r#""Grace""#);
    assert_eq!(a.read("rc"), "Grace\nline\n");
    a.sync();
    assert_eq!((verdict(&b.sync()), b.read("rc")), (None, "Grace signs\nedited\n".into()));
}

#[test]
fn a_shared_value_passes_the_gate_both_ways() {
    let world = World::new();
    let mut a = world.host("a");
    a.context.passphrase = Some("words".into());
    let share = |key: &str, text: &str| a.garden().set_shared_value(key, text, None);
    assert_eq!(
        share("data.t", &format!("ghp_{}", "aB3".repeat(12))).unwrap_err().code(),
        Code::Secret
    );
    assert_eq!(share("secret.command", "evil").unwrap_err().code(), Code::Usage);
    share("data.password", "c0rrect-Horse-battery").unwrap();
    a.garden().init_encryption().unwrap();
    let encrypt = AddOptions { encrypt: true, ..AddOptions::default() };
    a.write("netrc", "password c0rrect-Horse-battery\n")
        .garden()
        .add(&paths("netrc"), &encrypt)
        .unwrap();
    assert!(a.try_sync().unwrap_err().hint().contains("config unset --shared data.password"));
    a.garden().unset_shared_value("data.password").unwrap();
    a.sync();
    assert!(!holds(&world.path().join("daemon"), "c0rrect-Horse"));
}

#[test]
fn a_file_follows_what_its_template_includes_and_nothing_else() {
    let world = World::new();
    let (a, b) = world.pair(&[("aliases", "one {{ raw\n")]);
    a.template("rc", "top\n{% include '~/aliases' -%}\nend\n");
    a.template("other", "{{ hostname }}\n");
    a.write("aliases", "two\n").checkpoint();
    assert_eq!([a.state("rc"), a.state("other")], ["outdated", "ok"]);
    a.write("aliases", "three\n").sync();
    b.sync();
    assert_eq!([a.read("rc"), b.read("rc")], ["top\nthree\nend\n"; 2]);

    b.write("rc", "edited\nthree\nend\n");
    a.write("aliases", "four\n").sync();
    assert_eq!((verdict(&b.sync()), b.read("rc")), (None, "edited\nfour\nend\n".into()));
    b.write("rc", "edited\nnot its own line\nend\n").checkpoint();
    assert_eq!(b.state("rc"), "drifted");
}

#[test]
fn an_include_reaches_no_secret_without_trust() {
    let world = World::new();
    let (mut a, b) = world.pair(&[("part", "harmless\n")]);
    let user = Arc::new(User::default());
    a.context.passphrase = Some("words".into());
    let [a, b] = [a, b].map(|host| host.attended_by(&user));
    for host in [&a, &b] {
        host.garden().set_config("secret.command", Some("vault")).unwrap();
    }
    b.template("rc", "{% include '~/part' %}");
    b.sync();
    a.sync();
    a.template("part", "{{ secret('s') }}\n");
    a.sync();
    assert_eq!((verdict(&b.sync()), b.read("rc")), (Some(Code::Untrusted), "harmless\n".into()));
    b.garden().trust(&b.garden().untrusted().unwrap()).unwrap();
    b.sync();
    assert_eq!(b.read("rc"), "a-fetched-Passw0rd\n");

    a.garden().init_encryption().unwrap();
    let encrypt = AddOptions { encrypt: true, ..AddOptions::default() };
    a.write("netrc", "s3cret\n").garden().add(&paths("netrc"), &encrypt).unwrap();
    let add = AddOptions { template: true, ..AddOptions::default() };
    let report =
        a.write("leak", "{% include '~/netrc' %}").garden().add(&paths("leak"), &add).unwrap();
    assert!(report.notes[0].error.message().contains("is encrypted"));
}

#[test]
fn a_program_that_comes_outdates_the_files_that_ask_for_it() {
    let world = World::new();
    let mut a = world.host("a");
    // A context reads variables with a plain function, which cannot capture the scratch folder.
    static SEARCH_PATH: std::sync::OnceLock<String> = std::sync::OnceLock::new();
    SEARCH_PATH.set(a.at("bin").display().to_string()).unwrap();
    a.context.variable = |name| SEARCH_PATH.get().filter(|_| name == "PATH").cloned();
    a.template("rc", "{% if has_command('bat') -%}\nalias cat=bat\n{% endif -%}\nend\n");
    std::thread::sleep(std::time::Duration::from_millis(30));
    assert_eq!([a.state("rc"), a.state("rc")], ["ok", "ok"]);
    assert!(a.garden().status(&[]).unwrap().is_clean());
    a.write("bin/bat", "").chmod("bin/bat", 0o755);
    assert!(!a.garden().status(&[]).unwrap().is_clean());
    a.write("rc", "edited\n").sync();
    assert_eq!(a.read("rc"), "alias cat=bat\nedited\n");
}

#[test]
fn a_draft_makes_a_template_and_the_file_never_holds_its_source() {
    let world = World::new();
    let (a, _) = world.pair(&[("rc", "n=${#x}\n2\n3\nhost a\n")]);
    let editor = |draft: &Path| {
        let source = fs::read_to_string(draft).unwrap();
        fs::write(draft, source.replace("host a", "host {{ hostname }}")).unwrap();
        // Meanwhile the file is edited, and a watcher records that.
        a.write("rc", "n=${#x}\ntwo\n3\nhost a\n").checkpoint();
        Ok(())
    };
    a.garden().edit_as_template("rc".as_ref(), &editor, &RestoreOptions::default()).unwrap();
    assert_eq!((a.state("rc"), a.read("rc")), ("ok", "n=${#x}\ntwo\n3\nhost a\n".into()));
    a.sync();
    let c = world.host("c");
    c.sync();
    assert_eq!(c.read("rc"), "n=${#x}\ntwo\n3\nhost c\n");

    let faulty = |draft: &Path| {
        fs::write(draft, "{{ data.email }}").map_err(|it| Error::io("write", draft, it))
    };
    let error = a
        .write("new", "mine")
        .garden()
        .edit_as_template("new".as_ref(), &faulty, &RestoreOptions::default())
        .unwrap_err();
    assert!(error.hint().contains("sg config set data.email VALUE"), "{}", error.hint());
    assert_eq!(a.read("new"), "mine");
}

#[test]
fn a_created_file_is_each_machines_own() {
    let world = World::new();
    let (a, b) = world.pair(&[]);
    let create = AddOptions { create: true, ..AddOptions::default() };
    a.write("d/own", "start\n").mirror("d");
    a.garden().add(&paths("d/own"), &create).unwrap();
    a.sync();
    b.sync();
    assert_eq!(b.read("d/own"), "start\n");
    b.write("d/own", "b's private line\n").sync();
    b.garden().restore(&[], &forced()).unwrap();
    a.write("d/own", "a new start\n").garden().add(&paths("d/own"), &create).unwrap();
    a.sync();
    assert_eq!(
        (verdict(&b.sync()), b.state("d/own"), b.read("d/own")),
        (None, "ok", "b's private line\n".into())
    );
    a.erase("d/own").sync();
    assert_eq!(a.read("d/own"), "a new start\n");

    a.garden().delete(&paths("d/own")).unwrap();
    a.sync();
    b.sync();
    b.sync();
    assert_eq!(b.read("d/own"), "b's private line\n");
    assert!(!holds(&world.path().join("daemon"), "private line"));
}

#[test]
fn a_hook_runs_once_on_each_machine_for_each_script_that_it_has_trusted() {
    let world = World::new();
    let user = Arc::new(User::default());
    let [a, b] = ["a", "b"].map(|name| world.host(name).attended_by(&user));
    a.write("setup", "first").garden().add_once_hook(Some("setup".as_ref()), &[]).unwrap();
    a.sync();
    assert_eq!(user.runs(), ["first"]);
    assert!(b.sync().notes[0].error.hint().contains("sg hook trust"));
    let first = b.garden().untrusted().unwrap();
    assert!(user.runs().is_empty() && first[0].text.ends_with("first"));

    // What is approved is what was shown, and not what has been pulled since.
    a.write("setup", "second").sync();
    assert_eq!(user.runs(), ["second"]);
    b.sync();
    b.garden().trust(&first).unwrap();
    assert!(user.runs().is_empty());
    b.garden().trust(&b.garden().untrusted().unwrap()).unwrap();
    b.sync();
    b.restore();
    assert_eq!(user.runs(), ["second"]);

    // Untracking a script that has not been approved does not let it through.
    a.write("setup", "third").sync();
    b.sync();
    a.garden().remove(&paths("setup")).unwrap();
    a.sync();
    b.sync();
    assert_eq!(user.runs(), ["third"]);
}

#[test]
fn a_hook_that_fails_is_tried_again() {
    let world = World::new();
    let user = Arc::new(User::default());
    let a = world.host("a").attended_by(&user);
    let report =
        a.write("setup", "fail").garden().add_once_hook(Some("setup".as_ref()), &[]).unwrap();
    assert_eq!([verdict(&report), verdict(&a.sync())], [Some(Code::Io); 2]);
    assert_eq!((user.runs().len(), a.garden().hooks().unwrap()[0].once), (2, Some("due")));
}

#[test]
fn a_clone_asks_for_values_and_offers_the_hooks() {
    let world = World::new();
    let a = world.host("a").attended_by(&Arc::default());
    a.garden().set_config("data.email", Some("a@example.org")).unwrap();
    a.template("rc", "{{ data.email }}\n");
    let for_work = AddOptions {
        targeting: Some(Targeting::Only(vec!["data:work".into()])),
        ..AddOptions::default()
    };
    a.write("vpn", "1").garden().add(&paths("vpn"), &for_work).unwrap();
    for script in ["yes", "no"] {
        a.write(script, format!("the script {script}"))
            .garden()
            .add_once_hook(Some(script.as_ref()), &[])
            .unwrap();
    }
    a.sync();
    let answers = vec!["true", "b@example.org", "y", "n"].into();
    let user = Arc::new(User { answers, is_there: true, ..User::default() });
    let b = world.host("b").attended_by(&user);
    let report =
        b.garden().clone_from(&mut b.daemon.clone(), &[], &SyncOptions::default()).unwrap();
    assert_eq!(
        (verdict(&report), b.read("rc"), b.has("vpn")),
        (None, "b@example.org\n".into(), true)
    );
    assert_eq!(user.runs(), ["the script yes"]);
    assert!(user.seen.lock().unwrap().contains("the script no"));

    let unattended = world.host("c").pull();
    let hints: String = unattended.notes.iter().map(|note| note.error.hint()).collect();
    assert!(
        hints.contains("config set data.work") && hints.contains("config set data.email"),
        "{hints}"
    );
}

#[test]
fn untracked_files_are_those_beside_tracked_ones() {
    let world = World::new();
    let (a, _) = world.pair(&[("rc", "1"), ("app/conf", "1")]);
    for name in ["new", "Downloads/x", "app/new", "app/.conf.swp", "app/x.log", "app/sub/y", "m/f"]
    {
        a.write(name, "1");
    }
    a.mirror("m");
    a.write("m/later", "1").garden().exclude(&paths("*.log")).unwrap();
    let listed = a.garden().untracked(&[]).unwrap();
    assert_eq!(
        listed.iter().map(|it| it.path.as_str()).collect::<Vec<_>>(),
        ["~/app/new", "~/app/sub", "~/new"]
    );
}

#[test]
fn a_machines_own_file_is_asked_about_once_it_is_shared_again() {
    let world = World::new();
    let (a, b) = world.pair(&[]);
    b.write("own", "b's\n");
    let long_ago = std::time::UNIX_EPOCH + std::time::Duration::from_secs(1000);
    fs::File::open(b.context.home.join("own")).unwrap().set_modified(long_ago).unwrap();
    let create = AddOptions { create: true, ..AddOptions::default() };
    a.write("own", "start\n").garden().add(&paths("own"), &create).unwrap();
    a.sync();
    b.sync();
    a.garden().remove(&paths("own")).unwrap();
    a.garden().add(&paths("own"), &AddOptions::default()).unwrap();
    a.sync();
    assert_eq!((verdict(&b.sync()), b.read("own")), (Some(Code::Unconfirmed), "b's\n".into()));
}

#[test]
fn a_machine_that_is_left_out_by_a_wider_label_can_give_its_own_variant() {
    let world = World::new();
    let (a, b) = world.pair(&[]);
    let c = world.host("c");
    let never = Some(Targeting::Never(vec!["tag:server".into()]));
    let never = AddOptions { targeting: never, ..AddOptions::default() };
    a.write("rc", "desk\n").garden().add(&paths("rc"), &never).unwrap();
    a.sync();
    b.tag("server").write("rc", "b's\n").sync();
    b.variant("rc", "b").write("rc", "b's\nand more\n").sync();
    c.tag("server").sync();
    a.sync();
    assert_eq!((a.read("rc"), b.state("rc"), c.has("rc")), ("desk\n".into(), "ok", false));
    assert!(holds(&world.path().join("daemon"), "b's\nand more"));
}

#[test]
fn a_draft_that_fails_opens_again_with_the_command_that_the_hint_names() {
    let world = World::new();
    let (a, _) = world.pair(&[("rc", "one\n")]);
    let edit = |editor: &dyn Fn(&Path) -> Result<()>| {
        a.garden().edit_as_template("rc".as_ref(), editor, &RestoreOptions::default())
    };
    let write = |draft: &Path| {
        fs::write(draft, "{{ data.port + 1 }}\n").map_err(|it| Error::io("write", draft, it))
    };
    let error = edit(&write).unwrap_err();
    assert!(error.message().contains("data.port is undefined"), "{error}");
    assert!(!error.hint().contains("`sg edit ~"), "{}", error.hint());
    a.share("data.port", "21");
    edit(&|_| Ok(())).unwrap();
    assert_eq!(a.read("rc"), "22\n");
}

#[test]
fn a_hook_follows_its_script_to_a_new_name() {
    let world = World::new();
    let user = Arc::new(User::default());
    let [a, b] = ["a", "b"].map(|name| world.host(name).attended_by(&user));
    a.write("d/setup", "first").garden().add_once_hook(Some("d/setup".as_ref()), &[]).unwrap();
    assert!(a.garden().add_once_hook(Some("d".as_ref()), &[]).is_err());
    a.garden().rename("d".as_ref(), "e".as_ref()).unwrap();
    a.sync();
    b.sync();
    user.runs();
    b.garden().trust(&b.garden().untrusted().unwrap()).unwrap();
    assert_eq!(user.runs(), ["first"]);
}

#[test]
fn files_that_machines_add_each_for_itself_become_variants() {
    let world = World::new();
    let names = ["a", "b", "c"];
    let hosts = names.map(|name| world.host(name));
    for (host, name) in hosts.iter().zip(names) {
        let targeting = Some(Targeting::Only(vec![name.into()]));
        let own = AddOptions { targeting, ..AddOptions::default() };
        host.write("rc", format!("{{{{ {name}\n")).garden().add(&paths("rc"), &own).unwrap();
        assert_eq!(verdict(&host.sync()), None);
    }
    hosts[0].write("rc", "{{ a\nedited\n");
    for host in &hosts {
        assert_eq!((verdict(&host.sync()), host.state("rc")), (None, "ok"));
    }
    assert_eq!(hosts.each_ref().map(|it| it.read("rc")), ["{{ a\nedited\n", "{{ b\n", "{{ c\n"]);
    assert_eq!(hosts[2].garden().variants(&[]).unwrap().len(), 3);
}
