//! The cookies of a browser's session.

use axum::{
    http::{HeaderMap, header, uri::Authority},
    response::Response,
};

use crate::auth::{RequestSource, oidc::ATTEMPT_SECONDS, token::SESSION_SECONDS};

pub(super) const REFRESH_PATH: &str = "/api/v1/auth/refresh";

pub(super) struct Cookie {
    name: &'static str,
    path: &'static str,
    seconds: i64,
}

/// The cookie outlives its token, so that the daemon can tell an expired session from no session.
pub(super) const ACCESS: Cookie =
    Cookie { name: "sgard_session", path: "/", seconds: SESSION_SECONDS };
pub(super) const REFRESH: Cookie =
    Cookie { name: "sgard_refresh", path: REFRESH_PATH, seconds: SESSION_SECONDS };
pub(super) const ATTEMPT: Cookie =
    Cookie { name: "sgard_oidc", path: "/api/v1/auth/callback", seconds: ATTEMPT_SECONDS };

impl Cookie {
    pub(super) fn read(&self, headers: &HeaderMap) -> Option<String> {
        let pairs = headers
            .get_all(header::COOKIE)
            .iter()
            .filter_map(|line| line.to_str().ok())
            .flat_map(|line| line.split(';'));
        let mut values =
            pairs.filter_map(|pair| pair.trim().strip_prefix(self.name)?.strip_prefix('='));
        values.find(|value| !value.is_empty()).map(Into::into)
    }

    /// An empty value removes the cookie.
    pub(super) fn write(&self, response: &mut Response, source: &RequestSource, value: &str) {
        let Self { name, path, seconds } = self;
        // `Secure` is left out only for plain HTTP on this machine.
        let host =
            source.site.strip_prefix("http://").and_then(|host| host.parse::<Authority>().ok());
        let is_local =
            host.is_some_and(|it| matches!(it.host(), "localhost" | "127.0.0.1" | "[::1]"));
        let seconds = if value.is_empty() { 0 } else { *seconds };
        let secure = if is_local { "" } else { "; Secure" };
        let line = format!(
            "{name}={value}; Path={path}; Max-Age={seconds}; HttpOnly; SameSite=Lax{secure}"
        );
        if let Ok(line) = line.parse() {
            response.headers_mut().append(header::SET_COOKIE, line);
        }
    }
}

/// Empty tokens end the session.
pub(super) fn write_session(
    mut response: Response,
    source: &RequestSource,
    access: &str,
    refresh: &str,
) -> Response {
    ACCESS.write(&mut response, source, access);
    REFRESH.write(&mut response, source, refresh);
    response
}
