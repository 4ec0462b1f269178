//! Reads and changes JSON, with or without comments, keeping its layout.

use std::collections::{BTreeSet, HashMap, HashSet};

use jsonc_parser::{
    CollectOptions, CommentCollectionStrategy, ParseOptions, Scanner, ScannerOptions,
    ast::{Object, ObjectProp, Value},
    common::Ranged,
    parse_to_ast,
    tokens::Token,
};

use super::tree::{Changes, Document, Member, Table, Tree, ValueChange};

/// What editors' settings files take beyond plain JSON: comments and trailing commas.
const WITH_COMMENTS: ParseOptions = ParseOptions {
    allow_comments: true,
    allow_trailing_commas: true,
    allow_loose_object_property_names: false,
    allow_missing_commas: false,
    allow_single_quoted_strings: false,
    allow_hexadecimal_numbers: false,
    allow_unary_plus_numbers: false,
    allow_bare_decimal_point_numbers: false,
    allow_non_finite_numbers: false,
    allow_extended_string_escapes: false,
};

/// The inner `None` is for a text with no value in it.
fn parse(text: &str) -> Option<Option<Value<'_>>> {
    let collect = CollectOptions { comments: CommentCollectionStrategy::Off, tokens: false };
    Some(parse_to_ast(text, &collect, &WITH_COMMENTS).ok()?.value)
}

/// Each token, with where it starts and ends.
fn tokens(text: &str) -> impl Iterator<Item = (Token<'_>, usize, usize)> {
    let mut scanner = Scanner::new(text, &ScannerOptions::default());
    std::iter::from_fn(move || {
        let token = scanner.scan().ok()??;
        Some((token, scanner.token_start(), scanner.token_end()))
    })
}

fn is_comment(token: &Token) -> bool {
    matches!(token, Token::CommentLine(_) | Token::CommentBlock(_))
}

pub(super) fn is_object(text: &str) -> bool {
    matches!(parse(text), Some(Some(Value::Object(_))))
}

/// What the text does that some readers refuse, or `None` if it is no JSON at all.
pub(super) fn liberties_in(text: &str) -> Option<BTreeSet<String>> {
    let mut liberties = BTreeSet::new();
    match parse(text)? {
        Some(value) => note_repeated_keys(&value, &mut liberties),
        None => liberties.extend(["no value".into()]),
    }
    let mut follows_a_comma = false;
    for (token, ..) in tokens(text) {
        if is_comment(&token) {
            liberties.insert("a comment".into());
            continue;
        }
        if follows_a_comma && matches!(token, Token::CloseBrace | Token::CloseBracket) {
            liberties.insert("a trailing comma".into());
        }
        follows_a_comma = token == Token::Comma;
    }
    Some(liberties)
}

fn note_repeated_keys(value: &Value, liberties: &mut BTreeSet<String>) {
    match value {
        Value::Object(object) => {
            let mut seen = HashSet::new();
            for property in &object.properties {
                if !seen.insert(property.name.as_str()) {
                    liberties.insert(format!("{} twice", property.name.as_str()));
                }
                note_repeated_keys(&property.value, liberties);
            }
        }
        Value::Array(array) => {
            for element in &array.elements {
                note_repeated_keys(element, liberties);
            }
        }
        _ => {}
    }
}

/// `None` unless the text is an object, or blank, and has no key twice.
pub(super) fn read(text: &str) -> Option<Document> {
    let root = match parse(text)? {
        Some(Value::Object(object)) => table_of(text, &object)?,
        Some(_) => return None,
        None => Table::new(),
    };
    let comments = tokens(text).filter(|(token, ..)| is_comment(token));
    let comments = comments.map(|(_, start, end)| text[start..end].split_whitespace().collect());
    Some(Document { root, comments: comments.collect() })
}

fn table_of(text: &str, object: &Object) -> Option<Table> {
    let mut table = Table::new();
    for (row, property) in Layout::of(text, object).rows.iter().zip(&object.properties) {
        let member = Member::new(tree_of(text, &property.value)?, &row.above, &row.beside);
        if table.insert(row.key.into(), member).is_some() {
            return None;
        }
    }
    Some(table)
}

