//! The names that a template can use. They remember the last one that was asked for in vain, since
//! MiniJinja's error does not say which value is undefined.

use std::sync::{Arc, Mutex, PoisonError};

use minijinja::{
    Environment, Error, ErrorKind, Value,
    value::{Enumerator, Object},
};

use super::facts::{Facts, Question};
use crate::{
    model::{self, label::Label, limits},
    platform::{ARCH, OS},
};

/// Each is a look at the disk, and is kept with the file's base.
const MOST_QUESTIONS: usize = 1000;

/// The functions that only a trusted template may call.
pub(super) const SECRET: &str = "secret";
pub(super) const EXISTS: &str = "exists";

#[derive(Debug, Clone, Default)]
pub(super) struct LastMissing(Arc<Mutex<Option<String>>>);

impl LastMissing {
    pub(super) fn replace(&self, name: Option<String>) -> Option<String> {
        std::mem::replace(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner), name)
    }
}

/// Why a function has stopped a rendering, carried out of the engine as the cause of its error.
#[derive(Debug)]
pub(super) enum Wants {
    Secret(String),
    Trust,
    /// The template has called `fail`, with this message.
    ToFail(String),
}

impl std::fmt::Display for Wants {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("the template needs something")
    }
}

impl std::error::Error for Wants {}

impl Wants {
    pub(super) fn into_error(self) -> Error {
        Error::from(ErrorKind::InvalidOperation).with_source(self)
    }
}

struct Root {
    facts: Arc<Facts>,
    data: Value,
    /// The engine looks for its functions here first.
    functions: Vec<String>,
    missing: LastMissing,
}

impl std::fmt::Debug for Root {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("this machine")
    }
}

impl Object for Root {
    fn get_value(self: &Arc<Self>, key: &Value) -> Option<Value> {
        let inputs = &self.facts.inputs;
        Some(match key.as_str()? {
            "hostname" => inputs.hostname.clone().into(),
            "user" => inputs.user.clone().into(),
            "os" => OS.into(),
            "arch" => ARCH.into(),
            "tags" => inputs.tags.clone().into(),
            "data" => self.data.clone(),
            "home" => self.facts.answer(Question::Home).into(),
            "host" => self.facts.answer(Question::Host).into(),
            "kernel" => self.facts.answer(Question::Kernel).into(),
            "distro" => self.facts.distro().into(),
            "os_release" => {
                let fields = self
                    .facts
                    .os_release()
                    .into_iter()
                    .map(|(name, it)| (name, model::Value::Text(it)));
                mapping("os_release", &fields.collect(), &self.missing)
            }
            name => {
                if !self.functions.iter().any(|function| function == name) {
                    self.missing.replace(Some(name.into()));
                }
                return None;
            }
        })
    }
}

/// `data`, or a mapping in it.
#[derive(Debug)]
struct Mapping {
    name: String,
    fields: std::collections::BTreeMap<String, Value>,
    missing: LastMissing,
}

impl Object for Mapping {
    fn get_value(self: &Arc<Self>, key: &Value) -> Option<Value> {
        let key = key.as_str()?;
        let found = self.fields.get(key).cloned();
        if found.is_none() {
            self.missing.replace(Some(format!("{}.{key}", self.name)));
        }
        found
    }

    fn enumerate(self: &Arc<Self>) -> Enumerator {
        Enumerator::Values(self.fields.keys().cloned().map(Value::from).collect())
    }
}

fn mapping(name: &str, fields: &model::Fields, missing: &LastMissing) -> Value {
    let field = |(key, value): (&String, _)| {
        (key.clone(), engine_value(&format!("{name:.200}.{key}"), value, missing))
    };
    let fields = fields.iter().map(field).collect();
    Value::from_object(Mapping { name: name.into(), fields, missing: missing.clone() })
}

pub(super) fn engine_value(name: &str, value: &model::Value, missing: &LastMissing) -> Value {
    match value {
        model::Value::Null => ().into(),
        model::Value::Bool(flag) => (*flag).into(),
        model::Value::Int(number) => (*number).into(),
        model::Value::Float(bits) => f64::from_bits(*bits).into(),
        model::Value::Text(text) => text.clone().into(),
        model::Value::List(items) => {
            let name = format!("an item of {name:.200}");
            Value::from(items.iter().map(|it| engine_value(&name, it, missing)).collect::<Vec<_>>())
        }
        model::Value::Map(fields) => mapping(name, fields, missing),
    }
}

pub(super) fn root(environment: &Environment, facts: &Arc<Facts>, missing: &LastMissing) -> Value {
    Value::from_object(Root {
        facts: facts.clone(),
        data: mapping("data", &facts.inputs.data, missing),
        functions: environment.globals().map(|(name, _)| name.to_owned()).collect(),
        missing: missing.clone(),
    })
}

/// Adds the functions that look at the machine.
pub(super) fn add_functions(environment: &mut Environment, facts: &Arc<Facts>, is_trusted: bool) {
    let own = facts.clone();
    environment.add_function("has_command", move |name: String| {
        check_question(&own, &name).map(|()| !own.answer(Question::Command(name)).is_empty())
    });
    let own = facts.clone();
    environment.add_function("command_path", move |name: String| {
        check_question(&own, &name).map(|()| own.answer(Question::Command(name)))
    });
    let own = facts.clone();
    environment.add_function("has_label", move |label: String| {
        check_question(&own, &label).map(|()| own.has_label(&Label::read(&label)))
    });
    let own = facts.clone();
    environment.add_function(EXISTS, move |path: String| {
        if !is_trusted {
            return Err(Wants::Trust.into_error());
        }
        check_question(&own, &path).map(|()| !own.answer(Question::Exists(path)).is_empty())
    });
    environment.add_function("fail", |message: String| {
        Err::<Value, _>(Wants::ToFail(format!("{message:.300}")).into_error())
    });
}

fn check_question(facts: &Facts, text: &str) -> Result<(), Error> {
    if facts.answers().len() >= MOST_QUESTIONS || text.len() as u64 > limits::PATH_BYTES {
        return Err(Error::new(ErrorKind::InvalidOperation, "it asks too much about this machine"));
    }
    Ok(())
}
