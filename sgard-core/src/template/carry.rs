//! Carries an edit of a rendered file back into its template.

use std::ops::Range;

use minijinja::OutputSpanKind;
use similar::{Algorithm, DiffTag, capture_diff_slices};

use super::{Given, LastMissing, Load, Whole, environment, render};
use crate::model::variants::{Body, Variants};

/// Literal text of the template's own source: where it is in the output, and where it starts there.
struct Literal {
    output: Range<usize>,
    source: usize,
}

/// The source that renders to `edited`, if the edit touches only literal lines or a plain variant.
/// The caller has rendered `whole` already, so it is known to end, and `given` has all that it asks for.
pub(crate) fn carry_back(
    whole: &Whole,
    edited: &[u8],
    given: &Given,
    load: Load,
) -> Option<Vec<u8>> {
    let source = whole.own_source();
    let edited = std::str::from_utf8(edited).ok()?;
    let result =
        into_variant(source, edited, given).or_else(|| into_lines(whole, edited, given))?;
    // A line that was copied in the file must not take its secret into the repository.
    let leaks = given.secrets.values().any(|secret| {
        !secret.is_empty() && result.matches(secret).count() > source.matches(secret).count()
    });
    let rendered = render(&Whole::new(result.as_bytes(), load).ok()?, given).ok()?;
    (!leaks && rendered == edited.as_bytes()).then(|| result.into())
}

/// A variant that is plain text takes any edit, as an ordinary file does.
fn into_variant(source: &str, edited: &str, given: &Given) -> Option<String> {
    let mut variants = Variants::parse(source)?;
    let label = variants.winner(|label| given.facts.has_label(label)).cloned();
    variants.get(label.as_ref())?.text()?;
    variants.set(label.as_ref(), Some(Body::of_text(edited)));
    Some(variants.stored().text)
}

fn into_lines(whole: &Whole, edited: &str, given: &Given) -> Option<String> {
    let source = whole.own_source();
    let (environment, values) = environment(given, &LastMissing::default()).ok()?;
    let template = environment.template_from_str(&whole.text).ok()?;
    let (output, spans) = template.render_with_spans(values).ok()?;
    let literals: Vec<Literal> = spans
        .iter()
        .filter(|span| span.kind() != OutputSpanKind::Expression)
        .filter_map(|span| {
            let text = output.get(span.output_range())?;
            let start =
                span.source_range().start + whole.text.get(span.source_range())?.find(text)?;
            let source = whole.in_own_source(&(start..start + text.len()))?;
            Some(Literal { output: span.output_range(), source })
        })
        .collect();
    let [old, new] = [&*output, edited].map(|text| text.split_inclusive('\n').collect::<Vec<_>>());
    // Where each line of the output starts, and where the last one ends.
    let mut starts = vec![0];
    let mut end = 0;
    for line in &old {
        end += line.len();
        starts.push(end);
    }
    // Beyond its own variant, a line would reach every machine.
    let own_part = Variants::parse(source).and_then(|variants| {
        variants.place_of(variants.winner(|label| given.facts.has_label(label)))
    });
    let own_part = own_part.unwrap_or(0..source.len());
    let ends = [(0, own_part.start), (output.len(), own_part.end)];
    let mut result = String::new();
    let mut copied = 0;
    let changes = capture_diff_slices(Algorithm::Myers, &old, &new);
    for change in changes.iter().filter(|change| change.tag() != DiffTag::Equal) {
        let lines = change.old_range();
        let bytes = starts[lines.start]..starts[lines.end];
        let text = new[change.new_range()].concat();
        let (place, text) = match whole_lines(source, &literals, bytes.clone(), ends) {
            Some(place) => (place, text),
            None => lines_before_a_trimming_tag(source, &literals, bytes, &text)?,
        };
        result.push_str(source.get(copied..place.start)?);
        result.push_str(&text);
        copied = place.end;
    }
    result.push_str(&source[copied..]);
    Some(result)
}

/// Where the source has these bytes of the output, each time that one literal covers them.
fn places(
    literals: &[Literal],
    bytes: Range<usize>,
) -> impl DoubleEndedIterator<Item = Range<usize>> {
    let length = bytes.len();
    literals
        .iter()
        .filter(move |it| it.output.start <= bytes.start && bytes.end <= it.output.end)
        .map(move |it| it.source + bytes.start - it.output.start)
        .map(move |start| start..start + length)
}

