//! The flags that say how people without an SSH key get in.

use clap::{Args, ValueEnum};
use reqwest::Url;

#[derive(Clone, Args)]
#[command(next_help_heading = "Passwords")]
pub(crate) struct RegistrationConfig {
    /// Whether strangers may make accounts; an invitation always works
    #[arg(long, env = "SGARD_REGISTRATION", default_value = "closed")]
    pub(crate) registration: Registration,

    /// Terms that whoever registers must accept
    #[arg(long, env = "SGARD_TERMS_URL", value_name = "URL", value_parser = web_address)]
    pub(crate) terms_url: Option<String>,

    /// A privacy notice to link from the registration form
    #[arg(long, env = "SGARD_PRIVACY_URL", value_name = "URL", value_parser = web_address)]
    pub(crate) privacy_url: Option<String>,

    /// How long a stranger's new account waits before it may propose, comment or publish
    #[arg(long, env = "SGARD_ACCOUNT_AGE_HOURS", value_name = "HOURS", default_value_t = 0)]
    pub(crate) account_age_hours: u32,
}

#[derive(Debug, Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum Registration {
    Closed,
    Open,
}

#[derive(Clone, Args)]
#[command(next_help_heading = "OpenID Connect")]
pub(crate) struct OidcConfig {
    /// The provider; register SITE/api/v1/auth/callback with it
    #[arg(long, env = "SGARD_OIDC_ISSUER", value_name = "URL", value_parser = issuer)]
    pub(crate) oidc_issuer: Option<String>,

    /// The daemon's name at the provider
    #[arg(long, env = "SGARD_OIDC_CLIENT_ID", value_name = "ID")]
    pub(crate) oidc_client_id: Option<String>,

    /// Its secret, if it has one; better given by the variable or the file
    #[arg(long, env = "SGARD_OIDC_CLIENT_SECRET", value_name = "SECRET", hide_env_values = true)]
    pub(crate) oidc_client_secret: Option<String>,

    /// The scopes to ask for
    #[arg(
        long,
        env = "SGARD_OIDC_SCOPES",
        value_name = "SCOPES",
        default_value = "openid profile email"
    )]
    pub(crate) oidc_scopes: String,

    /// The claim that lists a user's groups
    #[arg(long, env = "SGARD_OIDC_GROUPS_CLAIM", value_name = "NAME", default_value = "groups")]
    pub(crate) oidc_groups_claim: String,

    /// The claim that names a user's tenant
    #[arg(long, env = "SGARD_OIDC_TENANT_CLAIM", value_name = "NAME", default_value = "tenant")]
    pub(crate) oidc_tenant_claim: String,
    /// Let in only those with this claim, as in hd=example.org; of several values for one claim, any will do
    #[arg(long, env = "SGARD_OIDC_REQUIRE", value_name = "CLAIM=VALUE", value_delimiter = ',', value_parser = requirement)]
    pub(crate) oidc_require: Vec<(String, String)>,
}

/// Providers at which anyone can make an account.
const PUBLIC_ISSUERS: [&str; 15] = [
    "accounts.google.com",
    "appleid.apple.com",
    "codeberg.org",
    "gitea.com",
    "gitlab.com",
    "huggingface.co",
    "login.live.com",
    "login.microsoftonline.com/9188040d-6c67-4c5b-b112-36a304b66dad",
    "login.microsoftonline.com/common",
    "login.microsoftonline.com/consumers",
    "login.microsoftonline.com/organizations",
    "login.salesforce.com",
    "orcid.org",
    "slack.com",
    "www.linkedin.com",
];

impl OidcConfig {
    /// The issuer, if it is a public one and nothing says who of its users may come in.
    pub(crate) fn open_to_anyone(&self) -> Option<&str> {
        let issuer = self.oidc_issuer.as_deref().filter(|_| self.oidc_require.is_empty())?;
        let place = format!("{}/", issuer.strip_prefix("https://")?);
        PUBLIC_ISSUERS
            .iter()
            .any(|public| place.starts_with(&format!("{public}/")))
            .then_some(issuer)
    }
}

fn requirement(text: &str) -> Result<(String, String), &'static str> {
    let parts =
        text.split_once('=').filter(|(claim, value)| !claim.is_empty() && !value.is_empty());
    parts.map(|(claim, value)| (claim.into(), value.into())).ok_or("write it as hd=example.org")
}

fn web_url(text: &str) -> Result<Url, &'static str> {
    Url::parse(text)
        .ok()
        .filter(|url| matches!(url.scheme(), "http" | "https"))
        .ok_or("write it as https://HOST")
}

fn web_address(text: &str) -> Result<String, &'static str> {
    web_url(text).map(Into::into)
}

/// A scheme, a host and a port, spelled as a browser does.
pub(super) fn origin(text: &str) -> Result<String, &'static str> {
    let url = web_url(text)?;
    if url.path() != "/" || url.query().is_some() {
        return Err("write it as https://HOST[:PORT], with no path");
    }
    Ok(url.origin().ascii_serialization())
}

fn issuer(text: &str) -> Result<String, &'static str> {
    let url = web_url(text)?;
    let is_local = matches!(url.host_str(), Some("localhost" | "127.0.0.1" | "[::1]"));
    if url.scheme() != "https" && !is_local {
        return Err("a provider on another machine needs https://");
    }
    Ok(url.into())
}
