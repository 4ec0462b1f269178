//! The labels by which machines are chosen: how they are spelled, and which is the more specific.

use std::{cmp::Reverse, fmt};

use super::{
    code::Code,
    error::{Error, Result},
};

/// A name that no machine is expected to have, for a template that is only included.
pub(crate) const NOWHERE: &str = "nowhere";

/// From the least specific to the most.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Kind {
    Arch,
    Os,
    /// A distribution, with those that are derived from it.
    Family,
    Distro,
    Command,
    Data,
    Tag,
    Name,
    User,
}

/// A machine's name has no prefix.
const PREFIXES: [(Kind, &str); 8] = [
    (Kind::Arch, "arch:"),
    (Kind::Os, "os:"),
    (Kind::Family, "family:"),
    (Kind::Distro, "distro:"),
    (Kind::Command, "command:"),
    (Kind::Data, "data:"),
    (Kind::Tag, "tag:"),
    (Kind::User, "user:"),
];

/// Words that are more likely a system than a machine's name, each with the label that is meant.
const LOOKALIKES: [(&str, &str); 19] = [
    ("linux", "os:linux"),
    ("darwin", "os:darwin"),
    ("mac", "os:darwin"),
    ("macos", "os:darwin"),
    ("osx", "os:darwin"),
    ("windows", "os:windows"),
    ("freebsd", "os:freebsd"),
    ("openbsd", "os:openbsd"),
    ("amd64", "arch:amd64"),
    ("x86_64", "arch:amd64"),
    ("x64", "arch:amd64"),
    ("arm64", "arch:arm64"),
    ("aarch64", "arch:arm64"),
    ("alpine", "distro:alpine"),
    ("arch", "distro:arch"),
    ("debian", "distro:debian"),
    ("fedora", "distro:fedora"),
    ("nixos", "distro:nixos"),
    ("ubuntu", "distro:ubuntu"),
];

/// One thing that a label asks of a machine.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Part {
    pub(crate) kind: Kind,
    /// In lower case, but for the name of a command or a value.
    pub(crate) value: String,
    pub(crate) is_negated: bool,
}

impl Part {
    pub(crate) fn new(kind: Kind, value: &str) -> Self {
        let value = match (kind, value.split_once('=')) {
            (Kind::Data, Some((name, wanted))) => format!("{name}={}", wanted.to_lowercase()),
            (Kind::Data | Kind::Command, _) => value.into(),
            _ => value.to_lowercase(),
        };
        Self { kind, value, is_negated: false }
    }

    fn read(text: &str) -> Self {
        let positive = text.strip_prefix('!').unwrap_or(text);
        let prefixed = PREFIXES.iter().find_map(|&(kind, prefix)| {
            let (start, value) = positive.split_at_checked(prefix.len())?;
            start.eq_ignore_ascii_case(prefix).then_some((kind, value))
        });
        let (kind, value) = prefixed.unwrap_or((Kind::Name, positive));
        Self { is_negated: positive != text, ..Self::new(kind, value) }
    }

    pub(crate) fn negated(&self) -> Self {
        Self { is_negated: !self.is_negated, ..self.clone() }
    }

    /// For `data:NAME=VALUE`, both; for `data:NAME`, the name.
    pub(crate) fn data(&self) -> Option<(&str, Option<&str>)> {
        let pair = self.value.split_once('=').map(|(name, wanted)| (name, Some(wanted)));
        (self.kind == Kind::Data).then(|| pair.unwrap_or((&self.value, None)))
    }

    pub(crate) fn is_well_formed(&self) -> bool {
        match self.data() {
            Some((name, wanted)) => is_name(name) && wanted.is_none_or(is_name),
            None => is_name(&self.value),
        }
    }

    /// The label that is probably meant, if this one matches no system but looks like one.
    fn lookalike(&self) -> Option<&'static str> {
        let (_, meant) = LOOKALIKES.iter().find(|(word, _)| *word == self.value)?;
        let is_meant = Self::read(meant) == Self { is_negated: false, ..self.clone() };
        (matches!(self.kind, Kind::Name | Kind::Os | Kind::Arch) && !is_meant).then_some(meant)
    }
}

