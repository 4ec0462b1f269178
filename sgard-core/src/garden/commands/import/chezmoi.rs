//! What chezmoi manages, read from the names in its source folder. A file that is in its place
//! is tracked as it is there; one that is not is made from its source.

use std::path::Path;

use super::plan::{Plan, children};
use crate::{
    disk,
    model::{Mode, Result},
    worktree::Payload,
};

/// In the order in which they stand in a name.
const PREFIXES: [&str; 13] = [
    "create_",
    "modify_",
    "remove_",
    "run_",
    "symlink_",
    "external_",
    "exact_",
    "encrypted_",
    "private_",
    "readonly_",
    "empty_",
    "executable_",
    "dot_",
];

/// The sources that sgard has no counterpart for, each with why and what to do.
const NOT_CARRIED: [(&str, &str, &str); 6] = [
    ("run_", "it is a script", "make it a hook, with `sg hook add`"),
    ("modify_", "it is a script that edits a file", "track that file with `sg add`"),
    ("remove_", "it removes a file", "use `sg remove --delete`"),
    ("external_", "it is an external folder", "track its files with `sg add`"),
    (
        "encrypted_",
        "it is encrypted with chezmoi's key",
        "track the file that chezmoi wrote, with `sg add --encrypt`",
    ),
    (
        ".tmpl",
        "it is a Go template",
        "rewrite the file that chezmoi wrote as a Jinja template, then `sg add --template` it",
    ),
];

/// A source's name, taken apart.
struct Name {
    target: String,
    marks: Vec<&'static str>,
    is_folder: bool,
}

impl Name {
    fn read(mut name: &str, is_folder: bool) -> Self {
        let mut marks = Vec::new();
        for prefix in PREFIXES {
            if let Some(rest) = name.strip_prefix(prefix) {
                marks.push(prefix);
                name = rest;
            }
        }
        name = name.strip_prefix("literal_").filter(|_| !marks.contains(&"dot_")).unwrap_or(name);
        if !is_folder {
            if name.ends_with(".tmpl") {
                marks.push(".tmpl");
            }
            name = name.strip_suffix(".literal").unwrap_or(name);
        }
        Self {
            target: if marks.contains(&"dot_") { format!(".{name}") } else { name.into() },
            marks,
            is_folder,
        }
    }

    fn mode(&self) -> Mode {
        let mask_for = |mark, bits: u32| if self.marks.contains(&mark) { bits } else { 0o777 };
        let usual =
            if self.is_folder || self.marks.contains(&"executable_") { 0o755 } else { 0o644 };
        Mode::from_disk(usual & mask_for("private_", 0o700) & mask_for("readonly_", 0o555))
    }
}

/// What to do about a source whose file is not on this machine.
#[derive(Clone, Copy, PartialEq, Eq)]
enum IfAbsent {
    Make,
    Leave,
}

pub(super) fn plan(source: &Path, root: &Path) -> Result<Plan> {
    let inner = disk::read_text(&source.join(".chezmoiroot"))?.unwrap_or_default();
    let mut plan = Plan::default();
    follow(&source.join(inner.trim()), root, IfAbsent::Make, &mut plan)?;
    Ok(plan)
}

fn follow(folder: &Path, target: &Path, mut if_absent: IfAbsent, plan: &mut Plan) -> Result<()> {
    // An ignore file is a template, and may say that an absent file is not meant for this machine.
    if if_absent == IfAbsent::Make
        && [".chezmoiignore", ".chezmoiignore.tmpl"].iter().any(|name| folder.join(name).exists())
    {
        if_absent = IfAbsent::Leave;
    }
    for source in children(folder)? {
        let Some(spelled) = source.file_name().and_then(|name| name.to_str()) else {
            plan.leave(&source, "its name is not UTF-8", "rename it");
            continue;
        };
        if spelled.starts_with(".chezmoi") {
            plan.leave(
                &source,
                "it is one of chezmoi's own settings or scripts",
                "see `sg exclude`, `sg target`, `sg config` and `sg hook`",
            );
        }
        let name = Name::read(spelled, source.is_dir());
        let place = target.join(&name.target);
        let is_there = place.symlink_metadata().is_ok();
        if spelled.starts_with('.') || matches!(&*name.target, "" | "." | "..") {
            continue;
        } else if let Some((_, why, hint)) =
            NOT_CARRIED.iter().find(|(mark, ..)| name.marks.contains(mark))
        {
            plan.leave(&source, why, hint);
        } else if name.is_folder {
            if !is_there && if_absent == IfAbsent::Make {
                plan.to_make.push((place.clone(), Payload::Folder, name.mode()));
            }
            follow(&source, &place, if_absent, plan)?;
        } else if is_there && !place.symlink_metadata().is_ok_and(|found| found.is_dir()) {
            plan.present.push(place);
        } else if is_there || if_absent == IfAbsent::Leave {
            plan.leave(
                &source,
                "its file is not on this machine, and .chezmoiignore may mean that",
                "run `chezmoi apply`, then import again",
            );
        } else if name.marks.contains(&"symlink_") {
            let link = disk::read_text(&source)?.unwrap_or_default();
            if !link.trim().is_empty() {
                plan.to_make.push((place, Payload::Link(link.trim().into()), Mode::LINK));
            }
        } else if source.metadata().is_ok_and(|found| found.len() > 0)
            || name.marks.contains(&"empty_")
        {
            plan.copy(&source, place, Some(name.mode()))?;
        }
    }
    Ok(())
}
