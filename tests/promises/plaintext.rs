//! Ways for a secret to reach a repository in the clear.

use super::*;

const SECRET: &str = "user=me\npassword=MARK-1-correct-horse\nhost=example.org\nport=2222\n";

/// The plain `f` is edited and encrypted on the first machine. The second, which has not heard of
/// that, edits the same line.
fn encrypted_during_an_edit(world: &World) -> (Home, Home, Daemon) {
    let (a, b, daemon) = keyed_pair(world, &[("f", "old\n")]);
    a.write("f", "MARK a\n").does("sg add --encrypt f; sg sync");
    b.write("f", "MARK b\n");
    (a, b, daemon)
}

#[track_caller]
fn assert_both_edits_are_kept_encrypted(home: &Home) {
    home.assert_keeps("f", "MARK a");
    home.assert_keeps("f", "MARK b");
    assert_eq!((&home.entry("f")["encrypted"], home.open_conflicts()), (&true.into(), 1));
}

/// Two machines that mirror `d`, in which `s` is encrypted.
fn secret_in_a_mirror(world: &World) -> (Home, Home, Daemon) {
    let (a, b, daemon) = keyed_pair(world, &[("d/plain", "1")]);
    a.ok("add --mirror d");
    a.write("d/s", SECRET).does("sg add --encrypt d/s; sg sync");
    b.ok("sync");
    (a, b, daemon)
}

/// Moves a secret within its mirror. It must arrive in the same form, or be held back by name.
#[track_caller]
fn assert_move_keeps_the_secret(a: &Home, b: &Home, script: &str, form: &str) {
    a.does(script);
    let moved = a.read("d/s2");
    let ran = a.tries("mirror up d");
    a.tries("sync");
    b.tries("sync");
    assert!(moved.contains("MARK") && a.read("d/s2") == moved);
    if b.entry("d/s2").is_null() {
        ran.exits(3).says("~/d/s2: it is held back");
    } else {
        assert_eq!(b.entry("d/s2")[form], true);
        b.does("sg hook trust --all; sg restore");
        assert_eq!(b.read("d/s2"), moved);
    }
}

#[test]
fn an_edit_of_a_file_that_was_encrypted_meanwhile_is_kept_encrypted_with_no_purge() {
    let world = World::new();
    let (a, b, _daemon) = encrypted_during_an_edit(&world);
    let ran = b.sg("sync").exits(3);
    assert!(!ran.out.contains("--purge") && !ran.err.contains("--purge"), "{ran:?}");
    b.ok("sync");
    a.tries("sync");
    assert_eq!(a.read("f"), b.read("f"));
    assert_both_edits_are_kept_encrypted(&a);
    assert_both_edits_are_kept_encrypted(&b);
    assert_nothing_leaks(&world, &["MARK a\n", "MARK b\n"]);
}

#[test]
fn pull_and_push_seal_both_sides_of_a_conflict_on_a_newly_encrypted_file() {
    // The later edit stands, so each machine's takes a turn as the other side.
    for age in ["touch -t 200101010000 f", "touch f"] {
        let world = World::new();
        let (a, b, daemon) = encrypted_during_an_edit(&world);
        b.does(age);
        b.sg("pull").exits(3);
        b.ok("push");
        assert_daemon_has_no_secret(&daemon);
        b.ok("sync");
        a.tries("sync");
        assert_both_edits_are_kept_encrypted(&a);
        assert_both_edits_are_kept_encrypted(&b);
        assert_nothing_leaks(&world, &["MARK a\n", "MARK b\n"]);
    }
}

#[test]
fn a_secret_that_moves_within_a_mirror_stays_secret() {
    let world = World::new();
    let (a, b, _daemon) = secret_in_a_mirror(&world);
    assert_move_keeps_the_secret(&a, &b, "mv d/s d/s2", "encrypted");
    assert_nothing_leaks(&world, &[SECRET]);
}

#[test]
fn a_secret_that_moves_and_is_then_edited_stays_secret() {
    let world = World::new();
    let (a, b, _daemon) = secret_in_a_mirror(&world);
    assert_move_keeps_the_secret(&a, &b, "mv d/s d/s2; echo more=1 >>d/s2", "encrypted");
    assert_nothing_leaks(&world, &[SECRET]);
}

