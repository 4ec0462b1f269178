//! Between a template's source and its file: rendering on the way out, and carrying an edit back
//! on the way in.

use std::{
    collections::{BTreeSet, HashSet},
    sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError},
};

use super::{gate::Gate, trust::TrustStore};
use crate::{
    context::Run,
    garden::workspace::Workspace,
    machine::{Base, Memory, config::SECRET_COMMAND},
    model::{BlobId, Code, Content, Entry, Error, Flag, ManifestPath, Result, limits},
    platform::SHELL,
    template::{self, Inputs, Secrets, Stop},
};

/// The most distinct secrets that one template may ask for.
const MOST_SECRETS: usize = 100;

/// A template's output, with the secrets that it took.
struct Rendering {
    output: Vec<u8>,
    secrets: Secrets,
}

pub(crate) struct Renderer<'w> {
    workspace: &'w Workspace,
    gate: Arc<Gate<'w>>,
    pub(crate) trust: TrustStore<'w>,
    /// This machine's values, with their digest.
    inputs: OnceLock<Result<(Inputs, u64)>>,
    /// So that each secret is fetched once in a command.
    fetched_secrets: Mutex<Secrets>,
    /// The templates that have asked for a secret in this command.
    secret_paths: Mutex<BTreeSet<ManifestPath>>,
}

impl<'w> Renderer<'w> {
    pub(crate) fn new(workspace: &'w Workspace, gate: Arc<Gate<'w>>, memory: &Memory) -> Self {
        Self {
            workspace,
            gate,
            trust: TrustStore::new(&workspace.machine, memory),
            inputs: OnceLock::new(),
            fetched_secrets: Mutex::default(),
            secret_paths: Mutex::default(),
        }
    }

    pub(crate) fn secret_paths(&self) -> MutexGuard<'_, BTreeSet<ManifestPath>> {
        self.secret_paths.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn inputs_and_digest(&self) -> Result<&(Inputs, u64)> {
        let read = || {
            let inputs = self.workspace.machine.inputs_for_rendering()?;
            let digest = inputs.digest();
            Ok((inputs, digest))
        };
        self.inputs.get_or_init(read).as_ref().map_err(Error::clone)
    }

    pub(super) fn inputs(&self) -> Result<&Inputs> {
        self.inputs_and_digest().map(|(inputs, _)| inputs)
    }

    /// What a base records of the values that the entry's file was made with.
    pub(crate) fn inputs_of(&self, entry: &Entry) -> Result<u64> {
        if entry.is(Flag::Template) {
            self.inputs_and_digest().map(|(_, digest)| *digest)
        } else {
            Ok(0)
        }
    }

    pub(crate) fn render(&self, path: &ManifestPath, source: &[u8]) -> Result<Vec<u8>> {
        let inputs = self.inputs()?;
        let rendering = self.render_with(path, source, inputs, &|name| self.fetch_secret(name))?;
        self.learn_rendering(path, source, inputs, &rendering)?;
        Ok(rendering.output)
    }

    /// Renders again for each secret that is asked for, so that the template itself runs nothing.
    fn render_with(
        &self,
        path: &ManifestPath,
        source: &[u8],
        inputs: &Inputs,
        fetch: &dyn Fn(&str) -> Result<String>,
    ) -> Result<Rendering> {
        let mut secrets = Secrets::new();
        loop {
            let name = match template::render(source, inputs, &secrets) {
                Ok(output) => return Ok(Rendering { output, secrets }),
                Err(Stop::Failed(why)) => {
                    let hint = format!(
                        "correct it with `sg edit {}`, or set a value with `sg config set data.NAME VALUE`",
                        path.quoted()
                    );
                    return Err(Error::invalid(why, hint));
                }
                Err(Stop::NeedsSecret(name)) => name,
            };
            limits::check("secrets in a template", secrets.len() + 1, MOST_SECRETS as u64)?;
            if !self.trust.is_trusted(path, source)? {
                return Err(Error::new(
                    Code::Untrusted,
                    "the template asks for secrets, and has not been trusted on this machine",
                    "read it and approve it with `sg hook trust`, then run `sg sync` or `sg restore`",
                ));
            }
            self.secret_paths().insert(path.clone());
            let secret = fetch(&name)?;
            secrets.insert(name, secret);
        }
    }

    /// Remembers the secrets that a rendering took, and the lines that they shaped. A filter may
    /// have made a value unrecognisable, so those lines are found by rendering with dummy values.
    fn learn_rendering(
        &self,
        path: &ManifestPath,
        source: &[u8],
        inputs: &Inputs,
        Rendering { output, secrets }: &Rendering,
    ) -> Result<()> {
        if secrets.is_empty() {
            return Ok(());
        }
        let blanks = secrets.keys().map(|name| (name.clone(), "?".into())).collect();
        let without = template::render(source, inputs, &blanks).unwrap_or_default();
        let mut fingerprints = self.gate.fingerprints_mut()?;
        for (name, value) in secrets {
            fingerprints.learn_value(name, value)?;
        }
        fingerprints.learn_parts(path.as_str(), output, &lines_not_in(output, &[source, &without]))
    }

