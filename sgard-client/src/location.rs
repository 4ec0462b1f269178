//! Which kind of remote an address means: a daemon, a branch of a git repository, or a folder.

use std::path::{Component, Path, PathBuf};

use sgard_core::{Code, Context, Error, Result};

use crate::address::Address;

const USUAL_BRANCH: &str = "sgard";

/// At these, a plain `https://` address means git. No daemon can be there.
const GIT_HOSTS: [&str; 5] =
    ["bitbucket.org", "codeberg.org", "git.sr.ht", "github.com", "gitlab.com"];

#[derive(Debug, PartialEq)]
pub(crate) enum Location {
    Daemon(Address),
    /// `url` is as git takes it.
    Git {
        url: String,
        branch: String,
    },
    Folder(PathBuf),
}

impl Location {
    /// A path must have been through `absolute`.
    pub(crate) fn of(address: &str) -> Result<Self> {
        if address.starts_with('/') {
            return Self::on_a_disk(address);
        }
        let (url, branch) = address.split_once('#').unwrap_or((address, USUAL_BRANCH));
        match git_url(url) {
            Some(url) => Ok(Self::Git { url, branch: branch.into() }),
            None => address.parse().map(Self::Daemon),
        }
    }

    /// A folder's name may have a `#` in it, so that starts a branch only after a git repository.
    fn on_a_disk(address: &str) -> Result<Self> {
        // The file that saves an address would take the rest for a comment, or trim it.
        if address.contains(" #") || address.contains(char::is_control) || address.ends_with(' ') {
            let message = format!("{address:?} cannot be saved as an address");
            return Err(Error::new(
                Code::Usage,
                message,
                "rename the folder, or name a link to it",
            ));
        }
        let readings = [(address, USUAL_BRANCH)].into_iter().chain(address.rsplit_once('#'));
        for (path, branch) in readings {
            if is_a_git_repository(path.as_ref()) {
                return Ok(Self::Git { url: path.into(), branch: branch.into() });
            }
        }
        Ok(Self::Folder(address.into()))
    }

    /// Asking it for news costs nobody else anything.
    pub(crate) fn is_on_a_disk(&self) -> bool {
        match self {
            Self::Daemon(_) => false,
            Self::Git { url, .. } => url.starts_with('/'),
            Self::Folder(_) => true,
        }
    }
}

/// The address as it is saved: a path is made absolute, since later commands run in other folders.
pub(crate) fn absolute(address: &str, context: &Context) -> String {
    let path = ["git+file://", "file://"].iter().find_map(|scheme| address.strip_prefix(scheme));
    let path = Path::new(path.unwrap_or(address));
    let joined = match path.components().next() {
        Some(Component::Normal(first)) if first == "~" => {
            context.home.join(path.strip_prefix("~").unwrap_or(path))
        }
        _ if path.is_absolute() || address.starts_with('.') => context.working_dir.join(path),
        _ => return address.into(),
    };
    let mut clean = PathBuf::new();
    for part in joined.components() {
        // `link/..` is the parent of the link's target, so only the kernel can shorten that.
        if part == Component::ParentDir && !clean.is_symlink() && !clean.ends_with("..") {
            clean.pop();
        } else {
            clean.push(part);
        }
    }
    clean.to_string_lossy().into()
}

/// One whose drive is out can only be told by its name.
fn is_a_git_repository(path: &Path) -> bool {
    let is_bare = path.join("HEAD").is_file() && path.join("objects").is_dir();
    let is_ours = path.join("manifest.yaml").exists();
    is_bare || !is_ours && path.extension().is_some_and(|ending| ending == "git")
}

