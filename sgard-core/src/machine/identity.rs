//! This machine's name, tags, settings and keys.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    sync::{Mutex, MutexGuard, OnceLock, PoisonError},
};

use super::{
    config,
    memory::{from_json, to_json},
};
use crate::{
    context::Context,
    disk,
    model::{Author, Error, Fields, Reader, Result, Signer, Value, data, label, limits, text},
    secrets::{Fingerprints, Key},
    template::Inputs,
};

const LOCAL_KEY: &str = "local.key";
const SIGNING_KEY: &str = "signing.key";

pub(crate) struct Machine {
    context: Context,
    repository: PathBuf,
    /// Unset in a dry run, which makes no signing key and saves none of the settings that it changes.
    keeps_changes: bool,
    signer: OnceLock<Result<Signer>>,
    local_key: OnceLock<Result<Key>>,
    /// The tags that a dry run would have set.
    dry_run_tags: Mutex<Option<Vec<String>>>,
    /// The same for its settings.
    dry_run_config: Mutex<BTreeMap<String, Value>>,
}

impl Machine {
    pub(crate) fn new(context: &Context, repository: PathBuf) -> Self {
        Self {
            context: context.clone(),
            repository,
            keeps_changes: true,
            signer: OnceLock::new(),
            local_key: OnceLock::new(),
            dry_run_tags: Mutex::default(),
            dry_run_config: Mutex::default(),
        }
    }

    /// From now on it writes nothing that a command has changed.
    pub(crate) fn discard_changes(&mut self) {
        self.keeps_changes = false;
    }

    /// The key that keeps secrets unreadable in this machine's bases and undo copies.
    pub(crate) fn local_key(&self) -> Result<&Key> {
        let load = || Key::load_or_create(&self.context.state_dir.join(LOCAL_KEY));
        self.local_key.get_or_init(load).as_ref().map_err(Error::clone)
    }

    pub(crate) fn has_fingerprints(&self) -> bool {
        Fingerprints::exist(&self.context.state_dir)
    }

    pub(crate) fn load_fingerprints(&self) -> Result<Fingerprints> {
        Fingerprints::load(&self.context.state_dir, self.local_key()?, self.keeps_changes)
    }

    /// Saved at first use, because a hostname changes with the network that a laptop is on.
    pub(crate) fn name(&self) -> Result<String> {
        let path = self.context.state_dir.join("name");
        let saved = disk::read_text(&path)?;
        if let Some((_, name)) = text::values(saved.as_deref().unwrap_or("")).next() {
            return Ok(name.to_owned());
        }
        let name = self.context.hostname.split('.').next().unwrap_or("").to_lowercase();
        // Ignore a failed write, so that commands which only read work in a read-only home.
        let _ = self.set_name(&name);
        Ok(name)
    }

    pub(crate) fn set_name(&self, name: &str) -> Result<()> {
        disk::write_private(&self.context.state_dir.join("name"), format!("{name}\n").as_bytes())
    }

    pub(crate) fn config(&self) -> Result<BTreeMap<String, Value>> {
        let mut config = config::read(&self.context.state_dir.join("config"))?;
        config.extend(locked(&self.dry_run_config).clone());
        Ok(config)
    }

    pub(crate) fn set_config(&self, key: &str, value: Option<&Value>) -> Result<()> {
        if !self.keeps_changes {
            locked(&self.dry_run_config).extend(value.map(|value| (key.into(), value.clone())));
            return Ok(());
        }
        self.keep_present_inputs();
        config::write(&self.context.state_dir.join("config"), key, value)
    }

    /// What templates and labels see, but for the data.
    pub(crate) fn inputs_without_data(&self) -> Result<Inputs> {
        let user = self.context.user.clone();
        Ok(Inputs { hostname: self.name()?, user, tags: self.tags()?, ..Inputs::default() })
    }

    /// The same with this machine's own data laid over what is `shared`.
    pub(crate) fn inputs(&self, shared: &Fields) -> Result<Inputs> {
        let mut inputs = self.inputs_without_data()?;
        let config = self.config()?;
        let own = config.iter().filter_map(|(key, it)| Some((key.strip_prefix(config::DATA)?, it)));
        data::overlay(&mut inputs.data, shared.iter().map(|(name, it)| (name.as_str(), it)));
        data::overlay(&mut inputs.data, own);
        Ok(inputs)
    }

    fn inputs_file(&self, digest: u64) -> PathBuf {
        self.context.state_dir.join(format!("inputs/{digest:016x}"))
    }

