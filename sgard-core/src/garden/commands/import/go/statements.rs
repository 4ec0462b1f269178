//! Translates a Go template's text, blocks and calls of other templates, tag for tag, so that the
//! result reads as the original did.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
};

use gotmpl::parse::{Expr, PipeNode};

use super::{
    expression::{Binding, Expression, Known},
    pieces::{self, Action, Piece, end_of_block, split_keyword},
    translator::{Library, Names, Purpose, Translator},
};
use crate::{
    disk::{self, real_path},
    garden::commands::import::condition::Condition,
    model::{ManifestPath, Value, limits, variants::source_for},
};

/// Where the templates that are only included are tracked.
const PARTIALS: &str = "~/.config/sgard/templates";
const DEEPEST_CALL: usize = 16;
/// In a list of patterns, a line that starts with this enters a condition by its number, or with none
/// leaves the innermost.
pub(crate) const MARK: char = '\u{1}';

/// An `if`, `with` or `range` that has yet to end.
struct Block {
    /// What ends it, the innermost first. An `else if` may have had to become an `if` of its own.
    closing: String,
    outer_dot: Expression,
    outer_reach: Condition,
    was_reach_exact: bool,
    /// The machines that no branch so far is certain to have taken.
    remaining: Condition,
    /// In a list of patterns: the condition of a branch that is written on every machine.
    marked: Option<Condition>,
    /// Whether a branch assigns a variable, so that only the right one may be run.
    assigns: bool,
}

/// The variables that an action assigns again, or whose mapping it changes.
fn assigned_by(action: &Action) -> Vec<String> {
    let Some(pipe) = pieces::pipeline(&action.words) else { return Vec::new() };
    let changed = pipe.commands.iter().filter_map(|command| match &command.args[..] {
        [Expr::Identifier(_, function), Expr::Variable(_, name, _), ..] if &**function == "set" => {
            Some(name)
        }
        _ => None,
    });
    pipe.decl.iter().filter(|_| pipe.is_assign).chain(changed).map(ToString::to_string).collect()
}

fn actions(pieces: &[Piece]) -> impl Iterator<Item = &Action> {
    pieces
        .iter()
        .filter_map(|piece| if let Piece::Action(action) = piece { Some(action) } else { None })
}

pub(super) fn names_for(pieces: &[Piece], dot: Expression) -> Names {
    let scopes = vec![BTreeMap::from([("$".into(), dot.clone())])];
    let mut names =
        Names { dot, scopes, reassigned: BTreeSet::new(), reassigned_in_loops: BTreeSet::new() };
    let mut open = Vec::new();
    for action in actions(pieces) {
        match action.split().0 {
            "end" => drop(open.pop()),
            keyword if action.opens_a_block() => open.push(keyword),
            _ if open.contains(&"range") => names.reassigned_in_loops.extend(assigned_by(action)),
            _ => names.reassigned.extend(assigned_by(action)),
        }
    }
    names.reassigned.extend(names.reassigned_in_loops.clone());
    names
}

/// Gives the first and the last of some tags the action's hyphens.
fn trimmed(mut tags: String, action: &Action) -> String {
    if action.trims_after {
        tags.insert(tags.len() - 2, '-');
    }
    if action.trims_before {
        tags.insert(2, '-');
    }
    tags
}

fn comment(text: &str) -> String {
    format!("{{# {} #}}", text.trim().replace("#}", "# }"))
}

