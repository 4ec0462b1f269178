//! The way back in when no administrator can sign in. It is for whoever has the daemon's store.

use sgard_core::Result;

use super::Accounts;
use crate::{
    auth::{authorized_keys::AuthorizedKey, daemon_event},
    model::{UserId, names},
    policy::Level,
    storage::{CredentialChanges, Event, User},
};

impl Accounts {
    /// Makes `name` an enabled administrator who has this key, and the account if there is none.
    /// `operator` is who runs the command, as the system knows them.
    pub(crate) fn recover(&self, name: &str, public_key: &str, operator: &str) -> Result<()> {
        let known = self.records.user_called(name)?;
        let mut user = match &known {
            Some(user) => user.clone(),
            None => {
                names::check_username(name).and(UserId::fresh()).map(|id| User::new(id, name))?
            }
        };
        let fingerprint = AuthorizedKey::plain(public_key)?.fingerprint;
        let has_key = self.keys_of(&user.id)?.iter().any(|key| key.fingerprint == fingerprint);
        let new_keys =
            if has_key { Vec::new() } else { vec![self.new_key(&user.id, public_key, "")?] };
        let credentials = CredentialChanges { new_keys, ..Default::default() };
        let event =
            Event { tenant: user.tenant.clone(), ..daemon_event("user.recovered", &user.name) };
        let event = event.with(format!("level=administrator +{fingerprint} by {operator}"));
        let promote = |user: &mut User| {
            user.level = Level::Administrator;
            user.disabled = false;
            Ok(())
        };
        if known.is_some() {
            self.records.edit_user(&user.id, &promote, &credentials, &event)?;
        } else {
            promote(&mut user)?;
            self.records.create_user(&user, &credentials, &event)?;
        }
        self.events.access_changed();
        Ok(())
    }
}
