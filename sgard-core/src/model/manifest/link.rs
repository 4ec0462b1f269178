//! Links that point into the root, which lies elsewhere on each machine.
//!
//! The target is stored as it is on disk, with an attribute that says what the root was. A program
//! that does not know the attribute then still makes the link as it was recorded.

use std::path::PathBuf;

use super::entry::{Content, Entry, HOME, Version};
use crate::model::value::Value;

impl Entry {
    /// The root that a link's target starts with, and the rest of the target.
    fn target_in_root(&self) -> Option<(&str, &str)> {
        let target = self.target()?;
        let home = self.attributes().get(HOME).and_then(Value::as_text);
        ["~"].into_iter().chain(home).find_map(|root| Some((root, beneath(root, target)?)))
    }

    /// What it holds, spelled alike on every machine.
    pub(crate) fn portable_content(&self) -> Content {
        match self.target_in_root() {
            Some((_, rest)) => Content::Link(format!("~{rest}").into()),
            None => self.version.content.clone(),
        }
    }

    /// Its version on a machine whose root has these spellings, the usual one first.
    pub(crate) fn version_beneath(&self, spellings: &[PathBuf]) -> Version {
        let mut version = self.version.clone();
        if let Some((root, rest)) = self.target_in_root()
            && as_prefixes(spellings).all(|own| own != root)
            && let Some(own) = as_prefixes(spellings).next()
        {
            version.content = Content::Link([own, rest].concat().into());
        }
        version
    }

    /// Notes which spelling of the root a link's target starts with, if any.
    pub(crate) fn note_root(&mut self, spellings: &[PathBuf]) {
        let is_its_start = |root: &&str| self.target().and_then(|it| beneath(root, it)).is_some();
        let root = as_prefixes(spellings).find(is_its_start).map(Value::text);
        self.set_attribute(HOME, root);
    }
}

/// A root of `/` is left out, since it would make every absolute target one in the root.
fn as_prefixes(spellings: &[PathBuf]) -> impl Iterator<Item = &str> {
    let texts = spellings.iter().filter_map(|root| root.to_str());
    texts.map(|root| root.trim_end_matches('/')).filter(|root| !root.is_empty())
}

fn beneath<'t>(root: &str, target: &'t str) -> Option<&'t str> {
    target.strip_prefix(root).filter(|rest| rest.is_empty() || rest.starts_with('/'))
}
