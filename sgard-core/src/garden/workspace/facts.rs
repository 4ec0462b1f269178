//! Looks up what templates and labels ask about this machine.

use std::{
    path::Path,
    sync::{Arc, atomic::Ordering},
};

use super::Workspace;
use crate::{
    context::Context,
    disk,
    machine::Labels,
    model::{
        Manifest, Result,
        manifest::{MORE_LABELS, settings::DATA},
    },
    platform::{Stat, folders_of_search_path, is_plain_name, kernel_release},
    template::{Facts, Lookup, Question},
};

/// An os-release file has a dozen short lines.
const OS_RELEASE_BYTES: u64 = 16 << 10;

impl Workspace {
    /// It answers all but `Question::Included`, which takes a manifest.
    pub(crate) fn lookup(&self) -> Lookup {
        let context = self.context.clone();
        let root = self.root.clone();
        let has_looked_around = self.has_looked_around.clone();
        Arc::new(move |question| {
            has_looked_around.store(true, Ordering::Relaxed);
            answer(question, &context, &root).unwrap_or_default()
        })
    }

    /// Whether anything has depended on what may change with no change of sgard's own files.
    pub(crate) fn has_looked_around(&self) -> bool {
        self.has_looked_around.load(Ordering::Relaxed)
    }

    /// For matching the labels of a manifest's entries. The data is read only if one may name it.
    pub(crate) fn labels(&self, manifest: &Manifest) -> Result<Labels> {
        if manifest.requires(MORE_LABELS) {
            return self.all_labels(manifest);
        }
        Ok(Labels(Facts::new(self.machine.inputs_without_data()?.into(), self.lookup())))
    }

    /// For matching any label.
    pub(crate) fn all_labels(&self, manifest: &Manifest) -> Result<Labels> {
        let inputs = self.machine.inputs(manifest.settings.section(DATA))?;
        Ok(Labels(Facts::new(inputs.into(), self.lookup())))
    }
}

fn answer(question: &Question, context: &Context, root: &Path) -> Option<String> {
    match question {
        Question::Home => Some(context.home.to_string_lossy().into()),
        Question::Host => context.hostname.split('.').next().map(String::from),
        Question::Kernel => Some(kernel_release()),
        Question::OsRelease => {
            let text = disk::read_if_present(&context.os_release, OS_RELEASE_BYTES).ok()??;
            Some(String::from_utf8_lossy(&text).into())
        }
        Question::Command(name) => {
            // A path would let any template probe the disk.
            let search_path = (context.variable)("PATH").filter(|_| is_plain_name(name))?;
            let is_program = |stat: Stat| stat.is_file() && stat.mode().bits() & 0o111 != 0;
            let mut places = folders_of_search_path(&search_path).map(|folder| folder.join(name));
            Some(places.find(|place| Stat::of_path(place).is_ok_and(is_program))?.to_str()?.into())
        }
        Question::Exists(path) => {
            let place = root.join(path.strip_prefix("~/").unwrap_or(path));
            (!path.is_empty() && place.exists()).then(|| "yes".into())
        }
        Question::Included(_) => None,
    }
}
