//! Turns what git printed into one of our errors. Git has no codes for its failures, and each host
//! has words of its own, so this is the one place that goes by words.

use crate::{
    model::{Code, Error},
    transfer::password::without_password,
};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Direction {
    Fetch,
    Push,
}

struct Kind {
    code: Code,
    what: &'static str,
    hint: &'static str,
    /// In lower case.
    signs: &'static [&'static str],
}

const NO_ACCESS: Kind = Kind {
    code: Code::Forbidden,
    what: "does not let you do that",
    hint: "check that your account or key may write there, and that the branch is not protected; a purge needs force pushes",
    signs: &[
        "error: 403",
        "denied to ",
        "access denied",
        "write access",
        "read only",
        "read-only",
        "not allowed to",
        "service not enabled",
        "protected branch",
        "hook declined",
        "rule violations",
        "non-fast-forward",
        "insufficient permission",
        "unable to create temporary object directory",
        "checked out",
    ],
};

const NO_REPOSITORY: Kind = Kind {
    code: Code::NotFound,
    what: "is no repository, or none that you may read",
    hint: "check the address; if it is new, make an empty private repository on the host first",
    signs: &[
        "repository not found",
        "' not found",
        "error: 404",
        "could not be found",
        "does not appear to be a git repository",
        "is this a git repository",
        "no such repository",
        "repository does not exist",
        "repository not exported",
    ],
};

/// The first that fits counts. A host's reason comes before the refusal that follows it.
const KINDS: [Kind; 13] = [
    Kind {
        code: Code::Secret,
        what: "refused the push, since it seems to hold a secret",
        hint: "run `sg add --encrypt PATH` for the file that it names, or `sg remove PATH` and `sg prune --purge PATH`; then `sg sync`",
        signs: &[
            "push protection",
            "cannot contain secrets",
            "secrets detected",
            "secret detected",
            "gh009",
        ],
    },
    Kind {
        code: Code::TooLarge,
        what: "refused the push as too large",
        hint: "run `sg remove PATH` and `sg prune --purge PATH` for the large file, then `sg sync`",
        signs: &[
            "gh001",
            "large files detected",
            "exceeds ",
            "too large",
            "http 413",
            "error: 413",
        ],
    },
    Kind {
        code: Code::UntrustedCertificate,
        what: "is not a host that ssh knows, or its key has changed",
        hint: "connect once with `ssh` on a terminal, and check the key that it shows",
        signs: &["host key verification failed"],
    },
    Kind {
        code: Code::UntrustedCertificate,
        what: "has a certificate that git does not trust",
        hint: "give git its authority, with `git config --global http.sslCAInfo FILE`",
        signs: &["certificate problem", "certificate verification failed", "certificate subject"],
    },
    Kind {
        code: Code::Unauthenticated,
        what: "did not let git sign in",
        hint: "add your SSH key on the host and to your agent, or set up a git credential helper; `git ls-remote` of the address should then work",
        signs: &[
            "permission denied (",
            "permission denied, please",
            "too many authentication failures",
            "authentication failed",
            "could not read username",
            "could not read password",
            "unable to get password",
            "error: 401",
        ],
    },
    Kind {
        code: Code::Unsupported,
        what: "is a SHA-256 repository",
        hint: "use one in git's usual format, as `git init --bare --object-format=sha1` makes",
        signs: &["mismatched algorithms", "hash algorithm"],
    },
    NO_REPOSITORY,
    Kind {
        code: Code::AlreadyExists,
        what: "has a branch whose name clashes with that of ours",
        hint: "name another branch, as in ADDRESS#dotfiles",
        signs: &["exists; cannot create"],
    },
    Kind {
        code: Code::Raced,
        what: "has the branch locked",
        hint: "try again; if a push was killed there, delete the .lock file that git names",
        signs: &["cannot lock ref", "failed to update ref", "stale info"],
    },
    Kind {
        code: Code::RateLimited,
        what: "is asked too often",
        hint: "wait a while; `sg watch --poll SECONDS` asks less often",
        signs: &["error: 429", "rate limit"],
    },
    NO_ACCESS,
    Kind {
        code: Code::Damaged,
        what: "could not be compared with this machine's copy of it",
        hint: "run the command again; if that fails too, check the repository with `git fsck`",
        signs: &["corrupt", "bad object", "is empty", "did not send all necessary", "bad ref"],
    },
    Kind {
        code: Code::Unreachable,
        what: "cannot be reached",
        hint: "check the network and the address (`sg remote show`)",
        signs: &[
            "could not resolve",
            "unable to look up",
            "unable to connect",
            "unable to access",
            "could not read from remote",
            "connection ",
            "hung up",
            "early eof",
            "rpc failed",
            "unexpected disconnect",
        ],
    },
];

