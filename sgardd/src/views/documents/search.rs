//! Full-text search: every term must occur, in any letter case, and anywhere in a word.

use memchr::memmem::Finder;
use sgard_core::{Repository, Result};

use super::{
    Document,
    facts::{Facts, opening},
};
use crate::model::errors::invalid;

const MOST_TERMS: usize = 16;
const EXCERPT_CHARACTERS: usize = 160;
/// A term scores a point each time that it is in the text, up to this many.
const MOST_TEXT_POINTS: usize = 10;
/// What a term scores for being in the title, the path or the tags.
const LABEL_POINTS: usize = 20;

pub(crate) struct Query(Vec<Finder<'static>>);

impl Query {
    /// Words, and phrases in double quotes.
    pub(crate) fn parse(text: &str) -> Result<Self> {
        let text = text.to_lowercase();
        // Every second part lies between quotes.
        let parts = text.split('"').enumerate().flat_map(|(at, part)| {
            if at % 2 == 1 { vec![part.trim()] } else { part.split_whitespace().collect() }
        });
        let terms: Vec<Finder> = parts
            .filter(|term| !term.is_empty())
            .map(|term| Finder::new(term).into_owned())
            .collect();
        if !(1..=MOST_TERMS).contains(&terms.len()) {
            return Err(invalid(
                format!("a search takes 1 to {MOST_TERMS} words"),
                "give the words to look for",
            ));
        }
        Ok(Self(terms))
    }

    /// How well a document matches, if it does. Its title, path and tags count most.
    pub(crate) fn score(
        &self,
        repository: &Repository,
        document: &Document,
    ) -> Result<Option<usize>> {
        let facts = &document.facts;
        let mut score = 0;
        let text = facts.lower_text(repository, &document.latest)?;
        let label = format!(
            "{} {} {}",
            facts.title(document.path()),
            document.path(),
            facts.frontmatter.tags.join(" ")
        )
        .to_lowercase();
        for term in &self.0 {
            let in_text = term.find_iter(text.as_bytes()).take(MOST_TEXT_POINTS).count();
            let in_label = if term.find(label.as_bytes()).is_some() { LABEL_POINTS } else { 0 };
            if in_text + in_label == 0 {
                return Ok(None);
            }
            score += in_text + in_label;
        }
        Ok(Some(score))
    }

    /// The first line of prose that has a term, cut to the part around it.
    pub(crate) fn excerpt(&self, repository: &Repository, document: &Document) -> Result<String> {
        let text = opening(repository, &document.latest.entry)?;
        let around = |line: &str| {
            let lower = line.to_lowercase();
            let at = self.0.iter().find_map(|term| term.find(lower.as_bytes()))?;
            let skipped = lower.get(..at)?.chars().count().saturating_sub(EXCERPT_CHARACTERS / 3);
            let mut excerpt = String::from(if skipped > 0 { "…" } else { "" });
            excerpt.extend(line.chars().skip(skipped).take(EXCERPT_CHARACTERS));
            Some(excerpt)
        };
        let lines = text[Facts::body_start(&text)..].lines().map(str::trim);
        // A heading is used only if no other line matches.
        Ok(lines
            .clone()
            .filter(|line| !line.starts_with('#'))
            .chain(lines)
            .find_map(around)
            .unwrap_or_default())
    }
}