    /// The same for a file that an earlier version of sgard rendered from `source`, without running
    /// anything.
    pub(crate) fn learn_output(
        &self,
        path: &ManifestPath,
        source: &[u8],
        file: &[u8],
    ) -> Result<()> {
        if template::may_ask_for_secrets(source) {
            let lines = lines_not_in(file, &[source]);
            self.gate.fingerprints_mut()?.learn_parts(path.as_str(), file, &lines)?;
        }
        Ok(())
    }

    /// Whether the file held these bytes when the base was taken, if the base says.
    pub(crate) fn is_rendering_of(&self, base: &Base, bytes: &[u8]) -> Option<bool> {
        let keyed_version = self.workspace.machine.local_key().ok()?.keyed_id(BlobId::of(bytes));
        Some(base.shown.as_ref()?.version.content == Content::File(keyed_version))
    }

    /// The name goes to the shell as an argument, and never as part of the command.
    fn fetch_secret(&self, name: &str) -> Result<String> {
        let mut fetched = self.fetched_secrets.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(secret) = fetched.get(name) {
            return Ok(secret.clone());
        }
        if name.starts_with('-') {
            return Err(Error::invalid(
                format!("the secret's name {name:?} could pass for an option"),
                "rename it",
            ));
        }
        let unset = || {
            Error::new(
                Code::NotFound,
                "the template asks for a secret, but no command fetches them here",
                "set one: sg config set secret.command 'pass show'",
            )
        };
        let command = self.workspace.machine.config()?.remove(SECRET_COMMAND).ok_or_else(unset)?;
        let script = if command.contains("$1") { command } else { format!("{command} \"$1\"") };
        let output = self.workspace.context.frontend.run(&Run::for_output(
            &[SHELL[0], SHELL[1], &script, "sh", name],
            &self.workspace.root,
        ));
        let output = output.map_err(|error| error.about(format!("the secret {name:?}")))?;
        let text = String::from_utf8(output).map_err(|_| {
            Error::invalid(format!("the secret {name:?} is not UTF-8 text"), "store it in base64")
        })?;
        let secret = text.strip_suffix('\n').unwrap_or(&text).to_owned();
        fetched.insert(name.into(), secret.clone());
        Ok(secret)
    }

    /// The source with the edit of its file carried back. The edit is what
    /// differs from the rendering that its user started from, which the base tells. Against any
    /// other, a line that new tags or data have brought would seem to have been deleted.
    pub(crate) fn carry_back(
        &self,
        path: &ManifestPath,
        source: Vec<u8>,
        base: Option<&Base>,
        edited: &[u8],
    ) -> Result<Vec<u8>> {
        let earlier = base
            .and_then(|base| self.workspace.machine.earlier_inputs(base.shown.as_ref()?.inputs));
        let inputs = match &earlier {
            Some(inputs) => inputs,
            None => self.inputs()?,
        };
        let matches_base = |rendering: &Rendering| {
            base.and_then(|base| self.is_rendering_of(base, &rendering.output)) != Some(false)
        };
        let mut rendering =
            self.render_with(path, &source, inputs, &|name| self.fetch_secret(name))?;
        self.learn_rendering(path, &source, inputs, &rendering)?;
        if !matches_base(&rendering) {
            // A secret has changed in its store. Its old value is written down nowhere but in the
            // file.
            let as_it_was = |name: &str| {
                let found = self.gate.fingerprints()?.and_then(|all| all.find_value(name, edited));
                found.map_or_else(|| self.fetch_secret(name), Ok)
            };
            rendering = self.render_with(path, &source, inputs, &as_it_was)?;
        }
        if !matches_base(&rendering) {
            return Err(drifted(path));
        }
        if rendering.output == edited {
            return Ok(source);
        }
        let carried = template::carry_back(&source, edited, inputs, &rendering.secrets)
            .ok_or_else(|| drifted(path))?;
        // Literal lines cannot change which secrets it asks for.
        if self.trust.is_trusted(path, &source)? {
            self.trust.trust(path, &carried)?;
        }
        Ok(carried)
    }
}

fn lines_not_in<'a>(text: &'a [u8], others: &[&[u8]]) -> Vec<&'a [u8]> {
    let is_break = |byte: &u8| *byte == b'\n';
    let known: HashSet<&[u8]> = others.iter().flat_map(|other| other.split(is_break)).collect();
    text.split(is_break).filter(|line| !known.contains(line)).collect()
}

pub(crate) fn drifted(path: &ManifestPath) -> Error {
    let path = path.quoted();
    Error::new(
        Code::Skipped,
        "it has drifted: the edit cannot be carried back into its template, so the file is kept as it is",
        format!(
            "make the change in the template, with `sg edit {path}`; or drop it with `sg restore --force {path}`"
        ),
    )
}
