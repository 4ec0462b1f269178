//! No secret is in the clear, and the gate costs no work.

use super::*;

#[test]
fn an_undo_copy_is_sealed_once_its_content_turns_out_to_be_secret() {
    let world = World::new();
    let (a, _) = keyed_pair(&world);
    a.write("s", "nothing yet\n").does("add --encrypt s");
    a.write("f", SECRET).does("restore --force f");
    assert!(holds(&a.context.state_dir, "hunter"));
    a.write("s", SECRET).does("checkpoint");
    assert!(!holds(&a.context.state_dir, "hunter"));
    a.does("undo");
    assert_eq!(a.read("f"), SECRET);
}

#[test]
fn a_version_that_the_gate_takes_out_of_history_is_named_and_can_be_had_back() {
    let world = World::new();
    let (a, _) = keyed_pair(&world);
    let work = format!("a day of work\n{LINES}{SECRET}");
    a.write("f", &work).does("checkpoint").write("f", "tidied\n").does("checkpoint");
    let added = a.write("s", SECRET).tries("add --encrypt s").unwrap();
    a.does("sync");
    assert!(!holds(&a.context.state_dir, "hunter"));
    assert!(!holds(world.daemon.repository.folder(), "hunter"));
    // It is no change of a file, so an undo with no id passes it over.
    assert!(a.tries("undo").is_err());
    a.follows(&added, "undo");
    assert_eq!(a.read("f"), work);
}

#[test]
fn a_withdrawn_version_does_not_make_way_for_a_purged_one() {
    let world = World::new();
    let (a, _) = keyed_pair(&world);
    a.write("f", format!("{LINES}{SECRET}")).does("checkpoint; prune --purge f");
    a.write("s", SECRET).tries("add --encrypt s").unwrap();
    assert_eq!(a.does("verify").tries("sync").unwrap_err().code(), Code::Secret);
    a.does("add --encrypt f; sync");
    assert!(!holds(world.daemon.repository.folder(), "hunter"));
}

#[test]
fn an_unrecorded_secret_is_known_to_every_repository_on_the_machine() {
    let world = World::new();
    let (a, _) = keyed_pair(&world);
    a.write("s", "nothing yet\n").write("v/old", "nor here\n");
    a.does("add --encrypt s; add --encrypt --mirror v");
    let other = Host { repository: Some(world.path().join("drive")), ..a.clone() };
    other.garden().workspace.create().unwrap();
    for (name, secret) in [("s", "first Xk29fLq81Zr7\n"), ("v/new", "9Tz4Wp6Hm3Bc, another\n")] {
        let refusal = a.write(name, secret).garden().check_for_secrets(secret.as_bytes());
        assert_eq!(refusal.unwrap_err().code(), Code::Secret);
        a.write(name, secret.to_uppercase() + "Ab3De6Gh9Jk2");
        assert_eq!(verdict(&other.add(name)), Some(Code::Secret));
    }
}

#[test]
fn the_new_files_of_a_secret_folder_are_encrypted_or_held_when_it_is_moved() {
    for (command, is_recognised) in
        [("sync", true), ("sync", false), ("mirror up d", true), ("mirror up d", false)]
    {
        let world = World::new();
        let (a, _) = keyed_pair(&world);
        a.write("d/v/old", "the first\n").does("add --encrypt --mirror d/v; add --mirror d");
        a.write("d/v/new", SECRET).write("d/other/new", "innocent\n");
        fs::rename(a.at("d/v"), a.at("d/w")).unwrap();
        if !is_recognised {
            a.write("d/w/old", "rewritten\n");
        }
        assert_eq!(verdict(&a.tries(command).unwrap()), (!is_recognised).then_some(Code::Secret));
        assert_eq!(a.state("d/w/new") == "ok", is_recognised);
        a.sync();
        assert!(!holds(a.garden().folder(), "hunter"));
        assert_eq!(a.state("d/other/new"), "ok");
    }
}

#[test]
fn an_unsent_secret_is_not_pushed_under_the_key_of_a_removed_slot() {
    let world = World::new();
    let (a, b) = keyed_pair(&world);
    a.does(&format!("encrypt add-key {}; sync", generate::RECIPIENT));
    b.does("sync").write("s", SECRET).does("add --encrypt s");
    let blob = |host: &Host| host.garden().list(&paths("s")).unwrap()[0].blob().unwrap();
    let under_the_old_key = store::Object::Blob(blob(&b));
    a.does("encrypt remove-slot spare; sync");
    b.does("sync");
    assert!(!world.daemon.repository.contains(under_the_old_key).unwrap());
    assert_eq!((&*a.does("sync").read("s"), b.state("s")), (SECRET, "ok"));
}

