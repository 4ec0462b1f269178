//! The password managers that chezmoi calls, as commands for `secret()`.

use std::collections::BTreeSet;

/// For each function: its manager, the command that fetches "$1", and what makes the function's
/// result of that.
const FUNCTIONS: [(&str, &str, &str, &str); 10] = [
    ("pass", "pass", "pass show", "lines | first | trim"),
    ("passRaw", "pass", "pass show", RAW),
    ("gopass", "gopass", "gopass show --noparsing", "lines | first | trim"),
    ("gopassRaw", "gopass", "gopass show --noparsing", RAW),
    // `secret()` drops one line break, so the value gets one to drop.
    ("onepasswordRead", "op", "op read --no-newline \"$1\" && echo", ""),
    ("onepassword", "op-item", "op item get \"$1\" --format json", "fromjson"),
    ("bitwarden", "bw", "bw get item", "fromjson"),
    ("bitwardenFields", "bw", "bw get item", "fromjson | attr(\"fields\")"),
    ("rbw", "rbw", "rbw get --raw", "fromjson"),
    ("vault", "vault", "vault kv get -format=json", "fromjson"),
];
/// In place of a filter: the value with the line break that `secret()` has dropped.
pub(super) const RAW: &str = "raw";

/// How the names of all of chezmoi's functions that give secrets start.
const SECRET_FUNCTIONS: &str = "awsSecretsManager azureKeyVault bitwarden dashlane decrypt doppler \
    ejson gopass hcpVault keepassxc keeper keyring lastpass onepassword pass protonPass rbw secret vault";
/// The programs that `output` is mostly given to get one.
const SECRET_PROGRAMS: &str =
    "age bw bws gh gopass gpg keepassxc-cli lpass op pass rbw secret-tool security sops vault";
/// The source may choose only among these, since the import runs the command to check the template.
const READING_COMMANDS: [[&str; 2]; 6] = [
    ["bw", "get"],
    ["gopass", "show"],
    ["lpass", "show"],
    ["op", "read"],
    ["pass", "show"],
    ["rbw", "get"],
];
const HARMLESS_WORDS: [&str; 7] =
    ["--no-newline", "--password", "-n", "-o", "notes", "password", "username"];
/// Any other program or variable of the environment may give a secret.
const DESCRIBING_THE_MACHINE: &str = "arch brew date dpkg echo getconf hostname id lsb_release nproc \
    scutil sw_vers uname which whoami CI CODESPACES DISPLAY EDITOR LANG PATH SHELL TERM TMPDIR VISUAL \
    WAYLAND_DISPLAY WSL_DISTRO_NAME";
const SECRET_WORDS: &str = "apikey api_key auth credential pass private secret token";

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Manager {
    pub(super) name: String,
    pub(super) command: String,
}

/// The manager behind a function, and its filter.
pub(super) fn manager_for(function: &str) -> Option<(Manager, &'static str)> {
    let &(_, name, command, filter) = FUNCTIONS.iter().find(|it| it.0 == function)?;
    Some((Manager { name: name.into(), command: command.into() }, filter))
}

/// The manager behind `secret`, which the user's own configuration names.
pub(super) fn configured_manager<'a>(words: impl Iterator<Item = &'a str>) -> Manager {
    let words: Vec<&str> = words.collect();
    let quoted: Vec<String> =
        words.iter().map(|word| format!("'{}'", word.replace('\'', r"'\''"))).collect();
    let name = words
        .join("-")
        .chars()
        .filter(|c| c.is_ascii_alphanumeric() || *c == '-')
        .collect::<String>();
    Manager { name: format!("secret-{name}"), command: quoted.join(" ") }
}

/// The manager behind `output`, if the words before the last only read from a password manager.
pub(super) fn manager_for_output(words: &[&str]) -> Option<Manager> {
    let is_harmless = |word: &&str| HARMLESS_WORDS.contains(word);
    let [program, verb, rest @ ..] = words else { return None };
    if !READING_COMMANDS.contains(&[program, verb]) || !rest.iter().all(is_harmless) {
        return None;
    }
    let Manager { name, command } = configured_manager(words.iter().copied());
    Some(Manager { name, command: format!("{command} \"$1\" && echo") })
}

/// The value for `secret.command`. With several managers, each name starts with its own.
pub(crate) fn command_for(managers: &BTreeSet<Manager>) -> Option<String> {
    if managers.len() <= 1 {
        return managers.first().map(|only| only.command.clone());
    }
    let branch = |Manager { name, command }: &Manager| {
        let argument = if command.contains("$1") { "" } else { " \"$1\"" };
        format!("{name}:*) set -- \"${{1#*:}}\"; {command}{argument};; ")
    };
    Some(format!(
        "case \"$1\" in {}*) false;; esac",
        managers.iter().map(branch).collect::<String>()
    ))
}

pub(super) fn gives_secrets(function: &str) -> bool {
    SECRET_FUNCTIONS.split_whitespace().any(|start| function.starts_with(start))
}

pub(super) fn only_describes_the_machine(program_or_variable: &str) -> bool {
    program_or_variable.starts_with("XDG_")
        || DESCRIBING_THE_MACHINE.split_whitespace().any(|it| it == program_or_variable)
}

/// Whether a command's words name such a program, or something secret.
pub(super) fn fetches_secrets(words: &str) -> bool {
    let mut words = words.split(|c: char| !c.is_alphanumeric() && c != '-');
    words.any(|word| seems_secret(word) || SECRET_PROGRAMS.split_whitespace().any(|it| it == word))
}

/// Whether a value's or a variable's name says that it is a secret.
pub(crate) fn seems_secret(name: &str) -> bool {
    let name = name.to_lowercase().replace("author", "");
    SECRET_WORDS.split_whitespace().any(|word| name.contains(word))
}