impl Translator<'_> {
    /// The error names a line whose syntax is not understood.
    pub(super) fn template(&mut self, pieces: &[Piece]) -> Result<String, String> {
        self.note_definitions(pieces);
        let mut source = String::new();
        let mut blocks = Vec::new();
        let mut at = 0;
        while let Some(piece) = pieces.get(at) {
            match piece {
                Piece::Text(text) => {
                    if !text.trim().is_empty() {
                        self.note_text();
                    }
                    source += &source_for(text);
                }
                Piece::Action(action) if action.split().0 == "define" => {
                    at = end_of_block(pieces, at).ok_or(action.shown())?;
                    let trims_after =
                        actions(&pieces[at..]).next().is_some_and(|end| end.trims_after);
                    let note =
                        comment(&format!("{} is written out where it is used", action.split().1));
                    source += &trimmed(note, &Action { trims_after, ..action.clone() });
                }
                Piece::Action(action) => {
                    self.actions_left = self.actions_left.checked_sub(1).ok_or("it is too long")?;
                    self.action = action.clone();
                    let tags =
                        self.tags_for(action, &pieces[at..], &mut blocks).ok_or(action.shown())?;
                    source += &trimmed(std::mem::take(&mut self.prelude).concat() + &tags, action);
                }
            }
            if source.len() as u64 > limits::TEXT_BYTES {
                return Err("it is too long".into());
            }
            at += 1;
        }
        if blocks.is_empty() { Ok(source) } else { Err("a block in it does not end".into()) }
    }

    fn note_definitions(&mut self, pieces: &[Piece]) {
        for (at, piece) in pieces.iter().enumerate() {
            if let Piece::Action(action) = piece
                && let ("define", name) = action.split()
                && let Some(end) = end_of_block(pieces, at)
            {
                let mut body = pieces[at + 1..end].to_vec();
                if let (true, Some(Piece::Text(text))) = (action.trims_after, body.first_mut()) {
                    *text = text.trim_start().into();
                }
                let trims_before =
                    actions(&pieces[end..]).next().is_some_and(|end| end.trims_before);
                if let (true, Some(Piece::Text(text))) = (trims_before, body.last_mut()) {
                    *text = text.trim_end().into();
                }
                self.defined.insert(name.trim_matches(['"', '`']).into(), body);
            }
        }
    }

    fn note_text(&mut self) {
        self.note_output();
        let certain =
            self.result.certain_presence.or(&self.reached_on).filter(|_| self.is_reach_exact);
        self.result.certain_presence = certain.unwrap_or(self.result.certain_presence.clone());
    }

    fn note_output(&mut self) {
        self.result.presence =
            self.result.presence.or(&self.reached_on).unwrap_or_else(Condition::always);
    }

    /// `rest` starts at the action.
    fn tags_for(
        &mut self,
        action: &Action,
        rest: &[Piece],
        blocks: &mut Vec<Block>,
    ) -> Option<String> {
        if let Some(text) = action.words.strip_prefix("/*") {
            return Some(comment(text.strip_suffix("*/")?));
        }
        match action.split() {
            (keyword @ ("if" | "with" | "range"), words) => {
                let is_a_list = self.purpose == Purpose::Patterns;
                let assigns = is_a_list
                    && actions(&rest[..end_of_block(rest, 0)?])
                        .any(|it| !assigned_by(it).is_empty());
                let mut block = Block {
                    closing: String::new(),
                    outer_dot: self.names.dot.clone(),
                    outer_reach: self.reached_on.clone(),
                    was_reach_exact: self.is_reach_exact,
                    remaining: self.reached_on.clone(),
                    marked: None,
                    assigns,
                };
                self.names.scopes.push(BTreeMap::new());
                let tags = self.open_branch(keyword, &pieces::pipeline(words)?, &mut block);
                blocks.push(block);
                tags
            }
            ("else", words) => self.otherwise(words, blocks.last_mut()?),
            ("end", _) => {
                let block = blocks.pop()?;
                self.names.scopes.pop();
                self.names.dot = block.outer_dot;
                self.reached_on = block.outer_reach;
                self.is_reach_exact = block.was_reach_exact;
                Some(block.closing)
            }
            (keyword @ ("break" | "continue"), "") => Some(format!("{{% {keyword} %}}")),
            ("template", words) => {
                let quote = words.chars().next().filter(|it| matches!(it, '"' | '`'))?;
                let (name, argument) = words[1..].split_once(quote)?;
                let dot = if argument.trim().is_empty() {
                    None
                } else {
                    Some(self.pipeline(&pieces::pipeline(argument)?))
                };
                let tags = self.called_template(name, dot.as_ref());
                Some(tags.unwrap_or_else(|| self.output(None)))
            }
            ("block", _) => None,
            _ => {
                let pipe = pieces::pipeline(&action.words)?;
                let value = self.pipeline(&pipe);
                if pipe.decl.is_empty() {
                    return Some(self.output(Some(&value)));
                }
                self.declarations(&pipe, value).map(|_| String::new())
            }
        }
    }

    /// With no value, it is a gap.
    fn output(&mut self, value: Option<&Expression>) -> String {
        let value = value.cloned().unwrap_or_else(|| self.gap());
        if value.as_string().is_none_or(|text| !text.trim().is_empty()) {
            self.note_output();
        }
        // What is captured only to be printed needs no name.
        let opening = format!("{{% set {} %}}", value.text);
        let captured = self
            .prelude
            .last()
            .and_then(|tags| tags.strip_prefix(&opening)?.strip_suffix("{% endset %}"));
        if let Some(tags) = captured.map(String::from) {
            self.prelude.pop();
            return tags;
        }
        format!("{{{{ {} }}}}", self.printed(&value).text)
    }

    /// Carries out what a pipeline declares or assigns, and returns its value.
    fn declarations(&mut self, pipe: &PipeNode, value: Expression) -> Option<Expression> {
        match &pipe.decl[..] {
            [] => Some(value),
            [variable] if pipe.is_assign => {
                let named = self.variable(variable);
                self.assign(&named, &value);
                Some(named)
            }
            [variable] => Some(self.declare(variable, &value)),
            _ => None,
        }
    }

    fn open_branch(&mut self, keyword: &str, pipe: &PipeNode, block: &mut Block) -> Option<String> {
        if keyword == "range" {
            block.closing = "{% endfor %}".into();
            return self.open_loop(pipe);
        }
        let test = self.test_of(keyword, pipe, block)?;
        Some(self.open_if(&test, block))
    }

    /// The test of an `if` or a `with`. What follows is reached only where it may hold.
    fn test_of(&mut self, keyword: &str, pipe: &PipeNode, block: &mut Block) -> Option<Expression> {
        let value = self.pipeline(pipe);
        let mut test = self.declarations(pipe, value)?;
        if keyword == "with" {
            test = self.name_for(&test);
            self.names.dot = test.clone();
        }
        let taken = test.condition.as_ref().and_then(|it| block.remaining.and(it));
        let rest = test.condition.as_ref().and_then(|it| block.remaining.and(&it.not()?));
        self.is_reach_exact &= taken.is_some() && rest.is_some();
        self.reached_on = taken.unwrap_or(block.remaining.clone());
        block.remaining = rest.unwrap_or(block.remaining.clone());
        Some(test)
    }

    fn open_if(&mut self, test: &Expression, block: &mut Block) -> String {
        let opening = format!("{{% if {} %}}", test.test(Binding::Loose));
        if self.purpose != Purpose::Patterns {
            block.closing.insert_str(0, "{% endif %}");
            return opening;
        }
        block.marked = test.condition.clone().filter(|it| !block.assigns && it.not().is_some());
        if block.marked.is_some() {
            block.closing.insert_str(0, &leaving_mark());
            return self.entering_mark(block.marked.clone());
        }
        block.closing.insert_str(0, &(leaving_mark() + "{% endif %}"));
        opening + &self.entering_mark(None)
    }

    fn entering_mark(&mut self, condition: Option<Condition>) -> String {
        self.result.marked.push(condition);
        printing(&format!("\n{MARK}{}\n", self.result.marked.len() - 1))
    }

    fn otherwise(&mut self, words: &str, block: &mut Block) -> Option<String> {
        self.names.dot = block.outer_dot.clone();
        self.reached_on = block.remaining.clone();
        let is_a_loop = block.closing == "{% endfor %}";
        let turn = match block.marked.take() {
            _ if self.purpose != Purpose::Patterns || is_a_loop => "{% else %}".into(),
            Some(condition) => leaving_mark() + &self.entering_mark(condition.not()),
            None => leaving_mark() + "{% else %}" + &self.entering_mark(None),
        };
        let (keyword, words) = match split_keyword(words) {
            ("", "") => return Some(turn),
            (keyword @ ("if" | "with"), words) if !is_a_loop => (keyword, words),
            _ => return None,
        };
        let test = self.test_of(keyword, &pieces::pipeline(words)?, block)?;
        if self.prelude.is_empty() && self.purpose != Purpose::Patterns {
            return Some(format!("{{% elif {} %}}", test.test(Binding::Loose)));
        }
        self.prelude.insert(0, turn);
        Some(self.open_if(&test, block))
    }

    fn open_loop(&mut self, pipe: &PipeNode) -> Option<String> {
        let over = self.pipeline(pipe);
        self.is_reach_exact = false;
        let listed = match self.value_here(&over) {
            Some(Value::List(items)) => Some(items),
            _ => None,
        };
        let has_only_texts = listed.is_some_and(|items| {
            !items.is_empty() && items.iter().all(|it| it.as_text().is_some())
        });
        let is_a_list = listed.is_some()
            || over.binding == Binding::Atom
                && over.text.starts_with('[')
                && over.text.ends_with(']');
        let (key, item) = match &pipe.decl[..] {
            [] => (None, "item"),
            [item] => (None, &**item),
            [key, item] => (Some(&**key), &**item),
            _ => return None,
        };
        let changes = |variable: &str| self.names.reassigned_in_loops.contains(variable);
        let assigned: Vec<&str> = key.into_iter().chain([item]).filter(|it| changes(it)).collect();
        let key = key.map(|key| self.bind(key, Expression::atom("", Known::Nothing)).text);
        let item = self.bind(
            item,
            Expression::atom("", if has_only_texts { Known::Text } else { Known::Nothing }),
        );
        let mut tags = match key {
            None if is_a_list => {
                format!("{{% for {} in {} %}}", item.text, over.within(Binding::Filtered))
            }
            key => {
                let entries = over.filtered("entries", Known::Nothing).text;
                format!(
                    "{{% for {}, {} in {entries} %}}",
                    key.unwrap_or_else(|| self.free_name("_")),
                    item.text
                )
            }
        };
        self.names.dot = item;
        let before = std::mem::take(&mut self.prelude);
        for variable in assigned {
            let value = self.variable(variable);
            self.declare(variable, &value);
        }
        tags += &std::mem::replace(&mut self.prelude, before).concat();
        Some(tags)
    }

    /// The output of some tags, as a value.
    pub(super) fn captured(&mut self, tags: &str) -> Expression {
        let count: usize = self.names.scopes.iter().map(BTreeMap::len).sum();
        let named = self.bind(&format!("included{count}"), Expression::atom("", Known::Text));
        self.prelude.push(format!("{{% set {} %}}{tags}{{% endset %}}", named.text));
        named
    }

    /// The tags that render a named template. One that is given all the data is included, and any
    /// other written out, since an included template has no dot of its own.
    pub(super) fn called_template(
        &mut self,
        name: &str,
        dot: Option<&Expression>,
    ) -> Option<String> {
        if self.calling.len() >= DEEPEST_CALL || self.calling.iter().any(|outer| outer == name) {
            return None;
        }
        let pieces = match (self.defined.get(name), self.library.named.get(name)) {
            (Some(pieces), _) => pieces.clone(),
            (None, Some(source)) => pieces::cut(source).ok()?,
            (None, None) => {
                pieces::cut(&self.read_source(&self.library.source.join(name))?).ok()?
            }
        };
        let is_shared =
            !self.defined.contains_key(name) && dot.is_none_or(|dot| dot.known == Known::Root);
        let (opening, dot) = match dot {
            Some(dot) if dot.known != Known::Root => (
                format!("{{% with dot = {} %}}", dot.text),
                Expression {
                    text: "dot".into(),
                    binding: Binding::Atom,
                    as_test: None,
                    ..dot.clone()
                },
            ),
            _ => ("{% with %}".into(), Expression::atom("data", Known::Root)),
        };
        let outer_names = std::mem::replace(&mut self.names, names_for(&pieces, dot));
        let outer_prelude = std::mem::take(&mut self.prelude);
        let outer_reach = self.reached_on.clone();
        let outer_action = self.action.clone();
        self.calling.push(name.into());
        let body = self.template(&pieces);
        self.calling.pop();
        self.action = outer_action;
        self.reached_on = outer_reach;
        self.prelude = outer_prelude;
        self.names = outer_names;
        let body = body.ok()?;
        let included = if is_shared { self.as_partial(name, &body) } else { None };
        Some(included.unwrap_or_else(|| format!("{opening}{body}{{% endwith %}}")))
    }

    /// `include`, which gives a file of the source as it is.
    pub(super) fn included_file(&mut self, path: &Expression) -> Option<Expression> {
        let place = match (&path.known, path.as_string()) {
            (Known::Place(place), _) => place.clone(),
            (_, name) => self.library.source.join(name?),
        };
        let text = self.read_source(&place)?;
        let place = real_path(&place);
        let tags = match self.library.plain.get(&place).filter(|_| self.purpose == Purpose::Tracked)
        {
            Some(tracked) => {
                self.result.included.insert(tracked.clone());
                Some(including(tracked))
            }
            None => {
                let within = place.strip_prefix(&self.library.work_tree).ok()?.to_str()?;
                self.as_partial(&format!("files/{within}"), &source_for(&text))
            }
        };
        Some(tags.map_or_else(|| Expression::string(&text), |tags| self.captured(&tags)))
    }

    /// What is private, or lies outside the source, was kept out of it for a reason.
    fn read_source(&mut self, place: &Path) -> Option<String> {
        let Library { work_tree, private, .. } = self.library;
        let is_shared = |place: &PathBuf| {
            place.starts_with(work_tree) && place.is_file() && !private.covers(place)
        };
        let place = place.canonicalize().ok().filter(is_shared);
        self.result.may_hold_a_secret |= place.is_none();
        String::from_utf8(disk::read_if_present(&place?, limits::TEXT_BYTES).ok()??).ok()
    }

    fn as_partial(&mut self, name: &str, source: &str) -> Option<String> {
        let path: ManifestPath = format!("{PARTIALS}/{name}")
            .parse()
            .ok()
            .filter(|_| self.purpose == Purpose::Tracked)?;
        let tags = including(&path);
        self.result.partials.insert(path, source.into());
        Some(tags)
    }
}

fn including(path: &ManifestPath) -> String {
    format!("{{% include {} %}}", Expression::string(path.as_str()).text)
}

fn printing(text: &str) -> String {
    format!("{{{{ {} }}}}", Expression::string(text).text)
}

fn leaving_mark() -> String {
    printing(&format!("\n{MARK}\n"))
}
