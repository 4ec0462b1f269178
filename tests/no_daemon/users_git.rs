//! The user's own git settings: those that reach a host apply, and no others.

use super::*;

#[test]
fn hooks_filters_line_ends_signing_templates_and_git_dir_have_no_effect() {
    let world = World::new();
    let address = bare(&world);
    let alarm = format!("touch {}; exit 1", text(&world.at("ran")));
    let [a, b] = ["a", "b"].map(|name| {
        let home = world.home(name);
        for hook in ["pre-push", "pre-receive", "update", "reference-transaction", "post-update"] {
            program(&home, &format!("template/hooks/{hook}"), &alarm);
        }
        let (fails, folder) = (program(&home, "fails", &alarm), text(&home.path));
        home.write("attributes", "* text eol=crlf filter=own").write("ignore", "*").write(
            ".gitconfig",
            format!(
                "[core]\nautocrlf = true\nhooksPath = {folder}/template/hooks\nfsmonitor = {fails}
                 attributesFile = {folder}/attributes\nexcludesFile = {folder}/ignore
                 [filter \"own\"]\nclean = {fails}\nsmudge = {fails}\nrequired = true
                 [commit]\ngpgSign = true\n[gpg]\nprogram = {fails}
                 [push]\ngpgSign = true\npushOption = x\nfollowTags = true
                 [url \"{address}\"]\ninsteadOf = git@host:dots
                 [init]\ntemplateDir = {folder}/template\n[safe]\nbareRepository = explicit"
            ),
        );
        tool("git", ["init", "-q", "--bare", "--template=", text(&home.at("other.git"))]);
        let other = text(&home.at("other.git")).to_owned();
        let variables = ["GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_OBJECT_DIRECTORY"];
        let home = variables.iter().fold(home, |home, name| home.with(name, &other));
        home.with("GIT_NAMESPACE", "x").with("GIT_DEFAULT_HASH", "sha256")
    });
    let untouched = tree(&a.at("other.git"));
    let mixed = "one\r\ntwo\n$Id$\n";
    a.write("f", mixed).write(".gitattributes", "* text ident filter=own").write(".gitignore", "*");
    a.does(&format!("sg add f .gitattributes .gitignore; sg sync --remote {address}"));
    assert_eq!(b.does("sg -q clone git@host:dots; cat f").out, mixed);
    b.write("f", mixed.repeat(2)).ok("sync");
    assert_eq!(a.does("sg -q sync; cat f").out, mixed.repeat(2));
    assert_eq!(git(&address, "cat-file blob sgard:f"), mixed.repeat(2).trim_end());
    assert!(!world.at("ran").exists());
    assert_eq!(tree(&a.at("other.git")), untouched);
}

#[test]
fn their_ssh_command_and_rewritten_addresses_apply_and_see_none_of_our_secrets() {
    let world = World::new();
    let address = bare(&world);
    let home = world.home("a").with(PASSPHRASE, "hunter2").with("SGARD_TOKEN", "hunter2");
    let ssh = program(&home, "my-ssh", r#"env >>"$HOME/seen"; shift; exec sh -c "$1""#);
    home.write("f", "1").write(
        ".gitconfig",
        format!(
            "[core]\nsshCommand = {ssh}\n[ssh]\nvariant = simple
             [url \"me@host:{address}\"]\ninsteadOf = https://github.com/me/dots"
        ),
    );
    home.does("sg add f; sg sync --remote https://github.com/me/dots");
    assert_eq!(git(&address, "show sgard:f"), "1");
    assert!(home.read("seen").contains("GIT_TERMINAL_PROMPT=0"));
    assert!(!home.read("seen").contains("hunter2"));
}