impl fmt::Display for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let prefix = PREFIXES.iter().find(|(kind, _)| *kind == self.kind).map_or("", |it| it.1);
        write!(f, "{}{prefix}{}", if self.is_negated { "!" } else { "" }, self.value)
    }
}

pub(crate) fn is_name(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_alphanumeric() || "-_.+/@".contains(c))
}

/// Parts that must all hold, joined by `&`. Labels sort with the most specific first.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Label(Vec<Part>);

impl Label {
    pub(crate) fn of(parts: impl IntoIterator<Item = Part>) -> Self {
        let mut parts = Vec::from_iter(parts);
        parts.sort();
        parts.dedup();
        Self(parts)
    }

    /// Takes any text, as a manifest may have it. A malformed label is a name that no machine has.
    pub(crate) fn read(text: &str) -> Self {
        Self::of(text.split('&').map(Part::read))
    }

    /// Refuses a malformed label, which would silently match no machine.
    pub(crate) fn checked(text: &str) -> Result<Self> {
        let label = Self::read(text);
        for part in label.parts() {
            let hint = match part.lookalike().map(Part::read) {
                Some(meant) if meant.kind == part.kind => format!("write {meant}"),
                _ if part.is_well_formed() => continue,
                _ => "write a machine's name, os:NAME, arch:NAME, distro:NAME or tag:NAME; `sg identity` shows this machine's".into(),
            };
            return Err(Error::new(Code::Usage, format!("{text:?} is not a label"), hint));
        }
        Ok(label)
    }

    pub(crate) fn parts(&self) -> &[Part] {
        &self.0
    }

    /// Its one part, if that is of a kind that every release matches.
    pub(crate) fn as_basic(&self) -> Option<&Part> {
        let [part] = self.parts() else { return None };
        let is_basic = matches!(part.kind, Kind::Name | Kind::Os | Kind::Arch | Kind::Tag);
        (is_basic && !part.is_negated).then_some(part)
    }

    /// The parts that are probably mistakes on a machine with this name and these tags, each with
    /// the label that is meant.
    pub(crate) fn likely_slips(&self, name: &str, tags: &[String]) -> Vec<(&Part, String)> {
        let meant = |part: &Part| match part.kind {
            Kind::Name if part.value == name => None,
            Kind::Name if tags.contains(&part.value) => Some(format!("tag:{}", part.value)),
            _ => part.lookalike().map(String::from),
        };
        self.0.iter().filter_map(|part| Some((part, meant(part)?))).collect()
    }

    /// More parts come first, and then the more specific kinds.
    fn rank(&self) -> impl Ord {
        let wanted = || self.0.iter().filter(|part| !part.is_negated);
        let kinds: Vec<Kind> = wanted().rev().map(|part| part.kind).collect();
        (Reverse((kinds.len(), kinds, self.0.len())), &self.0)
    }
}

impl Ord for Label {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.rank().cmp(&other.rank())
    }
}

impl PartialOrd for Label {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts: Vec<String> = self.0.iter().map(Part::to_string).collect();
        f.write_str(&parts.join("&"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_most_specific_comes_first() {
        let in_order = [
            "os:linux&tag:work",
            "arch:arm64&os:linux",
            "user:ada",
            "laptop",
            "tag:home",
            "tag:work",
            "data:isWork",
            "distro:ubuntu",
            "family:debian",
            "os:linux",
            "arch:arm64",
            "!os:darwin",
        ];
        let mut labels: Vec<Label> = in_order.iter().rev().map(|it| Label::read(it)).collect();
        labels.sort();
        assert_eq!(labels.iter().map(Label::to_string).collect::<Vec<_>>(), in_order);
    }

    #[test]
    fn spellings_of_one_label_are_equal() {
        assert_eq!(Label::read("Tag:Work&OS:Linux"), Label::read("os:linux&tag:work"));
        assert_ne!(Label::read("data:isWork"), Label::read("data:iswork"));
    }

    #[test]
    fn what_would_match_nothing_is_refused() {
        for text in ["", "a&", "!", "os:", "os:macos", "arch:x86_64", "kind:x", "a b", "data:x=\""]
        {
            assert!(Label::checked(text).is_err(), "{text}");
        }
    }
}
