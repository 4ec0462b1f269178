//! Which templates may ask for secrets, or look for files, on this machine.

use std::{
    collections::BTreeSet,
    sync::{Mutex, MutexGuard, PoisonError},
};

use crate::{
    machine::{Machine, Memory},
    model::{ManifestPath, Result},
    template::Whole,
};

/// The marks that were approved before this command, and those that it adds.
pub(crate) struct TrustStore<'w> {
    machine: &'w Machine,
    marks: Mutex<BTreeSet<String>>,
}

impl<'w> TrustStore<'w> {
    pub(crate) fn new(machine: &'w Machine, memory: &Memory) -> Self {
        Self { machine, marks: Mutex::new(memory.trusted.clone()) }
    }

    pub(crate) fn marks(&self) -> MutexGuard<'_, BTreeSet<String>> {
        self.marks.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// What is approved when a template is trusted: this very source, at this path.
    pub(crate) fn mark_of(&self, path: &ManifestPath, source: &[u8]) -> Result<String> {
        let parts = [path.as_str().as_bytes(), source];
        Ok(hex::encode(self.machine.local_key()?.mac("sgard template", &parts)))
    }

    pub(crate) fn is_trusted(&self, path: &ManifestPath, source: &[u8]) -> Result<bool> {
        let mark = self.mark_of(path, source)?;
        Ok(self.marks().contains(&mark))
    }

    /// The sources of a template that are not approved, each with its path. Any that it includes
    /// could change what it asks for, so each counts.
    pub(crate) fn unapproved_parts(
        &self,
        path: &ManifestPath,
        whole: &Whole,
    ) -> Result<Vec<(ManifestPath, String)>> {
        let mut unapproved = Vec::new();
        let included =
            whole.included().iter().map(|(path, source)| (path.as_str(), source.as_str()));
        for (path, source) in [(path.as_str(), whole.own_source())].into_iter().chain(included) {
            let path = path.parse()?;
            if !self.is_trusted(&path, source.as_bytes())? {
                unapproved.push((path, source.into()));
            }
        }
        Ok(unapproved)
    }

    /// Trusts a source without asking. Only for one that was written on this machine.
    pub(crate) fn trust(&self, path: &ManifestPath, source: &[u8]) -> Result<()> {
        let mark = self.mark_of(path, source)?;
        self.marks().insert(mark);
        Ok(())
    }
}
