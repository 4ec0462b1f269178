//! A file's versions for different machines. They are stored as one template with a branch for
//! each, so history, encryption and older programs need to know nothing of them.

use std::{collections::BTreeMap, ops::Range};

use super::label::{Kind, Label};

const MARK_START: &str = "{# variant ";
/// The hyphen drops the line break after a branch's first line.
const MARK_END: &str = " -#}\n";
const LAST_LINE: &str = "{% endif %}{# end of variants -#}\n";
const WITHOUT_DEFAULT: &str = "{% else %}{{ fail('no variant is for this machine') }}";
/// It shields a version's leading spaces from that hyphen.
const LEADING_SPACE: &str = "{# it starts with a space #}";
const NO_FINAL_BREAK: &str = "{# it ends without a line break -#}\n";
const BRACE: &str = "{{ '{' }}";

/// What the version for all other machines is called.
pub(crate) const DEFAULT: &str = "default";

/// A template's source that renders to just this text.
pub(crate) fn source_for(text: &str) -> String {
    let mut source = String::new();
    let mut rest = text.chars().peekable();
    while let Some(next) = rest.next() {
        match (next, rest.peek()) {
            // At the end too, since a tag may come to follow it.
            ('{', Some('{' | '%' | '#') | None) => source.push_str(BRACE),
            _ => source.push(next),
        }
    }
    source
}

/// A trimmed line without the marks that are the same in every file that has variants.
pub(crate) fn without_marks(line: &[u8]) -> &[u8] {
    let line = line.strip_prefix(WITHOUT_DEFAULT.as_bytes()).unwrap_or(line);
    let line = line.strip_prefix(LEADING_SPACE.as_bytes()).unwrap_or(line);
    line.strip_suffix(NO_FINAL_BREAK.trim_end().as_bytes()).unwrap_or(line).trim_ascii()
}

/// The sources of a template's variants, if it has any.
pub(crate) fn sources_in(content: &[u8]) -> Vec<String> {
    let source = content.ends_with(LAST_LINE.as_bytes()).then(|| std::str::from_utf8(content).ok());
    let variants = source.flatten().and_then(Variants::parse).unwrap_or_default();
    variants.by_label.values().chain(&variants.default).map(|body| body.source().into()).collect()
}

/// One version, as the lines of its branch.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Body(String);

impl Body {
    pub(crate) fn of_text(text: &str) -> Self {
        Self::of_source(&source_for(text))
    }

    pub(crate) fn of_source(source: &str) -> Self {
        let start = if source.starts_with(char::is_whitespace) { LEADING_SPACE } else { "" };
        let end = if source.is_empty() || source.ends_with('\n') { "" } else { NO_FINAL_BREAK };
        match source.strip_suffix('{') {
            Some(rest) => Self([start, rest, BRACE, end].concat()),
            None => Self([start, source, end].concat()),
        }
    }

    /// The template that it would be by itself.
    pub(crate) fn source(&self) -> &str {
        let source = self.0.trim_start();
        let source = source.strip_prefix(LEADING_SPACE).unwrap_or(source);
        source.strip_suffix(NO_FINAL_BREAK).unwrap_or(source)
    }

