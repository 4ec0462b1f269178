//! The functions whose translation is only another spelling, whatever their arguments are.

use super::expression::{Binding, Expression, Known};

/// The functions that give text, with `$0` for the first argument and `$$` for a dollar sign. One that is
/// more than a chain of filters stands in brackets.
const TEXT_FUNCTIONS: [(&str, &str); 32] = [
    ("b64dec", "$0 | b64decode"),
    ("b64enc", "$0 | b64encode"),
    ("base", "$0 | normpath | split(\"/\") | last"),
    ("clean", "$0 | normpath"),
    ("comment", "$1 | regex_replace(\"(?ms)^(.)\", $0 ~ \"$$1\")"),
    ("dir", "$0 | regex_replace(\"[^/]*$$\", \"\") | normpath"),
    ("ext", "$0 | regex_find(\"[.][^./]*$$\")"),
    ("indent", "(\" \" * $0 ~ $1 | replace(\"\\n\", \"\\n\" ~ \" \" * $0))"),
    ("join", "$1 | map(\"text\") | join($0)"),
    ("lower", "$0 | lower"),
    ("nindent", "((\"\\n\" ~ $1) | replace(\"\\n\", \"\\n\" ~ \" \" * $0))"),
    ("nospace", "$0 | split | join"),
    ("quote", "$0 | quote"),
    ("regexFind", "$1 | regex_find($0)"),
    ("regexReplaceAll", "$1 | regex_replace($0, $2)"),
    ("repeat", "($1 * $0)"),
    ("replace", "$2 | replace($0, $1)"),
    ("replaceAllRegex", "$2 | regex_replace($0, $1)"),
    ("sha256sum", "$0 | sha256"),
    ("squote", "(\"'\" ~ $0 | text ~ \"'\")"),
    ("substr", "(($2)[$0:$1])"),
    ("title", "$0 | initial_caps"),
    ("toJson", "$0 | tojson"),
    ("toPrettyJson", "$0 | tojson(true)"),
    ("toString", "$0 | text"),
    ("toYaml", "$0 | toyaml"),
    ("trim", "$0 | trim"),
    ("trimAll", "$1 | trim($0)"),
    ("trimPrefix", "$1 | removeprefix($0)"),
    ("trimSuffix", "$1 | removesuffix($0)"),
    ("trunc", "(($1)[:$0])"),
    ("upper", "$0 | upper"),
];

/// The same for all other values.
const OTHER_FUNCTIONS: [(&str, &str); 36] = [
    ("add1", "($0 + 1)"),
    ("append", "($0 + [$1])"),
    ("atoi", "$0 | int"),
    ("compact", "$0 | select | list"),
    ("contains", "($0 in $1)"),
    ("default", "$1 | default($0, true)"),
    ("div", "($0 | int // $1 | int)"),
    ("first", "$0 | first | default(none)"),
    ("float64", "$0 | float"),
    ("fromJson", "$0 | fromjson"),
    ("ge", "($0 >= $1)"),
    ("gt", "($0 > $1)"),
    ("has", "($0 in $1)"),
    ("hasKey", "($1 in $0)"),
    ("hasPrefix", "($1 is startingwith($0))"),
    ("hasSuffix", "($1 is endingwith($0))"),
    ("initial", "(($0)[:-1])"),
    ("int", "$0 | int"),
    ("int64", "$0 | int"),
    ("keys", "$0 | list"),
    ("last", "$0 | last | default(none)"),
    ("le", "($0 <= $1)"),
    ("lt", "($0 < $1)"),
    ("mod", "($0 | int % $1 | int)"),
    ("prepend", "([$1] + $0)"),
    ("quoteList", "$0 | map(\"quote\") | list"),
    ("regexMatch", "($1 is matching($0))"),
    ("rest", "(($0)[1:])"),
    ("reverse", "$0 | reverse | list"),
    ("sortAlpha", "$0 | map(\"text\") | sort(case_sensitive=true)"),
    ("splitList", "$1 | split($0) | list"),
    ("sub", "($0 | int - $1 | int)"),
    ("ternary", "($0 if $2 else $1)"),
    ("toStrings", "$0 | map(\"text\") | list"),
    ("uniq", "$0 | unique(case_sensitive=true) | list"),
    ("until", "range($0) | list"),
];

pub(super) fn from_table(function: &str, arguments: &[Expression]) -> Option<Expression> {
    let texts = TEXT_FUNCTIONS.iter().map(|it| (it, Known::Text));
    let others = OTHER_FUNCTIONS.iter().map(|it| (it, Known::Nothing));
    let ((_, spelling), known) = texts.chain(others).find(|(it, _)| it.0 == function)?;
    let inner = spelling.strip_prefix('(').and_then(|it| it.strip_suffix(')'));
    let mut text = String::new();
    let mut used = 0;
    let mut characters = inner.unwrap_or(spelling).chars();
    while let Some(character) = characters.next() {
        let number = if character == '$' { characters.next()?.to_digit(10) } else { None };
        match number {
            Some(at) => {
                text += &arguments.get(at as usize)?.within(Binding::Filtered);
                used = used.max(at as usize + 1);
            }
            None => text.push(character),
        }
    }
    let binding = if inner.is_some() { Binding::Loose } else { Binding::Filtered };
    (used == arguments.len()).then(|| Expression::new(text, binding, known))
}
