//! What another tool manages, as each importer reports it. Making it changes nothing.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
};

use super::{
    condition::Condition,
    history::History,
    remarks::{Remark, Tally},
};
use crate::{
    garden::{
        engine::{OldTool, Unfolding},
        workspace::Workspace,
    },
    model::{Error, Fields, IoContext, ManifestPath, Mode, Result, Value},
};

/// Where an item's content comes from.
pub(super) enum Source {
    /// The file or link that is in its place, or is about to be.
    Live,
    /// A file of the other tool's. It counts only where the live one does not.
    File(PathBuf),
    Link(String),
    Folder,
    /// It counts only if it gives the live file.
    Template(Template),
    /// The same for a file's versions. If none is the live file, that becomes another.
    Variants(Template),
    /// A template that nothing is compared with, since it is only included.
    Partial(String),
}

#[derive(Default)]
pub(super) struct Template {
    pub(super) source: String,
    /// The lines that could not be translated.
    pub(super) gaps: Vec<String>,
    /// The ordinary files that it includes.
    pub(super) included: BTreeSet<ManifestPath>,
    pub(super) may_hold_a_secret: bool,
    /// Whether it may give nothing, which then means that there is to be no file.
    pub(super) may_be_blank: bool,
    /// Whether it was a template in the other tool too, and so is a translation.
    pub(super) is_translated: bool,
}

pub(super) struct Item {
    pub(super) path: ManifestPath,
    pub(super) source: Source,
    /// A live file keeps its own.
    pub(super) mode: Mode,
    pub(super) condition: Condition,
    pub(super) is_encrypted: bool,
    pub(super) is_only_created: bool,
}

impl Item {
    pub(super) fn new(path: ManifestPath, source: Source, mode: Mode) -> Self {
        Self {
            path,
            source,
            mode,
            condition: Condition::always(),
            is_encrypted: false,
            is_only_created: false,
        }
    }
}

/// A hook that runs once.
pub(super) struct Script {
    /// The script, and what else it runs.
    pub(super) paths: Vec<ManifestPath>,
    pub(super) needs_a_shell: bool,
}

/// What the other tool knows of this machine. None of it syncs.
#[derive(Default)]
pub(super) struct OwnSettings {
    pub(super) tags: Vec<String>,
    pub(super) data: Fields,
    pub(super) secret_command: Option<String>,
}

#[derive(Default)]
pub(super) struct Plan {
    pub(super) items: Vec<Item>,
    /// The links that must first become real files and folders.
    pub(super) unfolding: Unfolding,
    /// The folders that are tighter than usual, for the machines that have yet to get them.
    pub(super) private_folders: BTreeMap<ManifestPath, Mode>,
    pub(super) mirrors: BTreeSet<ManifestPath>,
    /// What the mirrors are not to pick up: patterns, and paths.
    pub(super) excluded: Vec<String>,
    pub(super) released: BTreeSet<ManifestPath>,
    /// In the order in which they run.
    pub(super) scripts: Vec<Script>,
    pub(super) shared_data: Fields,
    pub(super) own: OwnSettings,
    /// How other machines will know the tool's links and settings.
    pub(super) old_tool: Option<OldTool>,
    pub(super) history: Option<History>,
    pub(super) tally: Tally,
}

impl Plan {
    /// The manifest's path for a place, or else a remark on it.
    pub(super) fn path_of(&mut self, workspace: &Workspace, place: &Path) -> Option<ManifestPath> {
        let remark = |error: Error| {
            self.tally.remark(place.display(), Remark::Unusable, Some(error.to_string()))
        };
        workspace.manifest_path(place).map_err(remark).ok()
    }

    /// Says something of a place, which may be one of the other tool's own files.
    pub(super) fn remark(
        &mut self,
        workspace: &Workspace,
        place: &Path,
        remark: Remark,
        detail: Option<String>,
    ) {
        let path = workspace.manifest_path(place);
        self.tally.remark(
            path.map_or(place.display().to_string(), |it| it.to_string()),
            remark,
            detail,
        );
    }

    /// Plans to put what a link leads to in its place, and returns the files and links of that.
    pub(super) fn unfold(
        &mut self,
        workspace: &Workspace,
        source: &Path,
        link: &ManifestPath,
    ) -> Result<Vec<ManifestPath>> {
        let unfolded = self.unfolding.add(source, link)?;
        for place in unfolded.left_out {
            self.remark(workspace, &place, Remark::NotAFile, None);
        }
        Ok(unfolded.leaves)
    }
}

/// The children of a folder, in order.
pub(super) fn children(folder: &Path) -> Result<Vec<PathBuf>> {
    let paths = folder.read_dir().and_then(|children| {
        children.map(|child| Ok(child?.path())).collect::<std::io::Result<BTreeSet<_>>>()
    });
    paths.map(Vec::from_iter).doing("list", folder)
}

/// `$XDG_DATA_HOME`.
pub(super) fn data_folder(workspace: &Workspace) -> PathBuf {
    let context = &workspace.context;
    let given =
        (context.variable)("XDG_DATA_HOME").map(PathBuf::from).filter(|it| it.is_absolute());
    given.unwrap_or_else(|| context.home.join(".local/share"))
}

/// The data that stands for the variables of the environment which a template reads.
pub(super) fn variables_as_data(workspace: &Workspace, names: &BTreeSet<String>) -> Fields {
    let value = |name: &String| {
        Some((format!("env_{name}"), Value::Text((workspace.context.variable)(name)?)))
    };
    names.iter().filter_map(value).collect()
}
