//! Markdown as HTML that is safe to put into a page. It is sanitised after rendering, since a link
//! can carry a script even where raw HTML is escaped.

use std::{
    borrow::Cow,
    collections::HashMap,
    sync::atomic::{AtomicUsize, Ordering},
};

use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd};
use reqwest::Url;
use sgard_core::Result;

use crate::{budget, model::DocumentPath};

/// Beyond these, text is shown as it is. The HTML parser's time grows with the square of the depth,
/// and each mark may become a node in both parsers' trees.
const LARGEST: usize = 2 << 20;
const MOST_MARKS: usize = 200_000;
const DEEPEST: usize = 40;
const MOST_RAW_TAGS: usize = 4000;

/// Each relative link repeats its document's folder. Those that no longer fit lead nowhere.
const LINK_BYTES: usize = 4 << 20;

/// The memory that is reckoned for a byte of text, and for a mark. Escaping makes six bytes of one,
/// and the result is copied into a page.
const BYTE_COST: usize = 30;
const MARK_COST: usize = 400;

/// How much a page shows of a text that is not rendered.
const SHOWN_BYTES: usize = 1 << 20;

/// Keeps a heading's id from being any of the page's own.
const ANCHOR: &str = "h-";

/// Where a document's relative links lead.
#[derive(Clone)]
pub(crate) struct Links {
    /// `/OWNER/REPO`.
    pub(crate) repository: String,
    pub(crate) from: DocumentPath,
}

impl Links {
    fn resolve(&self, target: &str, is_image: bool) -> Option<String> {
        // Resolve against a made-up host. A target that ends up on another host is dropped.
        let base = Url::parse(&format!("http://document/{}", self.from.in_url())).ok()?;
        let url = base.join(target).ok()?;
        let anchor = url.fragment().map_or(String::new(), |name| format!("#{ANCHOR}{name}"));
        if url.host_str() != Some("document") {
            return None;
        }
        let route = if is_image { "/-/raw" } else { "" };
        Some(format!("{}{route}{}{anchor}", self.repository, url.path()))
    }
}

/// Names headings as GitHub does, so that links written for it lead to the same place.
#[derive(Default)]
struct Anchors {
    uses: HashMap<String, usize>,
}

impl Anchors {
    fn name(&mut self, heading: &str) -> String {
        let mut name = heading.to_lowercase().replace(' ', "-");
        name.retain(|c| c.is_alphanumeric() || c == '-' || c == '_');
        match *self.uses.entry(name.clone()).and_modify(|uses| *uses += 1).or_default() {
            0 => name,
            earlier => format!("{name}-{earlier}"),
        }
    }
}

/// The heading that a document starts with, if it does.
pub(super) fn first_heading(markdown: &str) -> Option<String> {
    let start: String = markdown
        .trim_start()
        .split_inclusive('\n')
        .take(2)
        .flat_map(|line| line.chars().take(300))
        .collect();
    let events: Vec<Event> = parse(&start).collect();
    if !matches!(events.first()?, Event::Start(Tag::Heading { .. })) {
        return None;
    }
    Some(plain(events.iter())).filter(|title| !title.is_empty())
}

/// Without `links`, relative ones lead nowhere, as in a shared document.
pub(crate) fn render(markdown: &str, links: Option<Links>) -> Result<String> {
    let marks = markdown.bytes().filter(|byte| b"\n*_~`[]<>&|\\#+-".contains(byte)).count();
    if markdown.len() > LARGEST || marks > MOST_MARKS {
        return as_it_is(markdown);
    }
    let path_bytes =
        links.as_ref().map_or(0, |links| links.repository.len() + links.from.in_url().len());
    let link_bytes = (marks * path_bytes).min(LINK_BYTES);
    let mut cost = (markdown.len() + link_bytes) * BYTE_COST + marks * MARK_COST;
    // The parser fills a table's short rows up, with as many as a quarter of a million cells.
    cost += markdown.lines().count().saturating_mul(widest_row(markdown)).min(1 << 18) * 150;
    budget::reserve(cost as u64)?;
    let mut events: Vec<Event> = parse(markdown).take(2 * MOST_MARKS + 1).collect();
    if events.len() > 2 * MOST_MARKS {
        return as_it_is(markdown);
    }
    budget::reserve((cost + events.len() * MARK_COST / 2) as u64)?;
    let mut depth = 0;
    let mut deepest = 0;
    let mut raw_tags = 0;
    let mut anchors = Anchors::default();
    for at in 0..events.len() {
        match &events[at] {
            // Without links an image is not fetched, so show its description in brackets.
            Event::Start(Tag::Image { .. }) if links.is_none() => {
                events[at] = Event::Text("[".into())
            }
            Event::End(TagEnd::Image) if links.is_none() => events[at] = Event::Text("]".into()),
            Event::Start(_) => {
                deepest = deepest.max(depth);
                depth += 1;
            }
            Event::End(_) => depth -= 1,
            Event::Html(html) | Event::InlineHtml(html) => raw_tags += html.matches('<').count(),
            Event::TaskListMarker(is_done) => {
                events[at] = Event::Text(if *is_done { "☑ " } else { "☐ " }.into())
            }
            _ => {}
        }
        let name = matches!(events[at], Event::Start(Tag::Heading { .. }))
            .then(|| anchors.name(&plain(events[at..].iter())));
        if let Event::Start(Tag::Heading { id, .. }) = &mut events[at] {
            *id = name.map(Into::into);
        }
    }
    if deepest > DEEPEST || raw_tags > MOST_RAW_TAGS {
        return as_it_is(markdown);
    }
    let mut html = String::new();
    pulldown_cmark::html::push_html(&mut html, events.into_iter());
    Ok(sanitised(&html, links))
}