#[test]
fn a_message_or_a_hook_with_a_known_secret_is_refused() {
    let world = World::new();
    let (a, _) = keyed_pair(&world);
    a.write("s", SECRET).does("add --encrypt s");
    let says = |message: &str| {
        let options = CheckpointOptions { message: Some(message.into()), ..Default::default() };
        a.garden().checkpoint(&options).map(drop).map_err(|error| error.code())
    };
    assert_eq!(says("it is Zq81-hunter-77xk now"), Err(Code::Secret));
    assert_eq!(says("password"), Ok(()));
    let hook = a.garden().add_hook("f".as_ref(), &["curl -u me:Zq81-hunter-77xk host".into()]);
    assert_eq!(hook.unwrap_err().code(), Code::Secret);
}

#[test]
fn an_unsent_message_is_withheld_once_it_turns_out_to_have_a_secret() {
    // The secret becomes known by being added here, or by arriving.
    for is_added_here in [true, false] {
        let world = World::new();
        let (a, b) = keyed_pair(&world);
        a.write("f", "edited\n").does("checkpoint --message now=Zq81-hunter-77xk; revert HEAD");
        a.write("f", "again\n").does("checkpoint --message innocent");
        a.write("g", LINES).does("add g; checkpoint --message Zq81-hunter-77xk");
        let report = match is_added_here {
            true => a.write("s", SECRET).tries("add --encrypt s").unwrap(),
            false => {
                b.write("s", SECRET).does("add --encrypt s; sync");
                a.sync()
            }
        };
        assert!(says(&report, "message is kept out of history"));
        a.does("sync; verify");
        assert!(!holds(world.daemon.repository.folder(), "hunter"));
        assert!(!holds(a.garden().folder(), "hunter"));
        assert!(holds(world.daemon.repository.folder(), "innocent"));
        assert_eq!((&*b.does("sync").read("f"), &*b.read("g")), ("again\n", LINES));
    }
}

#[test]
fn a_message_is_withheld_if_its_own_checkpoint_learns_the_secret() {
    let world = World::new();
    let ((a, _), keyless) = (keyed_pair(&world), world.host("c"));
    a.write("s", "the first\n").does("add --encrypt s; sync");
    keyless.does("sync").write("s", SECRET).write("f", "edited\n");
    let report = keyless.tries("checkpoint --message Zq81-hunter-77xk").unwrap();
    assert!(!holds(keyless.garden().folder(), "hunter"));
    assert!(says(&report, "message is kept out of history"));
    assert_eq!(keyless.state("f"), "ok");
}

#[test]
fn an_unsent_hook_that_turns_out_to_have_a_secret_waits_to_be_removed() {
    let world = World::new();
    let (a, b) = keyed_pair(&world);
    a.does("hook add f me:Zq81-hunter-77xk; hook add f innocent");
    a.write("s", SECRET).does("add --encrypt s");
    assert_eq!(a.tries("propose").unwrap_err().code(), Code::Secret);
    let refusal = a.tries("sync").unwrap_err();
    assert_eq!((refusal.code(), a.garden().hooks().unwrap().len()), (Code::Secret, 2));
    a.does(refusal.hint().split('`').nth(1).unwrap().trim_start_matches("sg ")).does("sync");
    assert!(!holds(world.daemon.repository.folder(), "hunter"));
    assert!(!holds(a.garden().folder(), "hunter"));
    let hooks = b.does("sync").garden().hooks().unwrap();
    assert_eq!(Vec::from_iter(hooks.iter().map(|it| &*it.command[1])), ["innocent"]);
}

#[test]
fn a_message_or_a_hook_that_has_been_sent_holds_nothing_up() {
    let world = World::new();
    let (a, b) = keyed_pair(&world);
    b.does("hook add f Zq81-hunter-77xk; checkpoint --message Zq81-hunter-77xk; sync");
    a.write("s", SECRET).does("add --encrypt s");
    assert!(!says(&a.sync(), "out of history"));
    assert_eq!(b.does("sync").read("s"), SECRET);
}

#[test]
fn unsent_plaintext_stays_here_when_its_path_arrives_as_a_template_that_fetches_secrets() {
    let world = World::new();
    let (a, b) = keyed_pair(&world);
    b.write("f", SECRET).does("checkpoint");
    a.garden().set_config("secret.command", Some("vault")).unwrap();
    a.write("f", "{% if false %}{{ secret('s') }}{% endif %}\n").does("add --template f; sync");
    b.sync();
    assert!(!holds(world.daemon.repository.folder(), "hunter"));
    assert!(b.conflicts().len() == 1 || b.read("f") == SECRET);
}

#[test]
fn a_tracked_file_that_is_not_here_can_be_encrypted_and_decrypted() {
    let world = World::new();
    let (a, b) = keyed_pair(&world);
    let is_encrypted = || a.garden().list(&paths("f")).unwrap()[0].is_encrypted();
    a.erase("f").does("add --encrypt f");
    assert!(is_encrypted());
    a.does("add --decrypt f; sync");
    assert!(!is_encrypted());
    assert_eq!(b.does("sync").read("f"), LINES);
    assert_eq!(a.tries("add --encrypt g").unwrap_err().code(), Code::NotFound);
}

