//! What stow has linked. Each link becomes the real file or folder that it pointed to, and a folder
//! that was linked whole is mirrored.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use super::{
    checkout::Checkout,
    history::{History, Origin},
    plan::{Item, Plan, Source, children},
    remarks::Remark,
};
use crate::{
    disk::{parent_of, real_path},
    garden::{engine::OldTool, workspace::Workspace},
    model::{Mode, Result, is_reserved},
    worktree::literal_pattern,
};

/// What is in a package: the links that lead there, each with its place, and what has none.
#[derive(Default)]
struct Stowed {
    links: Vec<(PathBuf, PathBuf)>,
    /// The package's folders that are real ones in the target too.
    folders: Vec<(PathBuf, PathBuf)>,
    unlinked: Vec<PathBuf>,
}

pub(super) fn plan(workspace: &Workspace, source: &Path) -> Result<Plan> {
    let mut plan = Plan::default();
    let mut packages =
        Vec::from_iter(stowed(source, &workspace.root)?.map(|it| (source.to_owned(), it)));
    let is_one_package = !packages.is_empty();
    for package in
        children(source)?.into_iter().filter(|it| !is_one_package && it.is_dir() && !is_ignored(it))
    {
        match stowed(&package, &workspace.root)? {
            Some(stowed) => packages.push((package, stowed)),
            None => plan.remark(workspace, &package, Remark::NotStowed, None),
        }
    }
    let checkout = Checkout::around(&workspace.context, source, &workspace.root)?;
    let [encrypted, ignored] = match &checkout {
        Some(checkout) => [checkout.encrypted()?, checkout.ignored()?],
        None => Default::default(),
    };
    for (_, stowed) in &packages {
        for child in &stowed.unlinked {
            plan.remark(workspace, child, Remark::NotStowed, None);
        }
        for (child, place) in &stowed.links {
            if child.ancestors().any(|it| ignored.contains(it)) {
                plan.remark(workspace, place, Remark::Ignored, None);
                continue;
            }
            plan_link(workspace, [child, place], [&encrypted, &ignored], &mut plan)?;
            // The folder leaves the ignore files above it behind.
            if let (Some(checkout), Ok(folder)) = (&checkout, workspace.manifest_path(place))
                && plan.mirrors.contains(&folder)
            {
                let within = |name| format!("{}/**/{name}", literal_pattern(&folder));
                plan.excluded.extend(checkout.patterns_above(child)?.into_iter().map(within));
            }
        }
    }
    let folder = if is_one_package { parent_of(source) } else { source };
    let names = packages.iter().filter_map(|(package, _)| package.file_name()?.to_str());
    let mut old_tool = OldTool::new(OldTool::STOW, workspace.manifest_path(folder).ok());
    old_tool.packages = names.map(String::from).collect();
    plan.old_tool = Some(old_tool);

    // A file of any time lay beneath one of these, the longest first.
    let mut places: Vec<_> =
        packages.into_iter().flat_map(|(_, it)| [it.links, it.folders].concat()).collect();
    places.sort_by(|a, b| b.cmp(a));
    plan.history = checkout.map(|checkout| {
        let work_tree = real_path(&checkout.work_tree);
        History::new(checkout, move |name| {
            let source = work_tree.join(name);
            places.iter().find_map(|(child, place)| {
                let rest = source.strip_prefix(child).ok()?;
                Some(Origin::plain(place.components().chain(rest.components()).collect()))
            })
        })
    });
    Ok(plan)
}

fn plan_link(
    workspace: &Workspace,
    [child, place]: [&PathBuf; 2],
    [encrypted, ignored]: [&BTreeSet<PathBuf>; 2],
    plan: &mut Plan,
) -> Result<()> {
    let Some(link) = plan.path_of(workspace, place) else { return Ok(()) };
    let is_folded = child.is_dir() && !child.is_symlink();
    for path in plan.unfold(workspace, child, &link)? {
        let source = child.join(path.as_str()[link.as_str().len()..].trim_start_matches('/'));
        let left_out = source.ancestors().find(|it| ignored.contains(*it));
        match left_out.and_then(|it| it.strip_prefix(child).ok()) {
            // What a program has put into the folder stays there, and as untracked as it was.
            Some(rest) => plan.released.extend(workspace.manifest_path(&place.join(rest))),
            None => plan.items.push(Item {
                is_encrypted: encrypted.contains(&source),
                ..Item::new(path, Source::Live, Mode::FILE)
            }),
        }
    }
    if is_folded {
        plan.mirrors.insert(link);
    }
    Ok(())
}

/// Stow links into the folder above its own unless it is told another, which is mostly home.
fn stowed(package: &Path, root: &Path) -> Result<Option<Stowed>> {
    let above = package.ancestors().nth(2).filter(|above| above.starts_with(real_path(root)));
    for target in [root].into_iter().chain(above) {
        let mut stowed = Stowed::default();
        follow(package, target, &mut stowed)?;
        if !stowed.links.is_empty() {
            return Ok(Some(stowed));
        }
    }
    Ok(None)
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

fn follow(folder: &Path, target: &Path, stowed: &mut Stowed) -> Result<()> {
    stowed.folders.push((folder.into(), target.into()));
    for child in children(folder)?.into_iter().filter(|child| !is_ignored(child)) {
        let places = places(&child, target);
        let links_here = |place: &&PathBuf| {
            let pointed = place.read_link().map(|to| target.join(to));
            pointed.is_ok_and(|to| {
                to.file_name() == child.file_name()
                    && to.parent().and_then(|above| above.canonicalize().ok()).as_deref()
                        == Some(folder)
            })
        };
        if let Some(place) = places.iter().find(links_here) {
            stowed.links.push((child, place.clone()));
        } else if let Some(place) =
            places.iter().find(|place| place.is_dir() && child.is_dir() && !child.is_symlink())
        {
            follow(&child, place, stowed)?;
        } else {
            stowed.unlinked.push(child);
        }
    }
    Ok(())
}
