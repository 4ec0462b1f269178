//! `.chezmoiignore`: which machines each target is for.
//!
//! It is a template. Where labels can say what a condition does, both of its branches are rendered,
//! between marks, and each pattern gets the conditions that it stands under.

use globset::{GlobBuilder, GlobMatcher};

use super::rendering::{facts, render};
use crate::{
    garden::{
        commands::import::{
            condition::Condition,
            go::{Library, MARK, Purpose, translate},
        },
        workspace::Workspace,
    },
    model::{Result, label::Kind},
};

#[derive(Clone)]
struct Rule {
    /// From the root.
    pattern: String,
    /// The second is for `dir/**`, which matches `dir` too.
    matchers: Vec<GlobMatcher>,
    is_exception: bool,
    condition: Condition,
}

#[derive(Clone, Default)]
pub(super) struct Ignores(Vec<Rule>);

impl Ignores {
    /// Adds the rules of the file in a target folder. Returns whether labels say all that it does. It
    /// fails if the file cannot be rendered even for this machine.
    pub(super) fn add(
        &mut self,
        workspace: &Workspace,
        library: &Library,
        folder: &str,
        source: &str,
    ) -> Result<bool> {
        let this_machine =
            Condition::is(Kind::Name, &workspace.machine.name()?).unwrap_or_else(Condition::always);
        let here = render(workspace, library, &translate(source, library, Purpose::Standalone))?;
        let (here, _) = rules_in(&here, folder, &[], &this_machine).unwrap_or_default();
        let translation = translate(source, library, Purpose::Patterns);
        let everywhere = render(workspace, library, &translation).ok();
        let everywhere =
            everywhere.and_then(|text| rules_in(&text, folder, &translation.marked, &this_machine));
        let facts = facts(workspace, &library.data)?;
        let holding = |rules: &[Rule]| -> Vec<(String, bool)> {
            let holding =
                rules.iter().filter(|rule| rule.condition.holds(|label| facts.has_label(label)));
            holding.map(|rule| (rule.pattern.clone(), rule.is_exception)).collect()
        };
        match everywhere.filter(|(rules, _)| holding(rules) == holding(&here)) {
            Some((rules, is_exact)) => {
                self.0.extend(rules);
                Ok(is_exact)
            }
            None => {
                self.0.extend(
                    here.into_iter().map(|rule| Rule { condition: this_machine.clone(), ..rule }),
                );
                Ok(false)
            }
        }
    }

    /// The machines that do not ignore a target, nor a folder above it. `None` if that is more than
    /// labels should say.
    pub(super) fn wanting(&self, target: &str) -> Option<Condition> {
        let mut wanted = Condition::always();
        for end in target.match_indices('/').map(|(at, _)| at).chain([target.len()]) {
            let mut ignored = Condition::never();
            let mut excepted = Condition::never();
            for rule in self
                .0
                .iter()
                .filter(|rule| rule.matchers.iter().any(|it| it.is_match(&target[..end])))
            {
                let side = if rule.is_exception { &mut excepted } else { &mut ignored };
                *side = side.or(&rule.condition)?;
            }
            wanted = wanted.and(&ignored.not()?.or(&excepted)?)?;
        }
        Some(wanted)
    }

    /// The patterns that some machine ignores.
    pub(super) fn patterns(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter(|rule| !rule.is_exception).map(|rule| &*rule.pattern)
    }
}

/// The rules of a rendered list, and whether labels say exactly where each holds.
fn rules_in(
    text: &str,
    folder: &str,
    marked: &[Option<Condition>],
    this_machine: &Condition,
) -> Option<(Vec<Rule>, bool)> {
    let mut within = vec![Condition::always()];
    let mut rules = Vec::new();
    for line in text.lines() {
        match line.strip_prefix(MARK) {
            Some("") => drop(within.pop()),
            Some(number) => {
                let condition =
                    marked.get(number.parse::<usize>().ok()?)?.as_ref().unwrap_or(this_machine);
                within.push(within.last()?.and(condition)?);
            }
            None => rules.extend(rule(line, folder, within.last()?)),
        }
    }
    Some((rules, marked.iter().all(Option::is_some)))
}

fn rule(line: &str, folder: &str, condition: &Condition) -> Option<Rule> {
    let starts_a_comment =
        |&(at, _): &(usize, &str)| at == 0 || line[..at].ends_with(char::is_whitespace);
    let line = line
        [..line.match_indices('#').find(starts_a_comment).map_or(line.len(), |(at, _)| at)]
        .trim();
    let written = line.strip_prefix('!').unwrap_or(line);
    let names = written.split('/').filter(|name| !matches!(*name, "" | "."));
    let names: Vec<&str> = names.collect();
    if names.is_empty() {
        return None;
    }
    let pattern = format!("{}/{}", globset::escape(folder), names.join("/"))
        .trim_start_matches('/')
        .to_owned();
    let spellings = [&*pattern].into_iter().chain(pattern.strip_suffix("/**"));
    let built = spellings.flat_map(|it| GlobBuilder::new(it).literal_separator(true).build());
    let matchers = built.map(|glob| glob.compile_matcher()).collect();
    Some(Rule { pattern, matchers, is_exception: written != line, condition: condition.clone() })
}
