//! Between a template's source and its file: rendering on the way out, and carrying an edit back
//! on the way in.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use super::{
    buffer::BlobBuffer,
    gate::Gate,
    template_view::{TemplateView, included_source},
    trust::TrustStore,
};
use crate::{
    context::Run,
    garden::workspace::Workspace,
    machine::{
        Base, Memory,
        config::{DATA, SECRET_COMMAND, check_key},
    },
    model::{BlobId, Code, Content, Entry, Error, Flag, Manifest, ManifestPath, Result, limits},
    platform::SHELL,
    template::{self, Facts, Given, Inputs, Secrets, Stop, Whole},
};

/// The most distinct secrets that one template may ask for.
const MOST_SECRETS: usize = 100;

/// A template's output, with what it took.
struct Rendering {
    output: Vec<u8>,
    given: Given,
}

pub(crate) struct Renderer<'w> {
    workspace: &'w Workspace,
    blobs: Arc<BlobBuffer>,
    gate: Arc<Gate<'w>>,
    pub(crate) trust: TrustStore<'w>,
    view: Mutex<TemplateView>,
    /// For each source that has been rendered or found current, the digest of all that it has seen.
    digests: Mutex<HashMap<(ManifestPath, Option<BlobId>), u64>>,
    /// So that each secret is fetched once in a command.
    fetched_secrets: Mutex<Secrets>,
    /// The templates that have asked for a secret in this command.
    secret_paths: Mutex<BTreeSet<ManifestPath>>,
}

