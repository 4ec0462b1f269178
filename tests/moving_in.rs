//! Importing from git and chezmoi. The real chezmoi, yadm and stow are tried in tests/interop/.

use crate::support::*;

fn tracked(home: &Home) -> Vec<String> {
    home.ok("list")
        .out
        .lines()
        .map(|line| line.split('\t').take(3).collect::<Vec<_>>().join(" "))
        .collect()
}

#[test]
fn a_bare_repository_yadms_and_an_ordinary_one_are_imported() {
    for (init, git, source) in [
        ("git init -q --bare .dots", "git --git-dir=.dots --work-tree=.", ".dots"),
        (
            "git init -q --bare yadm/repo.git; git -C yadm/repo.git config core.bare false; git -C yadm/repo.git config core.worktree $HOME",
            "git --git-dir=yadm/repo.git",
            "yadm",
        ),
        ("git init -q", "git", "."),
    ] {
        let world = World::new();
        let a = world.home("a");
        a.write(".bashrc", "1")
            .chmod(".bashrc", 0o600)
            .write("bin/a b", "1")
            .chmod("bin/a b", 0o755)
            .chmod("bin", 0o755)
            .write("gone", "1")
            .write("rc##os.Linux", "1");
        a.write("untracked", "1")
            .shell(&format!(
                "{init}; ln -s .bashrc link; {git} add .bashrc bin link gone rc*; rm gone"
            ))
            .exits(0);
        a.ok(&format!("import git {source}")).says("gone: not carried over").says("alternates");
        assert_eq!(tracked(&a), ["~/.bashrc file 0600", "~/bin/a b file 0755", "~/link link 0777"]);
        a.fails("import git bin", 1, "io");
    }
}

#[test]
fn chezmois_names_give_the_paths_and_modes() {
    let world = World::new();
    let a = world.home("a");
    for (name, content) in [
        ("dot_bashrc", "source"),
        ("private_dot_ssh/private_config", "1"),
        ("bin/executable_tool", "1"),
        ("empty_dot_hushlogin", ""),
        ("symlink_dot_vimrc", ".bashrc\n"),
        ("dot_gitconfig.tmpl", "{{ .email }}"),
        ("encrypted_private_dot_netrc.age", "1"),
        ("run_once_install.sh", "1"),
        (".git/config", "1"),
    ] {
        a.write(&format!("source/{name}"), content);
    }
    a.write(".bashrc", "edited since").chmod(".bashrc", 0o644);
    let report = a.json("import chezmoi source");
    let totals = ["carried", "changed", "left"].map(|name| report["imported"][name].as_u64());
    assert_eq!(totals, [6, 1, 1].map(Some));
    assert!(report["notes"].to_string().contains("sg config set data.email VALUE"));
    let expected = [
        "~/.bashrc file 0644",
        "~/.config/sgard/scripts/install.sh file 0700",
        "~/.gitconfig file 0644",
        "~/.hushlogin file 0644",
        "~/.ssh directory 0700",
        "~/.ssh/config file 0600",
        "~/.vimrc link 0777",
        "~/bin/tool file 0755",
    ];
    assert_eq!(
        (tracked(&a), a.read(".vimrc")),
        (expected.map(String::from).into(), "edited since".into())
    );
}

#[test]
fn chezmois_source_is_found_and_a_dry_run_gives_the_same_totals() {
    let world = World::new();
    let a = world.home("a").with("SGARD_PASSPHRASE", "one");
    a.fails("import chezmoi", 1, "not_found");
    a.fails("import stow", 2, "usage");
    for (name, content) in [
        ("dot_a.tmpl", "{{ .name }}\n"),
        ("dot_b.tmpl", "1\n{{ now }}\n"),
        ("encrypted_dot_c.age", "sealed"),
        ("modify_dot_d", "#!/bin/sh"),
    ] {
        a.write(&format!("elsewhere/{name}"), content);
    }
    a.write(".config/chezmoi/chezmoi.toml", "sourceDir = '~/elsewhere'\n[data]\nname = 'Ada'\n");
    a.write(".a", "Ada\n").write(".b", "1\ntoday\n").write(".c", "a secret\n");
    let totals = "2 carried, 1 changed in kind, 1 left";
    a.ok("import chezmoi --dry-run").says(totals).says("line 2: {{ now }}");
    assert!(!a.at(".sgard").exists() && a.ok("config list").out.is_empty());
    a.fails("import chezmoi --history", 1, "not_found");
    a.ok("import chezmoi").says(totals);
    a.ok("status --exit-code");
    a.ok("list .c").says("encrypted");
}

