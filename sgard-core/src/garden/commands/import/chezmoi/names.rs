//! What chezmoi says with the name of a source.

use std::path::{Path, PathBuf};

use crate::model::Mode;

/// The prefixes in the order in which they stand in a name. Of those in one group, there is one at most.
const OF_A_FOLDER: [&[&str]; 5] =
    [&["remove_"], &["external_"], &["exact_"], &["private_"], &["readonly_"]];
const OF_A_FILE: [&[&str]; 5] =
    [&["encrypted_"], &["private_"], &["readonly_"], &["empty_"], &["executable_"]];
const OF_A_SCRIPT: [&[&str]; 2] = [&["once_", "onchange_"], &["before_", "after_"]];
const KINDS: [&str; 5] = ["create_", "modify_", "remove_", "run_", "symlink_"];

pub(super) const TEMPLATE: &str = ".tmpl";

pub(super) struct Name {
    pub(super) target: String,
    marks: Vec<&'static str>,
    is_folder: bool,
}

impl Name {
    pub(super) fn read(name: &str, is_folder: bool) -> Self {
        let mut read = Self { target: name.into(), marks: Vec::new(), is_folder };
        if !is_folder {
            read.take_prefix(&KINDS);
        }
        let groups: &[&[&'static str]] = match read.marks.first() {
            _ if is_folder => &OF_A_FOLDER,
            Some(&"run_") => &OF_A_SCRIPT,
            Some(&"remove_" | &"symlink_") => &[],
            _ => &OF_A_FILE,
        };
        for group in groups {
            read.take_prefix(group);
        }
        read.take_prefix(&["dot_", "literal_"]);
        if read.has("dot_") {
            read.target.insert(0, '.');
        }
        if read.has("encrypted_") {
            read.take_suffix(&[".age", ".asc"]);
        }
        if !is_folder {
            read.take_suffix(&[TEMPLATE]);
            read.take_suffix(&[".literal"]);
        }
        read
    }

    fn take_prefix(&mut self, prefixes: &[&'static str]) {
        if let Some(prefix) = prefixes.iter().find(|it| self.target.starts_with(**it)) {
            self.target.drain(..prefix.len());
            self.marks.push(prefix);
        }
    }

    fn take_suffix(&mut self, suffixes: &[&'static str]) {
        if let Some(suffix) = suffixes.iter().find(|it| self.target.ends_with(**it)) {
            self.target.truncate(self.target.len() - suffix.len());
            self.marks.push(suffix);
        }
    }

    pub(super) fn has(&self, mark: &str) -> bool {
        self.marks.contains(&mark)
    }

    pub(super) fn is_usable(&self) -> bool {
        !matches!(&*self.target, "" | "." | "..")
    }

    pub(super) fn mode(&self) -> Mode {
        let mask_for = |mark, bits: u32| if self.has(mark) { bits } else { 0o777 };
        let usual = if self.is_folder || self.has("executable_") { 0o755 } else { 0o644 };
        Mode::from_disk(usual & mask_for("private_", 0o700) & mask_for("readonly_", 0o555))
    }

    /// The target of a source file's path, and its own name. `None` for what chezmoi passes over.
    pub(super) fn of_path(source: &Path) -> Option<(PathBuf, Self)> {
        let spelled: Vec<&str> = source.iter().map(|it| it.to_str()).collect::<Option<_>>()?;
        let (file, folders) =
            spelled.split_last().filter(|_| spelled.iter().all(|it| !it.starts_with('.')))?;
        let names: Vec<Self> = folders
            .iter()
            .map(|it| Self::read(it, true))
            .chain([Self::read(file, false)])
            .collect();
        let target = names
            .iter()
            .all(Self::is_usable)
            .then(|| names.iter().map(|it| &it.target).collect())?;
        Some((target, names.into_iter().next_back()?))
    }
}
