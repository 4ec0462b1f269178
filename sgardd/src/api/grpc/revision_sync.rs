//! The revision service, through which `sg` syncs.

use std::sync::Arc;

use sgard_core::{
    BlobId, Code, Error, PARCEL_BYTES, RemoteHead, RepositoryId, Result, RevisionId, Timestamp,
};
use sgard_proto::{
    GREETING_HEADER, IDS_PER_MESSAGE, optional_revision,
    v1::{self, push_request::Step, push_response, revision_sync_server::RevisionSync},
};
use tonic::{Request, Response, Status, Streaming};

use super::{
    GrpcService, blocking, refused,
    stream::{Outbox, Replies, abandon, receive, replies, replies_from, step},
    unpack,
};
use crate::{
    hub::{HeadWatch, Hub, Push},
    metrics::METRICS,
};

type Reply<T> = Result<Response<T>, Status>;

fn head(position: RemoteHead) -> v1::Head {
    v1::Head::new(position, Timestamp::now())
}

fn out_of_order() -> Status {
    refused(Error::new(
        Code::Invalid,
        "the push's steps are out of order, or it ended early",
        "send begin, the revisions, then the blobs",
    ))
}

#[tonic::async_trait]
impl RevisionSync for GrpcService {
    type FetchStream = Replies<v1::FetchResponse>;
    type FetchBlobsStream = Replies<v1::Parcel>;
    type ReadFileStream = Replies<v1::Parcel>;
    type PushStream = Replies<v1::PushResponse>;
    type WatchStream = Replies<v1::Head>;

    async fn get_head(&self, request: Request<v1::GetHeadRequest>) -> Reply<v1::Head> {
        self.call(request, |hub, caller, asked| hub.transfers.head(caller, &asked.repository))
            .await
            .map(head)
            .map(Response::new)
    }

    async fn fetch(&self, request: Request<v1::FetchRequest>) -> Reply<Self::FetchStream> {
        let fetched = self.call(request, |hub, caller, asked| {
            let held = asked
                .held
                .iter()
                .map(|id| RevisionId::from_bytes(id))
                .collect::<Result<Vec<_>>>()?;
            let (position, parcels) = hub.transfers.fetch(caller, &asked.repository, &held)?;
            let first = Ok(v1::FetchResponse { head: Some(head(position)), revisions: None });
            let rest = parcels.map(|parcel| {
                Ok(v1::FetchResponse { head: None, revisions: Some(parcel?.into()) })
            });
            Ok(replies_from(hub, [first].into_iter().chain(rest)))
        });
        fetched.await.map(Response::new)
    }

    async fn fetch_blobs(
        &self,
        request: Request<v1::FetchBlobsRequest>,
    ) -> Reply<Self::FetchBlobsStream> {
        let fetched = self.call(request, |hub, caller, asked| {
            let blobs =
                asked.blobs.iter().map(|id| BlobId::from_bytes(id)).collect::<Result<Vec<_>>>()?;
            let parcels =
                hub.transfers.fetch_blobs(caller, &asked.repository, &blobs, PARCEL_BYTES)?;
            Ok(replies_from(hub, parcels.map(|parcel| parcel.map(Into::into))))
        });
        fetched.await.map(Response::new)
    }

    async fn read_file(
        &self,
        request: Request<v1::ReadFileRequest>,
    ) -> Reply<Self::ReadFileStream> {
        let read = self.call(request, |hub, caller, asked| {
            let (.., parcels) =
                hub.documents.read_file(caller, &asked.repository, &asked.path, &asked.revision)?;
            Ok(replies_from(hub, parcels.map(|parcel| parcel.map(Into::into))))
        });
        read.await.map(Response::new)
    }

