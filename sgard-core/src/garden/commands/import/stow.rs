//! What stow has linked. Each link becomes the real file or folder that it pointed to.

use std::path::{Path, PathBuf};

use super::plan::{Plan, children};
use crate::{
    disk::real_path,
    model::{IoContext, Mode, Result, is_reserved},
    platform::Stat,
    worktree::Payload,
};

pub(super) fn plan(source: &Path, root: &Path) -> Result<Plan> {
    // Stow links into the folder above its own unless it is told another, which is mostly home.
    let plan_package = |package: &Path| -> Result<Option<Plan>> {
        let above = package.ancestors().nth(2).filter(|above| above.starts_with(real_path(root)));
        for target in [root].into_iter().chain(above) {
            let mut plan = Plan::default();
            follow(package, target, &mut plan)?;
            if !plan.to_make.is_empty() {
                return Ok(Some(plan));
            }
        }
        Ok(None)
    };
    if let Some(plan) = plan_package(source)? {
        return Ok(plan);
    }
    let mut all = Plan::default();
    for package in
        children(source)?.iter().filter(|package| package.is_dir() && !is_ignored(package))
    {
        match plan_package(package)? {
            Some(plan) => {
                all.to_make.extend(plan.to_make);
                all.not_carried.extend(plan.not_carried);
            }
            None => {
                all.leave(package, "the package is not stowed here", "stow it, then import again")
            }
        }
    }
    Ok(all)
}

fn is_ignored(path: &Path) -> bool {
    path.file_name().is_some_and(|name| is_reserved(name) || name == ".stow-local-ignore")
}

/// The places that a package's child may have been linked to: `--dotfiles` turns `dot-` into `.`.
fn places(child: &Path, target: &Path) -> Vec<PathBuf> {
    let name = child.file_name().unwrap_or_default();
    let dotted = name
        .to_str()
        .and_then(|name| name.strip_prefix("dot-"))
        .map(|rest| target.join(format!(".{rest}")));
    dotted.into_iter().chain([target.join(name)]).collect()
}

fn follow(folder: &Path, target: &Path, plan: &mut Plan) -> Result<()> {
    for child in children(folder)?.iter().filter(|child| !is_ignored(child)) {
        let places = places(child, target);
        let links_here = |place: &&PathBuf| {
            let pointed = place.read_link().map(|to| target.join(to));
            pointed.is_ok_and(|to| {
                to.file_name() == child.file_name()
                    && to.parent().and_then(|above| above.canonicalize().ok()).as_deref()
                        == Some(folder)
            })
        };
        if let Some(place) = places.iter().find(links_here) {
            unfold(child, place.clone(), child, plan)?;
        } else if let Some(place) =
            places.iter().find(|place| place.is_dir() && child.is_dir() && !child.is_symlink())
        {
            follow(child, place, plan)?;
        } else {
            plan.leave(child, "it is not stowed here", "stow it, then import again");
        }
    }
    Ok(())
}

/// `top` is what stow's link pointed to. A link that stays inside it means the same in the copy.
fn unfold(source: &Path, place: PathBuf, top: &Path, plan: &mut Plan) -> Result<()> {
    if let Ok(target) = source.read_link() {
        let elsewhere = source
            .canonicalize()
            .ok()
            .filter(|real| target.is_relative() && (source == top || !real.starts_with(top)));
        plan.to_make.push((place, Payload::Link(elsewhere.unwrap_or(target)), Mode::LINK));
    } else if source.is_dir() {
        plan.to_make.push((
            place.clone(),
            Payload::Folder,
            Stat::of_path(source).doing("read", source)?.mode(),
        ));
        for child in children(source)? {
            match child.file_name().filter(|name| !is_reserved(name)) {
                Some(name) => unfold(&child, place.join(name), top, plan)?,
                None => plan.leave(&child, "it belongs to git", "it stays in the stow folder"),
            }
        }
    } else {
        plan.copy(source, place, None)?;
    }
    Ok(())
}
