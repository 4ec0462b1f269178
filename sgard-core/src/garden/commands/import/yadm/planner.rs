//! What each path that has alternates becomes.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
};

use super::alternates::{Alternate, Combined, combine};
use crate::{
    disk,
    garden::{
        commands::import::{
            condition::Condition,
            git::is_an_alternate,
            go::seems_secret,
            plan::{Item, Plan, Source, Template, variables_as_data},
            remarks::Remark,
        },
        workspace::Workspace,
    },
    model::{Mode, Result, label::Kind, limits},
    platform::Stat,
    template::Facts,
};

pub(super) struct AlternatesPlanner<'a> {
    pub(super) workspace: &'a Workspace,
    pub(super) work_tree: &'a Path,
    pub(super) class: &'a str,
    pub(super) secrets: &'a BTreeSet<PathBuf>,
    pub(super) by_target: &'a BTreeMap<PathBuf, Vec<Alternate>>,
    pub(super) plan: &'a mut Plan,
}

impl AlternatesPlanner<'_> {
    /// Each of yadm's links becomes a copy of the alternate that it leads to.
    pub(super) fn unfold_links(&mut self) -> Result<()> {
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
            for lacking in siblings
                .filter(|other| other.outranks(alternate))
                .filter(|other| alternates.iter().all(|it| it.label != other.label))
            {
                own = own.and(&lacking.condition().not()?)?;
            }
            condition = condition.or(&own)?;
        }
        Some(condition)
    }

    pub(super) fn add(&mut self, alternates: &[Alternate]) -> Result<()> {
        let place_of = |alternate: &Alternate| self.work_tree.join(&alternate.name);
        let target = self.work_tree.join(&alternates[0].target);
        let Some(path) = self.plan.path_of(self.workspace, &target) else { return Ok(()) };
        let mode_of = |it| Stat::of_path(&place_of(it)).map_or(Mode::FILE, |stat| stat.mode());
        let mode = mode_of(&alternates[0]);
        if alternates.iter().any(|other| mode_of(other) != mode) {
            self.plan.tally.remark(&path, Remark::OneMode, None);
        }
        let mut item = Item::new(path, Source::Live, mode);
        item.condition = self.condition_of(alternates).unwrap_or_else(Condition::always);
        let mut places = alternates.iter().map(place_of).chain([target.clone()]);
        item.is_encrypted = places.any(|place| self.secrets.contains(&place));
        let needs_variants = alternates.len() > 1 || alternates[0].processor.is_some();
        let read = |name: &Path| self.text_of(name, &item);
        match combine(alternates, self.class, &read).filter(|_| needs_variants) {
            Some(combined) => item.source = self.source_of(combined),
            None => self.take_one_of(alternates, &target, &mut item),
        }
        if target.canonicalize().is_ok_and(|real| is_an_alternate(&real)) {
            self.include_this_machine(&mut item)?;
        }
        self.plan.items.push(item);
        Ok(())
    }

    /// The text of an alternate, or of a file that one includes, if it may go into the item's source.
    /// What yadm encrypts or does not track may go only into an encrypted one.
    fn text_of(&self, name: &Path, item: &Item) -> Option<String> {
        let place = self.work_tree.join(name);
        let path = self.workspace.manifest_path(&place).ok()?;
        let is_tracked = is_an_alternate(name) || self.plan.items.iter().any(|it| it.path == path);
        let is_public = is_tracked && !self.secrets.contains(&self.workspace.place(&path).ok()?);
        if !(is_public || item.is_encrypted) || !place.is_file() || place.is_symlink() {
            return None;
        }
        let bytes = disk::read_if_present(&place, limits::TEXT_BYTES).ok()??;
        String::from_utf8(bytes).ok().filter(|text| !text.contains('\0'))
    }

    /// yadm may have been told that this is another machine, by `local.os` or the like.
    fn include_this_machine(&self, item: &mut Item) -> Result<()> {
        let mut inputs = self.workspace.machine.inputs_without_data()?;
        inputs.tags.extend(self.plan.own.tags.clone());
        let widened =
            Condition::is(Kind::Name, &inputs.hostname).and_then(|it| it.or(&item.condition));
        let facts = Facts::new(inputs.into(), self.workspace.lookup());
        if let Some(widened) =
            widened.filter(|_| !item.condition.holds(|label| facts.has_label(label)))
        {
            item.condition = widened;
        }
        Ok(())
    }

    fn source_of(&mut self, Combined { variants, translated, unreachable }: Combined) -> Source {
        for name in unreachable {
            let why = "another outranks it on every machine".into();
            self.plan.remark(
                self.workspace,
                &self.work_tree.join(name),
                Remark::UnusableAlternate,
                Some(why),
            );
        }
        let source = match &variants.default {
            Some(only) if variants.by_label.is_empty() => only.source().into(),
            _ => variants.stored().text,
        };
        let Some(translated) = translated else {
            return Source::Variants(Template { source, ..Template::default() });
        };
        self.plan.own.data.extend(variables_as_data(self.workspace, &translated.variables));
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
            if other.outranks(taken) {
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