#[test]
fn a_template_that_moves_does_not_give_away_the_secret_in_its_output() {
    let world = World::new();
    let (a, b, _daemon) = keyed_pair(&world, &[("d/plain", "1")]);
    a.set_secret_command();
    b.set_secret_command();
    a.ok("add --mirror d");
    a.write("d/s", "user=me\npassword={{ secret(\"p\") }}\n")
        .does("sg add --template d/s; sg sync");
    assert_move_keeps_the_secret(&a, &b, "mv d/s d/s2", "template");
    assert_nothing_leaks(&world, &[]);
}

#[test]
fn a_backup_copy_of_a_secret_is_held_back_until_its_user_answers() {
    let world = World::new();
    let (a, b, _daemon) = secret_in_a_mirror(&world);
    a.does("sed -i.bak s/1/2/ d/s");
    for _ in 0..3 {
        a.sg("sync").exits(3).says("~/d/s.bak: it is held back");
    }
    b.ok("sync");
    assert_eq!((b.read("d/s"), b.at("d/s.bak").exists()), (SECRET.replace('1', "2"), false));
    a.does("sg add --encrypt d/s.bak; sg sync");
    b.ok("sync");
    assert_eq!(b.read("d/s.bak"), SECRET);
    assert_nothing_leaks(&world, &[SECRET]);
}

#[test]
fn an_editors_swap_file_of_a_secret_is_not_added_with_its_folder() {
    let world = World::new();
    let (a, b, _daemon) = secret_in_a_mirror(&world);
    // Vim keeps the lines last to first, each ended by a zero, after a page of its own.
    let lines: String = SECRET.lines().rev().map(|line| format!("{line}\0")).collect();
    a.write("d/.s.swp", format!("b0VIM 9.0{}{lines}", "\0".repeat(4087))).write("d/new", "1");
    for command in ["add d", "add d", "sync", "sync"] {
        a.tries(command);
    }
    b.ok("sync");
    assert_eq!((b.read("d/new"), b.at("d/.s.swp").exists()), ("1".into(), false));
    assert_nothing_leaks(&world, &[SECRET]);
}

#[test]
fn a_new_file_in_a_mirror_that_was_encrypted_elsewhere_is_encrypted() {
    let world = World::new();
    let (a, b, _daemon) = keyed_pair(&world, &[("d/plain", "1")]);
    a.does("sg add --mirror d; sg sync");
    b.ok("sync");
    a.does("sg add --encrypt --mirror d; sg sync");
    b.write("d/new", "MARK new\n").ok("sync");
    a.ok("sync");
    assert_eq!([a.read("d/new"), b.read("d/new")], ["MARK new\n"; 2]);
    assert_eq!(a.entry("d/new")["encrypted"], true);
    assert_nothing_leaks(&world, &["MARK new\n"]);
}

#[test]
fn plaintext_that_is_encrypted_before_its_first_push_never_leaves() {
    let world = World::new();
    let (a, b, daemon) = keyed_pair(&world, &[]);
    a.write("f", SECRET).does("sg add f; sg add --encrypt f; sg sync");
    b.ok("sync");
    assert_eq!([a.read("f"), b.read("f")], [SECRET; 2]);
    assert_daemon_has_no_secret(&daemon);
    assert!(!holds(&b.at(".sgard"), "MARK"));
    a.ok("verify");
    b.ok("verify");
}

#[test]
fn an_edit_elsewhere_does_not_bring_back_a_purged_file() {
    let world = World::new();
    let (a, b, daemon) = keyed_pair(&world, &[("f", SECRET)]);
    a.does("sg remove f; sg prune --purge f; sg sync");
    let edited = SECRET.replace("2222", "22");
    b.write("f", &edited).tries("sync");
    b.ok("sync");
    a.ok("sync");
    assert_eq!([a.state("f"), b.state("f")], ["untracked"; 2]);
    assert_eq!([a.read("f"), b.read("f")], [SECRET, &edited]);
    assert_daemon_has_no_secret(&daemon);
}

