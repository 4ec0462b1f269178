//! yadm's attributes of a machine, as labels.

use crate::model::label::{Kind, Part};

/// The tag that stands for yadm's system `WSL`, which to sgard is Linux.
pub(super) const WSL: &str = "wsl";

/// A class as a tag, or any other value as a label has it.
pub(super) fn as_name(value: &str) -> String {
    value
        .trim()
        .to_lowercase()
        .chars()
        .map(|c| if c.is_alphanumeric() || "_.+@".contains(c) { c } else { '-' })
        .collect()
}

/// The part of a label that says what yadm does with an attribute and its value.
pub(super) fn part_for(attribute: &str, value: &str) -> Option<Part> {
    let value = as_name(value);
    let part = match (attribute, &*value) {
        ("a" | "arch", "x86_64") => Part::new(Kind::Arch, "amd64"),
        ("a" | "arch", "aarch64") => Part::new(Kind::Arch, "arm64"),
        ("a" | "arch", _) => Part::new(Kind::Arch, &value),
        ("o" | "os", WSL) | ("c" | "class", _) => Part::new(Kind::Tag, &value),
        ("o" | "os", _) => Part::new(Kind::Os, &value),
        // yadm asks `lsb_release` first, which has other names for some.
        ("d" | "distro", "manjarolinux") => Part::new(Kind::Distro, "manjaro"),
        ("d" | "distro", _) => Part::new(Kind::Distro, &value),
        ("f" | "distro_family", _) => Part::new(Kind::Family, value.split('-').next()?),
        ("h" | "hostname", _) => Part::new(Kind::Name, &value),
        ("u" | "user", _) => Part::new(Kind::User, &value),
        _ => return None,
    };
    part.is_well_formed().then_some(part)
}
