//! Signs people in through an OpenID Connect provider: the code flow, with PKCE.

use std::time::Duration;

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use jsonwebtoken::{AlgorithmFamily, DecodingKey, Validation, jwk::JwkSet};
use reqwest::{RequestBuilder, Url};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Map, Value};
use sgard_core::{Code, Error, Result};
use sha2::{Digest, Sha256};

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

/// What the provider vouches for.
pub(crate) struct ProviderIdentity {
    pub(crate) issuer: String,
    pub(crate) subject: String,
    /// What they would like to be called.
    pub(crate) nickname: String,
    /// Only one that the provider has verified.
    pub(crate) email: Option<String>,
    pub(crate) groups: Vec<String>,
    pub(crate) tenant: Option<String>,
}

fn unreachable(cause: impl std::fmt::Display) -> Error {
    Error::new(
        Code::Unreachable,
        format!("the sign-in provider cannot be used: {cause}"),
        "try again later, or use an SSH key or a password",
    )
}

pub(crate) fn refused(why: &str) -> Error {
    Error::new(
        Code::Unauthenticated,
        format!("the sign-in failed: {why}"),
        "start again from the sign-in page",
    )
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
        tokio::runtime::Handle::current().block_on(async {
            let mut answer =
                request.send().await.map_err(|cause| unreachable(cause.without_url()))?;
            if answer.status().is_client_error() && answer.status() != 404 {
                return Err(refused("the provider turned the code or this client down"));
            }
            if !answer.status().is_success() {
                return Err(unreachable(answer.status()));
            }
            let mut body = Vec::new();
            while body.len() < ANSWER_BYTES
                && let Some(chunk) =
                    answer.chunk().await.map_err(|cause| unreachable(cause.without_url()))?
            {
                body.extend(chunk);
            }
            serde_json::from_slice(&body).map_err(|_| unreachable("its answer cannot be read"))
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
        let form = [
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", &attempt.redirect_uri),
            ("client_id", self.client_id()),
            ("code_verifier", &attempt.verifier),
        ];
        let mut request = self.client.post(&endpoints.token_endpoint).form(&form);
        if let Some(secret) = &self.config.oidc_client_secret {
            let encoded =
                |text: &str| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
            request = request.basic_auth(encoded(self.client_id()), Some(encoded(secret)));
        }
        let tokens: Tokens = self.ask(request)?;
        let keys = self.ask(self.client.get(&endpoints.jwks_uri))?;
        let mut claims =
            verified(&tokens.id_token, &keys, &endpoints.issuer, self.client_id(), &attempt.nonce)
                .ok_or_else(|| refused("its ID token is not valid"))?;
        // Many providers keep all but the subject out of the ID token.
        if let Some(userinfo) = &endpoints.userinfo_endpoint {
            let more: Map<String, Value> =
                self.ask(self.client.get(userinfo).bearer_auth(&tokens.access_token))?;
            if more.get("sub") != claims.get("sub") {
                return Err(refused("the provider described another user"));
            }
            // The signed claims come last, so that they win.
            claims = more.into_iter().chain(claims).collect();
        }
        self.vouched(endpoints.issuer, &claims)
    }

    fn vouched(&self, issuer: String, claims: &Map<String, Value>) -> Result<ProviderIdentity> {
        let text =
            |name: &str| claims.get(name).and_then(Value::as_str).filter(|text| !text.is_empty());
        let subject = text("sub").ok_or_else(|| refused("its ID token names nobody"))?;
        // Names are kept exactly: tidying them could make two groups, or two tenants, one.
        let is_usable = |name: &&str| {
            names::check_line("name", name, 200).is_ok() && !matches!(*name, "" | "*")
        };
        let groups = match claims.get(&self.config.oidc_groups_claim) {
            Some(Value::Array(names)) => names.iter().filter_map(Value::as_str).collect(),
            other => Vec::from_iter(other.and_then(Value::as_str)),
        };
        let nickname =
            text("preferred_username").or(text("email")).or(text("name")).unwrap_or(subject);
        let verified_email =
            text("email").filter(|_| claims.get("email_verified") == Some(&true.into()));
        Ok(ProviderIdentity {
            issuer,
            subject: subject.into(),
            nickname: nickname.split('@').next().unwrap_or_default().into(),
            email: verified_email.and_then(|email| names::email(email).ok().flatten()),
            groups: groups.into_iter().filter(is_usable).take(1000).map(Into::into).collect(),
            tenant: text(&self.config.oidc_tenant_claim).filter(is_usable).map(Into::into),
        })
    }
}

/// The claims of an ID token that one of the provider's public keys signed for this attempt.
fn verified(
    token: &str,
    keys: &JwkSet,
    issuer: &str,
    client: &str,
    nonce: &str,
) -> Option<Map<String, Value>> {
    let header = jsonwebtoken::decode_header(token).ok()?;
    // Anyone who can check an HMAC can also make one, so it does not prove that the provider
    // signed.
    if AlgorithmFamily::Hmac.algorithms().contains(&header.alg) {
        return None;
    }
    let mut validation = Validation::new(header.alg);
    validation.set_issuer(&[issuer]);
    validation.set_audience(&[client]);
    validation.set_required_spec_claims(&["exp", "iss", "aud", "sub"]);
    let candidates =
        keys.keys.iter().filter(|key| header.kid.is_none() || key.common.key_id == header.kid);
    let mut opened = candidates.filter_map(|key| {
        let key = DecodingKey::from_jwk(key).ok()?;
        jsonwebtoken::decode::<Map<String, Value>>(token, &key, &validation).ok()
    });
    let claims = opened.next()?.claims;
    let is_for_this_attempt = claims.get("nonce") == Some(&nonce.into());
    let is_for_this_client = claims.get("azp").is_none_or(|party| party == client);
    (is_for_this_attempt && is_for_this_client).then_some(claims)
}

#[cfg(test)]
mod tests {
    use jsonwebtoken::{Algorithm, EncodingKey, Header, jwk::Jwk};
    use serde_json::json;

    use super::*;

    #[test]
    fn an_id_token_must_be_the_providers_and_for_this_attempt() {
        let key = |seed| {
            EncodingKey::from_ed_der(
                &[hex::decode("302e020100300506032b657004220420").unwrap(), vec![seed; 32]]
                    .concat(),
            )
        };
        let (theirs, other, shared) = (key(1), key(2), EncodingKey::from_secret(&[7; 32]).unwrap());
        let public = |key, algorithm| Jwk::from_encoding_key(key, algorithm).unwrap();
        let keys = JwkSet {
            keys: vec![public(&theirs, Algorithm::EdDSA), public(&shared, Algorithm::HS256)],
        };
        let passes = |key, algorithm, name: &str, value: Value| {
            let mut claims = json!({"iss": "idp", "aud": "us", "sub": "jane", "nonce": "n", "exp": names::after(60).seconds()});
            claims[name] = value;
            verified(
                &jsonwebtoken::encode(&Header::new(algorithm), &claims, key).unwrap(),
                &keys,
                "idp",
                "us",
                "n",
            )
            .is_some()
        };
        assert!(passes(&theirs, Algorithm::EdDSA, "x", json!(1)));
        assert!(
            !passes(&other, Algorithm::EdDSA, "x", json!(1))
                && !passes(&shared, Algorithm::HS256, "x", json!(1))
        );
        for (name, value) in [
            ("iss", json!("x")),
            ("aud", json!("x")),
            ("azp", json!("x")),
            ("nonce", json!("x")),
            ("exp", json!(1)),
        ] {
            assert!(!passes(&theirs, Algorithm::EdDSA, name, value), "{name}");
        }
    }
}