#[test]
fn an_edit_that_beats_the_deletion_of_a_secret_brings_it_back_encrypted() {
    let world = World::new();
    let (a, b, _daemon) = keyed_pair(&world, &[("f", "old\n")]);
    a.does("sg add --encrypt f; sg remove --delete f; sg sync");
    b.write("f", "MARK b\n").tries("sync");
    a.tries("sync");
    assert_eq!([a.read("f"), b.read("f")], ["MARK b\n"; 2]);
    assert_eq!(a.entry("f")["encrypted"], true);
    assert_nothing_leaks(&world, &["MARK b\n"]);
}

#[test]
fn a_state_folder_that_is_not_the_current_one_is_never_tracked() {
    let world = World::new();
    let (daemon, cron) = (world.daemon("daemon", &[]), world.home("a"));
    let a = cron.with("XDG_STATE_HOME", text(&cron.at("state")));
    a.write(".local/bin/tool", "1").ok("add .local/bin/tool");
    a.ok(&format!("push -r {}", daemon.address));
    cron.write(".local/bin/other", "1").does("sg add .local/bin/other; sg sync");
    let token = cron.read(".local/state/sgard/token");
    assert!(!token.is_empty() && cron.at(".local/state/sgard/signing.key").exists());
    a.write(".local/bin/new", "2").tries("add --mirror .local");
    a.tries("sync");
    let b = world.home("b");
    b.ok(&format!("clone --no-restore {}", daemon.address));
    let rows = b.json("list");
    let files = rows.as_array().unwrap().iter().filter(|row| row["type"] == "file");
    let paths: Vec<&Value> = files.map(|row| &row["path"]).collect();
    assert_eq!(paths, ["~/.local/bin/new", "~/.local/bin/other", "~/.local/bin/tool"]);
    assert!(!holds(&daemon.folder.join("blobs"), token.trim()));
}

#[test]
fn no_message_title_or_comment_takes_a_known_secret_to_the_daemon() {
    let world = World::new();
    let (a, _, daemon) = keyed_pair(&world, &[]);
    a.write("s", "password = MARK-7x9Qz\n").write("page", "text\n").does("sg add --encrypt s");
    a.does("sg proposal create dotfiles one.md --title innocent --file page");
    for command in [
        "doc create dotfiles two.md --file page --message",
        "doc archive dotfiles plain --message",
        "proposal create dotfiles two.md --file page --title",
        "proposal edit dotfiles 1 --description",
        "proposal reject dotfiles 1 --body",
        "propose --title",
        "repo create other --description",
    ] {
        let ran = a.shell(&format!("sg {command} 'it is MARK-7x9Qz now'")).exits(3);
        assert!(ran.err.contains("a part of the secret ~/s"), "{command}: {}", ran.err);
    }
    assert_daemon_has_no_secret(&daemon);
    a.does("sg doc create dotfiles two.md --file page --message MARK-7x9Qz --allow-secret");
}

#[test]
fn no_document_or_proposal_takes_a_private_key_or_a_token_to_the_daemon() {
    let world = World::new();
    let (a, _, daemon) = world.pair(&[("page", "text\n")]);
    let token = format!("ghp_{}", "MARK56789".repeat(4));
    for command in [
        "doc create dotfiles key.md --file ../key",
        "proposal create dotfiles key.md --title innocent --file ../key",
        &format!("doc create dotfiles two.md --file page --message {token}"),
        &format!("proposal create dotfiles two.md --file page --title {token}"),
    ] {
        a.fails(command, 3, "secret");
    }
    assert!(!holds(&daemon.folder.join("blobs"), "PRIVATE KEY"));
    a.ok("doc create dotfiles key.md --file ../key --allow-secret");
}

#[test]
fn doctor_names_a_hook_that_was_sent_before_its_secret_was_known() {
    let world = World::new();
    let (a, _, _daemon) = keyed_pair(&world, &[]);
    a.does("sg hook add plain -- echo MARK-7x9Qz; sg sync");
    a.write("s", "password = MARK-7x9Qz\n").does("sg add --encrypt s; sg sync");
    a.sg("doctor").says("a part of the secret ~/s").says("`sg hook remove ");
}
