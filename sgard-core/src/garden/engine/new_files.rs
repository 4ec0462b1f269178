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

/// How to capture a path that has no entry, if at all. `is_named` says that its user gave this very path.
pub(crate) fn new_file_request(
    session: &mut Session,
    path: ManifestPath,
    is_named: bool,
    options: CaptureOptions,
) -> Result<Option<CaptureRequest>> {
    let last = match session.transaction.manifest.is_deleted(&path) && !options.template {
        true => {
            session.transaction.last_entries.last_entry(&path)?.filter(|last| last.blob().is_some())
        }
        false => None,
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
    if scanner.look(&path, false).and_then(|found| scanner.matches(&last, &found)) == Ok(true) {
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
    // Nobody has said that it is for more machines than the file before it was.
    let mut like = CaptureRequest::new(path).blank(session.workspace.now());
    for list in [ONLY, NEVER] {
        like.set_attribute(list, last.attributes().get(list).cloned());
    }
    Ok(Some(CaptureRequest::like(&like)))
}
