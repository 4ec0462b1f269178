//! What templates and labels see of a machine.
//!
//! Most of it is at hand. The rest is looked up when it is asked for, and the answers are kept, so
//! that a file is outdated only by what its own template has used.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use serde::{Deserialize, Serialize};

use crate::{
    model::{
        Fields, Put, Value, data,
        label::{Kind, Label, Part},
        sha256,
    },
    platform::{ARCH, OS},
};

/// Something that has to be looked up. An empty answer means that there is no such thing.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Question {
    Home,
    /// The system's own short host name, capitals and all.
    Host,
    /// The kernel's release, which tells WSL from other Linux.
    Kernel,
    /// The text of the system's os-release file.
    OsRelease,
    /// Where PATH has a program.
    Command(String),
    Exists(String),
    /// Which version of a tracked file is there to include.
    Included(String),
}

pub(crate) type Lookup = Arc<dyn Fn(&Question) -> String + Send + Sync>;

/// All that one rendering has seen, as it is kept.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Inputs {
    pub(crate) hostname: String,
    pub(crate) user: String,
    pub(crate) tags: Vec<String>,
    pub(crate) data: Fields,
    pub(crate) answers: Vec<(Question, String)>,
}

impl Inputs {
    /// Changes when the output may. With only text and no answers, it is what the first release gave.
    pub(crate) fn digest(&self) -> u64 {
        let mut bytes = Vec::new();
        bytes.put_count(self.tags.len());
        for text in [&self.hostname, &self.user].into_iter().chain(&self.tags) {
            bytes.put_text(text);
        }
        for (name, value) in &self.data {
            match value {
                Value::Text(_) => bytes.put_text(name),
                _ => bytes.put_text(&format!("{name}:")),
            }
            bytes.put_text(&value.shown());
        }
        for answer in &self.answers {
            bytes.put_text(&serde_json::json!(answer).to_string());
        }
        sha256(&bytes).iter().take(8).fold(0, |digest, &byte| digest << 8 | u64::from(byte))
    }
}

pub(crate) struct Facts {
    pub(super) inputs: Arc<Inputs>,
    lookup: Lookup,
    answers: Mutex<BTreeMap<Question, String>>,
}

impl Facts {
    /// The answers that `inputs` has already stand, whatever a lookup would say now.
    pub(crate) fn new(inputs: Arc<Inputs>, lookup: Lookup) -> Arc<Self> {
        let answers = Mutex::new(inputs.answers.iter().cloned().collect());
        Arc::new(Self { inputs, lookup, answers })
    }

    pub(super) fn answers(&self) -> MutexGuard<'_, BTreeMap<Question, String>> {
        self.answers.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn answer(&self, question: Question) -> String {
        self.answers().entry(question).or_insert_with_key(|it| (self.lookup)(it)).clone()
    }

    /// The inputs, with all that has been asked so far.
    pub(crate) fn seen(&self) -> Inputs {
        Inputs { answers: self.answers().clone().into_iter().collect(), ..(*self.inputs).clone() }
    }

    /// The fields of the os-release file, with their names in lower case.
    pub(super) fn os_release(&self) -> BTreeMap<String, String> {
        let field = |line: &str| {
            let (name, value) = line.split_once('=').filter(|_| !line.starts_with('#'))?;
            Some((name.trim().to_lowercase(), value.trim().trim_matches(['"', '\'']).to_owned()))
        };
        self.answer(Question::OsRelease).lines().filter_map(field).collect()
    }

    /// Empty on a system that has none.
    pub(crate) fn distro(&self) -> String {
        self.os_release().remove("id").unwrap_or_default()
    }

    pub(crate) fn has_label(&self, label: &Label) -> bool {
        label.parts().iter().all(|part| self.holds(part) != part.is_negated)
    }

    fn holds(&self, part: &Part) -> bool {
        let Inputs { hostname, user, tags, data, .. } = &*self.inputs;
        let is = |own: &str| own.to_lowercase() == part.value;
        match part.kind {
            Kind::Name => is(hostname),
            Kind::User => is(user),
            Kind::Os => is(OS),
            Kind::Arch => is(ARCH),
            Kind::Tag => tags.contains(&part.value),
            Kind::Distro => is(&self.distro()),
            Kind::Family => {
                let like = self.os_release().remove("id_like").unwrap_or_default();
                is(&self.distro()) || like.split_whitespace().any(is)
            }
            Kind::Command => !self.answer(Question::Command(part.value.clone())).is_empty(),
            Kind::Data => part.data().is_some_and(|(name, wanted)| {
                data::find(data, name).is_some_and(|value| match wanted {
                    Some(wanted) => value.shown().to_lowercase() == wanted,
                    None => value.is_true(),
                })
            }),
        }
    }
}