fn tree_of(text: &str, value: &Value) -> Option<Tree> {
    Some(match value {
        Value::Object(object) => Tree::Table(table_of(text, object)?),
        Value::Array(array) => {
            Tree::List(array.elements.iter().map(|it| tree_of(text, it)).collect::<Option<_>>()?)
        }
        Value::StringLit(string) => Tree::Scalar(format!("\"{}", string.value)),
        // Programs differ in whether they write 1 or 1.0.
        _ => Tree::Scalar(source(text, value).trim_end_matches(".0").into()),
    })
}

fn source<'t>(text: &'t str, node: &impl Ranged) -> &'t str {
    &text[node.start()..node.end()]
}

/// An object's text, cut so that its members can be put together again with commas between.
struct Layout<'a> {
    rows: Vec<Row<'a>>,
    has_trailing_comma: bool,
    before_the_brace: String,
}

#[derive(Clone)]
struct Row<'a> {
    key: &'a str,
    /// The line break, comments and indentation that come before the key.
    above: String,
    /// The key as it is written, up to its value.
    head: &'a str,
    value: String,
    /// The comments that follow on its line.
    beside: String,
    parsed: &'a Value<'a>,
}

impl<'a> Layout<'a> {
    fn of(text: &'a str, object: &'a Object<'a>) -> Self {
        let closing = object.end() - 1;
        let start_of = |at: usize| object.properties.get(at).map_or(closing, ObjectProp::start);
        let mut layout = Self {
            rows: Vec::new(),
            has_trailing_comma: false,
            before_the_brace: text[object.start() + 1..start_of(0)].into(),
        };
        for (at, property) in object.properties.iter().enumerate() {
            let (gap, has_comma) = without_comma(&text[property.end()..start_of(at + 1)]);
            let (beside, below) = gap.split_at(end_of_comments_on_first_line(&gap));
            layout.has_trailing_comma = has_comma;
            layout.rows.push(Row {
                key: property.name.as_str(),
                above: std::mem::replace(&mut layout.before_the_brace, below.into()),
                head: &text[property.start()..property.value.start()],
                value: source(text, &property.value).into(),
                beside: beside.into(),
                parsed: &property.value,
            });
        }
        layout
    }

    fn text(&self) -> String {
        let mut text = String::from("{");
        for (at, Row { above, head, value, beside, .. }) in self.rows.iter().enumerate() {
            let has_comma = at + 1 < self.rows.len() || self.has_trailing_comma;
            text.extend([above.as_str(), head, value, if has_comma { "," } else { "" }, beside]);
        }
        text + &self.before_the_brace + "}"
    }
}

fn without_comma(gap: &str) -> (String, bool) {
    match tokens(gap).find(|(token, ..)| *token == Token::Comma) {
        Some((_, start, end)) => ([&gap[..start], &gap[end..]].concat(), true),
        None => (gap.into(), false),
    }
}

/// Where the gap has no line break, its comments go with the next member.
fn end_of_comments_on_first_line(gap: &str) -> usize {
    let Some(line_end) = gap.find('\n') else { return 0 };
    tokens(gap).take_while(|(_, start, _)| *start < line_end).last().map_or(0, |(.., end)| end)
}

impl<'a> Row<'a> {
    /// `None` if it does not start a line.
    fn indentation(&self) -> Option<&str> {
        let (_, line) = self.above.rsplit_once('\n')?;
        Some(&line[..line.len() - line.trim_start().len()])
    }

    /// This row, indented as a row of another text is.
    fn beside_row(&self, neighbour: &Row) -> Self {
        let mut row = self.clone();
        match (self.indentation(), neighbour.indentation()) {
            (Some(own), Some(wanted)) => {
                for text in [&mut row.above, &mut row.value] {
                    *text = text.replace(&format!("\n{own}"), &format!("\n{wanted}"));
                }
            }
            (None, Some(wanted)) => row.above = format!("\n{wanted}{}", self.above.trim_start()),
            (_, None) if [&row.above, &neighbour.above].iter().all(|it| it.trim().is_empty()) => {
                row.above = neighbour.above.clone()
            }
            (_, None) => {}
        }
        row
    }
}

