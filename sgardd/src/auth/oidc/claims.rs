//! What a provider's claims say of a person, and whether that lets them in.

use serde_json::{Map, Value};
use sgard_core::{Code, Error, Result};

use crate::{config::OidcConfig, model::names};

const MOST_GROUPS: usize = 1000;

pub(super) struct Claims {
    pub(super) known: Map<String, Value>,
    /// False if the provider has more that it would not give.
    pub(super) are_all: bool,
}

/// What the provider vouches for.
pub(crate) struct ProviderIdentity {
    pub(crate) issuer: String,
    pub(crate) subject: String,
    /// What they would like to be called.
    pub(crate) nickname: String,
    /// Only one that the provider has verified.
    pub(crate) email: Option<String>,
    /// `None` if they could not be learnt, which is not the same as having none.
    pub(crate) groups: Option<Vec<String>>,
    pub(crate) tenant: Option<String>,
}

pub(crate) fn refused(why: &str) -> Error {
    Error::new(
        Code::Unauthenticated,
        format!("the sign-in failed: {why}"),
        "start again from the sign-in page",
    )
}

impl Claims {
    pub(super) fn vouched(&self, issuer: String, config: &OidcConfig) -> Result<ProviderIdentity> {
        let subject = self.text("sub").ok_or_else(|| refused("its ID token names nobody"))?;
        self.require(&config.oidc_require, subject)?;
        let nickname = self.text("preferred_username").or(self.text("email")).or(self.text("name"));
        Ok(ProviderIdentity {
            issuer,
            subject: subject.into(),
            nickname: nickname.unwrap_or(subject).split('@').next().unwrap_or_default().into(),
            email: self.verified_email().and_then(|email| names::email(email).ok().flatten()),
            groups: self.groups(&config.oidc_groups_claim, subject),
            tenant: self.text(&config.oidc_tenant_claim).filter(|it| is_usable(it)).map(Into::into),
        })
    }

    fn text(&self, name: &str) -> Option<&str> {
        self.known.get(name).and_then(Value::as_str).filter(|text| !text.is_empty())
    }

    /// A claim's values as text, whether it has one or a list. Some providers write `"true"`.
    fn values(&self, name: &str) -> Vec<String> {
        let as_text = |value: &Value| match value {
            Value::String(text) => Some(text.clone()),
            Value::Bool(_) | Value::Number(_) => Some(value.to_string()),
            _ => None,
        };
        match self.known.get(name) {
            Some(Value::Array(values)) => values.iter().filter_map(as_text).collect(),
            other => Vec::from_iter(other.and_then(as_text)),
        }
    }

    fn verified_email(&self) -> Option<&str> {
        let is_verified =
            self.values("email_verified").iter().any(|it| it.eq_ignore_ascii_case("true"));
        self.text("email").filter(|_| is_verified)
    }

    /// Each claim that is named must have one of the values that are given for it.
    fn require(&self, required: &[(String, String)], subject: &str) -> Result<()> {
        let has = |claim: &str, wanted: &String| match claim {
            // Anyone can type an address in.
            "email" => {
                self.verified_email().is_some_and(|email| email.eq_ignore_ascii_case(wanted))
            }
            _ => self.values(claim).contains(wanted),
        };
        for (claim, _) in required {
            if !required.iter().any(|(name, wanted)| name == claim && has(claim, wanted)) {
                let found = format!("{:.300}", self.values(claim).join(", "));
                tracing::warn!(subject, claim, found, "--oidc-require keeps someone out");
                return Err(refused("that account is not one of those that may come in here")
                    .with_hint(
                        "sign in with your organisation's account, or ask an administrator",
                    ));
            }
        }
        Ok(())
    }

    fn groups(&self, claim: &str, subject: &str) -> Option<Vec<String>> {
        if !self.known.contains_key(claim) {
            // This is how Entra says that someone is in more than 200.
            let is_elsewhere =
                self.known.get("_claim_names").is_some_and(|it| it.get(claim).is_some())
                    || self.known.contains_key("hasgroups");
            if is_elsewhere {
                let hint =
                    "have the provider send only the groups that are assigned to this application";
                tracing::warn!(
                    subject,
                    hint,
                    "the provider left out the claim {claim}, as too long, so their groups stay as they were"
                );
            }
            if is_elsewhere || !self.are_all {
                return None;
            }
        }
        Some(self.values(claim).into_iter().filter(|it| is_usable(it)).take(MOST_GROUPS).collect())
    }
}

/// Names are kept exactly: tidying them could make two groups, or two tenants, one.
fn is_usable(name: &str) -> bool {
    names::check_line("name", name, 200).is_ok() && !matches!(name, "" | "*")
}
