//! Checks the tokens that a provider signs.

use jsonwebtoken::{AlgorithmFamily, DecodingKey, Validation, jwk::JwkSet};
use serde_json::{Map, Value};

/// The claims of an ID token that one of the provider's public keys signed for this attempt.
pub(super) fn verified(
    token: &str,
    keys: &JwkSet,
    issuer: &str,
    client: &str,
    nonce: &str,
) -> Option<Map<String, Value>> {
    let claims = signed_claims(token, keys, [issuer, client], &["exp", "iss", "aud", "sub"])?;
    let is_for_this_attempt = claims.get("nonce") == Some(&nonce.into());
    let is_for_this_client = claims.get("azp").is_none_or(|party| party == client);
    (is_for_this_attempt && is_for_this_client).then_some(claims)
}

/// The claims of a signed userinfo, which need have no expiry.
pub(super) fn verified_userinfo(
    token: &str,
    keys: &JwkSet,
    issuer: &str,
    client: &str,
) -> Option<Map<String, Value>> {
    signed_claims(token, keys, [issuer, client], &["sub"])
}

fn signed_claims(
    token: &str,
    keys: &JwkSet,
    [issuer, client]: [&str; 2],
    required: &[&str],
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
    validation.set_required_spec_claims(required);
    let candidates =
        keys.keys.iter().filter(|key| header.kid.is_none() || key.common.key_id == header.kid);
    let mut opened = candidates.filter_map(|key| {
        let key = DecodingKey::from_jwk(key).ok()?;
        jsonwebtoken::decode::<Map<String, Value>>(token, &key, &validation).ok()
    });
    Some(opened.next()?.claims)
}

#[cfg(test)]
mod tests {
    use jsonwebtoken::{Algorithm, EncodingKey, Header, jwk::Jwk};
    use serde_json::json;

    use super::*;
    use crate::model::names;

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