#[test]
fn a_slot_that_no_longer_opens_new_secrets_and_a_machine_that_is_shut_out_are_named() {
    let world = World::new();
    let (a, b) = keyed_pair(&world);
    let add_key = format!("encrypt add-key {}", generate::RECIPIENT);
    a.does("encrypt rotate-dek; sync");
    assert!(says(&b.does(&add_key).sync(), "opens only older secrets"));
    assert!(b.garden().diagnose().iter().any(|it| it.message.contains("only older secrets")));
    let removed = b.does(&add_key).tries("encrypt remove-slot passphrase").unwrap();
    assert!(says(&removed, "no key on this machine"));
}

#[test]
fn a_machine_with_no_key_tells_an_edit_of_a_secret_whatever_its_time() {
    let world = World::new();
    let (a, b) = keyed_pair(&world);
    let keyless = world.host("c");
    a.does("add --encrypt f; sync");
    keyless.sync();
    b.does("sync");
    let first = b.garden().list(&paths("f")).unwrap()[0].updated;
    let mut same_time = b.clone();
    same_time.context.clock = Arc::new(move || first);
    same_time.write("f", "edited\n").does("sync");
    keyless.does("remove --delete f").sync();
    assert_eq!(b.does("sync").read("f"), "edited\n");
}

#[test]
fn a_withdrawn_version_can_be_had_back_after_its_file_has_gone() {
    let world = World::new();
    let (a, _) = keyed_pair(&world);
    let work = format!("a day of work\n{LINES}{SECRET}");
    a.write("f", &work).does("checkpoint");
    let added = a.write("s", SECRET).tries("add --encrypt s").unwrap();
    a.erase("f").does("restore f");
    assert!(!holds(&a.context.state_dir, "hunter"));
    a.follows(&added, "undo");
    assert_eq!(a.read("f"), work);
}

#[test]
fn encryption_outlives_a_deletion_though_the_push_of_the_merge_fails() {
    let world = World::new();
    let (a, b) = keyed_pair(&world);
    a.does("hook add g Zq81-hunter-77xk").write("s", SECRET).does("add --encrypt s");
    a.does("add --encrypt f; remove --delete f");
    b.write("f", "edited\n").does("sync");
    let refusal = a.tries("sync").unwrap_err();
    a.does(refusal.hint().split('`').nth(1).unwrap().trim_start_matches("sg ")).does("sync");
    assert!(b.does("sync").garden().list(&[]).unwrap().iter().all(Entry::is_encrypted));
}

#[test]
fn a_link_or_a_hooks_pattern_with_a_known_secret_is_refused() {
    let world = World::new();
    let (a, _) = keyed_pair(&world);
    a.write("s", SECRET).does("add --encrypt s").link("link", "https://me:Zq81-hunter-77xk@host");
    assert_eq!(a.tries("hook add Zq81-hunter-77xk").unwrap_err().code(), Code::Secret);
    let held = a.tries("add link").unwrap();
    assert_eq!(verdict(&held), Some(Code::Secret));
    assert!(!holds(a.garden().folder(), "hunter"));
    a.follows(&held, "add --allow-secret");
    assert_eq!(a.does("sync").state("link"), "ok");
}

#[test]
fn what_a_failed_push_may_have_left_on_the_daemon_is_not_called_unsent() {
    let world = World::new();
    let (a, _) = keyed_pair(&world);
    a.write("f", "edited\n").does("checkpoint --message Zq81-hunter-77xk");
    assert_eq!(a.tries("sync --cut-off").unwrap_err().code(), Code::Unreachable);
    a.write("s", SECRET).does("add --encrypt s");
    assert!(says(&a.sync(), "may have reached the daemon"));
}

#[test]
fn the_template_that_an_edit_started_from_can_be_trusted_after_it_has_moved_on() {
    let world = World::new();
    let (mut a, mut b) = world.pair(&[("f", LINES)]);
    fs::write(world.path().join("vault"), "Zq81-hunter-77xk").unwrap();
    for host in [&mut a, &mut b] {
        host.context.frontend = Arc::new(run::Vault(world.path().join("vault")));
        host.does("config set secret.command vault");
    }
    a.write("f", format!("{LINES}{{{{ secret('s') }}}}\n")).does("add --template f; sync");
    b.tries("sync").unwrap();
    b.write("f", "edited\n").does("restore --force --rev HEAD~1 f");
    a.write("f", a.read("f").replace("1\n2", "one\n2")).does("sync");
    assert_eq!(verdict(&b.sync()), Some(Code::Untrusted));
    assert_ne!(verdict(&b.does("hook trust").sync()), Some(Code::Untrusted));
}
