//! Finds a `visibility` line that its author may have meant as frontmatter, though it is not read
//! as that: a fence is mistyped, something comes before it, or the YAML around it is broken.

use crate::policy::Visibility;

/// After so many lines of prose, nothing is taken for frontmatter.
const LINES_OF_PROSE: usize = 12;

const CSS_VALUES: [&str; 6] = ["hidden", "visible", "collapse", "inherit", "initial", "unset"];

/// Where a line stands, which decides how much like a setting it must look.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    /// In frontmatter that is valid YAML, where only a misplaced key can have been missed.
    SoundFrontmatter,
    /// In the first paragraph.
    Opening,
    /// After something like a fence.
    Block,
}

/// The narrowest visibility that a line of valid frontmatter names, at whatever depth.
pub(super) fn in_frontmatter(yaml: &str) -> Visibility {
    narrowest(lines(yaml).map(|line| named_in(&line, Place::SoundFrontmatter)))
}

/// The same for the top of a text that has no valid frontmatter, or for what follows that.
pub(super) fn at_top(text: &str) -> Visibility {
    let mut found = Visibility::Public;
    let mut place = Some(Place::Opening);
    let mut prose_lines = 0;
    let mut has_begun = false;
    let mut is_in_code = false;
    let mut is_in_comment = false;
    let mut follows_setting = false;
    let mut lines = lines(text).peekable();
    while prose_lines < LINES_OF_PROSE
        && let Some(whole) = lines.next()
    {
        let line = whole.trim();
        let is_in_block = place == Some(Place::Block);
        // A comment may hold frontmatter, and takes nothing from what follows it.
        if is_in_comment || !is_in_code && line.starts_with("<!--") {
            found = found.min(named_in(line, Place::Block));
            is_in_comment = !line.contains("-->");
            continue;
        }
        if line.is_empty() {
            place = place.filter(|_| is_in_block || !has_begun || follows_setting);
            continue;
        }
        let is_nested = whole.starts_with([' ', '\t']);
        if !(is_in_block && is_nested) && (line.starts_with("```") || line.starts_with("~~~")) {
            is_in_code = !is_in_code;
        }
        if is_fence(line) && !is_in_code {
            // A rule between paragraphs has a blank line after it.
            let opens = !has_begun || lines.peek().is_some_and(|next| !next.trim().is_empty());
            place = Some(if opens && !is_in_block { Place::Block } else { Place::Opening });
        }
        if let Some(place) = place.filter(|_| !is_in_code) {
            found = found.min(named_in(line, place));
        }
        let is_keyed =
            line.split_once([':', '=']).is_some_and(|(key, _)| !key.trim().contains(' '));
        let goes_on =
            (follows_setting || is_in_block) && (is_nested || line.starts_with(['-', '#']));
        follows_setting = place.is_some() && !is_in_code && (is_keyed || goes_on);
        prose_lines += usize::from(!follows_setting);
        has_begun = true;
    }
    found
}

fn narrowest(all: impl Iterator<Item = Visibility>) -> Visibility {
    all.min().unwrap_or(Visibility::Public)
}

/// In lower case, and without what cannot be seen.
fn lines(text: &str) -> impl Iterator<Item = String> {
    let is_unseen = |c: char| {
        c.is_control() && c != '\t'
            || matches!(
                c,
                '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}' | '\u{fffd}'
            )
    };
    let tidy = move |line: &str| line.replace(is_unseen, "").replace('：', ":").to_lowercase();
    text.split("\r\n")
        .flat_map(|part| part.split(['\n', '\r', '\u{85}', '\u{2028}', '\u{2029}']))
        .map(tidy)
}

/// Also what an editor or a slip makes of one, with anything after it.
fn is_fence(line: &str) -> bool {
    ["--", "++", "***", "___", "===", ";;;", "—", "–", "{"]
        .iter()
        .any(|start| line.starts_with(start))
}

fn named_in(line: &str, place: Place) -> Visibility {
    // Commenting the line out is a clear way to lift it.
    if line.trim_start().starts_with('#') {
        return Visibility::Public;
    }
    let mut words = line.split_whitespace();
    if place != Place::Opening
        && let (Some(key), Some(value), None) = (words.next(), words.next(), words.next())
        && is_like_visibility(key)
        && let Ok(without_colon) = value.parse()
    {
        return without_colon;
    }
    let settings = line.match_indices([':', '=']).map(|(at, _)| {
        let before = line[..at].trim_end_matches(|c: char| c.is_whitespace() || "\"'*".contains(c));
        let lead = before.trim_end_matches(char::is_alphabetic);
        if is_like_visibility(&before[lead.len()..]) {
            setting(lead, &line[at + 1..], place)
        } else {
            Visibility::Public
        }
    });
    narrowest(settings.take(1000))
}

/// It allows for a slip of a letter or two.
fn is_like_visibility(key: &str) -> bool {
    key.starts_with("vis") && key.ends_with('y') && (8..=12).contains(&key.len())
}

/// `lead` is what comes before the key on its line, and `rest` what follows its colon.
fn setting(lead: &str, rest: &str, place: Place) -> Visibility {
    let starts_line = !lead.contains(char::is_alphanumeric) && !lead.contains('`');
    let is_key = starts_line || lead.trim_end_matches([' ', '"', '\'']).ends_with(['{', ',']);
    let value = rest.split(" #").next().unwrap_or_default();
    let mut words = value.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    let (first, is_alone) = (words.next().unwrap_or_default(), words.next().is_none());
    match first.parse() {
        Ok(named) if is_key || place == Place::Block => named,
        Err(_) if place == Place::Block && is_key && is_alone && !CSS_VALUES.contains(&first) => {
            Visibility::Private
        }
        _ => Visibility::Public,
    }
}
