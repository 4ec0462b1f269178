//! Importing from git and chezmoi. Stow is tried in tests/interop/.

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
    assert_eq!(report["notes"].as_array().unwrap().len(), 3);
    let expected = [
        "~/.bashrc file 0644",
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
