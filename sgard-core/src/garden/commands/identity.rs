//! `identity`, `tag` and `config`: what this machine is. None of it syncs.

use std::collections::BTreeMap;

use serde::Serialize;

use super::Garden;
use crate::{
    machine::check_name,
    model::Result,
    platform::{ARCH, OS},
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
            name: self.workspace.machine.name()?,
            os: OS,
            arch: ARCH,
            tags: self.workspace.machine.tags()?,
            labels: self.workspace.machine.labels()?.into(),
        })
    }

    /// Gives this machine another name.
    pub fn rename_machine(&self, name: &str) -> Result<()> {
        self.workspace.machine.keep_inputs();
        self.workspace.machine.set_name(&check_name(name)?)
    }

    /// Gives this machine tags, or takes them away, and returns those that it then has.
    pub fn set_tags(&self, tags: &[String], present: bool) -> Result<Vec<String>> {
        let changed = tags.iter().map(|tag| check_name(tag)).collect::<Result<Vec<_>>>()?;
        let mut tags = self.workspace.machine.tags()?;
        tags.retain(|tag| !changed.contains(tag));
        if present {
            tags.extend(changed);
        }
        tags.sort();
        tags.dedup();
        self.workspace.machine.keep_inputs();
        self.workspace.machine.set_tags(&tags)?;
        Ok(tags)
    }

    /// This machine's settings: `data.NAME` for templates, and `secret.command`.
    pub fn config(&self) -> Result<BTreeMap<String, String>> {
        self.workspace.machine.config()
    }

    /// Sets or removes one setting.
    pub fn set_config(&self, key: &str, value: Option<&str>) -> Result<()> {
        self.workspace.machine.keep_inputs();
        self.workspace.machine.set_config(key, value)
    }
}
