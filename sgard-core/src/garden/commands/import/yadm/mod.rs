//! What yadm manages: the files of its repository, its alternates and templates, its list of files to
//! encrypt and its bootstrap. The program itself is not needed.

mod alternates;
mod encrypt_list;
mod template;

use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
};

use self::alternates::{Alternate, Combined, WSL, as_name, combine};
use super::{
    checkout::{Checkout, Listed},
    condition::Condition,
    git::{is_an_alternate, live_item},
    go::seems_secret,
    history::{History, Origin},
    plan::{Item, OwnSettings, Plan, Script, Source, Template, data_folder},
    remarks::Remark,
};
use crate::{
    disk,
    garden::{engine::OldTool, workspace::Workspace},
    model::{Code, Error, Mode, Result, Value, limits},
    platform::{Stat, kernel_release},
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
        planner.add(alternates);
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

struct AlternatesPlanner<'a> {
    workspace: &'a Workspace,
    work_tree: &'a Path,
    class: &'a str,
    secrets: &'a BTreeSet<PathBuf>,
    by_target: &'a BTreeMap<PathBuf, Vec<Alternate>>,
    plan: &'a mut Plan,
}

impl AlternatesPlanner<'_> {
    /// Each of yadm's links becomes a copy of the alternate that it leads to.
    fn unfold_links(&mut self) -> Result<()> {
        let links: BTreeSet<&PathBuf> =
            self.by_target.values().flatten().map(|it| &it.link).collect();
        for place in links.into_iter().map(|link| self.work_tree.join(link)) {
            let Some(target) = place.read_link().ok().filter(|target| is_an_alternate(target))
            else {
                continue;
            };
            let alternate = disk::parent_of(&place).join(target);
            if alternate.symlink_metadata().is_ok()
                && let Some(path) = self.plan.path_of(self.workspace, &place)
            {
                self.plan.unfold(self.workspace, &alternate, &path)?;
            }
        }
        Ok(())
    }

    /// The machines that have any of a path's alternates. In a folder of alternates, a machine whose
    /// own folder lacks the file does not get another's.
    fn condition_of(&self, alternates: &[Alternate]) -> Option<Condition> {
        let mut condition = Condition::never();
        for alternate in alternates {
            let mut own = alternate.condition();
            let siblings = self
                .by_target
                .values()
                .flatten()
                .filter(|it| it.link == alternate.link && it.link != it.target);
            let outranks = |other: &&Alternate| {
                other.label.is_some()
                    && (alternate.label.is_none() || other.label < alternate.label)
            };
            for lacking in siblings
                .filter(outranks)
                .filter(|other| alternates.iter().all(|it| it.label != other.label))
            {
                own = own.and(&lacking.condition().not()?)?;
            }
            condition = condition.or(&own)?;
        }
        Some(condition)
    }

    fn add(&mut self, alternates: &[Alternate]) {
        let place_of = |alternate: &Alternate| self.work_tree.join(&alternate.name);
        let target = self.work_tree.join(&alternates[0].target);
        let Some(path) = self.plan.path_of(self.workspace, &target) else { return };
        let mode = Stat::of_path(&place_of(&alternates[0])).map_or(Mode::FILE, |stat| stat.mode());
        let mut item = Item::new(path, Source::Live, mode);
        item.condition = self.condition_of(alternates).unwrap_or_else(Condition::always);
        item.is_encrypted = alternates
            .iter()
            .map(place_of)
            .chain([target.clone()])
            .any(|it| self.secrets.contains(&it));
        let read = |name: &Path| {
            let place = self.work_tree.join(name);
            // A file that yadm encrypts, or does not have, must not get into a source in the clear.
            let is_shareable = item.is_encrypted
                || !self.secrets.contains(&place)
                    && self.plan.items.iter().any(|it| {
                        self.workspace.manifest_path(&place).is_ok_and(|path| it.path == path)
                    })
                || is_an_alternate(name);
            let bytes = (is_shareable && place.is_file() && !place.is_symlink())
                .then(|| disk::read_if_present(&place, limits::TEXT_BYTES).ok())???;
            String::from_utf8(bytes).ok().filter(|text| !text.contains('\0'))
        };
        let needs_variants = alternates.len() > 1 || alternates[0].processor.is_some();
        match combine(alternates, self.class, &read).filter(|_| needs_variants) {
            Some(combined) => item.source = self.source_of(combined, alternates),
            None => self.take_one_of(alternates, &target, &mut item),
        }
        // yadm may have been told that this is another machine, by `local.os` or the like.
        let facts = self.workspace.machine.inputs_without_data().map(|mut inputs| {
            inputs.tags.extend(self.plan.own.tags.clone());
            crate::template::Facts::new(inputs.into(), self.workspace.lookup())
        });
        let is_linked = target.canonicalize().is_ok_and(|real| is_an_alternate(&real));
        if let (true, Ok(facts), Ok(name)) = (is_linked, facts, self.workspace.machine.name())
            && !item.condition.holds(|label| facts.has_label(label))
            && let Some(widened) = Condition::is(crate::model::label::Kind::Name, &name)
                .and_then(|it| it.or(&item.condition))
        {
            item.condition = widened;
        }
        self.plan.items.push(item);
    }

    fn source_of(
        &mut self,
        Combined { mut variants, translated, unreachable }: Combined,
        alternates: &[Alternate],
    ) -> Source {
        for name in unreachable {
            let why = "another outranks it on every machine".into();
            self.plan.remark(
                self.workspace,
                &self.work_tree.join(name),
                Remark::UnusableAlternate,
                Some(why),
            );
        }
        // The entry's own label says all there is to say of a single one.
        if alternates.len() == 1
            && let Some((_, body)) = variants.by_label.pop_first()
        {
            variants.default = Some(body);
        }
        let source = match &variants.default {
            Some(only) if variants.by_label.is_empty() => only.source().into(),
            _ => variants.stored().text,
        };
        let Some(translated) = translated else {
            return Source::Variants(Template { source, ..Template::default() });
        };
        for name in &translated.variables {
            let value = (self.workspace.context.variable)(name);
            self.plan
                .own
                .data
                .extend(value.map(|value| (format!("env_{name}"), Value::Text(value))));
        }
        // What could not be translated is a program, or includes a file that yadm does not share.
        let may_hold_a_secret = !translated.gaps.is_empty()
            || translated.variables.iter().any(|name| seems_secret(name));
        Source::Template(Template {
            source,
            gaps: translated.gaps,
            may_hold_a_secret,
            is_translated: true,
            ..Template::default()
        })
    }

    /// For one alternate, or for several that are not all text: the one that is in use here, or else the
    /// least specific.
    fn take_one_of(&mut self, alternates: &[Alternate], target: &Path, item: &mut Item) {
        let place_of = |alternate: &Alternate| self.work_tree.join(&alternate.name);
        let is_in_use = |it: &&Alternate| {
            target
                .canonicalize()
                .is_ok_and(|real| place_of(it).canonicalize().is_ok_and(|own| own == real))
        };
        let least_specific = alternates.iter().max_by_key(|it| (it.label.is_none(), &it.label));
        let Some(taken) = alternates.iter().find(is_in_use).or(least_specific) else { return };
        let place = place_of(taken);
        item.source = match place.read_link() {
            Ok(link) => Source::Link(link.to_string_lossy().into()),
            Err(_) if taken.processor.is_some() => Source::Live,
            Err(_) => Source::File(place),
        };
        let mut condition = Some(taken.condition());
        for other in alternates.iter().filter(|it| it.name != taken.name) {
            if other.label.is_some() && (taken.label.is_none() || other.label < taken.label) {
                condition = condition.and_then(|it| it.and(&other.condition().not()?));
            }
            let why = "a link or a binary file has one version only".into();
            self.plan.remark(
                self.workspace,
                &place_of(other),
                Remark::UnusableAlternate,
                Some(why),
            );
        }
        item.condition =
            condition.and_then(|it| it.and(&item.condition)).unwrap_or(taken.condition());
    }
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
        let mut variants = combine(&alternates, &class, &read)?.variants;
        if alternates.len() == 1
            && let Some((_, body)) = variants.by_label.pop_first()
        {
            variants.default = Some(body);
        }
        Some(variants.stored())
    })
}