fn locked<T>(value: &Mutex<T>) -> MutexGuard<'_, T> {
    value.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<'w> Renderer<'w> {
    pub(crate) fn new(
        workspace: &'w Workspace,
        blobs: Arc<BlobBuffer>,
        gate: Arc<Gate<'w>>,
        manifest: &Manifest,
        memory: &Memory,
    ) -> Self {
        Self {
            workspace,
            blobs,
            gate,
            trust: TrustStore::new(&workspace.machine, memory),
            view: Mutex::new(TemplateView::new(manifest)),
            digests: Mutex::default(),
            fetched_secrets: Mutex::default(),
            secret_paths: Mutex::default(),
        }
    }

    pub(crate) fn secret_paths(&self) -> MutexGuard<'_, BTreeSet<ManifestPath>> {
        locked(&self.secret_paths)
    }

    /// Has templates see this manifest's shared data and files from now on.
    pub(crate) fn use_manifest(&self, manifest: &Manifest) {
        locked(&self.view).follow(manifest);
    }

    /// For a command that has changed this machine's tags or data.
    pub(crate) fn forget_inputs(&self) {
        locked(&self.view).forget_inputs();
    }

    /// The machine as it is, or as it was when it had the `earlier` inputs.
    fn facts(&self, earlier: Option<Inputs>) -> Result<Arc<Facts>> {
        let view = locked(&self.view).clone();
        let inputs = match earlier {
            Some(inputs) => inputs.into(),
            None => view.inputs(self.workspace)?.0,
        };
        Ok(Facts::new(inputs, view.lookup(self.workspace)))
    }

    fn whole_with(&self, source: &[u8], facts: &Facts) -> Result<Whole> {
        Whole::new(source, &|path| included_source(facts, &self.blobs, path))
    }

    /// A source with all that it includes.
    pub(crate) fn whole(&self, source: &[u8]) -> Result<Whole> {
        self.whole_with(source, &*self.facts(Some(Inputs::default()))?)
    }

    /// What a base records of the values that the entry's file was made with.
    pub(crate) fn inputs_of(&self, entry: &Entry) -> Result<u64> {
        if !entry.is(Flag::Template) {
            return Ok(0);
        }
        let known = locked(&self.digests).get(&(entry.path.clone(), entry.blob())).copied();
        known.map_or_else(|| Ok(locked(&self.view).inputs(self.workspace)?.1), Ok)
    }

    /// Whether the entry would still see what a base has this digest of. It takes no key to tell.
    pub(crate) fn are_current(&self, entry: &Entry, digest: u64) -> bool {
        if !entry.is(Flag::Template) {
            return digest == 0;
        }
        let has_same_answers = || {
            let earlier = self.workspace.machine.earlier_inputs(digest)?;
            let facts = self.facts(None).ok()?;
            for (question, _) in earlier.answers {
                facts.answer(question);
            }
            Some(facts.seen().digest() == digest)
        };
        let has_asked_nothing =
            locked(&self.view).inputs(self.workspace).is_ok_and(|it| it.1 == digest);
        let are_current = has_asked_nothing || has_same_answers() == Some(true);
        if are_current {
            locked(&self.digests).insert((entry.path.clone(), entry.blob()), digest);
        }
        are_current
    }

    pub(crate) fn render(&self, entry: &Entry, source: &[u8]) -> Result<Vec<u8>> {
        let path = &entry.path;
        let facts = self.facts(None)?;
        let whole = self.whole_with(source, &facts)?;
        let rendering = self.render_with(path, &whole, &facts, &|name| self.fetch_secret(name))?;
        let seen = facts.seen();
        if !seen.answers.is_empty() {
            self.workspace.machine.keep_inputs(&seen);
        }
        locked(&self.digests).insert((path.clone(), entry.blob()), seen.digest());
        self.learn_rendering(path, &whole, &rendering)?;
        Ok(rendering.output)
    }

    /// Renders with stand-ins for the secrets, so that nothing is run.
    fn try_out(&self, path: &ManifestPath, source: &[u8]) -> Option<Result<Vec<u8>, Stop>> {
        let facts = self.facts(None).ok()?;
        let whole = self.whole_with(source, &facts).ok()?;
        let is_trusted = self.trust.unapproved_parts(path, &whole).ok()?.is_empty();
        let mut given = Given { facts, secrets: Secrets::new(), is_trusted };
        while given.secrets.len() < MOST_SECRETS {
            match template::render(&whole, &given) {
                Err(Stop::NeedsSecret(name)) => drop(given.secrets.insert(name, "?".into())),
                outcome => return Some(outcome),
            }
        }
        None
    }

    /// The setting, such as `data.email`, without which a source does not render.
    pub(crate) fn missing_setting(&self, path: &ManifestPath, source: &[u8]) -> Option<String> {
        let Err(Stop::Undefined { name, .. }) = self.try_out(path, source)? else { return None };
        is_a_setting(&name).then_some(name)
    }

    /// Whether a source gives only white space on this machine.
    pub(crate) fn is_blank(&self, path: &ManifestPath, source: &[u8]) -> bool {
        matches!(self.try_out(path, source), Some(Ok(output)) if output.trim_ascii().is_empty())
    }

    /// Renders again for each secret that is asked for, so that the template itself runs nothing.
    fn render_with(
        &self,
        path: &ManifestPath,
        whole: &Whole,
        facts: &Arc<Facts>,
        fetch: &dyn Fn(&str) -> Result<String>,
    ) -> Result<Rendering> {
        let is_trusted = self.trust.unapproved_parts(path, whole)?.is_empty();
        let mut given = Given { facts: facts.clone(), secrets: Secrets::new(), is_trusted };
        loop {
            let name = match template::render(whole, &given) {
                Ok(output) => return Ok(Rendering { output, given }),
                Err(Stop::NeedsSecret(name)) if is_trusted => name,
                Err(stop) => return Err(error_for(path, stop)),
            };
            limits::check("secrets in a template", given.secrets.len() + 1, MOST_SECRETS as u64)?;
            self.secret_paths().insert(path.clone());
            let secret = fetch(&name)?;
            given.secrets.insert(name, secret);
        }
    }

    /// Remembers the secrets that a rendering took, and the lines that they shaped. A filter may
    /// have made a value unrecognisable, so those lines are found by rendering with dummy values.
    fn learn_rendering(
        &self,
        path: &ManifestPath,
        whole: &Whole,
        Rendering { output, given }: &Rendering,
    ) -> Result<()> {
        if given.secrets.is_empty() {
            return Ok(());
        }
        let blanks = given.secrets.keys().map(|name| (name.clone(), "?".into())).collect();
        let without = template::render(whole, &Given { secrets: blanks, ..given.clone() })
            .unwrap_or_default();
        let mut public = vec![whole.own_source().as_bytes(), &without];
        public.extend(whole.included().iter().map(|(_, source)| source.as_bytes()));
        let mut fingerprints = self.gate.fingerprints_mut()?;
        for (name, value) in &given.secrets {
            fingerprints.learn_value(name, value)?;
        }
        fingerprints.learn_parts(path.as_str(), output, &lines_not_in(output, &public))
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
        let mut fetched = locked(&self.fetched_secrets);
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
                "set the one that `sg config list` shows on another machine, or a first: sg config set secret.command 'pass show'",
            )
        };
        let command =
            self.workspace.machine.config()?.remove(SECRET_COMMAND).ok_or_else(unset)?.shown();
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
        let facts = self.facts(earlier)?;
        let whole = self.whole_with(&source, &facts)?;
        let matches_base = |rendering: &Rendering| {
            base.and_then(|base| self.is_rendering_of(base, &rendering.output)) != Some(false)
        };
        let mut rendering =
            self.render_with(path, &whole, &facts, &|name| self.fetch_secret(name))?;
        self.learn_rendering(path, &whole, &rendering)?;
        if !matches_base(&rendering) {
            // A secret has changed in its store. Its old value is written down nowhere but in the
            // file.
            let as_it_was = |name: &str| {
                let found = self.gate.fingerprints()?.and_then(|all| all.find_value(name, edited));
                found.map_or_else(|| self.fetch_secret(name), Ok)
            };
            rendering = self.render_with(path, &whole, &facts, &as_it_was)?;
        }
        if !matches_base(&rendering) {
            return Err(drifted(path));
        }
        if rendering.output == edited {
            return Ok(source);
        }
        let load = |path: &str| included_source(&facts, &self.blobs, path);
        let carried = template::carry_back(&whole, edited, &rendering.given, &load)
            .ok_or_else(|| drifted(path))?;
        // Literal lines cannot change which secrets it asks for.
        if whole.needs_trust() && self.trust.is_trusted(path, &source)? {
            self.trust.trust(path, &carried)?;
        }
        Ok(carried)
    }
}

fn is_a_setting(name: &str) -> bool {
    name.starts_with(DATA) && check_key(name).is_ok()
}

fn error_for(path: &ManifestPath, stop: Stop) -> Error {
    let edit = format!("correct it with `sg edit {}`", path.quoted());
    let untrusted = |what: &str| {
        Error::new(
            Code::Untrusted,
            format!("the template {what}, and has not been trusted on this machine"),
            "read it and approve it with `sg hook trust`, then run `sg sync` or `sg restore`",
        )
    };
    match stop {
        Stop::NeedsSecret(_) => untrusted("asks for secrets"),
        Stop::NeedsTrust => untrusted("looks for files"),
        Stop::Undefined { name, line } => {
            let message = format!("the template fails: {line}: {name} is undefined");
            if !is_a_setting(&name) {
                return Error::invalid(message, edit);
            }
            Error::invalid(message, format!("set it with `sg config set {name} VALUE`, or {edit}"))
        }
        Stop::Failed(why) => Error::invalid(why, edit),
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
