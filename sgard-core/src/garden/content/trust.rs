//! Which templates may ask for secrets on this machine.

use std::{
    collections::BTreeSet,
    sync::{Mutex, MutexGuard, PoisonError},
};

use crate::{
    machine::{Machine, Memory},
    model::{ManifestPath, Result},
    template,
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

    /// Trusts a source without asking. Only for one that was written on this machine.
    pub(crate) fn trust(&self, path: &ManifestPath, source: &[u8]) -> Result<()> {
        if template::may_ask_for_secrets(source) {
            let mark = self.mark_of(path, source)?;
            self.marks().insert(mark);
        }
        Ok(())
    }
}