pub(super) fn change(text: &str, changes: &Changes, donors: &[&str]) -> Option<String> {
    let parsed: Vec<Option<Value>> = donors.iter().map(|it| parse(it)).collect::<Option<_>>()?;
    let donors: Vec<_> =
        donors.iter().zip(&parsed).map(|(it, value)| (*it, value.as_ref())).collect();
    let value = parse(text)??;
    let changed = change_object(text, value.as_object()?, changes, &donors)?;
    Some([&text[..value.start()], &changed, &text[value.end()..]].concat())
}

/// `donors` has each donor's whole text, and its value in this object's place.
fn change_object(
    text: &str,
    object: &Object,
    changes: &Changes,
    donors: &[(&str, Option<&Value>)],
) -> Option<String> {
    let mut layout = Layout::of(text, object);
    let sources: Vec<Option<Layout>> =
        donors.iter().map(|(text, value)| Some(Layout::of(text, (*value)?.as_object()?))).collect();
    let by_key: Vec<HashMap<&str, &Row>> = sources
        .iter()
        .map(|source| source.iter().flat_map(|it| &it.rows).map(|row| (row.key, row)).collect())
        .collect();
    let mut new_rows = new_rows(&layout, changes, &sources);
    if layout.rows.is_empty() && layout.before_the_brace.trim().is_empty() {
        let filled = sources.iter().flatten().find(|source| !source.rows.is_empty());
        layout.before_the_brace = filled.map(|it| it.before_the_brace.clone()).unwrap_or_default();
    }
    let mut rows = new_rows.remove(&None).unwrap_or_default();
    for mut row in std::mem::take(&mut layout.rows) {
        let key = row.key;
        let copy = |donor: usize, row: &Row| Some(by_key[donor].get(key)?.beside_row(row));
        let change = changes.get(key);
        if let Some(donor) = change.and_then(|change| change.comments_from) {
            Row { above: row.above, beside: row.beside, .. } = copy(donor, &row)?;
        }
        match change.map(|change| &change.value) {
            Some(ValueChange::CopyFrom(donor)) => row.value = copy(*donor, &row)?.value,
            Some(ValueChange::Within(inner)) => {
                let values = by_key.iter().map(|rows| rows.get(key).map(|row| row.parsed));
                let donors: Vec<_> = donors.iter().map(|(text, _)| *text).zip(values).collect();
                row.value = change_object(text, row.parsed.as_object()?, inner, &donors)?;
            }
            _ => {}
        }
        if change.is_none_or(|change| change.value != ValueChange::Remove) {
            rows.push(row);
        }
        rows.extend(new_rows.remove(&Some(key)).unwrap_or_default());
    }
    layout.rows = rows;
    Some(layout.text())
}

/// The members to add, by the key that they follow on their own side, or `None` for the start.
fn new_rows<'a>(
    layout: &Layout<'a>,
    changes: &Changes,
    sources: &[Option<Layout<'a>>],
) -> HashMap<Option<&'a str>, Vec<Row<'a>>> {
    let present: HashSet<&str> = layout.rows.iter().map(|row| row.key).collect();
    let mut new_rows: HashMap<_, Vec<_>> = HashMap::new();
    for (donor, source) in sources.iter().enumerate() {
        let mut after = None;
        for row in source.iter().flat_map(|source| &source.rows) {
            if present.contains(row.key) {
                after = Some(row.key);
            } else if changes
                .get(row.key)
                .is_some_and(|it| it.value == ValueChange::CopyFrom(donor))
            {
                let fitted = layout.rows.last().map_or(row.clone(), |last| row.beside_row(last));
                new_rows.entry(after).or_default().push(fitted);
            }
        }
    }
    new_rows
}
