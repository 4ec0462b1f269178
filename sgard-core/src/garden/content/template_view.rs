//! What templates see at one moment of a command: this machine, and a manifest's shared data and
//! files.

use std::sync::{Arc, OnceLock};

use super::buffer::BlobBuffer;
use crate::{
    garden::workspace::Workspace,
    model::{
        Error, Flag, Manifest, Result, limits, manifest::settings::DATA, variants::source_for,
    },
    template::{Facts, Inputs, Lookup, Question},
};

/// How the answer to `Question::Included` starts. A blob's hash follows, unless it is encrypted.
const TEMPLATE: &str = "template ";
const PLAIN: &str = "plain ";
const ENCRYPTED: &str = "encrypted";

/// This machine's values, with their digest.
type Loaded = OnceLock<Result<(Arc<Inputs>, u64)>>;

#[derive(Clone)]
pub(super) struct TemplateView {
    manifest: Manifest,
    inputs: Arc<Loaded>,
}

impl TemplateView {
    pub(super) fn new(manifest: &Manifest) -> Self {
        Self { manifest: manifest.clone(), inputs: Arc::default() }
    }

    pub(super) fn follow(&mut self, manifest: &Manifest) {
        let changes = self.manifest.settings.changes_to(&manifest.settings);
        if changes.iter().any(|change| change.section == DATA) {
            self.forget_inputs();
        }
        self.manifest = manifest.clone();
    }

    pub(super) fn forget_inputs(&mut self) {
        self.inputs = Arc::default();
    }

    pub(super) fn inputs(&self, workspace: &Workspace) -> Result<(Arc<Inputs>, u64)> {
        let load = || {
            let inputs = workspace.machine.inputs(self.manifest.settings.section(DATA))?;
            workspace.machine.keep_inputs(&inputs);
            let digest = inputs.digest();
            Ok((inputs.into(), digest))
        };
        self.inputs.get_or_init(load).clone()
    }

    pub(super) fn lookup(&self, workspace: &Workspace) -> Lookup {
        let entries = self.manifest.entries.clone();
        let on_the_machine = workspace.lookup();
        Arc::new(move |question| {
            let Question::Included(path) = question else { return on_the_machine(question) };
            match entries.get(path).and_then(|entry| Some((entry, entry.blob()?))) {
                Some((entry, _)) if entry.is_encrypted() => ENCRYPTED.into(),
                Some((entry, blob)) if entry.is(Flag::Template) => format!("{TEMPLATE}{blob}"),
                Some((_, blob)) => format!("{PLAIN}{blob}"),
                None => String::new(),
            }
        })
    }
}

/// The source that a template gets by including a path. An ordinary file comes as it is.
pub(super) fn included_source(
    facts: &Facts,
    blobs: &BlobBuffer,
    path: &str,
) -> Result<Option<String>> {
    let refusal = |why: &str| {
        let message = format!("the template fails: it includes {path}, which {why}");
        Error::invalid(message, "take that line out with `sg edit`; `secret()` fetches a secret")
    };
    let answer = facts.answer(Question::Included(path.into()));
    // Any machine could otherwise have a secret written into a file that is none.
    if answer == ENCRYPTED {
        return Err(refusal("is encrypted"));
    }
    let Some(blob) = answer.strip_prefix(TEMPLATE).or(answer.strip_prefix(PLAIN)) else {
        return Ok(None);
    };
    let content = blobs.read(blob.parse()?, limits::TEXT_BYTES)?;
    let content = String::from_utf8(content).map_err(|_| refusal("is not UTF-8 text"))?;
    Ok(Some(if answer.starts_with(PLAIN) { source_for(&content) } else { content }))
}
