//! What a chezmoi source folder holds, by kind.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use super::{
    names::{Name, TEMPLATE},
    settings::{FORMATS, read_fields},
};
use crate::{
    disk,
    garden::commands::import::{go::Private, plan::children, remarks::Remark},
    model::{Error, Fields, Result, data, limits},
    platform::Stat,
};

/// Its scripts have no folder of their own among the targets.
pub(super) const SCRIPTS: &str = ".chezmoiscripts";
/// A link in the source may lead back to a folder above it.
const DEEPEST_FOLDER: usize = 64;

/// A source file or folder.
pub(super) struct Listed {
    pub(super) source: PathBuf,
    /// From the root.
    pub(super) target: String,
    pub(super) name: Name,
}

#[derive(Default)]
pub(super) struct Listing {
    pub(super) files: Vec<Listed>,
    pub(super) folders: Vec<Listed>,
    /// Each with the target folder that it is for.
    pub(super) ignore_files: Vec<(String, PathBuf)>,
    pub(super) externals: Vec<(String, PathBuf)>,
    pub(super) data: Fields,
    /// The data of the files that are private.
    pub(super) private_data: Fields,
    pub(super) private: Private,
    pub(super) named: BTreeMap<String, String>,
    pub(super) left: Vec<(PathBuf, Remark)>,
}

impl Listing {
    pub(super) fn add_folder(&mut self, folder: &Path, target: &str) -> Result<()> {
        for source in children(folder)? {
            let Some(spelled) = source.file_name().and_then(|name| name.to_str()) else {
                self.left.push((source, Remark::NotAFile));
                continue;
            };
            if spelled.starts_with('.') && spelled != SCRIPTS {
                self.add_special(&source, spelled, target)?;
                continue;
            }
            let name = Name::read(spelled, source.is_dir());
            let target = format!("{target}/{}", name.target).trim_start_matches('/').to_owned();
            if !name.is_usable()
                || !source.is_dir() && !source.is_file()
                || target.matches('/').count() > DEEPEST_FOLDER
            {
                self.left.push((source, Remark::NotAFile));
            } else if name.has("remove_") {
                self.left.push((source, Remark::Removes));
            } else if name.has("external_") {
                self.add_as_they_are(&source, &target)?;
            } else if source.is_dir() {
                self.add_folder(&source, &target)?;
                self.folders.push(Listed { source, target, name });
            } else {
                self.files.push(Listed { source, target, name });
            }
        }
        Ok(())
    }

    /// In an `external_` folder, a name means nothing but itself.
    fn add_as_they_are(&mut self, folder: &Path, target: &str) -> Result<()> {
        for (within, source) in files_beneath(folder)? {
            let is_executable =
                Stat::of_path(&source).is_ok_and(|it| it.mode().bits() & 0o100 != 0);
            let name = Name::read(
                if is_executable { "empty_executable_file" } else { "empty_file" },
                false,
            );
            self.files.push(Listed { source, target: format!("{target}/{within}"), name });
        }
        Ok(())
    }

    fn add_special(&mut self, source: &Path, spelled: &str, target: &str) -> Result<()> {
        let spelled = spelled.strip_suffix(TEMPLATE).unwrap_or(spelled);
        let has_a_format = |file: &Path| {
            file.extension().is_some_and(|it| FORMATS.iter().any(|format| it == *format))
        };
        match spelled.strip_prefix(".chezmoi").unwrap_or("").split('.').next() {
            Some("ignore") => self.ignore_files.push((target.into(), source.into())),
            Some("remove") => self.left.push((source.into(), Remark::Removes)),
            Some("external" | "externals") => {
                self.left.push((source.into(), Remark::External));
                self.externals
                    .extend(files_beneath(source)?.into_values().map(|file| (target.into(), file)));
            }
            Some("data") => {
                for file in files_beneath(source)?.values().filter(|file| has_a_format(file)) {
                    let data = if self.private.covers(file) {
                        &mut self.private_data
                    } else {
                        &mut self.data
                    };
                    data::join(data, read_fields(file)?);
                }
            }
            Some("templates") => {
                for (name, file) in
                    files_beneath(source)?.into_iter().filter(|it| !self.private.covers(&it.1))
                {
                    self.named.extend(read_source(&file).ok().map(|source| (name, source)));
                }
            }
            _ => {}
        }
        Ok(())
    }
}

/// A file, or the files beneath a folder, by their names within it.
fn files_beneath(start: &Path) -> Result<BTreeMap<String, PathBuf>> {
    let mut files = BTreeMap::new();
    let mut places = vec![start.to_owned()];
    while let Some(place) = places.pop() {
        if place.is_file() {
            let within = place.strip_prefix(start).ok().and_then(Path::to_str).map(String::from);
            files.extend(within.map(|name| (name, place)));
        } else if place.is_dir()
            && (place == start || !place.is_symlink())
            && !place.ends_with(".git")
        {
            places.extend(children(&place)?);
        }
    }
    Ok(files)
}

/// A template's text, byte for byte.
pub(super) fn read_source(file: &Path) -> Result<String> {
    let bytes = disk::read_if_present(file, limits::TEXT_BYTES)?.unwrap_or_default();
    String::from_utf8(bytes).map_err(|_| Error::invalid("it is not UTF-8 text", "convert it"))
}
