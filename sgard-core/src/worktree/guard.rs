//! Turns a manifest's path into a place on disk, and refuses the places that a manifest must
//! not reach. A manifest is untrusted: every read for the repository and every write starts here.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    path::{Component, Path, PathBuf},
    sync::{Mutex, OnceLock, PoisonError},
};

use crate::{
    disk::{self, is_absent, place_in, place_of, real_path},
    machine::Memory,
    model::{
        Code, Error, IoContext, Manifest, ManifestPath, Result, is_reserved,
        manifest::settings::MIRRORS,
    },
    platform::FileId,
};

/// How many links one name may lead through. Linux allows as many.
const MOST_LINK_HOPS: u8 = 40;

/// It remembers the folders that it has resolved, so it serves only while no link changes.
pub(crate) struct Guard {
    root: PathBuf,
    /// Whether nothing outside the root may be touched, as in a folder checkout.
    confined: bool,
    /// sgard's own folders, as given and as they really are.
    own: Vec<PathBuf>,
    own_ids: Vec<FileId>,
    manifest: Manifest,
    /// In a dry run: where the files that would have been moved to these paths still are.
    pub(crate) not_moved: BTreeMap<ManifestPath, PathBuf>,
    /// The links that sgard has made here, with their targets.
    planted: Vec<(ManifestPath, String)>,
    /// The links on disk that are tracked or planted. No path may lead through one.
    supplied_links: OnceLock<HashSet<FileId>>,
    folders: Mutex<HashMap<String, Result<PathBuf>>>,
}

fn refusal(why: impl Into<String>) -> Error {
    Error::new(Code::UnsafePath, why, "if it is tracked, stop that with `sg remove`")
}

/// Whether a folder is some state folder, with a machine's keys and tokens: of a run under another
/// XDG_STATE_HOME, or a backup of one.
fn is_state_folder(place: &Path) -> bool {
    let starts_with = |name: &str, start: &[u8]| {
        let read = disk::read_if_present(&place.join(name), 128);
        read.ok().flatten().is_some_and(|bytes| bytes.starts_with(start))
    };
    // One that has only ever signed in has no key yet.
    let has_only_tokens = || {
        place.ends_with("sgard")
            && ["token", "tokens", "credentials.json", "checkouts"]
                .iter()
                .any(|name| place.join(name).exists())
    };
    starts_with("signing.key", b"sgard signing-key ")
        || starts_with("local.key", b"sgard local-key ")
        || has_only_tokens()
}

impl Guard {
    pub(crate) fn new(
        root: &Path,
        confined: bool,
        own: [&Path; 2],
        manifest: &Manifest,
        memory: &Memory,
    ) -> Self {
        Self {
            root: real_path(root),
            confined,
            own_ids: own
                .iter()
                .filter_map(|folder| folder.metadata().ok())
                .map(|found| FileId::of(&found))
                .collect(),
            own: own.iter().flat_map(|&folder| [folder.to_owned(), real_path(folder)]).collect(),
            manifest: manifest.clone(),
            not_moved: BTreeMap::new(),
            planted: memory.links.clone().into_iter().collect(),
            supplied_links: OnceLock::new(),
            folders: Mutex::default(),
        }
    }

    /// Where the file or link at `path` is. Its own name is not followed.
    pub(crate) fn locate(&self, path: &ManifestPath) -> Result<PathBuf> {
        if path.is_root() {
            return Err(refusal("the root itself is never tracked or changed"));
        }
        if let Some(place) = self.not_moved.get(path) {
            return Ok(place.clone());
        }
        let (folder, name) = path.split();
        let place = place_in(&self.folder(folder)?, name)?;
        self.check(&place)?;
        Ok(place)
    }

    /// Refuses a file or link in the place of a folder that leads to sgard's own.
    pub(crate) fn check_replaceable(&self, place: &Path) -> Result<()> {
        if self.own.iter().any(|own| own.starts_with(place)) {
            return Err(refusal("sgard's own folders lie beneath it"));
        }
        Ok(())
    }

    /// Where the folder spelled so really is, following the user's own links but no others.
    pub(crate) fn folder(&self, spelled: &str) -> Result<PathBuf> {
        let known = || self.folders.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(place) = known().get(spelled) {
            return place.clone();
        }
        let place = match spelled.rsplit_once('/') {
            None => place_of(spelled, &self.root),
            Some((parent, name)) => {
                self.folder(parent).and_then(|parent| self.enter(spelled, place_in(&parent, name)?))
            }
        };
        known().insert(spelled.to_owned(), place.clone());
        place
    }

    fn enter(&self, spelled: &str, place: PathBuf) -> Result<PathBuf> {
        self.check(&place)?;
        let becomes_link =
            self.manifest.entries.get(spelled).is_some_and(|entry| entry.target().is_some());
        if becomes_link && !place.symlink_metadata().is_ok_and(|found| found.is_dir()) {
            return Err(through_link(&place));
        }
        if self.is_alias_at(spelled, &place) && !self.is_supplied(&place) {
            let message =
                format!("it lies behind {spelled}, which is now a link to another synced folder");
            let link = spelled.parse::<ManifestPath>()?.quoted();
            let hint =
                format!("`sg add {link}` records the link; or put a folder back in its place");
            return Err(Error::new(Code::UnsafePath, message, hint));
        }
        let mut hops_left = MOST_LINK_HOPS;
        let resolved = self.follow(place, &mut hops_left)?;
        if is_state_folder(&resolved) {
            return Err(refusal("it is in one of sgard's own folders"));
        }
        self.check(&resolved)?;
        Ok(resolved)
    }

