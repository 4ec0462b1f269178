//! Lists and searches documents.

use std::sync::Arc;

use jiff::civil::Date;
use sgard_core::Result;
use sgard_proto::hub as api;

use super::{Documents, describe_briefly, is_stale, status_of};
use crate::{
    auth::Caller,
    budget,
    hub::{
        access::{Access, no_document},
        paging::page,
    },
    model::{DocumentPath, errors::invalid},
    policy::{Action, Reach},
    views::documents::{Document, Query},
};

/// The entries of one folder.
pub(crate) struct Folder {
    /// Each with the number of documents beneath it.
    pub(crate) folders: Vec<(String, usize)>,
    pub(crate) documents: Vec<api::Document>,
}

pub(crate) fn document_count(access: &Access) -> Result<u32> {
    Ok(readable_documents(access, None)?.filter(|document| !document.is_archived()).count() as u32)
}

/// The days from `after` up to `before`, without either. An empty text sets no bound.
struct Days {
    after: Option<Date>,
    before: Option<Date>,
}

impl Days {
    fn between(after: &str, before: &str) -> Result<Self> {
        let day = |text: &str| {
            let unreadable =
                |_| invalid(format!("\"{text:.40}\" is not a date"), "write it as 2026-01-31");
            let date = text.split('T').next().filter(|date| !date.is_empty());
            date.map(|date| date.parse().map_err(unreadable)).transpose()
        };
        Ok(Self { after: day(after)?, before: day(before)? })
    }

    /// A document without the date is within no bound.
    fn include(&self, day: Option<Date>) -> bool {
        self.after.is_none_or(|after| day.is_some_and(|day| day > after))
            && self.before.is_none_or(|before| day.is_some_and(|day| day < before))
    }
}

impl Documents {
    pub(crate) fn list_documents(
        &self,
        caller: &Caller,
        asked: api::ListDocumentsRequest,
    ) -> Result<api::DocumentList> {
        self.filter_documents(caller, asked.into())
    }

    pub(crate) fn filter_documents(
        &self,
        caller: &Caller,
        asked: api::FilterDocumentsRequest,
    ) -> Result<api::DocumentList> {
        let access = self.access_control.open_documents(caller, &asked.repository, Action::Read)?;
        let folder = DocumentPath::optional(&asked.folder)?;
        let status = asked.status.to_lowercase();
        let tags = asked.tag.iter().map(|tag| tag.trim().to_lowercase()).collect::<Vec<_>>();
        let reviewed = Days::between(&asked.last_reviewed_after, &asked.last_reviewed_before)?;
        let due = Days::between(&asked.next_review_after, &asked.next_review_before)?;
        let is_wanted = |document: &&Arc<Document>| {
            let facts = &document.facts;
            (!document.is_archived() || asked.include_archived || status == "archived")
                && (status.is_empty() || status_of(document, facts) == status)
                && tags.iter().all(|wanted| {
                    facts.frontmatter.tags.iter().any(|tag| tag.to_lowercase() == *wanted)
                })
                && (!asked.stale || is_stale(document, facts))
                && reviewed.include(facts.frontmatter.last_reviewed)
                && due.include(facts.frontmatter.next_review(document.first().origin.revision.time))
        };
        let (documents, total) = page(
            readable_documents(&access, folder.as_ref())?.filter(is_wanted),
            asked.skip,
            asked.take,
        );
        reserve_for(documents.iter().copied())?;
        Ok(api::DocumentList {
            items: documents.into_iter().map(|document| describe_row(&access, document)).collect(),
            total,
        })
    }

    pub(crate) fn list_folder(
        &self,
        caller: &Caller,
        repository: &str,
        folder: &str,
    ) -> Result<Folder> {
        let access = self.access_control.open_documents(caller, repository, Action::Read)?;
        let path = DocumentPath::optional(folder)?;
        let mut listed = Folder { folders: Vec::new(), documents: Vec::new() };
        let mut own = Vec::new();
        let start = path.as_ref().map_or(0, |path| path.as_str().len() + 1);
        for document in
            readable_documents(&access, path.as_ref())?.filter(|document| !document.is_archived())
        {
            match (document.path().as_str()[start..].split_once('/'), listed.folders.last_mut()) {
                (None, _) => own.push(document),
                (Some((name, _)), Some((last, count))) if last == name => *count += 1,
                (Some((name, _)), _) => listed.folders.push((name.into(), 1)),
            }
        }
        reserve_for(own.iter().copied())?;
        listed.documents =
            own.into_iter().map(|document| describe_row(&access, document)).collect();
        if path.is_some() && listed.folders.is_empty() && listed.documents.is_empty() {
            return Err(no_document(folder));
        }
        Ok(listed)
    }

    pub(crate) fn search_documents(
        &self,
        caller: &Caller,
        asked: api::SearchDocumentsRequest,
    ) -> Result<api::DocumentList> {
        let access = self.access_control.open_documents(caller, &asked.repository, Action::Read)?;
        let query = Query::parse(&asked.q)?;
        let repository = access.repository()?;
        let mut hits = Vec::new();
        for document in
            readable_documents(&access, None)?.filter(|document| !document.is_archived())
        {
            if let Some(score) = query.score(repository, document)? {
                hits.push((score, document));
            }
        }
        hits.sort_by_key(|(score, _)| std::cmp::Reverse(*score));
        let (hits, total) = page(hits, asked.skip, asked.take);
        reserve_for(hits.iter().map(|(_, document)| *document))?;
        let items = hits.into_iter().map(|(_, document)| {
            Ok(api::Document {
                excerpt: Some(query.excerpt(repository, document)?),
                ..describe_row(&access, document)
            })
        });
        Ok(api::DocumentList { items: items.collect::<Result<_>>()?, total })
    }
}

fn readable_documents<'a>(
    access: &'a Access,
    folder: Option<&DocumentPath>,
) -> Result<impl Iterator<Item = &'a Arc<Document>>> {
    let sees_all = access.may(Action::Read, Reach::Everything);
    Ok(access
        .index()?
        .beneath(folder)
        .filter(move |it| sees_all || access.may_for(Action::Read, it, &it.latest)))
}

fn describe_row(access: &Access, document: &Document) -> api::Document {
    describe_briefly(access, document, &document.latest, &document.facts)
}

/// Reserves what it takes to describe these documents.
fn reserve_for<'a>(documents: impl Iterator<Item = &'a Arc<Document>>) -> Result<()> {
    let bytes = |document: &Arc<Document>| {
        let front = &document.facts.frontmatter;
        let texts = front.tags.iter().chain(&front.title).chain(&front.description);
        4096 + 12
            * (document.path().as_str().len() + texts.map(|text| text.len() + 8).sum::<usize>())
    };
    budget::reserve(documents.map(bytes).sum::<usize>() as u64)
}
