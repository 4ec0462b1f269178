//! One request for a page: who asks, what they sent, and what becomes of a failure.

use std::{collections::HashMap, pin::Pin, sync::Arc};

use axum::{
    Extension, RequestPartsExt,
    body::Bytes,
    extract::{OriginalUri, RawPathParams, Request, State},
    http::{HeaderMap, Uri},
    response::{IntoResponse, Redirect, Response},
};
use maud::html;
use sgard_core::{Code, Error, Result};

use super::{cookies, guard::admit};
use crate::{
    api::{
        bodies::read_body,
        failures::{error_as_json, failure},
        request::{blocking, header_text},
    },
    auth::{Caller, Presented, RequestSource},
    hub::{Hub, not_signed_in},
    model::Trace,
    policy::Action,
};

/// The largest form from a caller who may not propose a document.
const SMALL_FORM_BYTES: usize = 128 << 10;
/// The largest form from anyone else.
pub(super) const FORM_BYTES: usize = 8 << 20;

/// No form has near as many, and each takes far more memory than its few bytes.
const MOST_FIELDS: usize = 100;

pub(super) type Page = fn(&Visit) -> Result<Response>;

pub(super) struct Visit {
    pub(super) hub: Arc<Hub>,
    pub(super) caller: Caller,
    pub(super) uri: Uri,
    pub(super) headers: HeaderMap,
    pub(super) body: Bytes,
    /// The query, the form and the route's parts, each overriding the one before.
    fields: HashMap<String, String>,
}

type Answer = Pin<Box<dyn Future<Output = Response> + Send>>;

pub(super) fn page(
    page: Page,
) -> impl Fn(State<Arc<Hub>>, Extension<RequestSource>, Request) -> Answer + Clone + Send + Sync {
    move |State(hub), Extension(source), request| Box::pin(serve(page, hub, source, request))
}

/// A page that ignores any credential, so that an expired session cannot get in its way.
pub(super) fn anonymous_page(
    page: Page,
) -> impl Fn(State<Arc<Hub>>, Extension<RequestSource>, Request) -> Answer + Clone + Send + Sync {
    move |State(hub), Extension(source): Extension<RequestSource>, request| {
        let source = RequestSource { presented: Presented::Nothing, ..source };
        Box::pin(serve(page, hub, source, request))
    }
}

async fn serve(page: Page, hub: Arc<Hub>, source: RequestSource, request: Request) -> Response {
    let (mut parts, body) = request.into_parts();
    // A nested router cuts its prefix, /api/v1, off `parts.uri`.
    let uri = parts
        .extensions
        .get::<OriginalUri>()
        .map_or(parts.uri.clone(), |original| original.0.clone());
    let in_path = parts.extract::<RawPathParams>().await;
    let mut visit = Visit {
        hub: hub.clone(),
        caller: Caller::anonymous(&source),
        uri,
        headers: parts.headers,
        body: Bytes::new(),
        fields: HashMap::new(),
    };
    let has_cookie = matches!(source.presented, Presented::Cookie(_));
    match admit(&hub, source.clone()).await {
        Ok(caller) => visit.caller = caller,
        // A 307 keeps a form's method and body, so an edit outlasts its access token.
        Err(error) if has_cookie && error.code() == Code::AccessTokenExpired => {
            let refresh = with_query(cookies::REFRESH_PATH, &[("next", visit.here())]);
            return Redirect::temporary(&refresh).into_response();
        }
        // The cookies are of no use, so clear them and have the browser ask again without.
        Err(error) if has_cookie && error.code() == Code::Unauthenticated => {
            let again = Redirect::temporary(local_url(visit.here())).into_response();
            return cookies::write_session(again, &source, "", "");
        }
        Err(error) => return visit.failed(&error),
    }
    visit.fields.extend(in_path.iter().flatten().map(|(name, value)| (name.into(), value.into())));
    let has_document = !parts.method.is_safe() && !visit.field("slug").is_empty();
    let admission = if has_document { Some(visit.admit_large_form().await) } else { None };
    let most = if admission == Some(Ok(())) { FORM_BYTES } else { SMALL_FORM_BYTES };
    let form = match (read_body(&hub.config, &visit.headers, body, most).await, admission) {
        (Ok(form), _) => form,
        (Err(_), Some(Err(refusal))) | (Err(refusal), _) => return visit.failed(&refusal),
    };
    let in_path = std::mem::take(&mut visit.fields);
    for encoded in [visit.uri.query().unwrap_or_default().as_bytes(), &form] {
        visit.fields.extend(form_urlencoded::parse(encoded).into_owned().take(MOST_FIELDS));
    }
    visit.body = form;
    visit.fields.extend(in_path);
    let wants_sign_in = parts.method.is_safe()
        && visit.is_browser()
        && source.presented == Presented::Nothing
        && !visit.uri.path().starts_with("/api/");
    let answer = blocking(move || {
        Ok(match page(&visit) {
            Ok(response) => response,
            Err(error) if wants_sign_in && error == not_signed_in() => {
                Redirect::to(&visit.sign_in_url()).into_response()
            }
            Err(error) => visit.failed(&error),
        })
    });
    answer.await.unwrap_or_else(|error| error_as_json(&error))
}

