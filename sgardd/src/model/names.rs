//! Ids, the words of closed sets, and the rules for the names that people choose.

use sgard_core::{Error, Result, Timestamp};
use sha2::{Digest, Sha256};

use super::errors::{internal, invalid};

/// Declares an enum whose variants are words on the wire and in the database, in rising order.
macro_rules! words {
    ($(#[$doc:meta])* $name:ident $what:literal { $($(#[$variant_doc:meta])* $variant:ident = $word:literal,)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub(crate) enum $name { $($(#[$variant_doc])* $variant,)* }

        impl $name {
            pub(crate) fn word(self) -> &'static str {
                match self { $(Self::$variant => $word,)* }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(self.word())
            }
        }

        /// Letter case, hyphens and underscores do not count.
        impl std::str::FromStr for $name {
            type Err = sgard_core::Error;

            fn from_str(text: &str) -> sgard_core::Result<Self> {
                let plain = |word: &str| word.replace(['-', '_'], "").to_lowercase();
                [$(Self::$variant,)*].into_iter().find(|it| plain(it.word()) == plain(text)).ok_or_else(|| {
                    $crate::model::errors::invalid(format!("\"{text:.40}\" is not {}", $what), format!("use one of: {}", [$($word,)*].join(", ")))
                })
            }
        }

    };
}
pub(crate) use words;

/// Declares a random id, which says nothing of how many others there are.
macro_rules! ids {
    ($($(#[$doc:meta])* $name:ident,)*) => {$(
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub(crate) struct $name(pub(crate) String);

        impl $name {
            pub(crate) fn fresh() -> Result<Self> {
                random::<8>().map(hex::encode).map(Self)
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(&self.0)
            }
        }

        impl std::str::FromStr for $name {
            type Err = std::convert::Infallible;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                Ok(Self(text.into()))
            }
        }

    )*};
}

ids! {
    UserId,
    /// A repository as this daemon hosts it. Unlike its name, it is never used again.
    HostedId,
    TokenId,
}

/// The account that the daemon's configuration names, and the repository that its folder is.
const FIRST: &str = "first";

impl UserId {
    pub(crate) fn first() -> Self {
        Self(FIRST.into())
    }
}

impl HostedId {
    pub(crate) fn first() -> Self {
        Self(FIRST.into())
    }
}

pub(crate) fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map(|()| bytes).map_err(internal)
}

/// The present, to the second, which is all that records keep.
pub(crate) fn now() -> Timestamp {
    after(0)
}

pub(crate) fn after(seconds: i64) -> Timestamp {
    Timestamp::from_unix(Timestamp::now().seconds() + seconds, 0).unwrap_or_default()
}

/// Reads an expiry, which must be still to come.
pub(crate) fn expiry(text: &str) -> Result<Timestamp> {
    let at = Timestamp::parse_future(text, now())?;
    if at <= now() {
        return Err(invalid(
            format!("{at} has passed"),
            "give a later time, or a span such as 30d",
        ));
    }
    Ok(at)
}

const LONGEST_SLUG: usize = 64;

/// First parts of the daemon's own URLs, and the names that stand for others.
const ROUTES: &str = "anonymous api auth healthz login metrics readyz s sync";

/// Names that could pass for the daemon's own pages or its operators.
const RESERVED: &str = "
    about abuse account accounts admin administrator admins assets audit billing callback cdn checkout
    comments contact copyright create dashboard delete dmca dns download edit email enterprise explore
    favicon feed ftp git graphql group groups grpc health help hostmaster imap invitations invite invoice
    invoices localhost logout mail marketplace me members moderator new noreply notifications null
    oauth official oidc openapi operator org organization organizations orgs password payment payments phishing
    postmaster premium pricing privacy profile proposals raw register repos repositories
    reviews revisions robots root rss saml scim search security session sessions settings sg sgard sgardd shares
    sign-in sign-out sign-up signin signout signup sitemap smtp spam sso staff static status subscription
    support sysadmin system tenant tenants terms token tokens tos undefined upgrade upload user username users
    webhook webhooks webmaster well-known www";

fn listed(list: &str, name: &str) -> bool {
    list.split_whitespace().any(|word| word == name)
}

/// The slug that a display name suggests.
pub(crate) fn slug_of(name: &str) -> String {
    let lower = name.to_lowercase();
    let words = lower.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join("-")
}

/// The form that every name has. `kind` says what it is the name of.
pub(crate) fn check_form(kind: &str, name: &str) -> Result<()> {
    let suggestion = slug_of(name);
    if !name.is_empty() && name.len() <= LONGEST_SLUG && suggestion == name {
        return Ok(());
    }
    let rule = format!(
        "use 1 to {LONGEST_SLUG} lower-case letters and digits, with single hyphens between them"
    );
    let hint = if (1..=LONGEST_SLUG).contains(&suggestion.len()) {
        format!("{rule}, as in {suggestion}")
    } else {
        rule
    };
    Err(invalid(format!("\"{name:.80}\" cannot be the name of a {kind}"), hint))
}

/// The rule for users and repositories, whose names are parts of URLs.
pub(crate) fn check_slug(kind: &str, name: &str) -> Result<()> {
    check_form(kind, name)?;
    if is_route(name) || listed(RESERVED, name) { Err(reserved(kind, name)) } else { Ok(()) }
}

pub(crate) fn check_username(name: &str) -> Result<()> {
    check_slug("user", name)?;
    // In an access list, `public` stands for everyone.
    if name == "public" { Err(reserved("user", name)) } else { Ok(()) }
}

fn reserved(kind: &str, name: &str) -> Error {
    invalid(
        format!("the name \"{name}\" is reserved"),
        format!("choose another name for the {kind}"),
    )
}

pub(crate) fn is_route(name: &str) -> bool {
    listed(ROUTES, name)
}

/// One line that people will read, such as a title.
pub(crate) fn check_line(what: &str, text: &str, longest: usize) -> Result<()> {
    if text.chars().count() > longest || text.contains(char::is_control) {
        return Err(invalid(
            format!("the {what} is not one line of at most {longest} characters"),
            "shorten it",
        ));
    }
    Ok(())
}

/// An address in the one spelling under which it is kept, or none for empty text.
pub(crate) fn email(text: &str) -> Result<Option<String>> {
    let text = text.trim().to_lowercase();
    let has_parts =
        text.split_once('@').is_some_and(|(user, host)| !user.is_empty() && !host.is_empty());
    match text.len() {
        0 => Ok(None),
        ..=254 if has_parts && !text.contains(|c: char| c.is_whitespace() || c.is_control()) => {
            Ok(Some(text))
        }
        _ => Err(invalid("that is not an e-mail address", "write it as name@example.org")),
    }
}

pub(crate) fn hash_of(secret: &str) -> String {
    hex::encode(Sha256::digest(secret))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_display_name_suggests_a_slug() {
        assert_eq!(slug_of(" Company  Handbook -- 2026! "), "company-handbook-2026");
        assert_eq!(slug_of("日本"), "");
    }

    #[test]
    fn only_plain_unreserved_slugs_pass() {
        for name in ["dotfiles", "handbook", "docs", "notes", "a", "acme-corp"] {
            assert!(check_username(name).is_ok(), "{name}");
        }
        for name in
            ["", "-a", "a--b", "A", "a.git", "../x", "api", "admin", "me", "s", &"a".repeat(65)]
        {
            assert!(check_username(name).is_err(), "{name}");
        }
    }
}
