//! The YAML at the top of a Markdown file, read as its author meant it. Nothing here fails: what
//! is wrong becomes a warning.

use std::collections::HashSet;

use jiff::{Span, civil::Date};
use serde_json::{Map, Value};

use crate::policy::Visibility;

const LONGEST: usize = 64 << 10;

// What lists show is kept in memory for every document, so it is cut to these.
const LONGEST_TITLE: usize = 500;
const LONGEST_DESCRIPTION: usize = 2000;
const LONGEST_TAG: usize = 100;
const MOST_TAGS: usize = 100;

const STATUSES: [&str; 4] = ["draft", "published", "archived", "deprecated"];

#[derive(Default)]
pub(crate) struct Frontmatter {
    /// Whether there is some, and it is not valid.
    pub(super) is_broken: bool,
    /// Every key, with those of `audit` nested however they were written.
    pub(crate) fields: Map<String, Value>,
    pub(crate) title: Option<String>,
    pub(crate) description: Option<String>,
    pub(crate) tags: Vec<String>,
    pub(crate) status: Option<String>,
    pub(crate) visibility: Option<Visibility>,
    pub(crate) last_reviewed: Option<Date>,
    pub(crate) review_interval: Option<(String, Span)>,
    pub(crate) warnings: Vec<String>,
}

/// The text between the fences, and where the body begins. Without a closing fence, the whole text
/// is read as frontmatter, and is also the body.
pub(super) fn split(text: &str) -> Option<(&str, usize)> {
    let blank = text.len() - text.trim_start_matches(['\u{feff}', '\n', '\r', ' ', '\t']).len();
    let mut lines = text[blank..].split_inclusive('\n');
    let fence = lines.next().filter(|line| matches!(line.trim_end(), "---" | "+++"))?;
    let start = blank + fence.len();
    let mut end = start;
    for line in lines {
        if [fence.trim_end(), "..."].contains(&line.trim_end()) {
            return Some((&text[start..end], end + line.len()))
                .filter(|(inner, _)| is_keyed(inner) || inner.trim().is_empty());
        }
        end += line.len();
    }
    Some((&text[start..], 0))
        .filter(|(inner, _)| is_keyed(inner.lines().next().unwrap_or_default()))
}

/// Prose between two rules is not frontmatter.
fn is_keyed(text: &str) -> bool {
    text.lines()
        .any(|line| line.split_once([':', '=']).is_some_and(|(key, _)| !key.trim().contains(' ')))
}

fn json(value: serde_yaml::Value) -> Value {
    use serde_yaml::Value as Yaml;
    match value {
        Yaml::Sequence(items) => items.into_iter().map(json).collect(),
        Yaml::Mapping(fields) => fields
            .into_iter()
            .map(|(key, value)| (scalar(&json(key)).unwrap_or_default(), json(value)))
            .collect(),
        Yaml::Tagged(tagged) => json(tagged.value),
        plain => serde_json::to_value(plain).unwrap_or_default(),
    }
}

fn scalar(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.trim().to_owned()).filter(|text| !text.is_empty()),
        Value::Number(_) | Value::Bool(_) => Some(value.to_string()),
        _ => None,
    }
}

fn cut(text: &str, characters: usize) -> String {
    text.chars().take(characters).collect()
}

/// The memory that parsing a text's frontmatter may take.
pub(super) fn cost(text: &str) -> u64 {
    match split(text).map(|(inner, _)| inner).filter(|inner| inner.len() <= LONGEST) {
        // The parser's bound on what aliases expand to still allows a quarter of a million values.
        Some(inner) if may_have_aliases(inner) => 48 << 20,
        inner => inner.map_or(0, |inner| 200 * inner.len() as u64),
    }
}

/// Whether one name follows both an `&` and a `*`.
fn may_have_aliases(yaml: &str) -> bool {
    let is_in_name = |c: char| c.is_ascii_alphanumeric() || matches!(c, '-' | '_');
    let names_after = |sign| {
        yaml.split(sign).skip(1).filter_map(move |rest: &str| rest.split(|c| !is_in_name(c)).next())
    };
    let anchors: HashSet<&str> = names_after('&').filter(|name| !name.is_empty()).collect();
    names_after('*').any(|name| anchors.contains(name))
}

