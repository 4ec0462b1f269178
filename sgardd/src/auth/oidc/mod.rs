//! Signs people in through an OpenID Connect provider: the code flow, with PKCE.

mod claims;
mod signed;

use std::time::Duration;

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use jsonwebtoken::jwk::JwkSet;
use reqwest::{RequestBuilder, Url};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Map, Value};
use sgard_core::{Code, Error, Result};
use sha2::{Digest, Sha256};

pub(crate) use self::claims::{ProviderIdentity, refused};
use self::{
    claims::Claims,
    signed::{verified, verified_userinfo},
};
use super::token::new_secret;
use crate::{
    config::OidcConfig,
    model::{errors::internal, names},
};

const ANSWER_TIME: Duration = Duration::from_secs(10);
const ANSWER_BYTES: usize = 1 << 20;
pub(crate) const ATTEMPT_SECONDS: i64 = 600;

pub(crate) struct Provider {
    issuer: String,
    config: OidcConfig,
    client: reqwest::Client,
}

#[derive(Deserialize)]
struct Endpoints {
    issuer: String,
    authorization_endpoint: String,
    token_endpoint: String,
    jwks_uri: String,
    userinfo_endpoint: Option<String>,
    token_endpoint_auth_methods_supported: Option<Vec<String>>,
}

/// A sign-in under way. The browser carries it in a signed cookie, which ties the answer to the
/// browser that asked.
#[derive(Serialize, Deserialize)]
pub(crate) struct Attempt {
    pub(crate) state: String,
    nonce: String,
    verifier: String,
    redirect_uri: String,
    /// The page to show afterwards.
    pub(crate) next: String,
    pub(crate) exp: i64,
}

fn unreachable(cause: impl std::fmt::Display) -> Error {
    Error::new(
        Code::Unreachable,
        format!("the sign-in provider cannot be used: {cause}"),
        "try again later, or use an SSH key or a password",
    )
}

/// Logs what a provider says of a failure. It is for the operator, and anyone can forge it in a URL.
pub(crate) fn log_providers_error(error: &str, description: &str) {
    let [error, description] = [error, description].map(|text| format!("{text:.500}"));
    tracing::warn!(error, description, "the sign-in provider refused");
}

impl Provider {
    /// The provider is not asked anything yet, so the daemon starts while it is down.
    pub(crate) fn configured(config: &OidcConfig) -> Result<Option<Self>> {
        let Some(issuer) = config.oidc_issuer.clone() else { return Ok(None) };
        let builder = reqwest::Client::builder()
            .timeout(ANSWER_TIME)
            .redirect(reqwest::redirect::Policy::none());
        // A plain issuer is on loopback, and needs neither a proxy nor the system's certificates.
        let builder = if issuer.starts_with("http:") {
            builder.no_proxy().tls_certs_only([])
        } else {
            builder.https_only(true)
        };
        Ok(Some(Self {
            issuer,
            config: config.clone(),
            client: builder.build().map_err(internal)?,
        }))
    }

    fn client_id(&self) -> &str {
        self.config.oidc_client_id.as_deref().unwrap_or_default()
    }

    fn ask<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T> {
        serde_json::from_slice(&self.ask_for_bytes(request)?)
            .map_err(|_| unreachable("its answer cannot be read"))
    }

    fn ask_for_bytes(&self, request: RequestBuilder) -> Result<Vec<u8>> {
        tokio::runtime::Handle::current().block_on(async {
            let failed = |cause: reqwest::Error| {
                let cause = cause.without_url();
                let mut deepest: &dyn std::error::Error = &cause;
                while let Some(source) = deepest.source() {
                    deepest = source;
                }
                unreachable(format_args!("{cause}: {deepest}"))
            };
            let mut answer = request.send().await.map_err(failed)?;
            let mut body = Vec::new();
            while body.len() < ANSWER_BYTES
                && let Some(chunk) = answer.chunk().await.map_err(failed)?
            {
                body.extend(chunk);
            }
            let status = answer.status();
            if status.is_success() {
                return Ok(body);
            }
            let said: Value = serde_json::from_slice(&body).unwrap_or_default();
            log_providers_error(
                said["error"].as_str().unwrap_or(status.as_str()),
                said["error_description"].as_str().unwrap_or_default(),
            );
            if status.is_client_error() && status != 404 {
                return Err(refused("the provider turned the code or this client down"));
            }
            Err(unreachable(status))
        })
    }