/// `None` for all that means a daemon, or nothing.
fn git_url(address: &str) -> Option<String> {
    let Some((scheme, rest)) = address.split_once("://") else {
        return is_in_scp_form(address).then(|| address.into());
    };
    let authority = rest.split('/').next().unwrap_or(rest);
    let host = authority.rsplit('@').next().unwrap_or(authority).to_lowercase();
    let scheme = scheme.to_lowercase();
    let scheme = match scheme.as_str() {
        "ssh" | "git" => &scheme,
        "git+ssh" | "git+http" | "git+https" => &scheme["git+".len()..],
        "https" if GIT_HOSTS.contains(&host.as_str()) => &scheme,
        _ => return None,
    };
    Some(format!("{scheme}://{rest}"))
}

/// `USER@HOST:PATH`. An alias from ssh's config needs no user, if the path cannot be a port.
fn is_in_scp_form(address: &str) -> bool {
    let Some((host, path)) = address.split_once(':') else { return false };
    let is_alias = path.ends_with(".git") && address.parse::<Address>().is_err();
    !host.contains('/') && !path.is_empty() && (host.contains('@') || is_alias)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn git(url: &str, branch: &str) -> Result<Location> {
        Ok(Location::Git { url: url.into(), branch: branch.into() })
    }

    #[test]
    fn gits_addresses_mean_git() {
        for (address, url) in [
            ("git@github.com:me/dots.git", "git@github.com:me/dots.git"),
            ("me@box:dots", "me@box:dots"),
            ("work:me/dots.git", "work:me/dots.git"),
            ("ssh://me@box:2222/srv/dots", "ssh://me@box:2222/srv/dots"),
            ("git://box/dots", "git://box/dots"),
            ("git+https://git.example.org/a/b/c.git", "https://git.example.org/a/b/c.git"),
            ("git+http://127.0.0.1:8/r", "http://127.0.0.1:8/r"),
            ("HTTPS://GitHub.com/me/dots", "https://GitHub.com/me/dots"),
            ("https://me:token@gitlab.com/a/b/c", "https://me:token@gitlab.com/a/b/c"),
            ("https://git.sr.ht/~me/dots", "https://git.sr.ht/~me/dots"),
            ("/drive/is/out/dots.git", "/drive/is/out/dots.git"),
        ] {
            assert_eq!(Location::of(address), git(url, "sgard"));
            assert_eq!(Location::of(&format!("{address}#my/own")), git(url, "my/own"));
        }
    }

    #[test]
    fn what_meant_a_daemon_still_does() {
        for address in [
            "github.com/me/dots.git",
            "https://github.com:9473/me/dots",
            "http://github.com/me/dots",
            "https://github.com.example.org/me/dots",
            "https://git.example.org/me/dots.git",
            "box:9473/me/dots.git",
            "dots.git",
            "::1",
        ] {
            assert!(matches!(Location::of(address), Ok(Location::Daemon(_))), "{address}");
        }
    }

    #[test]
    fn a_path_is_made_absolute_and_told_by_what_is_there() {
        let scratch = tempfile::tempdir().unwrap();
        let mut context = Context::new("/home/me".into(), "/state".into());
        context.working_dir = "/work/here".into();
        for (typed, saved) in [
            ("~/Dropbox/dots/", "/home/me/Dropbox/dots"),
            ("./dots", "/work/here/dots"),
            ("../dots.git#main", "/work/dots.git#main"),
            ("file:///srv/dots", "/srv/dots"),
            ("box/me/dots", "box/me/dots"),
        ] {
            assert_eq!(absolute(typed, &context), saved);
        }
        let path = format!("{}/c#", scratch.path().display());
        assert_eq!(Location::of(&path), Ok(Location::Folder(path.clone().into())));
        std::fs::create_dir_all(format!("{path}/objects")).unwrap();
        std::fs::write(format!("{path}/HEAD"), "").unwrap();
        assert_eq!(Location::of(&path), git(&path, "sgard"));
        assert_eq!(Location::of(&format!("{path}#main")), git(&path, "main"));
        assert_eq!(Location::of("/a #b").unwrap_err().code(), Code::Usage);
    }
}
