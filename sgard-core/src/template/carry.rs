//! Carries an edit of a rendered file back into its template.

use std::ops::Range;

use minijinja::OutputSpanKind;
use similar::{Algorithm, DiffTag, capture_diff_slices};

use super::{Inputs, Secrets, environment, render};

/// Literal text: where it is in the output, and where it starts in the source.
struct Literal {
    output: Range<usize>,
    source: usize,
}

/// The source that renders to `edited`, if the edit touches only literal lines. The caller has
/// rendered `source` already, so it is known to end, and `secrets` has all that it asks for.
pub(crate) fn carry_back(
    source: &[u8],
    edited: &[u8],
    inputs: &Inputs,
    secrets: &Secrets,
) -> Option<Vec<u8>> {
    let source = std::str::from_utf8(source).ok()?;
    let edited = std::str::from_utf8(edited).ok()?;
    let environment = environment(secrets).ok()?;
    let template = environment.template_from_str(source).ok()?;
    let (output, spans) = template.render_with_spans(inputs.values()).ok()?;
    let literals: Vec<Literal> = spans
        .iter()
        .filter(|span| span.kind() != OutputSpanKind::Expression)
        .filter_map(|span| {
            let at = source.get(span.source_range())?.find(output.get(span.output_range())?)?;
            Some(Literal { output: span.output_range(), source: span.source_range().start + at })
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
    let mut result = String::new();
    let mut copied = 0;
    let changes = capture_diff_slices(Algorithm::Myers, &old, &new);
    for change in changes.iter().filter(|change| change.tag() != DiffTag::Equal) {
        let lines = change.old_range();
        let place =
            whole_lines(source, &literals, starts[lines.start]..starts[lines.end], output.len())?;
        result.push_str(source.get(copied..place.start)?);
        result.extend(new[change.new_range()].iter().copied());
        copied = place.end;
    }
    result.push_str(&source[copied..]);
    // A line that was copied in the file must not take its secret into the repository.
    let leaks = secrets.values().any(|secret| {
        !secret.is_empty() && result.matches(secret).count() > source.matches(secret).count()
    });
    if leaks || render(result.as_bytes(), inputs, secrets).ok()? != edited.as_bytes() {
        return None;
    }
    Some(result.into())
}

/// The lines of the source that are these bytes of the output, if they are nothing but literal.
/// An insertion between two blocks goes after the first.
fn whole_lines(
    source: &str,
    literals: &[Literal],
    bytes: Range<usize>,
    output_length: usize,
) -> Option<Range<usize>> {
    let starts_a_line = |at: usize| at == 0 || source.as_bytes()[at - 1] == b'\n';
    let within = literals
        .iter()
        .filter(|literal| literal.output.start <= bytes.start && bytes.end <= literal.output.end);
    let places = within
        .map(|literal| literal.source + bytes.start - literal.output.start)
        .map(|start| start..start + bytes.len());
    // An insertion at either end of the output goes at that end of the source.
    let ends = [(0, 0), (output_length, source.len())]
        .into_iter()
        .filter(|(at, _)| bytes == (*at..*at))
        .map(|(_, at)| at..at);
    ends.chain(places.rev()).find(|place| {
        starts_a_line(place.start) && (starts_a_line(place.end) || place.end == source.len())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const SOURCE: &str = "host={{ hostname }}\nplain\n{% if true %}\ninner\n{% endif %}\n{% for n in [1, 2] -%}\nloop\n{% endfor -%}\npass={{ secret('p') }}\n";
    const OUTPUT: &str = "host=box\nplain\n\ninner\n\nloop\nloop\npass=hunter2\n";

    fn carried(edited: &str) -> Option<String> {
        let inputs = Inputs { hostname: "box".into(), ..Inputs::default() };
        let source = carry_back(
            SOURCE.as_bytes(),
            edited.as_bytes(),
            &inputs,
            &Secrets::from([("p".into(), "hunter2".into())]),
        );
        source.map(|bytes| String::from_utf8(bytes).unwrap())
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
