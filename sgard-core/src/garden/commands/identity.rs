//! `identity` and `tag`: what this machine is. None of it syncs.

use serde::Serialize;

use super::Garden;
use crate::{
    machine::check_name,
    model::{Manifest, Result},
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
    /// Its distribution, such as `debian`, which the label `distro:debian` matches.
    pub distro: Option<String>,
    /// Its tags.
    pub tags: Vec<String>,
    /// Its name, system, architecture and tags as labels.
    pub labels: Vec<String>,
}

impl Garden {
    /// This machine's name, system and tags.
    pub fn identity(&self) -> Result<Identity> {
        let name = self.workspace.machine.name()?;
        let tags = self.workspace.machine.tags()?;
        let mut labels = vec![name.to_lowercase(), format!("os:{OS}"), format!("arch:{ARCH}")];
        labels.extend(tags.iter().map(|tag| format!("tag:{tag}")));
        let distro = self.workspace.labels(&Manifest::default())?.0.distro();
        Ok(Identity {
            name,
            os: OS,
            arch: ARCH,
            distro: Some(distro).filter(|it| !it.is_empty()),
            tags,
            labels,
        })
    }

    /// Gives this machine another name.
    pub fn rename_machine(&self, name: &str) -> Result<()> {
        self.workspace.machine.keep_present_inputs();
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
        self.workspace.machine.keep_present_inputs();
        self.workspace.machine.set_tags(&tags)?;
        Ok(tags)
    }
}
