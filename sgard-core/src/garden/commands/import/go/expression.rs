//! A translated expression: its text in Jinja, and what is known of its value.

use std::path::PathBuf;

use crate::{
    garden::commands::import::condition::Condition,
    model::{Value, label::Kind},
};

/// How loosely an expression binds, which says where it needs brackets.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Binding {
    Atom,
    Filtered,
    Compared,
    Loose,
}

#[derive(Clone, PartialEq)]
pub(super) enum Known {
    Nothing,
    Text,
    Literal(Value),
    /// The template's whole data, which Go writes as the first dot.
    Root,
    /// A value in it, by its dotted name.
    Data(String),
    /// A text that labels can match too.
    Fact(Kind),
    /// A path, as it is on this machine.
    Place(PathBuf),
    Chezmoi,
    OsRelease,
    Kernel,
    /// A list of Bitwarden's fields, which Go sees as a mapping by their names.
    NamedFields,
    /// What `stat` gives, of which only its presence is translated.
    Presence,
}

#[derive(Clone)]
pub(super) struct Expression {
    pub(super) text: String,
    pub(super) binding: Binding,
    pub(super) known: Known,
    /// The machines on which it is true, if labels can say that exactly.
    pub(super) condition: Option<Condition>,
    /// A shorter spelling, for where only its truth counts.
    pub(super) as_test: Option<String>,
}

impl Expression {
    pub(super) fn new(text: impl Into<String>, binding: Binding, known: Known) -> Self {
        Self { text: text.into(), binding, known, condition: None, as_test: None }
    }

    pub(super) fn atom(text: impl Into<String>, known: Known) -> Self {
        Self::new(text, Binding::Atom, known)
    }

    pub(super) fn literal(value: Value) -> Self {
        let text = if value == Value::Null { "none".into() } else { value.to_json().to_string() };
        let binding = if text.starts_with('-') { Binding::Loose } else { Binding::Atom };
        let condition = if value.is_true() { Condition::always() } else { Condition::never() };
        Self::new(text, binding, Known::Literal(value)).when(Some(condition))
    }

    pub(super) fn string(text: &str) -> Self {
        Self::literal(Value::text(text))
    }

    pub(super) fn when(self, condition: Option<Condition>) -> Self {
        Self { condition, ..self }
    }

    /// Its text, in brackets if it binds more loosely than `most`.
    pub(super) fn within(&self, most: Binding) -> String {
        if self.binding > most { format!("({})", self.text) } else { self.text.clone() }
    }

    pub(super) fn test(&self, most: Binding) -> String {
        match &self.as_test {
            Some(test) if self.binding > most => format!("({test})"),
            Some(test) => test.clone(),
            None => self.within(most),
        }
    }

    pub(super) fn filtered(&self, filter: &str, known: Known) -> Self {
        Self::new(
            format!("{} | {filter}", self.within(Binding::Filtered)),
            Binding::Filtered,
            known,
        )
    }

    pub(super) fn as_string(&self) -> Option<&str> {
        if let Known::Literal(Value::Text(text)) = &self.known { Some(text) } else { None }
    }
}

/// The expressions with an operator between them.
pub(super) fn joined(parts: &[Expression], operator: &str, known: Known) -> Expression {
    if let [only] = parts {
        return only.clone();
    }
    let parts: Vec<String> = parts.iter().map(|part| part.within(Binding::Filtered)).collect();
    Expression::new(parts.join(&format!(" {operator} ")), Binding::Compared, known)
}

pub(super) fn list(items: &[Expression]) -> Expression {
    let items: Vec<&str> = items.iter().map(|item| &*item.text).collect();
    Expression::atom(format!("[{}]", items.join(", ")), Known::Nothing)
}
