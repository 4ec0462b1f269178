//! What each of chezmoi's source files becomes.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use super::{
    listing::{Listed, SCRIPTS, read_source},
    names::TEMPLATE,
    rendering::render,
};
use crate::{
    disk,
    garden::{
        commands::import::{
            carry,
            condition::Condition,
            go::{Library, Manager, Purpose, Translation, translate},
            plan::{Item, Plan, Script, Source, Template, variables_as_data},
            remarks::Remark,
        },
        workspace::Workspace,
    },
    model::{ManifestPath, Mode, Result, label::Kind},
    platform::{OS, Stat},
    template::Facts,
};

const WINDOWS_SCRIPTS: [&str; 3] = [".ps1", ".bat", ".cmd"];

pub(super) struct FilePlanner<'a> {
    pub(super) workspace: &'a Workspace,
    pub(super) library: &'a Library,
    pub(super) facts: &'a Facts,
    pub(super) plan: &'a mut Plan,
    pub(super) managers: BTreeSet<Manager>,
}

impl FilePlanner<'_> {
    pub(super) fn add(&mut self, listed: &Listed, condition: Condition) -> Result<()> {
        let Listed { source, target, name } = listed;
        let path = if name.has("run_") {
            self.script_path(target)?
        } else {
            format!("~/{target}").parse()?
        };
        let mut item =
            Item { condition, ..Item::new(path, Source::File(source.clone()), name.mode()) };
        item.is_encrypted = name.has("encrypted_") || self.library.private.covers(source);
        item.is_only_created = name.has("create_");
        if name.has("modify_") {
            self.plan.tally.remark(&item.path, Remark::Modifies, None);
            return Ok(());
        } else if name.has("symlink_") {
            return self.add_link(listed, item);
        } else if name.has("encrypted_") {
            item.source = Source::Live;
            if name.has(TEMPLATE) {
                // Its source cannot be read, so nothing says that other machines' files are the same.
                self.keep_to(&mut item, Kind::Name, &self.workspace.machine.name()?);
                self.plan.tally.remark(
                    &item.path,
                    Remark::ThisMachineAlone,
                    Some("the template is encrypted".into()),
                );
            }
        } else if name.has(TEMPLATE) {
            let translation = translate(&read_source(source)?, self.library, Purpose::Tracked);
            let may_be_blank = !name.has("empty_") && translation.may_be_blank();
            if !name.has("empty_") {
                item.condition =
                    item.condition.and(&translation.presence).unwrap_or(item.condition);
            }
            item.source =
                Source::Template(Template { may_be_blank, ..self.take_needs_of(translation) });
        } else if !name.has("empty_") && is_blank(source) {
            return Ok(());
        }
        if item.condition.is_never() {
            return Ok(());
        }
        if name.has("run_") {
            self.add_script(listed, &mut item);
        } else if let Some(inside) = self.link_into_source(&item).filter(|it| it.is_file()) {
            // In its `symlink` mode, chezmoi links to its sources.
            self.plan.unfold(self.workspace, &inside, &item.path)?;
        }
        self.plan.items.push(item);
        Ok(())
    }

    fn keep_to(&self, item: &mut Item, kind: Kind, value: &str) {
        let narrowed = Condition::is(kind, value).and_then(|it| item.condition.and(&it));
        item.condition = narrowed.filter(|it| !it.is_never()).unwrap_or(item.condition.clone());
    }

    /// Plans what a translation needs besides itself.
    fn take_needs_of(&mut self, translation: Translation) -> Template {
        self.plan.own.data.extend(variables_as_data(self.workspace, &translation.variables));
        let Translation { source, gaps, partials, included, managers, may_hold_a_secret, .. } =
            translation;
        self.managers.extend(managers);
        for (path, source) in partials {
            if self.plan.items.iter().all(|item| item.path != path) {
                self.plan.items.push(Item {
                    condition: Condition::never(),
                    ..Item::new(path, Source::Partial(source), Mode::FILE)
                });
            }
        }
        Template {
            source,
            gaps,
            included,
            may_hold_a_secret,
            is_translated: true,
            may_be_blank: false,
        }
    }

    fn script_path(&self, target: &str) -> Result<ManifestPath> {
        let within = target.strip_prefix(SCRIPTS).unwrap_or(target).trim_start_matches('/');
        let mut path = format!("{}/{within}", carry::SCRIPTS);
        // One name may be that of a script before the files, and of another after them.
        while self.plan.items.iter().any(|item| item.path.as_str() == path) {
            path += ".again";
        }
        path.parse()
    }

    fn add_script(&mut self, listed: &Listed, item: &mut Item) {
        // A template's output may have secrets in it.
        item.mode = Mode::from_disk(0o700);
        if WINDOWS_SCRIPTS.iter().any(|ending| listed.target.ends_with(ending)) {
            self.keep_to(item, Kind::Os, "windows");
        }
        let has_interpreter = listed.name.has(TEMPLATE)
            || read_source(&listed.source).ok().is_none_or(|it| it.starts_with("#!"));
        self.plan
            .scripts
            .push(Script { paths: vec![item.path.clone()], needs_a_shell: !has_interpreter });
    }

    fn is_for_here(&self, item: &Item) -> bool {
        item.condition.holds(|label| self.facts.has_label(label))
    }

    /// Where the item's live link leads, if that is in chezmoi's own folder.
    fn link_into_source(&self, item: &Item) -> Option<PathBuf> {
        let place = self
            .workspace
            .place(&item.path)
            .ok()
            .filter(|it| it.is_symlink() && self.is_for_here(item))?;
        place.canonicalize().ok().filter(|real| {
            real.starts_with(&self.library.work_tree) && *real != self.library.work_tree
        })
    }

    fn add_link(&mut self, listed: &Listed, mut item: Item) -> Result<()> {
        let mut target = read_source(&listed.source)?;
        if listed.name.has(TEMPLATE) {
            let translation = translate(&target, self.library, Purpose::Standalone);
            item.condition = item.condition.and(&translation.presence).unwrap_or(item.condition);
            let varies = !translation.depends_on.is_empty() || !translation.gaps.is_empty();
            let rendered = render(self.workspace, self.library, &translation);
            let is_live = self.is_for_here(&item) && self.workspace.has(&item.path);
            target = match rendered {
                _ if is_live => "live".into(),
                Ok(target) if !varies || self.is_for_here(&item) && !target.trim().is_empty() => {
                    target
                }
                Ok(_) => {
                    let why = "its target is a template".into();
                    self.plan.tally.remark(&item.path, Remark::NotHere, Some(why));
                    return Ok(());
                }
                Err(error) => {
                    let why = error.message().into();
                    self.plan.tally.remark(&item.path, Remark::Untranslated, Some(why));
                    return Ok(());
                }
            };
            if varies {
                match (
                    Vec::from_iter(translation.depends_on).as_slice(),
                    translation.gaps.is_empty(),
                ) {
                    ([Kind::Os], true) => self.keep_to(&mut item, Kind::Os, OS),
                    _ => self.keep_to(&mut item, Kind::Name, &self.workspace.machine.name()?),
                }
                self.plan.tally.remark(&item.path, Remark::FixedLink, None);
            }
        }
        if target.trim().is_empty() {
            return Ok(());
        }
        // Such a link would lead nowhere once chezmoi's folder is gone, or on a machine that never had it.
        if let Some(inside) = self.link_into_source(&item) {
            let link = item.path.as_str();
            self.plan.tally.remark(&item.path, Remark::LinkIntoSource, None);
            for path in self.plan.unfold(self.workspace, &inside, &item.path)? {
                let source = inside.join(path.as_str()[link.len()..].trim_start_matches('/'));
                let is_encrypted = self.library.private.covers(&source);
                self.plan.items.push(Item {
                    condition: item.condition.clone(),
                    is_encrypted,
                    ..Item::new(path, Source::Live, Mode::FILE)
                });
            }
            self.plan.mirrors.extend(inside.is_dir().then_some(item.path));
            return Ok(());
        }
        let inside = PathBuf::from(target.trim());
        let is_a_source_file = inside.starts_with(&self.library.work_tree) && inside.is_file();
        if is_a_source_file {
            self.plan.tally.remark(&item.path, Remark::LinkIntoSource, None);
            item.is_encrypted |= self.library.private.covers(&inside);
            item.mode = Stat::of_path(&inside).map_or(Mode::FILE, |stat| stat.mode());
        }
        item.source = if is_a_source_file {
            Source::File(inside)
        } else {
            Source::Link(target.trim().into())
        };
        self.plan.items.push(item);
        Ok(())
    }
}

/// chezmoi writes no such file, unless its name says so.
fn is_blank(source: &Path) -> bool {
    disk::read_if_present(source, 4096)
        .is_ok_and(|it| it.is_some_and(|bytes| bytes.trim_ascii().is_empty()))
}
