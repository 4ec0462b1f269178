//! Cuts a Go template into its text and its actions. `gotmpl` parses each action, but its own tree
//! drops the comments and the trimmed spaces, which a translation keeps for its reader.

use gotmpl::parse::{Node, Parser, PipeNode};

/// A line with this in it sets the template's delimiters, and is no part of it.
const DIRECTIVE: &str = "chezmoi:template:";
/// It bounds the work on one action, whose translation copies its parts as it nests them.
const LONGEST_ACTION: usize = 16 << 10;

#[derive(Clone)]
pub(super) enum Piece {
    Text(String),
    Action(Action),
}

#[derive(Clone, Default)]
pub(super) struct Action {
    /// What stands between the delimiters and their hyphens.
    pub(super) words: String,
    pub(super) trims_before: bool,
    pub(super) trims_after: bool,
    pub(super) line: usize,
}

impl Action {
    /// Its first word, and the rest.
    pub(super) fn split(&self) -> (&str, &str) {
        split_keyword(&self.words)
    }

    pub(super) fn opens_a_block(&self) -> bool {
        matches!(self.split().0, "if" | "range" | "with" | "define" | "block")
    }

    /// Names it for a person.
    pub(super) fn shown(&self) -> String {
        let words: Vec<&str> = self.words.split_whitespace().collect();
        format!("line {}: {{{{ {:.120} }}}}", self.line, words.join(" "))
    }
}

pub(super) fn split_keyword(words: &str) -> (&str, &str) {
    let (keyword, rest) =
        words.split_at(words.find(|c: char| !c.is_alphanumeric()).unwrap_or(words.len()));
    (keyword, rest.trim_start())
}

/// The error names the line where an action does not end.
pub(super) fn cut(source: &str) -> Result<Vec<Piece>, String> {
    let mut left = "{{".to_owned();
    let mut right = "}}".to_owned();
    let mut text = String::new();
    let mut line = 1;
    for original in source.split_inclusive('\n') {
        let Some((_, settings)) = original.split_once(DIRECTIVE) else {
            text += original;
            continue;
        };
        line += 1;
        left = setting(settings, "left-delimiter=").unwrap_or(left);
        right = setting(settings, "right-delimiter=").unwrap_or(right);
    }
    let mut pieces = Vec::new();
    let mut rest = &*text;
    while let Some((before, after)) = rest.split_once(&left) {
        line += before.matches('\n').count();
        let length =
            action_length(after, &right).ok_or(format!("line {line}: an action does not end"))?;
        let inner = &after[..length];
        let opened = inner.strip_prefix('-').filter(|it| it.starts_with(char::is_whitespace));
        let closed = opened
            .unwrap_or(inner)
            .strip_suffix('-')
            .filter(|it| it.ends_with(char::is_whitespace));
        pieces.push(Piece::Text(before.into()));
        pieces.push(Piece::Action(Action {
            words: closed.or(opened).unwrap_or(inner).trim().into(),
            trims_before: opened.is_some(),
            trims_after: closed.is_some(),
            line,
        }));
        line += inner.matches('\n').count();
        rest = &after[length + right.len()..];
    }
    pieces.push(Piece::Text(rest.into()));
    Ok(pieces)
}

fn setting(settings: &str, name: &str) -> Option<String> {
    let value = settings.split_once(name)?.1;
    let value = match value.strip_prefix('"') {
        Some(quoted) => quoted.split('"').next(),
        None => value.split_whitespace().next(),
    };
    value.filter(|it| !it.is_empty()).map(String::from)
}

/// How far it is to the closing delimiter, which a string or a comment may hold too.
fn action_length(text: &str, right: &str) -> Option<usize> {
    let is_a_comment = text.trim_start_matches('-').trim_start().starts_with("/*");
    if is_a_comment {
        let end = text.find("*/")?;
        return Some(end + text[end..].find(right)?);
    }
    let mut quote = None;
    let mut characters = text.char_indices().take_while(|(at, _)| *at < LONGEST_ACTION);
    while let Some((at, character)) = characters.next() {
        match (quote, character) {
            (None, _) if text[at..].starts_with(right) => return Some(at),
            (None, '"' | '`' | '\'') => quote = Some(character),
            (Some('"' | '\''), '\\') => drop(characters.next()),
            (Some(opening), _) if opening == character => quote = None,
            _ => {}
        }
    }
    None
}

/// Where the `end` of the block that opens at `start` is.
pub(super) fn end_of_block(pieces: &[Piece], start: usize) -> Option<usize> {
    let mut depth = 0;
    (start..pieces.len()).find(|&at| {
        if let Piece::Action(action) = &pieces[at] {
            depth += i64::from(action.opens_a_block()) - i64::from(action.split().0 == "end");
        }
        depth == 0
    })
}

/// Parses a pipeline as `range` takes it, which allows every form of declaration.
pub(super) fn pipeline(words: &str) -> Option<PipeNode> {
    let source = format!("{{{{range {words} }}}}{{{{end}}}}");
    let (tree, _) = Parser::new(&source, "{{", "}}").ok()?.parse().ok()?;
    match tree.nodes.into_iter().next()? {
        Node::Range(range) => Some(range.pipe),
        _ => None,
    }
}