#[test]
fn a_secrets_variants_are_known_each_by_itself_and_their_marks_are_no_secret() {
    let world = World::new();
    let a = world.home("a").with("SGARD_PASSPHRASE", "one");
    a.write(".token##class.work", "work-Secret").write(".token##class.home", "home-Secret\n");
    a.write(".vimrc##class.work", "set nu").write(".vimrc##class.home", "set nonu\n");
    a.write(".config/yadm/encrypt", ".token*\n");
    a.shell("git init -q; git add .vimrc* .config/yadm").exits(0);
    a.ok("import yadm .").says("3 carried");
    a.ok("sync --remote ../remote");
    a.write("notes", "some words\nand some more\nit is home-Secret, I think\n");
    a.fails("add notes", 3, "secret");
}

#[test]
fn what_git_ignores_in_a_stow_folder_stays_on_its_machine() {
    let world = World::new();
    let [a, b] = ["a", "b"].map(|name| world.home(name));
    for home in [&a, &b] {
        home.write("d/.gitignore", "*.local\n").write("d/p/.vim/rc", "1");
        home.write("d/p/.rc.local", "own").shell("git -C d init -q; git -C d add .").exits(0);
        home.shell("ln -s d/p/.vim d/p/.rc.local .").exits(0);
    }
    a.ok("import stow d").says("git ignores it");
    a.write(".vim/later.local", "own").ok("sync --remote ../remote");
    b.write("d/p/.vim/cache/f", "own").ok("clone ../remote");
    b.ok("sync");
    assert_eq!(tracked(&b), ["~/.vim/rc file 0644"]);
    assert_eq!(b.read(".vim/cache/f"), "own");
}

#[test]
fn a_second_import_takes_no_stale_copy_and_does_take_a_mended_template() {
    let world = World::new();
    let [a, b] = ["a", "b"].map(|name| world.home(name).with("SGARD_PASSPHRASE", "one"));
    for home in [&a, &b] {
        home.write("s/dot_p", "old\n").write("s/create_encrypted_dot_own.age", "sealed");
    }
    a.write(".p", "edited\n").write(".own", "a's login\n");
    a.write("s/dot_t.tmpl", "{{ 1 }}\n").write(".t", "1\n2\n");
    a.write("s/dot_o.tmpl", "{{ output \"fetch\" }}").write(".o", "fetched\n");
    a.ok("import chezmoi s");
    a.ok("list .o").says("encrypted");
    a.write("s/dot_t.tmpl", "{{ 1 }}\n2\n").ok("import chezmoi s").says("1 changed in kind");
    a.ok("list .t").says("template");
    a.ok("sync --remote ../remote");

    b.write(".p", "old\n").write(".own", "b's login\n");
    b.shell("touch -t 200001010000 .own; touch -t 209901010000 .p").exits(0);
    b.fails("clone ../remote", 3, "unconfirmed");
    b.ok("import chezmoi s").says("sg diff");
    assert_eq!([b.ok("show HEAD:.p").out, b.read(".own")], ["edited\n", "b's login\n"]);
}

#[test]
fn a_condition_on_the_host_still_holds_for_a_machine_with_another_name() {
    let world = World::new();
    let a = world.home("a");
    let host = a.shell("uname -n | cut -d. -f1").out.trim().to_owned();
    let ignore = format!("{{{{ if ne .chezmoi.hostname {host:?} }}}}.a{{{{ end }}}}");
    a.write("s/.chezmoiignore", &ignore).write("s/dot_a", "1").write(".a", "1");
    a.write("s/dot_b.tmpl", "{{ .chezmoi.hostname }}").write(".b", &host);
    a.ok("identity --name laptop");
    a.ok("import chezmoi s").says("2 carried");
    a.ok("list").says("only:laptop").says("template");
}

#[test]
fn a_source_that_git_cannot_read_is_not_imported_as_if_it_had_no_secrets() {
    let world = World::new();
    let a = world.home("a");
    a.write("s/dot_a", "1").shell("git -C s init -q; echo '[broken' >>s/.git/config").exits(0);
    a.fails("import chezmoi s", 1, "io");
}
