//! A share link rests on its maker's right to share the document. Once they lose that, the link is
//! ended for good, so that it does not come back to life if they return.

use sgard_core::Result;

use super::Documents;
use crate::{
    auth::Caller,
    hub::access::Access,
    model::{HostedId, UserId, errors::log},
    policy::{Action, Reach},
    storage::{Event, Share},
};

/// The links that a change of access may have touched.
#[derive(Clone, Copy)]
pub(crate) enum Links<'a> {
    In(&'a HostedId),
    MadeBy(&'a UserId),
    All,
}

impl Documents {
    /// The access of a link's maker, if they may still share its document.
    pub(super) fn makers_access(&self, caller: &Caller, share: &Share) -> Result<Option<Access>> {
        let maker = share.creator_id.as_ref();
        let Some(access) = self.access_control.open_as(caller, maker, &share.repository)? else {
            return Ok(None);
        };
        let may_share = match access.index()?.with_id(&share.document) {
            Some(document) => access.may_for(Action::Share, document, &document.latest),
            None => access.may(Action::Share, Reach::Path(&share.path)),
        };
        Ok(may_share.then_some(access))
    }

    /// Call it after every change that may take a right away. That change stands either way, and a
    /// link without the right does not open, so a failure here is only logged.
    pub(crate) fn end_withdrawn_links(&self, caller: &Caller, links: Links) {
        let (repository, maker) = match links {
            Links::In(repository) => (Some(repository), None),
            Links::MadeBy(maker) => (None, Some(maker)),
            Links::All => (None, None),
        };
        let shares = self.records.working_shares(repository, maker).inspect_err(log);
        for share in shares.unwrap_or_default() {
            let _ = self.end_if_withdrawn(caller, &share).inspect_err(log);
        }
    }

    fn end_if_withdrawn(&self, caller: &Caller, share: &Share) -> Result<()> {
        if self.makers_access(caller, share)?.is_some() {
            return Ok(());
        }
        let Some(record) = self.records.repository_by_id(&share.repository)? else { return Ok(()) };
        let event = Event {
            repository: Some(share.repository.clone()),
            tenant: record.owner.tenant.clone(),
            ..caller.event("share_link.revoked", record.full_name())
        };
        let why = format!("{}, since its maker may no longer share it", share.id);
        self.records.revoke_share(&share.id, &event.with(why))
    }
}
