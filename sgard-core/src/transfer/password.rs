//! Keeps a password in an address out of what is printed.

/// An HTTP address may have a token in place of a user, so all before the `@` goes.
pub(super) fn without_password(url: &str) -> String {
    let Some((scheme, rest)) = url.split_once("://") else { return url.into() };
    let authority = rest.split('/').next().unwrap_or(rest);
    match authority.rfind('@') {
        Some(at) if scheme.to_lowercase().contains("http") || authority[..at].contains(':') => {
            format!("{scheme}://{}", &rest[at + 1..])
        }
        _ => url.into(),
    }
}