fn widest_row(markdown: &str) -> usize {
    markdown.lines().map(|line| line.matches('|').count()).max().unwrap_or(0)
}

/// Any text as HTML, cut short if it is long.
pub(crate) fn as_it_is(text: &str) -> Result<String> {
    let shown = &text[..text.floor_char_boundary(SHOWN_BYTES)];
    budget::reserve((shown.len() * BYTE_COST) as u64)?;
    let html = maud::html! {
        pre { (shown) }
        @if shown.len() < text.len() { p { "The rest is too long to show. The raw file has all of it." } }
    };
    Ok(html.into_string())
}

fn parse(markdown: &str) -> Parser<'_> {
    Parser::new_ext(
        markdown,
        Options::ENABLE_TABLES | Options::ENABLE_STRIKETHROUGH | Options::ENABLE_TASKLISTS,
    )
}

/// The text of the heading that `events` starts with.
fn plain<'a>(events: impl Iterator<Item = &'a Event<'a>>) -> String {
    let inside = events.take_while(|event| !matches!(event, Event::End(TagEnd::Heading(_))));
    inside
        .filter_map(|event| {
            if let Event::Text(text) | Event::Code(text) = event { Some(&**text) } else { None }
        })
        .collect()
}

fn sanitised(html: &str, links: Option<Links>) -> String {
    let mut cleaner = ammonia::Builder::default();
    for heading in ["h1", "h2", "h3", "h4", "h5", "h6"] {
        cleaner.add_tag_attributes(heading, ["id"]);
    }
    cleaner
        .id_prefix(Some(ANCHOR))
        .url_schemes(["http", "https", "mailto"].into())
        .link_rel(Some("noopener noreferrer nofollow"));
    let link_bytes = AtomicUsize::new(0);
    cleaner.attribute_filter(move |_, attribute, value| match attribute {
        "href" if value.starts_with('#') => Some(format!("#{ANCHOR}{}", &value[1..]).into()),
        "href" | "src" if Url::parse(value).is_err() => {
            let links =
                links.as_ref().filter(|_| link_bytes.load(Ordering::Relaxed) < LINK_BYTES)?;
            let target = links.resolve(value, attribute == "src");
            // One that leads nowhere has cost as much to work out.
            link_bytes.fetch_add(
                target.as_ref().map_or(links.from.as_str().len(), String::len),
                Ordering::Relaxed,
            );
            target.map(Cow::Owned)
        }
        _ => Some(value.into()),
    });
    cleaner.clean(html).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn in_hr(markdown: &str) -> String {
        render(
            markdown,
            Some(Links { repository: "/acme/book".into(), from: "hr/a b.md".parse().unwrap() }),
        )
        .unwrap()
    }

    #[test]
    fn nothing_active_gets_through() {
        let hostile = "<script>x()</script> <img src=x onerror=x()>\n\n[a](javascript:x()) [b](JaVaScript&#58;x()) ![c](data:text/html,x()) \
            <a href=' javascript:x()'>d</a> <svg onload=x()> <iframe srcdoc='x()'></iframe> <form action=x()><p style='x()' class='x()'>";
        assert!(!in_hr(hostile).contains("x()"), "{}", in_hr(hostile));
    }

    #[test]
    fn relative_links_stay_in_the_repository() {
        let html = in_hr(
            "# Sick *Leave*\n[a](../../../../-/account) ![b](img/c%20d.png) [c](#sick-leave) [d](/x.md#y) ![e](//example.org/i.png)",
        );
        for part in [
            "id=\"h-sick-leave\"",
            "\"/acme/book/-/account\"",
            "\"/acme/book/-/raw/hr/img/c%20d.png\"",
            "\"#h-sick-leave\"",
            "\"/acme/book/x.md#h-y\"",
        ] {
            assert!(html.contains(part), "{part} in {html}");
        }
        assert!(!html.contains("example.org"));
    }

    #[test]
    fn every_heading_has_an_anchor_of_its_own_in_any_script() {
        let html = in_hr("# Größe\n# 休暇\n# Q & A\n# What's `max_size`?\n# Größe");
        for name in ["größe", "休暇", "q--a", "whats-max_size", "größe-1"] {
            assert!(html.contains(&format!("id=\"h-{name}\"")), "{name} in {html}");
        }
    }

    #[test]
    fn what_nests_absurdly_is_shown_as_text() {
        for deep in ["> ".repeat(5000) + "<b>", "<div>".repeat(5000)] {
            assert!(in_hr(&deep).starts_with("<pre>&"));
        }
    }
}
