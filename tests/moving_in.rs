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
