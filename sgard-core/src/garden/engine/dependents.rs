//! Renders anew the templates whose shared data or included files a command has just changed.

use super::{decide::Disk, scan::Difference, session::Session, write_plan::BaseUpdate};
use crate::model::{Action, Entry, Flag, Result, Scope, manifest::TEMPLATES};

/// Only a file that is untouched, or has never been written, is. The rest wait for a sync.
pub(crate) fn render_dependents(session: &mut Session) -> Result<()> {
    if !session.transaction.manifest.requires(TEMPLATES) {
        return Ok(());
    }
    session.contents.renderer.use_manifest(&session.transaction.manifest);
    session.plan.render_anew(&session.contents);
    let scanner = session.scanner();
    let is_due = |entry: &&Entry| {
        let is_dealt_with = || {
            session.plan.touches(&entry.path)
                || session.report.notes.iter().any(|note| note.path == entry.path.as_str())
        };
        let is_stale = || match scanner.bases.get(entry.path.as_str()) {
            Some(base) => base.entry.same_state(entry) && !scanner.has_current_inputs(base),
            None => !session.workspace.has(&entry.path),
        };
        entry.is(Flag::Template) && is_stale() && scanner.is_in_use_here(entry) && !is_dealt_with()
    };
    let due: Scope =
        scanner.manifest.entries.iter().filter(is_due).map(|it| it.path.clone()).collect();
    drop(scanner);
    if due.paths().next().is_none() {
        return Ok(());
    }
    for Difference { entry, base, found, situation } in session.scan(&due)?.differences {
        if situation.disk != Disk::Untouched && !(found.is_absent() && base.is_none()) {
            continue;
        }
        // What this command was asked to do is done, so a template's trouble is no failure of it.
        match session.contents.output(&entry) {
            Ok(_) => drop(session.plan_write(
                &entry,
                found,
                BaseUpdate::Match(entry.clone()),
                Action::Written,
            )),
            Err(error) => session.report.skip(&entry.path, error.message(), error.hint()),
        }
    }
    Ok(())
}
