//! Reading ssh's configuration from a scratch home.

use std::fs;

use super::*;

struct Home(tempfile::TempDir);

impl Home {
    fn with(config: impl AsRef<[u8]>) -> Self {
        let home = Self(tempfile::tempdir().unwrap());
        home.write(".ssh/config", config);
        home
    }

    fn at(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, text: impl AsRef<[u8]>) {
        fs::create_dir_all(self.at(name).parent().unwrap()).unwrap();
        fs::write(self.at(name), text).unwrap();
    }

    fn read(&self, host: &str) -> SshHost {
        let mut context = Context::new(self.0.path().into(), self.at("state"));
        context.user = "ada".into();
        let settings = Settings {
            agent_socket: Some("/usual".into()),
            variable: Some(|name| (name == "OTHER").then(|| "/other".into())),
            ..Settings::default()
        };
        SshHost::read(host, &settings, &context)
    }
}

#[test]
fn the_first_host_name_of_a_block_that_applies_is_taken() {
    for (config, expected) in [
        ("Host nas\nHostName a\nHostName b\nHost *\nHostName c", Some("a")),
        ("HostName a\nHost nas\nHostName b", Some("a")),
        ("Host other\nHostName a\nHost x N?S\n\thostname = B # why\r\n", Some("b")),
        ("\u{feff}Host=\"nas\"\nHostName='%h.example.org'", Some("nas.example.org")),
        ("Host *a*s*\nHostName ::1", Some("::1")),
        ("Host * !n*\nHostName a", None),
        ("Host !other\nHostName a", None),
        ("Host na nass x,nas\nHostName a", None),
        ("HostName %h\nHostName a", None),
        ("Match all\nHostName a", Some("a")),
        ("Match host x,nas localuser ada\nHostName a", Some("a")),
        ("User git\nMatch user=git !originalhost x\nHostName a", Some("a")),
        ("Match host nas !localuser ada\nHostName a", None),
        ("Match exec true\nHostName a\nMatch !exec false\nHostName b", None),
    ] {
        assert_eq!(Home::with(config).read("nas").host_name.as_deref(), expected, "{config}");
    }
}

#[test]
fn what_is_broken_is_passed_over() {
    for config in [
        "HostName",
        "HostName \"\"",
        "HostName \"a",
        "HostName a b",
        "HostName %z",
        "HostName %",
        "HostName ../a",
        "HostName \"a b\"",
        "Host \"nas\nHostName a",
        "Match\nHostName a",
        "Match host\nHostName a",
        "IdentityFile ${UNSET}/a\nIdentityFile ${\nIdentityFile ~bob/a\nIdentityFile none",
        "IdentitiesOnly perhaps\nInclude absent . config config",
    ] {
        let nothing = SshHost { agent: Some("/usual".into()), ..SshHost::default() };
        assert_eq!(Home::with(config).read("nas"), nothing, "{config}");
    }
    let after_junk = Home::with(b"# caf\xe9\nNoSuchKeyword 1\n\0\nHostName a");
    assert_eq!(after_junk.read("nas").host_name.unwrap(), "a");
}

#[test]
fn every_identity_file_is_kept_and_expanded() {
    let home = Home::with(
        "IdentityFile ~/%n-%h\nIdentityFile \"%d/a b/%u%%\"\nHostName real\nPort 2\n\
         Match host real\nIdentityFile ${OTHER}/%r@%p\nIdentityFile ~ada/c\\ d#e\n\
         IdentityFile ~/%n-%h\nIdentitiesOnly Yes\nIdentitiesOnly no",
    );
    let host = home.read("nas");
    let expected = ["nas-real", "a b/ada%", "/other/ada@2", "c d#e"].map(|name| home.at(name));
    assert_eq!(host.identity_files, expected);
    assert!(host.identities_only);
}

#[test]
fn an_agent_is_a_path_a_variable_or_none() {
    for (value, expected) in [
        ("none", None),
        ("SSH_AUTH_SOCK", Some("/usual")),
        ("${SSH_AUTH_SOCK}", Some("/usual")),
        ("$OTHER", Some("/other")),
        ("${OTHER}/%h", Some("/other/nas")),
        ("$UNSET", None),
        ("\"~/an agent\"", Some("an agent")),
    ] {
        let home = Home::with(format!("IdentityAgent {value}\nIdentityAgent /later"));
        assert_eq!(home.read("nas").agent, expected.map(|name| home.at(name)), "{value}");
    }
}

#[test]
fn included_files_are_read_in_order_and_their_blocks_end_with_them() {
    let home = Home::with(
        "Include d/*.conf ~/more\nIdentityFile /4\nHost other\nInclude never\nIdentityFile /no",
    );
    home.write(".ssh/d/b.conf", "IdentityFile /2");
    home.write(".ssh/d/a.conf", "IdentityFile /1\nHost other\nIdentityFile /no");
    home.write(".ssh/d/.hidden.conf", "IdentityFile /no");
    home.write(".ssh/never", "Host nas\nIdentityFile /no");
    home.write("more", "IdentityFile /3\nHost other");
    assert_eq!(home.read("nas").identity_files, ["/1", "/2", "/3", "/4"].map(PathBuf::from));
}
