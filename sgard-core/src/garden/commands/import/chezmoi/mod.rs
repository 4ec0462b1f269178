//! What chezmoi manages, read from its source folder and this machine's configuration. The program
//! itself is not needed.

mod files;
mod folders;
mod ignore;
mod listing;
mod names;
mod rendering;
mod settings;

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use self::{
    files::FilePlanner,
    ignore::Ignores,
    listing::{Listed, Listing, read_source},
    names::{Name, TEMPLATE},
    settings::Configuration,
};
use super::{
    checkout::Checkout,
    condition::Condition,
    go::{Library, Manager, Private, Purpose, command_for, translate},
    history::{History, Origin},
    plan::{OwnSettings, Plan, data_folder},
    remarks::Remark,
};
use crate::{
    disk::{self, real_path},
    garden::{engine::OldTool, workspace::Workspace},
    model::{Code, Error, Result, data, label::Kind, variants::Stored},
};

pub(super) fn usual_source(workspace: &Workspace) -> Result<PathBuf> {
    let configured = Configuration::read(workspace)?.source_folder(&workspace.context.home);
    let source = configured.unwrap_or_else(|| data_folder(workspace).join("chezmoi"));
    if !source.is_dir() {
        let message = format!("chezmoi has no source at {}", source.display());
        return Err(Error::new(
            Code::NotFound,
            message,
            "name its folder, which `chezmoi source-path` prints",
        ));
    }
    Ok(source)
}

/// For a machine whose files come from another's import.
pub(super) fn own_settings(workspace: &Workspace) -> Result<OwnSettings> {
    match usual_source(workspace) {
        Ok(source) => plan(workspace, &real_path(&source)).map(|plan| plan.own),
        Err(_) => Ok(OwnSettings {
            data: Configuration::read(workspace)?.data(),
            ..OwnSettings::default()
        }),
    }
}

pub(super) fn plan(workspace: &Workspace, given: &Path) -> Result<Plan> {
    let inner = disk::read_text(&given.join(".chezmoiroot"))?.unwrap_or_default();
    let source = real_path(&given.join(inner.trim()));
    let checkout = Checkout::around(&workspace.context, given, &workspace.root)?;
    let private = match &checkout {
        Some(checkout) => Private(&checkout.encrypted()? | &checkout.ignored()?),
        None => Private::default(),
    };
    let mut listing = Listing { private: private.clone(), ..Listing::default() };
    listing.add_folder(&source, "")?;
    listing.files.sort_by_key(|file| {
        (!file.name.has("before_"), file.name.has("after_"), file.target.clone())
    });
    let configuration = Configuration::read(workspace)?;
    let mut plan = Plan { shared_data: listing.data.clone(), ..Plan::default() };
    plan.own.data = listing.private_data.clone();
    data::join(&mut plan.own.data, configuration.data());
    let mut library = Library {
        home: real_path(&workspace.root),
        host: workspace.context.hostname.split('.').next().unwrap_or_default().into(),
        machine_name: workspace.machine.name()?,
        work_tree: checkout.as_ref().map_or(given.into(), |it| real_path(&it.work_tree)),
        source,
        private,
        config_file: real_path(&configuration.file),
        named: listing.named.clone(),
        data: listing.data.clone(),
        secret_command: configuration.secret_command(),
        ..Library::default()
    };
    data::join(&mut library.data, plan.own.data.clone());
    for (place, remark) in &listing.left {
        plan.remark(workspace, place, *remark, None);
    }

    let ignores = read_ignores(workspace, &library, &listing, &mut plan);
    let wanted = wanted_files(workspace, &listing, ignores.as_ref(), &mut plan)?;
    note_plain_sources(workspace, &wanted, &mut library);
    library.has_several_managers = managers_of(&wanted, &library).len() > 1;
    let facts = rendering::facts(workspace, &library.data)?;
    let mut planner = FilePlanner {
        workspace,
        library: &library,
        facts: &facts,
        plan: &mut plan,
        managers: BTreeSet::new(),
    };
    for (listed, condition) in wanted {
        if let Err(error) = planner.add(listed, condition) {
            planner.plan.remark(
                workspace,
                &listed.source,
                Remark::Unusable,
                Some(error.message().into()),
            );
        }
    }
    plan.own.secret_command = command_for(&planner.managers);
    let ignores = ignores.unwrap_or_default();
    folders::plan_folders(workspace, &listing, &ignores, &mut plan)?;
    plan.old_tool =
        Some(OldTool::new(OldTool::CHEZMOI, workspace.manifest_path(&library.work_tree).ok()));
    plan.history = checkout.map(|checkout| history(workspace, checkout, library, ignores, &plan));
    Ok(plan)
}

