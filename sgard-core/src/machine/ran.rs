//! Which hooks have run once on this machine. It is a file of its own, with a lock of its own, since
//! hooks run after a command has let go of the others.

use std::{collections::BTreeMap, path::PathBuf};

use super::{
    memory::{read_json, to_json},
    state_folder::StateFolder,
};
use crate::{
    disk::{self, Lock},
    model::Result,
};

pub(crate) struct RanHooks {
    file: PathBuf,
    /// By a hook's id, the mark of what it last ran to the end.
    marks: BTreeMap<String, String>,
}

impl RanHooks {
    pub(crate) fn load(state_folder: &StateFolder) -> Result<Self> {
        let file = state_folder.file("ran.json");
        Ok(Self { marks: read_json(&file)?.unwrap_or_default(), file })
    }

    /// `None` while another command runs hooks, as when a hook itself has started this one.
    pub(crate) fn lock(state_folder: &StateFolder) -> Result<Option<Lock>> {
        Lock::attempt(&state_folder.file("ran.lock"))
    }

    pub(crate) fn has(&self, id: &str, mark: &str) -> bool {
        self.marks.get(id).is_some_and(|ran| ran == mark)
    }

    pub(crate) fn add(&mut self, id: &str, mark: &str) -> Result<()> {
        self.marks.insert(id.into(), mark.into());
        disk::write_private(&self.file, &to_json(&self.marks)?)
    }
}