    fn endpoints(&self) -> Result<Endpoints> {
        let issuer = self.issuer.trim_end_matches('/');
        let endpoints: Endpoints =
            self.ask(self.client.get(format!("{issuer}/.well-known/openid-configuration")))?;
        if endpoints.issuer.trim_end_matches('/') != issuer {
            return Err(unreachable("it names another issuer than --oidc-issuer"));
        }
        Ok(endpoints)
    }

    /// Where to send the browser, and what it must bring back.
    pub(crate) fn begin(&self, redirect_uri: String, next: &str) -> Result<(String, Attempt)> {
        let exp = names::after(ATTEMPT_SECONDS).seconds();
        let attempt = Attempt {
            state: new_secret("")?,
            nonce: new_secret("")?,
            verifier: new_secret("")?,
            redirect_uri,
            next: next.into(),
            exp,
        };
        let challenge = URL_SAFE_NO_PAD.encode(Sha256::digest(&attempt.verifier));
        let query = [
            ("response_type", "code"),
            ("client_id", self.client_id()),
            ("redirect_uri", &attempt.redirect_uri),
            ("scope", &self.config.oidc_scopes),
            ("state", &attempt.state),
            ("nonce", &attempt.nonce),
            ("code_challenge", &challenge),
            ("code_challenge_method", "S256"),
        ];
        let url = Url::parse_with_params(&self.endpoints()?.authorization_endpoint, query)
            .map_err(unreachable)?;
        Ok((url.into(), attempt))
    }

    pub(crate) fn finish(&self, attempt: &Attempt, code: &str) -> Result<ProviderIdentity> {
        #[derive(Deserialize)]
        struct Tokens {
            id_token: String,
            access_token: String,
        }
        let endpoints = self.endpoints()?;
        let form = vec![
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", &attempt.redirect_uri),
            ("code_verifier", &attempt.verifier),
        ];
        let tokens: Tokens = self.ask(self.token_request(&endpoints, form))?;
        let keys = self.ask(self.client.get(&endpoints.jwks_uri))?;
        let signed =
            verified(&tokens.id_token, &keys, &endpoints.issuer, self.client_id(), &attempt.nonce)
                .ok_or_else(|| refused("its ID token is not valid"))?;
        let mut claims = Claims { known: signed, are_all: true };
        // Many providers keep all but the subject out of the ID token.
        match self.userinfo(&endpoints, &keys, &tokens.access_token) {
            Ok(more)
                if more.as_ref().is_some_and(|more| more.get("sub") != claims.known.get("sub")) =>
            {
                return Err(refused("the provider described another user"));
            }
            // The signed claims come last, so that they win.
            Ok(more) => claims.known = more.into_iter().flatten().chain(claims.known).collect(),
            Err(error) => {
                tracing::warn!("only the ID token is used, since userinfo failed: {error}");
                claims.are_all = false;
            }
        }
        claims.vouched(endpoints.issuer, &self.config)
    }

    /// A client proves itself in one way only, and some providers refuse a request that hints at two.
    fn token_request<'a>(
        &'a self,
        endpoints: &Endpoints,
        mut form: Vec<(&'a str, &'a str)>,
    ) -> RequestBuilder {
        let request = self.client.post(&endpoints.token_endpoint);
        let offers = |method: &str| {
            endpoints.token_endpoint_auth_methods_supported.iter().flatten().any(|it| it == method)
        };
        match &self.config.oidc_client_secret {
            // Basic is the standard's default.
            Some(secret) if offers("client_secret_basic") || !offers("client_secret_post") => {
                let encoded = |text: &str| {
                    form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>()
                };
                request.basic_auth(encoded(self.client_id()), Some(encoded(secret))).form(&form)
            }
            secret => {
                form.push(("client_id", self.client_id()));
                form.extend(secret.as_deref().map(|secret| ("client_secret", secret)));
                request.form(&form)
            }
        }
    }

    /// `None` if the provider has no such endpoint. Its answer is JSON, or a signed token.
    fn userinfo(
        &self,
        endpoints: &Endpoints,
        keys: &JwkSet,
        access_token: &str,
    ) -> Result<Option<Map<String, Value>>> {
        let Some(url) = &endpoints.userinfo_endpoint else { return Ok(None) };
        let answer = self.ask_for_bytes(self.client.get(url).bearer_auth(access_token))?;
        let as_token = || {
            verified_userinfo(
                String::from_utf8_lossy(&answer).trim(),
                keys,
                &endpoints.issuer,
                self.client_id(),
            )
        };
        let claims = serde_json::from_slice(&answer).ok().or_else(as_token);
        claims.map(Some).ok_or_else(|| unreachable("its answer is neither JSON nor signed by it"))
    }
}
