//! What yadm manages: the files of its repository, its alternates and templates, its list of files to
//! encrypt and its bootstrap. The program itself is not needed.

mod alternates;
mod encrypt_list;
mod labels;
mod planner;
mod template;

use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
};

use self::{
    alternates::{Alternate, combine},
    labels::{WSL, as_name},
    planner::AlternatesPlanner,
};
use super::{
    checkout::{Checkout, Listed},
    git::{is_an_alternate, live_item},
    history::{History, Origin},
    plan::{Item, OwnSettings, Plan, Script, data_folder},
    remarks::Remark,
};
use crate::{
    disk,
    garden::{engine::OldTool, workspace::Workspace},
    model::{Code, Error, Result, Value},
    platform::kernel_release,
};

pub(super) fn usual_source(workspace: &Workspace) -> Result<PathBuf> {
    let context = &workspace.context;
    // Where each of its major versions has kept it.
    let folders = [
        data_folder(workspace).join("yadm"),
        context.config_dir.join("yadm"),
        context.home.join(".yadm"),
    ];
    folders.iter().map(|folder| folder.join("repo.git")).find(|it| it.is_dir()).ok_or_else(|| {
        let message = format!("yadm has no repository in {}", folders[0].display());
        Error::new(Code::NotFound, message, "name it; `yadm introspect repo` prints its path")
    })
}

/// For a machine whose files come from another's import.
pub(super) fn own_settings(workspace: &Workspace) -> Result<OwnSettings> {
    usual_source(workspace)
        .map_or(Ok(OwnSettings::default()), |source| plan(workspace, &source).map(|plan| plan.own))
}

pub(super) fn plan(workspace: &Workspace, source: &Path) -> Result<Plan> {
    let checkout = Checkout::open(&workspace.context, source, &workspace.root)?;
    let mut plan = Plan { own: classes_of(&checkout), ..Plan::default() };
    let class = plan.own.data.get("class").map(Value::shown).unwrap_or_default();
    let own_folders =
        [workspace.context.config_dir.join("yadm"), workspace.context.home.join(".yadm")];
    let own_folder = own_folders.iter().find(|it| it.is_dir()).unwrap_or(&own_folders[0]);
    let list = disk::read_text(&own_folder.join("encrypt"))?.unwrap_or_default();
    let secrets = encrypt_list::listed_in(&list, &checkout.work_tree);
    let archive = disk::parent_of(&checkout.repository).join("archive");
    if secrets.is_empty() && archive.exists() {
        plan.tally.remark("yadm's archive", Remark::EncryptedAndAbsent, None);
    }
    let mut files = checkout.files()?;
    let tracked: BTreeSet<PathBuf> = files.iter().map(|it| it.name.clone()).collect();
    let untracked = secrets
        .iter()
        .flat_map(|it| it.strip_prefix(&checkout.work_tree))
        .filter(|it| !tracked.contains(*it));
    files.extend(untracked.map(|name| Listed { name: name.into(), is_submodule: false }));
    let secrets = &secrets | &checkout.encrypted()?;

    let mut by_target: BTreeMap<PathBuf, Vec<Alternate>> = BTreeMap::new();
    for listed in files.iter().filter(|it| is_an_alternate(&it.name)) {
        let place = checkout.work_tree.join(&listed.name);
        match Alternate::read(&listed.name) {
            _ if listed.is_submodule => plan.remark(workspace, &place, Remark::Submodule, None),
            _ if place.symlink_metadata().is_err() => {
                plan.remark(workspace, &place, Remark::NotHere, None)
            }
            Some(alternate) => {
                by_target.entry(alternate.target.clone()).or_default().push(alternate)
            }
            None => plan.remark(
                workspace,
                &place,
                Remark::UnusableAlternate,
                Some("its conditions are not understood".into()),
            ),
        }
    }
    for listed in
        files.iter().filter(|it| !is_an_alternate(&it.name) && !by_target.contains_key(&it.name))
    {
        let is_encrypted = secrets.contains(&checkout.work_tree.join(&listed.name));
        let is_yadms_link = by_target.values().flatten().any(|it| it.link == listed.name);
        let item =
            if is_yadms_link { None } else { live_item(workspace, &checkout, listed, &mut plan) };
        plan.items.extend(item.map(|item| Item { is_encrypted, ..item }));
    }
    let mut planner = AlternatesPlanner {
        workspace,
        work_tree: &checkout.work_tree,
        class: &class,
        secrets: &secrets,
        by_target: &by_target,
        plan: &mut plan,
    };
    planner.unfold_links()?;
    for alternates in by_target.values() {
        planner.add(alternates)?;
    }
    add_bootstrap(workspace, own_folder, &mut plan);
    plan.old_tool = Some(OldTool::new(OldTool::YADM, None));
    plan.history = Some(history(checkout, class));
    Ok(plan)
}

/// The classes become tags. They are data too, for the templates that print them as they were spelled.
fn classes_of(checkout: &Checkout) -> OwnSettings {
    // git fails if there is none.
    let listed =
        checkout.run(&["config", "--local", "--get-all", "local.class"]).unwrap_or_default();
    let listed = String::from_utf8_lossy(&listed);
    let classes: Vec<&str> = listed.lines().filter(|class| !class.trim().is_empty()).collect();
    let mut own = OwnSettings {
        tags: classes.iter().map(|class| as_name(class)).collect(),
        ..OwnSettings::default()
    };
    if let Some(last) = classes.last() {
        own.data.insert("class".into(), Value::text(last));
        own.data.insert("classes".into(), Value::texts(&classes));
    }
    if kernel_release().to_lowercase().contains("microsoft") {
        own.tags.push(WSL.into());
    }
    own
}

fn add_bootstrap(workspace: &Workspace, own_folder: &Path, plan: &mut Plan) {
    let Ok(script) = workspace.manifest_path(&own_folder.join("bootstrap")) else { return };
    if plan.items.iter().any(|item| item.path == script) {
        // By custom it runs what is in this folder.
        let parts = workspace
            .manifest_path(&own_folder.join("bootstrap.d"))
            .ok()
            .filter(|it| workspace.has_folder(it));
        plan.scripts.push(Script {
            paths: [script].into_iter().chain(parts).collect(),
            needs_a_shell: false,
        });
    }
}

fn history(checkout: Checkout, class: String) -> History {
    let work_tree = checkout.work_tree.clone();
    let origin_of = move |name: &Path| {
        if !is_an_alternate(name) {
            return Some(Origin::plain(work_tree.join(name)));
        }
        Some(Origin {
            is_converted: true,
            ..Origin::plain(work_tree.join(Alternate::read(name)?.target))
        })
    };
    History::new(checkout, origin_of).converting(move |sources| {
        let alternates: Vec<Alternate> =
            sources.keys().filter_map(|name| Alternate::read(name)).collect();
        let read = |name: &Path| String::from_utf8(sources.get(name)?.clone()).ok();
        Some(combine(&alternates, &class, &read)?.variants.stored())
    })
}