    /// Keeps what a template is rendered with, so that an edit of its output can be carried back once
    /// that has changed. If this fails, such an edit is drift, and is not lost.
    ///
    /// The file is named by their digest, which is all that a base has of them. They are sealed,
    /// since a value that its user has since removed may have been private.
    pub(crate) fn keep_inputs(&self, inputs: &Inputs) {
        let sealed =
            || Ok([b"sgard inputs 1\n", &self.local_key()?.seal(&to_json(inputs)?)?[..]].concat());
        if self.keeps_changes {
            let _ = disk::read_or_create(&self.inputs_file(inputs.digest()), sealed);
        }
    }

    /// Before a change, for the files that were rendered by a release which kept no inputs.
    pub(crate) fn keep_present_inputs(&self) {
        // With no key of its own yet, this machine has rendered nothing.
        if self.context.state_dir.join(LOCAL_KEY).exists()
            && let Ok(inputs) = self.inputs(&Fields::new())
        {
            self.keep_inputs(&inputs);
        }
    }

    pub(crate) fn earlier_inputs(&self, digest: u64) -> Option<Inputs> {
        let key = self.local_key().ok()?;
        let bytes = disk::read_if_present(&self.inputs_file(digest), limits::SETTINGS_FILE_BYTES)
            .ok()??;
        let json = key.open(Reader::open(&bytes, "inputs").ok()?.rest())?;
        from_json(&json, &self.inputs_file(digest)).ok()
    }

    /// A machine that has no tags of its own yet takes those that the Go program kept in the
    /// repository.
    pub(crate) fn tags(&self) -> Result<Vec<String>> {
        if let Some(tags) = &*locked(&self.dry_run_tags) {
            return Ok(tags.clone());
        }
        let own = self.context.state_dir.join("tags");
        for path in [own.clone(), self.repository.join("tags")] {
            let Some(text) = disk::read_text(&path)? else { continue };
            let tag = |(line, tag): (usize, &str)| {
                check_name(tag)
                    .map_err(|error| error.about(format!("{}, line {line}", path.display())))
            };
            let tags = text::values(&text).map(tag).collect::<Result<Vec<_>>>()?;
            if path != own {
                // If the copy fails, they are read from the repository again next time.
                let _ = self.save_tags(&tags);
            }
            return Ok(tags);
        }
        Ok(Vec::new())
    }

    pub(crate) fn set_tags(&self, tags: &[String]) -> Result<()> {
        if self.keeps_changes {
            return self.save_tags(tags);
        }
        *locked(&self.dry_run_tags) = Some(tags.to_vec());
        Ok(())
    }

    fn save_tags(&self, tags: &[String]) -> Result<()> {
        let lines: String = tags.iter().map(|tag| format!("{tag}\n")).collect();
        disk::write_private(&self.context.state_dir.join("tags"), lines.as_bytes())
    }

    pub(crate) fn author(&self) -> Result<Author> {
        let signer = self.signer.get_or_init(|| {
            if self.keeps_changes {
                load_or_create_signer(&self.context.state_dir.join(SIGNING_KEY))
            } else {
                Ok(Signer::of_nobody())
            }
        });
        let signer = signer.as_ref().map_err(Error::clone)?;
        Ok(Author::new(&self.context.user, &self.name()?, signer, (self.context.clock)()))
    }
}

fn locked<T>(value: &Mutex<T>) -> MutexGuard<'_, T> {
    value.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A tag or a machine's name, in lower case.
pub(crate) fn check_name(name: &str) -> Result<String> {
    let name = name.strip_prefix("tag:").unwrap_or(name);
    if !label::is_name(name) {
        return Err(Error::invalid(
            format!("{name:?} is not a name"),
            "use letters, digits, - and _, and one name at a time",
        ));
    }
    Ok(name.to_lowercase())
}

/// Reads the signing key at `path`, making it on first use.
pub(crate) fn load_or_create_signer(path: &Path) -> Result<Signer> {
    let stored = disk::read_or_create(path, Signer::new_stored)?;
    Signer::from_stored(&stored).map_err(|error| error.about(path.display()))
}

/// The fingerprint of this machine's signing key, if it has made one.
pub(crate) fn saved_key_fingerprint(state_dir: &Path) -> Option<String> {
    let stored = disk::read_if_present(&state_dir.join(SIGNING_KEY), 4096).ok()??;
    Some(Signer::from_stored(&stored).ok()?.fingerprint())
}