impl Frontmatter {
    pub(super) fn parse(text: &str) -> Self {
        let mut this = Self::default();
        let Some((inner, body_start)) = split(text) else { return this };
        let parsed =
            if body_start == 0 { Err("it has no closing ---".into()) } else { parse_yaml(inner) };
        let fields = parsed.unwrap_or_else(|why| {
            this.is_broken = true;
            this.warnings.push(format!("the frontmatter is not valid YAML: {why:.300}"));
            parse_lines(inner)
        });
        let mut audit = Map::new();
        for (key, value) in fields {
            let name = key.to_lowercase();
            match (name.as_str(), name.strip_prefix("audit."), value) {
                ("audit", _, Value::Object(inner)) => audit
                    .extend(inner.into_iter().map(|(key, value)| (key.replace('_', "-"), value))),
                (_, Some(inner), value) => {
                    audit.insert(inner.replace('_', "-"), value);
                }
                ("title" | "description" | "tags" | "status" | "visibility", _, value) => {
                    this.fields.insert(name, value);
                }
                (_, _, value) => {
                    this.fields.insert(key, value);
                }
            }
        }
        this.read_basics();
        this.read_audit(&audit);
        if !audit.is_empty() {
            this.fields.insert("audit".into(), audit.into());
        }
        this
    }

    fn read_basics(&mut self) {
        let text = |name: &str| self.fields.get(name).and_then(scalar);
        self.title = text("title").map(|title| cut(&title, LONGEST_TITLE));
        self.description = text("description").map(|text| cut(&text, LONGEST_DESCRIPTION));
        self.status = text("status").map(|status| cut(&status.to_lowercase(), LONGEST_TAG));
        let tags: Vec<String> = match self.fields.get("tags") {
            Some(Value::Array(items)) => items.iter().filter_map(scalar).collect(),
            _ => text("tags")
                .unwrap_or_default()
                .split(',')
                .map(|tag| tag.trim().trim_matches(['"', '\'']).into())
                .collect(),
        };
        // Starting with the empty tag drops those along with the repeats.
        let mut seen = HashSet::from([String::new()]);
        let tags = tags.iter().map(|tag| cut(tag, LONGEST_TAG));
        self.tags = tags.filter(|tag| seen.insert(tag.to_lowercase())).take(MOST_TAGS).collect();
        if let Some(status) =
            self.status.as_ref().filter(|status| !STATUSES.contains(&status.as_str()))
        {
            self.warnings
                .push(format!("the status \"{status:.40}\" is none of {}", STATUSES.join(", ")));
        }
        if self.fields.contains_key("visibility") {
            let known = text("visibility").and_then(|word| word.parse().ok());
            if known.is_none() {
                let warning =
                    "the visibility is none of private, internal, public, so it counts as private";
                self.warnings.push(warning.into());
            }
            self.visibility = known.or(Some(Visibility::Private));
        }
    }

    fn read_audit(&mut self, audit: &Map<String, Value>) {
        if let Some(text) = audit.get("last-reviewed").and_then(scalar) {
            self.last_reviewed = text.split(['T', ' ']).next().and_then(|day| day.parse().ok());
            if self.last_reviewed.is_none() {
                self.warnings.push(format!(
                    "audit.last-reviewed is \"{text:.40}\", and not a date such as 2026-01-31"
                ));
            }
        }
        if let Some(text) = audit.get("review-interval").and_then(scalar) {
            self.review_interval = interval(&text).map(|span| (cut(&text, LONGEST_TAG), span));
            if self.review_interval.is_none() {
                self.warnings.push(format!(
                    "audit.review-interval is \"{text:.40}\", and not a span such as 90d, 6m or 1y"
                ));
            }
        }
    }

    /// A document that has never been reviewed counts from the day that it was made.
    pub(crate) fn next_review(&self, created: sgard_core::Timestamp) -> Option<Date> {
        let span = self.review_interval.as_ref()?.1;
        self.last_reviewed.unwrap_or_else(|| day_of(created)).checked_add(span).ok()
    }
}

fn parse_yaml(text: &str) -> Result<Map<String, Value>, String> {
    if text.len() > LONGEST {
        return Err("it is too large".into());
    }
    // The empty first line makes the parser's line numbers the file's.
    match json(sgard_core::parse_yaml(&format!("\n{text}")).map_err(|error| error.to_string())?) {
        Value::Object(fields) => Ok(fields),
        Value::Null => Ok(Map::new()),
        _ => Err("it is not a list of keys and values".into()),
    }
}

/// What can still be told from broken YAML, a line at a time. A slip in the title must not
/// publish a private document.
fn parse_lines(text: &str) -> Map<String, Value> {
    let mut fields = Map::new();
    let mut within_audit = false;
    for line in text.lines().take(1000) {
        let Some((key, value)) = line.split_once([':', '=']).filter(|_| !line.starts_with('#'))
        else {
            continue;
        };
        let is_nested = within_audit && line.starts_with([' ', '\t']);
        within_audit = is_nested || key == "audit";
        let key = format!(
            "{}{}",
            if is_nested { "audit." } else { "" },
            key.trim().trim_matches(['"', '\''])
        );
        let value =
            value.split(" #").next().unwrap_or_default().trim().trim_matches(['"', '\'', '[', ']']);
        // A later line cannot undo `visibility: private`.
        let is_settled = key == "visibility" && fields.get(&key) == Some(&"private".into());
        if !value.is_empty() && !is_settled {
            fields.insert(key, value.into());
        }
    }
    fields
}

