//! chezmoi's folders: the private ones, the empty ones, and the exact ones, which become mirrors.

use super::{
    ignore::Ignores,
    listing::{Listed, Listing, SCRIPTS},
};
use crate::{
    disk,
    garden::{
        commands::import::{
            plan::{Item, Plan, Source},
            remarks::Remark,
        },
        workspace::Workspace,
    },
    model::{ManifestPath, Mode, Result},
};

pub(super) fn plan_folders(
    workspace: &Workspace,
    listing: &Listing,
    ignores: &Ignores,
    plan: &mut Plan,
) -> Result<()> {
    let all_targets = || listing.files.iter().chain(&listing.folders).map(|it| it.target.as_str());
    let mut exact = Vec::new();
    for Listed { target, name, .. } in
        listing.folders.iter().filter(|it| !it.target.starts_with(SCRIPTS))
    {
        let condition = ignores.wanting(target).filter(|it| !it.is_never());
        let (Some(condition), Ok(path)) =
            (condition, format!("~/{target}").parse::<ManifestPath>())
        else {
            continue;
        };
        let is_here_otherwise =
            workspace.stat(&path).is_some_and(|stat| stat.mode() != name.mode());
        if name.mode() != Mode::FOLDER && !is_here_otherwise {
            plan.private_folders.insert(path.clone(), name.mode());
        }
        if name.has("exact_") && !is_downloaded(listing, target) {
            exact.push(path.clone());
        }
        if !all_targets().any(|other| other.starts_with(&format!("{target}/"))) {
            let mode = workspace.stat(&path).map_or(name.mode(), |stat| stat.mode());
            plan.items.push(Item { condition, ..Item::new(path, Source::Folder, mode) });
        }
    }
    for path in &exact {
        plan.tally.remark(path, Remark::Exact, None);
        plan.mirrors.insert(path.clone());
        release_the_rest(workspace, path, &exact, plan)?;
        let is_about_it = |pattern: &&str| {
            pattern.starts_with("**") || format!("~/{pattern}").starts_with(&format!("{path}/"))
        };
        let patterns = ignores.patterns().filter(is_about_it);
        plan.excluded.extend(patterns.map(|it| {
            if it.starts_with("**") { format!("{path}/{it}") } else { format!("~/{it}") }
        }));
    }
    Ok(())
}

/// Whether an external fills the folder, or one above it. Its file is a template, so it is only searched.
fn is_downloaded(listing: &Listing, target: &str) -> bool {
    listing.externals.iter().any(|(folder, file)| {
        let within = target.strip_prefix(&**folder).unwrap_or(target).trim_start_matches('/');
        let text = disk::read_text(file).ok().flatten().unwrap_or_default();
        let mut keys = text
            .lines()
            .map(|line| line.trim().trim_matches(['[', ']', '"', '\'', ':', '{', ' ', '/']));
        keys.any(|key| within == key || !key.is_empty() && within.starts_with(&format!("{key}/")))
    })
}

/// Keeps a mirror from picking up what chezmoi did not hold whole: what it ignored or downloaded
/// there, and the new files of a folder that is not exact itself.
fn release_the_rest(
    workspace: &Workspace,
    folder: &ManifestPath,
    exact: &[ManifestPath],
    plan: &mut Plan,
) -> Result<()> {
    let planned =
        plan.items.iter().map(|item| &item.path).filter(|path| path.is_within(folder.as_str()));
    let planned: Vec<ManifestPath> = planned.cloned().collect();
    let planned_folders = planned
        .iter()
        .flat_map(ManifestPath::ancestors)
        .filter_map(|it| it.parse::<ManifestPath>().ok());
    let mut children: Vec<ManifestPath> =
        planned_folders.filter(|it| it.split().0 == folder.as_str()).collect();
    if workspace.has_folder(folder) {
        children.extend(
            disk::list(&workspace.place(folder)?)?.iter().flat_map(|name| folder.join(name)),
        );
    }
    children.sort();
    children.dedup();
    for child in children
        .into_iter()
        .filter(|it| !planned.contains(it) && !exact.contains(it) && !plan.mirrors.contains(it))
        .collect::<Vec<_>>()
    {
        if exact.iter().any(|inner| inner.is_within(child.as_str())) {
            release_the_rest(workspace, &child, exact, plan)?;
        } else {
            plan.released.insert(child);
        }
    }
    Ok(())
}