/// `None` if one cannot be rendered, so that only the disk tells which files are for this machine.
fn read_ignores(
    workspace: &Workspace,
    library: &Library,
    listing: &Listing,
    plan: &mut Plan,
) -> Option<Ignores> {
    let mut ignores = Ignores::default();
    for (folder, file) in &listing.ignore_files {
        match read_source(file).and_then(|source| ignores.add(workspace, library, folder, &source))
        {
            Ok(true) => {}
            Ok(false) => plan.remark(workspace, file, Remark::DecidedHere, None),
            Err(error) => {
                plan.remark(workspace, file, Remark::Unusable, Some(error.message().into()));
                return None;
            }
        }
    }
    Some(ignores)
}

/// The files that some machine gets, each with those machines.
fn wanted_files<'a>(
    workspace: &Workspace,
    listing: &'a Listing,
    ignores: Option<&Ignores>,
    plan: &mut Plan,
) -> Result<Vec<(&'a Listed, Condition)>> {
    let this_machine =
        Condition::is(Kind::Name, &workspace.machine.name()?).unwrap_or_else(Condition::always);
    let mut wanted = Vec::new();
    for listed in &listing.files {
        let place = workspace.root.join(&listed.target);
        match ignores.and_then(|ignores| ignores.wanting(&listed.target)) {
            Some(condition) if condition.is_never() => {}
            Some(condition) => wanted.push((listed, condition)),
            None if place.symlink_metadata().is_ok() => wanted.push((listed, this_machine.clone())),
            None => plan.remark(workspace, &listed.source, Remark::NotHere, None),
        }
    }
    Ok(wanted)
}

/// A template that includes one of these then includes the tracked file, and so follows its edits.
fn note_plain_sources(
    workspace: &Workspace,
    wanted: &[(&Listed, Condition)],
    library: &mut Library,
) {
    let marks = [TEMPLATE, "encrypted_", "create_", "modify_", "run_", "symlink_"];
    for (listed, _) in wanted.iter().filter(|(it, _)| !marks.iter().any(|mark| it.name.has(mark))) {
        let live = workspace.root.join(&listed.target);
        let is_the_same = |source: String| {
            !source.trim().is_empty()
                && (!live.exists()
                    || live.is_file() && read_source(&live).is_ok_and(|it| it == source))
        };
        if let Ok(path) = workspace.manifest_path(&live)
            && !live.is_symlink()
            && !library.private.covers(&listed.source)
            && read_source(&listed.source).is_ok_and(is_the_same)
        {
            library.plain.insert(real_path(&listed.source), path);
        }
    }
}

fn managers_of(wanted: &[(&Listed, Condition)], library: &Library) -> BTreeSet<Manager> {
    let templates =
        wanted.iter().filter(|(it, _)| it.name.has(TEMPLATE) && !it.name.has("encrypted_"));
    let sources = templates.flat_map(|(listed, _)| read_source(&listed.source));
    sources.flat_map(|source| translate(&source, library, Purpose::Tracked).managers).collect()
}

fn history(
    workspace: &Workspace,
    checkout: Checkout,
    library: Library,
    ignores: Ignores,
    plan: &Plan,
) -> History {
    let inner = library.source.strip_prefix(&library.work_tree).unwrap_or(Path::new("")).to_owned();
    let root = workspace.root.clone();
    let imported: BTreeSet<PathBuf> =
        plan.items.iter().map(|item| item.path.relative().into()).collect();
    let origin_of = move |name: &Path| {
        // The sources may once have lain at the top, before there was a `.chezmoiroot`.
        let (target, name) = Name::of_path(name.strip_prefix(&inner).unwrap_or(name))?;
        let spelled = target.to_str()?;
        let was_a_dotfile =
            spelled.starts_with('.') && ignores.wanting(spelled).is_some_and(|it| !it.is_never());
        let is_a_file = ["encrypted_", "modify_", "remove_", "run_", "symlink_"]
            .iter()
            .all(|mark| !name.has(mark));
        let origin = Origin {
            place: root.join(&target),
            mode: Some(name.mode()),
            is_converted: name.has(TEMPLATE),
        };
        (is_a_file && (was_a_dotfile || imported.contains(&target))).then_some(origin)
    };
    History::new(checkout, origin_of).converting(move |sources| {
        let source = std::str::from_utf8(sources.values().next()?).ok()?;
        Some(Stored {
            text: translate(source, &library, Purpose::Standalone).source,
            is_template: true,
        })
    })
}
