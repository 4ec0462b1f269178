//! Carries a purge on to the proposals that were never merged, whose content history does not hold.

use sgard_core::{Code, Result};

use super::Proposals;
use crate::{
    budget,
    hub::access::Access,
    model::names,
    storage::{Proposal, Status},
};

impl Proposals {
    /// Drops the changes of each proposal that touches what was purged, and closes it if it is open.
    /// Its title, description and reviews stay. Running it again does no harm.
    pub(crate) fn drop_purged(&self, access: &Access) -> Result<()> {
        let (_lock, access) = self.access_control.lock(access)?;
        for number in self.records.proposals_with_changes(access.id())? {
            let Some(proposal) = self.records.proposal(access.id(), number)? else { continue };
            match budget::upkeep(|| self.changeset_of(&access, &proposal).map(drop)) {
                Err(error) if error.code() == Code::Purged => {
                    self.drop_changes(&access, proposal)?
                }
                outcome => outcome?,
            }
        }
        self.records.scrub()
    }

    fn drop_changes(&self, access: &Access, mut proposal: Proposal) -> Result<()> {
        proposal.size = 0;
        if proposal.status <= Status::Open {
            proposal.status = Status::Rejected;
            proposal.resolved_by = Some(access.caller.principal.name().into());
            proposal.resolved_at = Some(names::now());
        }
        let event = access.event("proposal.purged").with(format!("#{}", proposal.number));
        self.records.drop_changes(&proposal, &event)
    }
}
