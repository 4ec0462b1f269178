//! Translates yadm's templates: those for its own processor, which goes line by line, and those that
//! are Jinja already.

use std::{collections::BTreeSet, path::Path, sync::LazyLock};

use regex::{Captures, Regex};

use super::labels::part_for;
use crate::{
    disk::parent_of,
    model::{label::Kind, variants::source_for},
};

const DEEPEST_INCLUDE: usize = 8;
const MOST_INCLUDES: usize = 1000;

#[derive(Clone, Copy)]
pub(super) enum Processor {
    Own,
    Jinja,
    /// Such as esh, whose templates are programs.
    Other,
}

impl Processor {
    pub(super) fn named(name: &str) -> Self {
        match name {
            "" | "default" => Self::Own,
            "j2" | "j2cli" | "envtpl" => Self::Jinja,
            _ => Self::Other,
        }
    }
}

/// What translating has come across.
#[derive(Default)]
pub(super) struct Translated {
    pub(super) gaps: Vec<String>,
    /// The variables of the environment that are read, which become data.
    pub(super) variables: BTreeSet<String>,
    includes: usize,
}

struct Patterns {
    value: Regex,
    condition: Regex,
    keyword: Regex,
    include: Regex,
    jinja_name: Regex,
}

static PATTERNS: LazyLock<Option<Patterns>> = LazyLock::new(|| {
    Some(Patterns {
        value: Regex::new(r"\{\{[ \t]*(yadm|env)\.([A-Za-z0-9_]+)[ \t]*\}\}").ok()?,
        condition: Regex::new(r#"^[ \t]*\{%[ \t]*if[ \t]+(yadm|env)\.([A-Za-z0-9_]+)[ \t]*(==|!=)[ \t]*"(.*)"[ \t]*%\}[ \t]*$"#).ok()?,
        keyword: Regex::new(r"^[ \t]*\{%[ \t]*(if\b.*|else|endif)[ \t]*%\}[ \t]*$").ok()?,
        include: Regex::new(r#"^[ \t]*\{%[ \t]*include[ \t]+"?([^"]+?)"?[ \t]*%\}[ \t]*$"#).ok()?,
        jinja_name: Regex::new(r"\bYADM_[A-Z_]+\b").ok()?,
    })
});

struct Translator<'a> {
    patterns: &'a Patterns,
    name: &'a Path,
    /// This machine's, which shows how the user spells a class.
    class: &'a str,
    read: &'a dyn Fn(&Path) -> Option<String>,
    found: &'a mut Translated,
}

/// `name` is the template's own, from the top of the work tree.
pub(super) fn translate(
    text: &str,
    processor: Processor,
    name: &Path,
    class: &str,
    read: &dyn Fn(&Path) -> Option<String>,
    found: &mut Translated,
) -> String {
    match (processor, &*PATTERNS) {
        (Processor::Own, Some(patterns)) => {
            Translator { patterns, name, class, read, found }.lines(text, 0)
        }
        (Processor::Jinja, Some(patterns)) => {
            Translator { patterns, name, class, read, found }.jinja(text)
        }
        _ => gap(found, "its processor runs a program".into()),
    }
}

fn gap(found: &mut Translated, what: String) -> String {
    let tag = format!(
        "{{{{ fail({}) }}}}",
        quoted(&format!("this could not be translated from yadm: {what}"))
    );
    found.gaps.push(what);
    tag
}

fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

impl Translator<'_> {
    /// One of yadm's values, spelled as yadm does. `None` if it has no such one.
    fn value(&mut self, space: &str, name: &str) -> Option<String> {
        Some(match (space, name) {
            ("env", "HOME") => "home".into(),
            ("env", "USER") | ("yadm", "user") => "user".into(),
            ("env", _) => {
                self.found.variables.insert(name.into());
                format!("data.env_{name} | default(\"\")")
            }
            (_, "hostname") => "host".into(),
            (_, "os") => "(\"WSL\" if \"wsl\" in tags else os | title)".into(),
            (_, "arch") => "(\"x86_64\" if arch == \"amd64\" else \"aarch64\" if arch == \"arm64\" and os == \"linux\" else arch)".into(),
            (_, "distro") => "(distro | title if has_command(\"lsb_release\") else distro)".into(),
            (_, "distro_family") => "os_release.id_like | default(\"\")".into(),
            // A machine that only has the tag spells it as this one does its class.
            (_, "class") => {
                let spelling = if self.class.starts_with(char::is_uppercase) { " | title" } else { "" };
                format!("data.class | default(tags | last | default(\"\"){spelling})")
            }
            (_, "classes") => "data.classes | default(tags) | join(\"\\n\")".into(),
            (_, "source" | "filename") => format!("(home ~ {})", quoted(&format!("/{}", self.name.display()))),
            _ => return None,
        })
    }

    /// A line, with its values.
    fn text(&mut self, line: &str) -> String {
        let mut source = String::new();
        let mut copied = 0;
        for found in self.patterns.value.captures_iter(line) {
            if let (Some(whole), Some(value)) = (found.get(0), self.value(&found[1], &found[2])) {
                source += &format!("{}{{{{ {value} }}}}", source_for(&line[copied..whole.start()]));
                copied = whole.end();
            }
        }
        source + &source_for(&line[copied..])
    }

    fn test(&mut self, found: &Captures) -> Option<String> {
        let (space, name, wanted) = (&found[1], &found[2], &found[4]);
        let test = match part_for(name, wanted).filter(|_| space == "yadm") {
            Some(part) if part.kind == Kind::Tag => format!("{} in tags", quoted(&part.value)),
            Some(part) if part.kind == Kind::Os => format!("os == {}", quoted(&part.value)),
            Some(part) => format!("has_label({})", quoted(&part.to_string())),
            None => format!("{} == {}", self.value(space, name)?, quoted(wanted)),
        };
        Some(if &found[3] == "==" { test } else { format!("not ({test})") })
    }

    /// A tag has a line to itself, which leaves nothing in the output.
    fn lines(&mut self, text: &str, depth: usize) -> String {
        let mut source = String::new();
        let mut follows_a_tag = depth > 0;
        for (number, line) in (1..).zip(text.split_terminator('\n')) {
            let untranslated = || format!("line {number}: {:.120}", line.trim());
            if let Some(keyword) = self.patterns.keyword.captures(line) {
                let test =
                    self.patterns.condition.captures(line).and_then(|found| self.test(&found));
                source += &match (keyword[1].trim(), test) {
                    (_, Some(test)) => format!("{{% if {test} -%}}\n"),
                    (word @ ("else" | "endif"), _) => format!("{{% {word} -%}}\n"),
                    _ => format!("{}{{% if false -%}}\n", gap(self.found, untranslated())),
                };
                follows_a_tag = true;
            } else if let Some(include) = self.patterns.include.captures(line) {
                self.found.includes += 1;
                let may_include = depth < DEEPEST_INCLUDE && self.found.includes <= MOST_INCLUDES;
                source += &match may_include
                    .then(|| (self.read)(&parent_of(self.name).join(&include[1])))
                    .flatten()
                {
                    Some(included) => self.lines(&included, depth + 1),
                    None => gap(self.found, untranslated()),
                };
                follows_a_tag = true;
            } else {
                // The tag's hyphen would take this line's leading spaces too.
                if follows_a_tag && !line.starts_with(|c: char| !c.is_whitespace()) {
                    source += "{##}";
                }
                source += &(self.text(line) + "\n");
                follows_a_tag = false;
            }
        }
        source
    }

    fn jinja(&mut self, text: &str) -> String {
        let names: BTreeSet<&str> =
            self.patterns.jinja_name.find_iter(text).map(|it| it.as_str()).collect();
        let setting = |name: &str| {
            let value = self.value("yadm", &name["YADM_".len()..].to_lowercase())?;
            Some(format!("{{% set {name} = {value} %}}"))
        };
        names.into_iter().filter_map(setting).collect::<String>() + text
    }
}