const UNKNOWN: Kind = Kind {
    code: Code::Io,
    what: "could not be synced with",
    hint: "mend what git says, then run the command again",
    signs: &[],
};

/// A message quotes only the last lines.
const MOST_LINES: usize = 24;

pub(super) fn is_no_such_branch(output: &str) -> bool {
    output.to_lowercase().contains("couldn't find remote ref")
}

pub(super) fn explain(url: &str, direction: Direction, output: &str) -> Error {
    let shown = without_password(url);
    let output = output.replace(url, &shown);
    let lines: Vec<&str> = output.split(['\r', '\n']).filter_map(meaningful).collect();
    // The address may have any of the words in it.
    let words = lines.join("\n").replace(&shown, "").to_lowercase();
    let has = |kind: &&Kind| kind.signs.iter().any(|sign| words.contains(sign));
    let kind = match KINDS.iter().find(has) {
        // `git daemon` says the same of both, but a push has just fetched from it.
        Some(kind) if kind.code == NO_REPOSITORY.code && direction == Direction::Push => &NO_ACCESS,
        kind => kind.unwrap_or(&UNKNOWN),
    };
    let quoted = lines[lines.len().saturating_sub(MOST_LINES)..].join(" | ");
    Error::new(
        kind.code,
        format!("{} {}; git says: {quoted:.2000}", as_an_address(url), kind.what),
        kind.hint,
    )
}

/// The URL as it would be given to `sg`, to which plain HTTP means a daemon.
pub(super) fn as_an_address(url: &str) -> String {
    let shown = without_password(url);
    if shown.starts_with("http") && shown.contains("://") { format!("git+{shown}") } else { shown }
}

/// A line without its padding, unless it is progress or git's stock advice.
fn meaningful(line: &str) -> Option<&str> {
    const NOISE: [&str; 14] = [
        "Enumerating objects",
        "Counting objects",
        "Delta compression",
        "Compressing objects",
        "Writing objects",
        "Receiving objects",
        "Unpacking objects",
        "Resolving deltas",
        "Total ",
        "To ",
        "Done",
        "Please make sure you have",
        "and the repository exists",
        "error: failed to push some refs",
    ];
    let line = line.trim_start_matches("remote:").trim();
    // In a line of `push --porcelain`, the last column says what happened.
    let line = line.strip_prefix("!\t").and_then(|rest| rest.rsplit('\t').next()).unwrap_or(line);
    let is_noise = NOISE.iter().any(|start| line.starts_with(start));
    (!is_noise && line.contains(char::is_alphanumeric)).then_some(line)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_hosts_words_give_the_right_code() {
        use Direction::*;
        let declined = "!\tabc:refs/heads/sgard\t[remote rejected] (pre-receive hook declined)";
        let no_read = "fatal: Could not read from remote repository.";
        for (direction, said, last, code) in [
            (
                Fetch,
                "git@github.com: Permission denied (publickey).",
                no_read,
                Code::Unauthenticated,
            ),
            (Fetch, "ERROR: Repository not found.", no_read, Code::NotFound),
            (
                Fetch,
                "ssh: connect to host h port 22: Connection refused",
                no_read,
                Code::Unreachable,
            ),
            (Fetch, "Host key verification failed.", no_read, Code::UntrustedCertificate),
            (
                Fetch,
                "fatal: could not read Username for 'https://h': terminal prompts disabled",
                "",
                Code::Unauthenticated,
            ),
            (
                Fetch,
                "fatal: remote error: access denied or repository not exported: /r",
                "",
                Code::NotFound,
            ),
            (
                Push,
                "fatal: remote error: access denied or repository not exported: /r",
                "",
                Code::Forbidden,
            ),
            (Push, "ERROR: Permission to me/dots.git denied to you.", no_read, Code::Forbidden),
            (Push, "remote: error: GH001: Large files detected.", declined, Code::TooLarge),
            (
                Push,
                "remote: error: GH013: Repository rule violations found\nremote: - GITHUB PUSH PROTECTION",
                declined,
                Code::Secret,
            ),
            (
                Push,
                "remote: error: GH013: Repository rule violations found",
                declined,
                Code::Forbidden,
            ),
            (
                Fetch,
                "fatal: unable to access 'https://h/r': The requested URL returned error: 429",
                "",
                Code::RateLimited,
            ),
            (Push, "fatal: something new", "", Code::Io),
        ] {
            let error = explain("git@h:r", direction, &format!("{said}\n{last}\n"));
            assert_eq!(error.code(), code, "{error}");
        }
    }

    #[test]
    fn an_address_is_neither_a_sign_nor_shown_with_its_password() {
        let url = "https://me:hunter2@h/read-only/too large.git";
        let error = explain(url, Direction::Fetch, &format!("fatal: unable to access '{url}/'"));
        assert_eq!(error.code(), Code::Unreachable);
        assert!(!error.message().contains("hunter2"), "{error}");
    }
}
