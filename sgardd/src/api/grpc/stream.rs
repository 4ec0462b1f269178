//! Streams with bounded memory, which end when the other side stands still.

use std::time::Duration;

use sgard_core::{Code, Error, Result};
use tokio::{sync::mpsc, time::timeout};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Status, Streaming};

use super::{blocking, refused};
use crate::{api::request::spawn, hub::Hub};

pub(super) type Replies<T> = ReceiverStream<Result<T, Status>>;

pub(super) struct Outbox<T> {
    pub(super) sender: mpsc::Sender<Result<T, Status>>,
    stall_timeout: Duration,
}

fn stalled() -> Status {
    refused(Error::new(
        Code::Unreachable,
        "the transfer stood still for too long",
        "run the command again; what arrived is kept",
    ))
}

impl<T> Outbox<T> {
    pub(super) async fn send(&self, message: T) -> Result<(), Status> {
        let sent = timeout(self.stall_timeout, self.sender.send(Ok(message)))
            .await
            .map_err(|_| stalled())?;
        sent.map_err(|_| Status::cancelled("the caller left"))
    }
}

/// Runs `produce` beside the call. Its failure ends the stream, so that a stream which was cut
/// short never looks whole.
pub(super) fn replies<T: Send + 'static, F>(
    hub: &Hub,
    produce: impl FnOnce(Outbox<T>) -> F,
) -> Replies<T>
where
    F: Future<Output = Result<(), Status>> + Send + 'static,
{
    let (sender, receiver) = mpsc::channel(3);
    // Room for an error is reserved now, since a stalled reader leaves the channel full.
    let error_slot = sender.clone().try_reserve_owned();
    let work = produce(Outbox { sender, stall_timeout: hub.config.stall_timeout() });
    spawn(async move {
        if let Err(status) = work.await
            && let Ok(slot) = error_slot
        {
            slot.send(Err(status));
        }
    });
    ReceiverStream::new(receiver)
}

/// Sends what a blocking iterator gives.
pub(super) fn replies_from<T: Send + 'static>(
    hub: &Hub,
    mut messages: impl Iterator<Item = Result<T>> + Send + 'static,
) -> Replies<T> {
    replies(hub, |outbox| async move {
        loop {
            let message;
            (messages, message) = step(messages, |messages| messages.next().transpose()).await?;
            let Some(message) = message else { return Ok(()) };
            outbox.send(message).await?;
        }
    })
}

/// Lends `state` to blocking work, and takes it back.
pub(super) async fn step<S: Send + 'static, R: Send + 'static>(
    mut state: S,
    work: impl FnOnce(&mut S) -> Result<R> + Send + 'static,
) -> Result<(S, R), Status> {
    blocking(move || work(&mut state).map(|result| (state, result))).await
}

pub(super) async fn receive<T>(
    hub: &Hub,
    incoming: &mut Streaming<T>,
) -> Result<Option<T>, Status> {
    timeout(hub.config.stall_timeout(), incoming.message()).await.map_err(|_| stalled())?
}

/// Gives up a transfer, and passes `status` on. Dropping a transfer stores what has arrived, which
/// blocks, so it is done off the async threads.
pub(super) fn abandon(transfer: impl Send + 'static, status: Status) -> Status {
    tokio::task::spawn_blocking(|| drop(transfer));
    status
}
