//! Translates chezmoi's Go templates into Jinja. What has no counterpart becomes a call of `fail`, so a
//! translation serves every machine that does not reach that line.

mod expression;
mod functions;
mod managers;
mod pieces;
mod statements;
mod tables;
#[cfg(test)]
mod tests;
mod translator;

use self::{
    expression::{Expression, Known},
    managers::{fetches_secrets, gives_secrets},
    pieces::Action,
    translator::Translator,
};
pub(super) use self::{
    managers::{Manager, command_for, seems_secret},
    statements::MARK,
    translator::{Library, Private, Purpose, Translation},
};
use super::condition::Condition;

const MOST_ACTIONS: usize = 50_000;

/// One whose syntax is not understood is a single gap.
pub(super) fn translate(source: &str, library: &Library, purpose: Purpose) -> Translation {
    try_to_translate(source, library, purpose).unwrap_or_else(|line| {
        let mut words = source.split(|c: char| !c.is_alphanumeric());
        let message =
            Expression::string(&format!("this could not be translated from chezmoi: {line}"));
        Translation {
            source: format!("{{{{ fail({}) }}}}", message.text),
            presence: Condition::always(),
            gaps: vec![line],
            may_hold_a_secret: words.any(gives_secrets) || fetches_secrets(source),
            ..Translation::default()
        }
    })
}

fn try_to_translate(
    source: &str,
    library: &Library,
    purpose: Purpose,
) -> Result<Translation, String> {
    let pieces = pieces::cut(source)?;
    let mut translator = Translator {
        library,
        purpose,
        result: Translation::default(),
        defined: Default::default(),
        names: statements::names_for(&pieces, Expression::atom("data", Known::Root)),
        action: Action::default(),
        prelude: Vec::new(),
        reached_on: Condition::always(),
        is_reach_exact: true,
        calling: Vec::new(),
        actions_left: MOST_ACTIONS,
    };
    let source = translator.template(&pieces)?;
    Ok(Translation { source, ..translator.result })
}

/// For the fuzz target: whether all of a template is translated.
#[cfg(any(test, feature = "testing"))]
pub(crate) fn translates(bytes: &[u8]) -> bool {
    let source = String::from_utf8_lossy(bytes);
    let library = Library { work_tree: "/nowhere".into(), ..Library::default() };
    [Purpose::Tracked, Purpose::Patterns].map(|it| translate(&source, &library, it).gaps.is_empty())
        == [true; 2]
}
