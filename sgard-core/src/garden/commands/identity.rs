//! `identity`, `tag` and `config`: what this machine is. None of it syncs.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::{
    garden::{Garden, LOCAL_KEY},
    machine::{ARCH, OS, check_name},
    model::Result,
};

/// What `only`, `never` and templates know this machine by.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Identity {
    /// Its short host name at first use, unless it was renamed.
    pub name: String,
    /// `linux` or `darwin`.
    pub os: &'static str,
    /// `amd64` or `arm64`.
    pub arch: &'static str,
    /// Its tags.
    pub tags: Vec<String>,
    /// All of these as labels.
    pub labels: Vec<String>,
}

impl Garden {
    /// This machine's name, system and tags.
    pub fn identity(&self) -> Result<Identity> {
        Ok(Identity {
            name: self.machine.name()?,
            os: OS,
            arch: ARCH,
            tags: self.machine.tags()?,
            labels: self.machine.labels()?.into(),
        })
    }

    /// Gives this machine another name.
    pub fn rename_machine(&self, name: &str) -> Result<()> {
        self.keep_inputs();
        self.machine.set_name(&check_name(name)?)
    }

    /// Gives this machine tags, or takes them away, and returns those that it then has.
    pub fn set_tags(&self, tags: &[String], present: bool) -> Result<Vec<String>> {
        let changed = tags.iter().map(|tag| check_name(tag)).collect::<Result<Vec<_>>>()?;
        let mut tags = self.machine.tags()?;
        tags.retain(|tag| !changed.contains(tag));
        tags.extend(changed.into_iter().filter(|_| present));
        tags.sort();
        tags.dedup();
        self.keep_inputs();
        self.machine.set_tags(&tags, self.dry_run).map(|()| tags)
    }

    /// This machine's settings: `data.NAME` for templates, and `secret.command`.
    pub fn config(&self) -> Result<BTreeMap<String, String>> {
        self.machine.config()
    }

    /// Sets or removes one setting.
    pub fn set_config(&self, key: &str, value: Option<&str>) -> Result<()> {
        self.keep_inputs();
        self.machine.set_config(key, value)
    }

    /// Keeps what templates have been rendered with, so that an edit of their output can be carried
    /// back once that has changed. If this fails, such an edit is drift, and is not lost.
    pub(crate) fn keep_inputs(&self) {
        // With no key of its own yet, this machine has rendered nothing.
        if !self.dry_run && self.context.state_dir.join(LOCAL_KEY).exists() {
            let inputs = self.machine.template_inputs();
            let _ = inputs.and_then(|inputs| self.machine.keep_inputs(&inputs, self.local_key()?));
        }
    }
}
