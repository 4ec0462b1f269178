//! Files that are about to be tracked. One at a deleted path may be that very file come back, and
//! then it gets the attributes that it had.

use super::{
    file_reader::CaptureRequest, notes::note_former_template, pass::CaptureOptions,
    session::Session,
};
use crate::{
    machine::Base,
    model::{Flag, ManifestPath, NEVER, ONLY, Result, merge::with_attribute_changes},
};

/// How a new file came to be picked.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Picked {
    /// Its user gave this very path.
    ByName,
    /// It was found in a folder that is added or mirrored.
    WithFolder,
}

/// How to capture a path that has no entry, or `None` if it is to stay untracked.
pub(crate) fn new_file_request(
    session: &mut Session,
    path: ManifestPath,
    picked: Picked,
    options: CaptureOptions,
) -> Result<Option<CaptureRequest>> {
    let is_named = picked == Picked::ByName;
    let last = if session.transaction.manifest.is_deleted(&path) && !options.template {
        session.transaction.last_entries.last_entry(&path)?.filter(|last| last.blob().is_some())
    } else {
        None
    };
    let scanner = session.scanner();
    let Some(last) = last else { return Ok(Some(CaptureRequest::new(path))) };
    if scanner.was_for_others(&path) {
        return Ok(is_named.then(|| CaptureRequest::new(path)));
    }
    let returned = session.local.memory.returned.get(&path).and_then(|text| Base::from_text(text));
    let fits = |base: &Base| {
        let keeps_the_template = base.entry.is(Flag::Template) || !last.is(Flag::Template);
        keeps_the_template && scanner.can_be_carried_back(base)
    };
    if let Some(base) = returned.filter(fits) {
        let like = with_attribute_changes(&base.entry, &base.entry, &last);
        return Ok(Some(CaptureRequest { base: Some(base), ..CaptureRequest::like(&like) }));
    }
    if scanner.look(&path).and_then(|found| scanner.matches(&last, &found)) == Ok(true) {
        return Ok(Some(CaptureRequest::like(&last)));
    }
    drop(scanner);
    if is_named {
        return Ok(Some(CaptureRequest::new(path)));
    }
    if last.is(Flag::Template) {
        note_former_template(&mut session.report, &path);
        return Ok(None);
    }
    // Keep the deleted entry's targeting, since nobody has asked for the path on more machines.
    let mut like = CaptureRequest::new(path).blank(session.workspace.now());
    for list in [ONLY, NEVER] {
        like.set_attribute(list, last.attributes().get(list).cloned());
    }
    Ok(Some(CaptureRequest::like(&like)))
}