/// Pairs with an empty value are left out.
pub(super) fn with_query(path: &str, pairs: &[(&str, &str)]) -> String {
    let query = form_urlencoded::Serializer::new(String::new())
        .extend_pairs(pairs.iter().filter(|(_, value)| !value.is_empty()))
        .finish();
    if query.is_empty() { path.into() } else { format!("{path}?{query}") }
}

/// A place on this site, or else its front page, so that no link can send a user elsewhere.
pub(super) fn local_url(place: &str) -> &str {
    let is_local = place.starts_with('/')
        && !place.starts_with("//")
        && place.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\');
    if is_local { place } else { "/" }
}

impl Visit {
    /// Empty if it was not sent.
    pub(super) fn field(&self, name: &str) -> &str {
        self.fields.get(name).map_or("", String::as_str)
    }

    /// For a field that may be given several times. Empty values are left out.
    pub(super) fn all_in_query(&self, name: &str) -> Vec<String> {
        let pairs = form_urlencoded::parse(self.uri.query().unwrap_or_default().as_bytes());
        pairs
            .filter(|(key, value)| key == name && !value.is_empty())
            .map(|(_, value)| value.into())
            .collect()
    }

    /// The OWNER/REPO of the route.
    pub(super) fn repository(&self) -> String {
        format!("{}/{}", self.field("owner"), self.field("slug"))
    }

    pub(super) fn number(&self, name: &str) -> u32 {
        self.field(name).parse().unwrap_or(0)
    }

    pub(super) fn owned(&self, name: &str) -> String {
        self.field(name).into()
    }

    pub(super) fn here(&self) -> &str {
        self.uri.path_and_query().map_or("/", |place| place.as_str())
    }

    pub(super) fn sign_in_url(&self) -> String {
        with_query("/login", &[("next", self.here())])
    }

    /// Only a document makes a form large, so it takes the right to propose one. A request of git's
    /// that lists many commits takes the right to read.
    async fn admit_large_form(&self) -> Result<()> {
        let (hub, caller, repository) = (self.hub.clone(), self.caller.clone(), self.repository());
        let is_git =
            self.field("path") == "git-upload-pack" && self.uri.path().matches('/').count() == 3;
        let action = if is_git { Action::Read } else { Action::Patch };
        let admit = move || {
            hub.access_control.admit_large_message(
                &caller,
                repository.trim_end_matches(".git"),
                action,
            )
        };
        blocking(admit).await
    }

    fn is_browser(&self) -> bool {
        header_text(&self.headers, "accept").is_some_and(|kinds| kinds.contains("text/html"))
    }

    fn failed(&self, error: &Error) -> Response {
        if !self.is_browser() {
            return error_as_json(error);
        }
        let title = match error.code() {
            Code::NotFound => "Not found",
            Code::Revoked | Code::Expired => "This link no longer works",
            _ => "That did not work",
        };
        let content = html! {
            h1 { (title) }
            p { (capitalised(error.message())) "." }
            p.faint { (capitalised(error.hint())) "." }
            @if let Some(id) = Trace::current_id() { p.faint { small { "Request " code { (id) } } } }
        };
        failure(error, self.show(title, content))
    }
}

pub(super) fn capitalised(text: &str) -> String {
    let mut letters = text.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_place_on_this_site_is_returned_to() {
        assert_eq!(local_url("/a/b?c=d"), "/a/b?c=d");
        for elsewhere in [
            "",
            "https://example.org",
            "//example.org",
            "/\\example.org",
            "/\t/example.org",
            "/a\r\nb: c",
        ] {
            assert_eq!(local_url(elsewhere), "/");
        }
    }
}