/// `{%-` drops the break of the line before it, so that line's break in the output comes from
/// further on. Such lines are taken with the break before them, or with none.
fn lines_before_a_trimming_tag(
    source: &str,
    literals: &[Literal],
    bytes: Range<usize>,
    text: &str,
) -> Option<(Range<usize>, String)> {
    let is_break = |at: usize| source.as_bytes().get(at) == Some(&b'\n');
    let unbroken = text.strip_suffix('\n');
    let end = bytes.end.checked_sub(1)?;
    if let Some(start) = bytes.start.checked_sub(1)
        && let Some(place) =
            places(literals, start..end).find(|it| is_break(it.start) && is_break(it.end))
    {
        return Some((place, unbroken.map_or(String::new(), |text| format!("\n{text}"))));
    }
    let is_whole =
        |it: &Range<usize>| (it.start == 0 || is_break(it.start - 1)) && is_break(it.end);
    let place = places(literals, bytes.start..end).find(|it| bytes.start < end && is_whole(it))?;
    Some((place, unbroken?.into()))
}

/// The lines of the source that are these bytes of the output, if they are nothing but literal.
/// An insertion between two blocks goes after the first.
fn whole_lines(
    source: &str,
    literals: &[Literal],
    bytes: Range<usize>,
    ends: [(usize, usize); 2],
) -> Option<Range<usize>> {
    let starts_a_line = |at: usize| at == 0 || source.as_bytes()[at - 1] == b'\n';
    // An insertion at either end of the output goes where `ends` has that end in the source.
    let ends = ends.into_iter().filter(|(at, _)| bytes == (*at..*at)).map(|(_, at)| at..at);
    ends.chain(places(literals, bytes.clone()).rev()).find(|place| {
        starts_a_line(place.start) && (starts_a_line(place.end) || place.end == source.len())
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::template::tests::{given, load};

    const SOURCE: &str = "host={{ hostname }}\nplain\n{% if true %}\ninner\n{% endif %}\n{% for n in [1, 2] -%}\nloop\n{% endfor -%}\npass={{ secret('known') }}\n";
    const OUTPUT: &str = "host=box\nplain\n\ninner\n\nloop\nloop\npass=hunter2\n";

    fn carried(edited: &str) -> Option<String> {
        carried_into(SOURCE, edited)
    }

    fn carried_into(source: &str, edited: &str) -> Option<String> {
        let whole = Whole::new(source.as_bytes(), &load).unwrap();
        let source = carry_back(&whole, edited.as_bytes(), &given(), &load);
        source.map(|bytes| String::from_utf8(bytes).unwrap())
    }

    #[test]
    fn edits_go_back_beside_tags_that_trim_and_around_what_is_included() {
        let source = "one\n{%- if true %}\ntwo\n{%- endif %}\n{% include '~/greeting' -%}\nend\n";
        let output = "one\ntwo\nhello box\nend\n";
        for (old, new) in [("one", "1"), ("two", "2\nmore"), ("\ntwo", ""), ("\nend", "\nlast")] {
            let expected = source.replace(old, new);
            assert_eq!(carried_into(source, &output.replace(old, new)), Some(expected), "{new}");
        }
        assert_eq!(carried_into(source, &output.replace("hello", "bye")), None);
    }

    #[test]
    fn edits_of_literal_lines_go_back() {
        for (old, new) in
            [("plain\n", "changed\nand more\n"), ("plain\n", ""), ("inner\n", "inner\nadded\n")]
        {
            assert_eq!(carried(&OUTPUT.replace(old, new)), Some(SOURCE.replace(old, new)), "{new}");
        }
        assert_eq!(carried(&format!("first\n{OUTPUT}last")), Some(format!("first\n{SOURCE}last")));
    }

    #[test]
    fn a_line_at_either_end_of_a_variant_stays_in_it() {
        use crate::model::label::Label;
        for label in ["tag:work", "elsewhere"] {
            let with = |own: &str| {
                let [own, other] = [own, "{{ os }}\n"].map(|it| Some(Body::of_source(it)));
                let (labelled, default) =
                    if label == "tag:work" { (own, other) } else { (other, own) };
                let mut variants = Variants { default, ..Variants::default() };
                variants.set(Some(&Label::read(label)), labelled);
                variants.stored().text
            };
            assert_eq!(
                carried_into(&with("{{ hostname }}\n"), "first\nbox\nlast\n"),
                Some(with("first\n{{ hostname }}\nlast\n"))
            );
        }
    }

    #[test]
    fn anything_else_does_not() {
        for (old, new) in [
            ("host=box", "host=other"),
            ("host=", "name="),
            ("loop\nloop", "loop\nother"),
            ("plain", "{{ user }}"),
            ("plain", "copy=hunter2"),
        ] {
            assert_eq!(carried(&OUTPUT.replace(old, new)), None, "{new}");
        }
    }
}
