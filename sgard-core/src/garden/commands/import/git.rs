//! What a git repository tracks.

use std::path::Path;

use super::{
    checkout::{Checkout, Listed},
    history::{History, Origin},
    plan::{Item, Plan, Source},
    remarks::Remark,
};
use crate::{
    disk::real_path,
    garden::workspace::Workspace,
    model::{Mode, Result},
};

pub(super) fn plan(workspace: &Workspace, source: &Path) -> Result<Plan> {
    let checkout = Checkout::open(&workspace.context, source, &workspace.root)?;
    let encrypted = checkout.encrypted()?;
    let mut plan = Plan::default();
    for listed in checkout.files()? {
        let place = checkout.work_tree.join(&listed.name);
        if is_an_alternate(&listed.name) {
            plan.remark(workspace, &place, Remark::Alternate, None);
        } else if let Some(item) = live_item(workspace, &checkout, &listed, &mut plan) {
            plan.items.push(Item { is_encrypted: encrypted.contains(&place), ..item });
        }
    }
    // A work tree that is the root, or holds it, was never meant to be tracked whole.
    if !real_path(&workspace.root).starts_with(real_path(&checkout.work_tree)) {
        plan.mirrors.extend(workspace.manifest_path(&checkout.work_tree));
    }
    let work_tree = checkout.work_tree.clone();
    plan.history = Some(History::new(checkout, move |name| {
        (!is_an_alternate(name)).then(|| Origin::plain(work_tree.join(name)))
    }));
    Ok(plan)
}

pub(super) fn is_an_alternate(name: &Path) -> bool {
    name.to_string_lossy().contains("##")
}

/// The item for a tracked file that is checked out. Anything else gets a remark.
pub(super) fn live_item(
    workspace: &Workspace,
    checkout: &Checkout,
    listed: &Listed,
    plan: &mut Plan,
) -> Option<Item> {
    let place = checkout.work_tree.join(&listed.name);
    if listed.is_submodule {
        plan.remark(workspace, &place, Remark::Submodule, None);
    } else if place.symlink_metadata().is_ok_and(|found| !found.is_dir()) {
        return Some(Item::new(plan.path_of(workspace, &place)?, Source::Live, Mode::FILE));
    } else {
        plan.remark(workspace, &place, Remark::NotHere, None);
    }
    None
}
