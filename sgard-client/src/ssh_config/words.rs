//! Splits a line of ssh's configuration into its keyword and arguments.

/// The keyword is in lower case. A blank line or a comment is `None`. A line with an open quote
/// has no arguments, so that a broken `Host` still ends the block before it.
pub(super) fn split(line: &str) -> Option<(String, Vec<String>)> {
    let line = line.trim_start_matches('\u{feff}').trim();
    if line.is_empty() || line.starts_with('#') {
        return None;
    }
    let end = line.find([' ', '\t', '=']).unwrap_or(line.len());
    let (keyword, rest) = line.split_at(end);
    let rest = rest.trim_start();
    let rest = rest.strip_prefix('=').unwrap_or(rest);
    Some((keyword.to_ascii_lowercase(), arguments(rest).unwrap_or_default()))
}

fn arguments(text: &str) -> Option<Vec<String>> {
    let mut words = Vec::new();
    let mut word: Option<String> = None;
    let mut quote = None;
    let mut rest = text.chars().peekable();
    while let Some(c) = rest.next() {
        match c {
            '\\' => {
                let is_escaped = |next: &char| {
                    matches!(next, '\\' | '"' | '\'') || (*next == ' ' && quote.is_none())
                };
                word.get_or_insert_default().push(rest.next_if(is_escaped).unwrap_or(c));
            }
            _ if quote == Some(c) => quote = None,
            '"' | '\'' if quote.is_none() => {
                quote = Some(c);
                word.get_or_insert_default();
            }
            ' ' | '\t' if quote.is_none() => words.extend(word.take()),
            '#' if word.is_none() => break,
            _ => word.get_or_insert_default().push(c),
        }
    }
    words.extend(word);
    quote.is_none().then_some(words)
}
