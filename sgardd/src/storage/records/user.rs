//! An account, as it is stored.

use sgard_core::Timestamp;

use crate::{
    limits::OwnQuotas,
    model::{UserId, names},
    policy::Level,
    storage::rows::row,
};

row! {
    User in "users" by "id" {
        id: UserId,
        name: String,
        email: Option<String>,
        level: Level,
        tenant: Option<String>,
        /// An Argon2id hash.
        password: Option<String>,
        /// With `subject`, who they are to an OIDC provider.
        issuer: Option<String>,
        subject: Option<String>,
        /// Nobody has vouched for them or for their e-mail address.
        self_registered: bool,
        disabled: bool,
        /// Every session's token carries this number, so raising it ends them all.
        epoch: u64,
        quotas: OwnQuotas,
        created_at: Timestamp,
        /// The row of a deleted account stays, so that nobody else gets the name that history has.
        deleted_at: Option<Timestamp>,
    }
}

impl User {
    pub(crate) fn new(id: UserId, name: &str) -> Self {
        Self {
            id,
            name: name.into(),
            email: None,
            level: Level::User,
            tenant: None,
            password: None,
            issuer: None,
            subject: None,
            self_registered: false,
            disabled: false,
            epoch: 0,
            quotas: OwnQuotas::default(),
            created_at: names::now(),
            deleted_at: None,
        }
    }
}