/// `90d`, `6m`, `1y`, `2 weeks`, or a number of days. Months and years are the calendar's.
fn interval(text: &str) -> Option<Span> {
    let (count, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    let count: i64 = count.parse().ok().filter(|&count| count > 0)?;
    match unit.trim().to_lowercase().trim_end_matches('s') {
        "" if !unit.is_empty() => return None,
        "" | "d" | "day" => Span::new().try_days(count),
        "w" | "week" => Span::new().try_weeks(count),
        "m" | "mo" | "month" => Span::new().try_months(count),
        "y" | "year" => Span::new().try_years(count),
        _ => return None,
    }
    .ok()
}

/// In UTC.
pub(crate) fn day_of(time: sgard_core::Timestamp) -> Date {
    jiff::tz::Offset::UTC
        .to_datetime(jiff::Timestamp::from_second(time.seconds()).unwrap_or_default())
        .date()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::views::documents::facts::Facts;

    fn read(content: impl AsRef<[u8]>) -> Frontmatter {
        Facts::of_content(&"a.md".parse().unwrap(), content.as_ref()).unwrap().frontmatter
    }

    fn next_review(frontmatter: &Frontmatter) -> String {
        frontmatter.next_review("2020-01-01".parse().unwrap()).unwrap().to_string()
    }

    #[test]
    fn every_spelling_reads_the_same() {
        let nested = "---\ntitle: Leave\ntags: [HR, policy, hr]\nteam: {a: 1}\naudit:\n  last-reviewed: 2026-01-31\n  review-interval: 1m\n---\nText\n";
        let dotted = "---\nTitle: 'Leave'\ntags: HR, policy,\nteam:\n  a: 1\naudit.last_reviewed: 2026-01-31T09:00:00Z\naudit.review-interval: 1 month\n--- \n";
        let utf16: Vec<u8> =
            format!("\u{feff}{nested}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        for content in [
            nested.into(),
            dotted.into(),
            format!("\u{feff}{}", dotted.replace('\n', "\r\n")).into(),
            utf16,
        ] {
            let read = read(content);
            assert_eq!(
                (read.title.as_deref(), &read.tags[..], &*next_review(&read)),
                (Some("Leave"), &["HR".into(), "policy".into()][..], "2026-02-28")
            );
            assert_eq!((&read.fields["team"]["a"], read.warnings.len()), (&1.into(), 0));
        }
        assert_eq!(next_review(&read("---\naudit.review-interval: 1y\n---\n")), "2021-01-01");
    }

    #[test]
    fn what_is_broken_warns_and_stays_private() {
        let aliases = |items: usize, uses: usize| {
            let (items, uses) = ("1,".repeat(items), "*a,".repeat(uses));
            format!("---\nvisibility: private\na: &a [{items}]\nb: [{uses}]\n---\n")
        };
        let (modest, bomb) = (read(aliases(1, 99)), aliases(5000, 5000));
        assert_eq!((modest.visibility, modest.warnings.len()), (Some(Visibility::Private), 0));
        let deep = format!("---\nvisibility: private\na: {}\n---\n", "[".repeat(20_000));
        for content in [
            "---\ntitle: a: b\nvisibility: private # hush\n---\n",
            "---\nvisibility: private\n# Text",
            "---\nvisibility: privat\n---\n",
            "---\nvisibility: private\nvisibility: public\n---\n",
            "---\nvisibility: [x]\n---\n",
            "+++\nvisibility = \"private\"\n+++\n",
            "\n---\nvisibility: Private\nstatus: x\n---\n\0",
            &bomb,
            &deep,
        ] {
            let read = read(content);
            assert_eq!(
                (read.visibility, read.warnings.len()),
                (Some(Visibility::Private), 1),
                "{content:.60}"
            );
        }
        assert_eq!(
            read("---\naudit: {last-reviewed: 31/01/2026, review-interval: soon}\n---\n")
                .warnings
                .len(),
            2
        );
    }

    #[test]
    fn prose_between_rules_is_the_documents_own() {
        for text in ["---\nJust some words\n---\n", "---\nAnd more", "Text\n---\na: b\n---\n", ""] {
            assert_eq!((Facts::body(text.as_bytes()), read(text).warnings.len()), (text.into(), 0));
        }
    }
}