    /// Whether it is a link in a mirror that leads to what syncs under another name. Such a link is
    /// never followed, or two entries would be one file.
    pub(crate) fn is_alias(&self, spelled: &str) -> bool {
        let Some((parent, name)) = spelled.rsplit_once('/') else { return false };
        let place = self.folder(parent).and_then(|parent| place_in(&parent, name));
        place.is_ok_and(|place| self.is_alias_at(spelled, &place))
    }

    fn is_alias_at(&self, spelled: &str, place: &Path) -> bool {
        let mirrors = || {
            let listed = self.manifest.settings.keys(MIRRORS);
            listed.chain(self.confined.then_some("~"))
        };
        let is_in_a_mirror =
            mirrors().any(|it| spelled.strip_prefix(it).is_some_and(|rest| rest.starts_with('/')));
        let Some(target) = is_in_a_mirror.then(|| place.read_link().ok()).flatten() else {
            return false;
        };
        let target = real_path(&disk::parent_of(place).join(target));
        let spelled_from = |folder: &str| {
            let rest = target.strip_prefix(real_path(&place_of(folder, &self.root).ok()?)).ok()?;
            format!("{folder}/{}", rest.to_str()?)
                .trim_end_matches('/')
                .parse::<ManifestPath>()
                .ok()
        };
        let is_mirrored = mirrors().filter_map(spelled_from).any(|it| !self.manifest.excludes(&it));
        is_mirrored || spelled_from("~").is_some_and(|path| self.manifest.is_folder(&path))
    }

    fn is_supplied(&self, link: &Path) -> bool {
        link.symlink_metadata()
            .is_ok_and(|found| self.supplied_links().contains(&FileId::of(&found)))
    }

    /// Resolves a place whose folder is resolved already.
    fn follow(&self, place: PathBuf, hops_left: &mut u8) -> Result<PathBuf> {
        let found = match place.symlink_metadata() {
            Err(error) if is_absent(&error) => return Ok(place),
            found => found.doing("read", &place)?,
        };
        if self.own_ids.contains(&FileId::of(&found)) {
            return Err(refusal("it is in one of sgard's own folders"));
        } else if !found.is_symlink() {
            return Ok(place);
        } else if self.supplied_links().contains(&FileId::of(&found)) {
            return Err(through_link(&place));
        }
        let leads_nowhere = || {
            let message = format!("the link {} leads nowhere", place.display());
            Error::new(Code::Io, message, "mount or make its target, or remove the link")
        };
        *hops_left = hops_left.checked_sub(1).ok_or_else(leads_nowhere)?;
        let mut resolved = disk::parent_of(&place).to_owned();
        for part in place.read_link().doing("read", &place)?.components() {
            match part {
                Component::RootDir => resolved = "/".into(),
                Component::ParentDir => {
                    resolved.pop();
                }
                Component::Normal(name) => {
                    resolved = self.follow(resolved.join(name), hops_left)?
                }
                _ => {}
            }
        }
        if resolved.exists() { Ok(resolved) } else { Err(leads_nowhere()) }
    }

    fn supplied_links(&self) -> &HashSet<FileId> {
        self.supplied_links.get_or_init(|| {
            let tracked = self
                .manifest
                .entries
                .iter()
                .filter(|entry| entry.target().is_some())
                .filter_map(|entry| place_of(entry.path.as_str(), &self.root).ok());
            let planted = self.planted.iter().filter_map(|(path, target)| {
                let place = place_of(path.as_str(), &self.root).ok()?;
                let is_unchanged = place.read_link().is_ok_and(|now| now == Path::new(target));
                is_unchanged.then_some(place)
            });
            tracked
                .chain(planted)
                .filter_map(|place| place.symlink_metadata().ok())
                .map(|found| FileId::of(&found))
                .collect()
        })
    }

    fn check(&self, place: &Path) -> Result<()> {
        let within = |folder: &Path| {
            let rest = place
                .as_os_str()
                .as_encoded_bytes()
                .strip_prefix(folder.as_os_str().as_encoded_bytes());
            rest.is_some_and(|rest| rest.first().is_none_or(|&next| next == b'/'))
        };
        let below_root = place.strip_prefix(&self.root);
        if self.own.iter().any(|own| within(own)) {
            Err(refusal("it is in one of sgard's own folders"))
        } else if let Some(name) =
            below_root.as_ref().unwrap_or(&place).iter().find(|name| is_reserved(name))
        {
            Err(refusal(format!("sgard never touches a {} folder", name.display())))
        } else if self.confined && below_root.is_err() {
            Err(refusal("it lies outside this checkout's folder"))
        } else {
            Ok(())
        }
    }
}

fn through_link(link: &Path) -> Error {
    let message = format!("it lies behind {}, a link that the repository supplies", link.display());
    Error::new(
        Code::UnsafePath,
        message,
        "track the file by its real path, or `sg remove` the link",
    )
}