    /// Its text, if it uses nothing of the template language.
    pub(crate) fn text(&self) -> Option<String> {
        let text = self.source().replace(BRACE, "{");
        (source_for(&text) == self.source()).then_some(text)
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Variants {
    /// The most specific first.
    pub(crate) by_label: BTreeMap<Label, Body>,
    pub(crate) default: Option<Body>,
}

/// What an entry's blob is to hold.
#[derive(PartialEq)]
pub(crate) struct Stored {
    pub(crate) text: String,
    pub(crate) is_template: bool,
}

impl Variants {
    /// A file's or a template's content as versions. `None` if it is not text, or if it has the
    /// marks of variants but has been given another shape by hand.
    pub(crate) fn of(content: &[u8], is_template: bool) -> Option<Self> {
        let content = std::str::from_utf8(content).ok().filter(|text| !text.contains('\0'))?;
        let only = |body| Some(Self { default: Some(body), ..Self::default() });
        if !is_template {
            only(Body::of_text(content))
        } else if content.contains(MARK_START) {
            Self::parse(content)
        } else {
            only(Body::of_source(content))
        }
    }

    pub(crate) fn parse(source: &str) -> Option<Self> {
        let branches = source.strip_suffix(LAST_LINE)?;
        let branches = branches.strip_suffix(WITHOUT_DEFAULT).unwrap_or(branches);
        let mut bodies: Vec<(&str, String)> = Vec::new();
        for line in branches.split_inclusive('\n') {
            match line.strip_suffix(MARK_END).and_then(|start| start.rsplit_once(MARK_START)) {
                Some((_, name)) => bodies.push((name, String::new())),
                None => bodies.last_mut()?.1.push_str(line),
            }
        }
        let mut variants = Self::default();
        for (name, body) in bodies {
            let label = if name == DEFAULT { None } else { Some(Label::checked(name).ok()?) };
            variants.set(label.as_ref(), Some(Body(body)));
        }
        (variants.branches() == source).then_some(variants)
    }

    /// No label means the default.
    pub(crate) fn get(&self, label: Option<&Label>) -> Option<&Body> {
        match label {
            Some(label) => self.by_label.get(label),
            None => self.default.as_ref(),
        }
    }

    pub(crate) fn set(&mut self, label: Option<&Label>, body: Option<Body>) {
        match (label, body) {
            (Some(label), Some(body)) => drop(self.by_label.insert(label.clone(), body)),
            (Some(label), None) => drop(self.by_label.remove(label)),
            (None, body) => self.default = body,
        }
    }

    /// The label that wins on a machine, if it has any of them.
    pub(crate) fn winner(&self, has: impl Fn(&Label) -> bool) -> Option<&Label> {
        self.by_label.keys().find(|label| has(label))
    }

    /// With no label left, it is the ordinary file or template again.
    pub(crate) fn stored(&self) -> Stored {
        let Some(only) = self.default.as_ref().filter(|_| self.by_label.is_empty()) else {
            return Stored { text: self.branches(), is_template: true };
        };
        match only.text() {
            Some(text) => Stored { text, is_template: false },
            None => Stored { text: only.source().into(), is_template: true },
        }
    }

    /// Where a version's lines are in the stored template.
    pub(crate) fn place_of(&self, label: Option<&Label>) -> Option<Range<usize>> {
        let name = label.map_or(DEFAULT.into(), Label::to_string);
        let mark = format!("{MARK_START}{name}{MARK_END}");
        let start = self.branches().find(&mark)? + mark.len();
        Some(start..start + self.get(label)?.0.len())
    }

    fn branches(&self) -> String {
        let mut source = String::new();
        for (at, (label, Body(body))) in self.by_label.iter().enumerate() {
            let keyword = if at == 0 { "if" } else { "elif" };
            let condition = condition_for(label);
            source += &format!("{{% {keyword} {condition} %}}{MARK_START}{label}{MARK_END}{body}");
        }
        match &self.default {
            Some(Body(body)) => {
                source += &format!("{{% else %}}{MARK_START}{DEFAULT}{MARK_END}{body}")
            }
            None => source += WITHOUT_DEFAULT,
        }
        source + LAST_LINE
    }
}

/// A basic label is spelled out, so that a program which lacks `has_label` still renders it.
fn condition_for(label: &Label) -> String {
    match label.as_basic().map(|part| (part.kind, &part.value)) {
        Some((Kind::Os, os)) => format!("os == '{os}'"),
        Some((Kind::Arch, arch)) => format!("arch == '{arch}'"),
        Some((Kind::Tag, tag)) => format!("'{tag}' in tags"),
        Some((_, name)) => format!("hostname | lower == '{name}'"),
        None => format!("has_label('{label}')"),
    }
}