    async fn push(&self, request: Request<Streaming<v1::PushRequest>>) -> Reply<Self::PushStream> {
        let wants_greeting = request.metadata().contains_key(GREETING_HEADER);
        let (caller, mut incoming) = unpack(request)?;
        let Some(Step::Begin(begin)) =
            receive(&self.0, &mut incoming).await?.and_then(|message| message.step)
        else {
            return Err(out_of_order());
        };
        let hub = self.0.clone();
        let push = blocking(move || {
            let expected = RemoteHead {
                repository: RepositoryId::from_bytes(&begin.repository_id)?,
                head: optional_revision(&begin.expected)?,
            };
            let revision = RevisionId::from_bytes(&begin.revision)?;
            hub.transfers.begin_push(&caller, &begin.repository, expected, revision)
        });
        let push = push.await?;
        Ok(Response::new(replies(&self.0, |outbox| {
            let hub = self.0.clone();
            async move {
                if wants_greeting {
                    outbox.send(v1::PushResponse { step: None }).await?;
                }
                take_push(hub, push, incoming, outbox).await
            }
        })))
    }

    async fn watch(&self, request: Request<v1::GetHeadRequest>) -> Reply<Self::WatchStream> {
        let watched = self.call(request, |hub, caller, asked| {
            let watch = hub.transfers.watch(caller, &asked.repository)?;
            Ok(replies(hub, |outbox| announce_heads(watch, outbox)))
        });
        watched.await.map(Response::new)
    }

    async fn prune_blobs(
        &self,
        request: Request<v1::PruneBlobsRequest>,
    ) -> Reply<v1::PruneBlobsResponse> {
        let pruned = self
            .call(request, |hub, caller, asked| hub.transfers.prune(caller, &asked.repository))
            .await?;
        Ok(Response::new(v1::PruneBlobsResponse {
            blobs_removed: pruned.blobs_removed,
            bytes_freed: pruned.bytes_freed,
        }))
    }
}

/// Receives a push's revisions, asks for the blobs that are missing, receives those, and lands it.
async fn take_push(
    hub: Arc<Hub>,
    mut push: Push,
    mut incoming: Streaming<v1::PushRequest>,
    outbox: Outbox<v1::PushResponse>,
) -> Result<(), Status> {
    let reply = |step| outbox.send(v1::PushResponse { step: Some(step) });
    let mut asked_for_blobs = false;
    loop {
        let next = match receive(&hub, &mut incoming).await {
            Ok(message) => message.and_then(|message| message.step),
            Err(status) => return Err(abandon(push, status)),
        };
        match (next, asked_for_blobs) {
            (Some(Step::Revisions(parcel)), false) => {
                (push, ()) = step(push, |push| push.take_revisions(parcel.try_into()?)).await?
            }
            (Some(Step::EndOfRevisions(_)), false) => {
                let wanted;
                (push, wanted) = step(push, Push::wanted_blobs).await?;
                // The client waits for an answer, so one goes out even if no blob is wanted.
                let messages = wanted.len().div_ceil(IDS_PER_MESSAGE).max(1);
                for number in 0..messages {
                    let blobs = wanted
                        .iter()
                        .skip(number * IDS_PER_MESSAGE)
                        .take(IDS_PER_MESSAGE)
                        .map(|id| id.as_bytes().to_vec())
                        .collect();
                    let more = number + 1 < messages;
                    reply(push_response::Step::Wanted(push_response::Wanted { blobs, more }))
                        .await?;
                }
                asked_for_blobs = true;
            }
            (Some(Step::Blobs(parcel)), true) => {
                (push, ()) = step(push, |push| push.take_blobs(parcel.try_into()?)).await?
            }
            (Some(Step::EndOfBlobs(_)), true) => {
                let landed = blocking(move || push.land()).await?;
                return reply(push_response::Step::Landed(head(landed))).await;
            }
            _ => return Err(abandon(push, out_of_order())),
        }
    }
}

/// Sends the head now and at each change, until the caller leaves or the watch ends.
async fn announce_heads(mut watch: HeadWatch, outbox: Outbox<v1::Head>) -> Result<(), Status> {
    let _open = METRICS.open("watch_streams");
    let mut announced = None;
    loop {
        let position;
        (watch, position) = step(watch, HeadWatch::position).await?;
        if announced != Some(position) {
            announced = Some(position);
            outbox.send(head(position)).await?;
        }
        let goes_on = tokio::select! {
            goes_on = watch.changed() => goes_on,
            () = outbox.sender.closed() => false,
        };
        if !goes_on {
            return Ok(());
        }
    }
}
