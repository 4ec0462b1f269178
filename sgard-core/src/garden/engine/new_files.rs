//! Files that are about to be tracked. One at a deleted path may be that very file come back, and
//! then it gets the attributes that it had.

use super::{capture::Wanted, scan::Surveyor, session::Session};
use crate::{
    disk,
    machine::Base,
    model::{
        Code, Entry, Flag, ManifestPath, NEVER, ONLY, Result, limits, merge::with_attribute_changes,
    },
};

impl Surveyor<'_> {
    /// Whether the path was deleted while it was for other machines, so that a file here is this
    /// machine's own.
    pub(crate) fn was_for_others(&self, path: &ManifestPath) -> bool {
        let is_for_here =
            |last: &Entry| last.is(Flag::Parent) || self.is_meant_for_here(last) == Ok(true);
        self.manifest.is_deleted(path)
            && !self.workbench.last_entries(path).is_ok_and(|lasts| lasts.iter().all(is_for_here))
    }

    /// Whether the file's edit can go into the entry that the base has, as any but a template's can.
    pub(crate) fn can_be_carried_back(&self, base: &Base) -> bool {
        let carry = || {
            let place = self.guard().locate(base.path())?;
            let edited = disk::read_if_present(&place, limits::TEXT_BYTES)?.unwrap_or_default();
            self.workbench.carry_back(&base.entry, Some(base), &edited)
        };
        // With no key or no trust nobody can tell yet, and trying says so.
        !base.entry.is(Flag::Template)
            || carry().err().is_none_or(|error| {
                error.code().is_lack_of_key() || error.code() == Code::Untrusted
            })
    }
}

impl Session<'_> {
    /// How to capture a path that has no entry, if at all. `is_named` says that its user gave this very path.
    pub(crate) fn newcomer(
        &mut self,
        path: ManifestPath,
        is_named: bool,
    ) -> Result<Option<Wanted>> {
        let last = match self.manifest.is_deleted(&path) && !self.traits.template {
            true => self.workbench.last_entry(&path)?.filter(|last| last.blob().is_some()),
            false => None,
        };
        let surveyor = self.surveyor();
        let Some(last) = last else { return Ok(Some(Wanted::new(path))) };
        if surveyor.was_for_others(&path) {
            return Ok(is_named.then(|| Wanted::new(path)));
        }
        let returned = self.memory.returned.get(&path).and_then(|text| Base::from_text(text));
        let fits = |base: &Base| {
            let keeps_the_template = base.entry.is(Flag::Template) || !last.is(Flag::Template);
            keeps_the_template && surveyor.can_be_carried_back(base)
        };
        if let Some(base) = returned.filter(fits) {
            let like = with_attribute_changes(&base.entry, &base.entry, &last);
            return Ok(Some(Wanted { base: Some(base), ..Wanted::like(&like) }));
        }
        if surveyor.look(&path, false).and_then(|found| surveyor.matches(&last, &found)) == Ok(true)
        {
            return Ok(Some(Wanted::like(&last)));
        }
        drop(surveyor);
        if is_named {
            return Ok(Some(Wanted::new(path)));
        }
        if last.is(Flag::Template) {
            self.note_former_template(&path);
            return Ok(None);
        }
        // Nobody has said that it is for more machines than the file before it was.
        let mut like = Wanted::new(path).blank(self.garden.now());
        for list in [ONLY, NEVER] {
            like.set_attribute(list, last.attributes().get(list).cloned());
        }
        Ok(Some(Wanted::like(&like)))
    }

    /// One machine's output must not take the place of a template unasked.
    pub(super) fn note_former_template(&mut self, path: &ManifestPath) {
        self.report.skip(
            path,
            "its template was deleted, and this file is not just its output, so it stays here untracked",
            format!("`sg add {}` tracks it as the plain file that it is now", path.quoted()),
        );
    }
}
