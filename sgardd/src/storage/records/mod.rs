//! The daemon's own records. Each method is one whole operation in one transaction, together
//! with its audit event, and is written once for every engine.

mod audit;
pub(super) mod copy;
mod credentials;
mod event;
mod groups;
mod live;
mod markings;
mod proposals;
mod repositories;
mod shares;
#[cfg(test)]
pub(super) mod tests;
mod user;
mod users;

use sgard_core::Result;

pub(crate) use self::{
    audit::EventFilter,
    credentials::{
        ApiToken, CredentialChanges, SshKey, Ticket, TicketKind, invalid_ticket, key_taken, no_key,
        no_token,
    },
    event::Event,
    live::{Allowance, Entries, LiveRecord, live_id_taken, no_live_document},
    proposals::{Content, Proposal, Review, Status, Verdict},
    repositories::{Hosted, RepositoryRecord, lost_repository, no_repository},
    shares::Share,
    user::User,
    users::no_user,
};
use super::{engine::Engine, rows::Sql};
use crate::model::errors::internal;

pub(crate) struct Records(Box<dyn Engine>);

impl Records {
    pub(super) fn new(engine: impl Engine + 'static) -> Self {
        Self(Box::new(engine))
    }

    pub(super) fn check(&self) -> Result<()> {
        self.0.check()
    }

    /// Call it before storing people's content, which must not use up the last of a disk.
    pub(crate) fn require_room(&self) -> Result<()> {
        self.0.require_room()
    }

    pub(crate) fn scrub(&self) -> Result<()> {
        self.0.scrub()
    }

    fn read<T>(&self, mut work: impl FnMut(&mut Sql) -> Result<T>) -> Result<T> {
        let mut result = None;
        self.0.read(&mut |connection| {
            result = Some(work(&mut Sql(connection))?);
            Ok(())
        })?;
        result.ok_or_else(|| internal("a query did not run"))
    }

    fn write<T>(&self, mut work: impl FnMut(&mut Sql) -> Result<T>) -> Result<T> {
        let mut result = None;
        self.0.write(&mut |connection| {
            result = Some(work(&mut Sql(connection))?);
            Ok(())
        })?;
        result.ok_or_else(|| internal("a transaction did not run"))
    }

    /// A change and its event are stored together or not at all.
    fn change<T>(&self, event: &Event, mut work: impl FnMut(&mut Sql) -> Result<T>) -> Result<T> {
        self.write(|sql| {
            let result = work(sql)?;
            sql.insert(event)?;
            Ok(result)
        })
        .inspect(|_| event.log())
    }

    /// Like `change`, for work that reads nothing. Several of these may run at once.
    fn append(&self, event: &Event, mut work: impl FnMut(&mut Sql) -> Result<()>) -> Result<()> {
        self.0
            .append(&mut |connection| {
                let mut sql = Sql(connection);
                work(&mut sql)?;
                sql.insert(event).map(drop)
            })
            .inspect(|()| event.log())
    }
}
