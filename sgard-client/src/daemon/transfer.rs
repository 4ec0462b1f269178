//! The calls of the revision service, as the library's `Remote`.

use sgard_core::{
    BlobId, Code, Error, Fetched, ParcelStream, Pruned, Push, Remote, RemoteHead, Result,
    RevisionId, SavedRemote,
};
use sgard_proto::{
    GREETING_HEADER, IDS_PER_MESSAGE, revision_bytes,
    v1::{self, push_request, push_response},
};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{
    Request, Status, Streaming, codec::CompressionEncoding::Zstd, metadata::MetadataValue,
};

use super::{
    client::{Client, Stub, Timeout},
    connection::unreachable,
};

impl Client {
    pub(super) fn receive<T: Send>(&self, stream: &mut Streaming<T>) -> Result<Option<T>> {
        self.wait(stream.message())?.map_err(|status| self.failure(&status))
    }

    pub(super) fn cut_short(&self) -> Error {
        unreachable(&self.address, "its answer ended early")
    }

    pub(crate) fn get_head(&mut self) -> Result<v1::Head> {
        let request = v1::GetHeadRequest { repository: self.address.repository.clone() };
        self.call(|mut stub| {
            let request = request.clone();
            async move { stub.get_head(request).await }
        })
    }

    /// Has the daemon remove the blobs that no revision needs.
    pub fn prune(&mut self) -> Result<Pruned> {
        let request = v1::PruneBlobsRequest { repository: self.address.repository.clone() };
        let mut call = |mut stub: Stub| {
            let request = request.clone();
            async move { stub.prune_blobs(request).await }
        };
        let pruned = self.call_once(&mut call, Timeout::Unlimited)?;
        Ok(Pruned::new(pruned.blobs_removed, pruned.bytes_freed))
    }
}

impl Remote for Client {
    fn location(&self) -> SavedRemote {
        self.location.clone()
    }

    fn head(&mut self) -> Result<RemoteHead> {
        self.get_head()?.position()
    }

    fn fetch(&mut self, held: &[RevisionId]) -> Result<Fetched<'_>> {
        let held = held.iter().map(|id| id.as_bytes().to_vec()).collect();
        let request = v1::FetchRequest { repository: self.address.repository.clone(), held };
        let mut replies = self.call(|mut stub| {
            let request = request.clone();
            async move { stub.fetch(request).await }
        })?;
        let head = self.receive(&mut replies)?.and_then(|first| first.head);
        let position = head.ok_or_else(|| self.cut_short())?.position()?;
        let replies = std::iter::from_fn(move || self.receive(&mut replies).transpose());
        Ok(Fetched {
            position,
            revisions: Box::new(
                replies.map(|reply| reply?.revisions.unwrap_or_default().try_into()),
            ),
        })
    }

    fn fetch_blobs(&mut self, blobs: &[BlobId]) -> Result<ParcelStream<'_>> {
        let request = |blobs: &[BlobId]| v1::FetchBlobsRequest {
            repository: self.address.repository.clone(),
            blobs: blobs.iter().map(|id| id.as_bytes().to_vec()).collect(),
        };
        let mut requests =
            blobs.chunks(IDS_PER_MESSAGE).map(request).collect::<Vec<_>>().into_iter();
        // Each request is sent only when the stream of the one before it has ended.
        let mut stream: Option<Streaming<_>> = None;
        let mut next_parcel = move || loop {
            if let Some(parcels) = &mut stream
                && let Some(parcel) = self.receive(parcels)?
            {
                return Vec::try_from(parcel).map(Some);
            }
            let Some(request) = requests.next() else { return Ok(None) };
            stream = Some(self.call(|mut stub| {
                let request = request.clone();
                async move { stub.fetch_blobs(request).await }
            })?);
        };
        Ok(Box::new(std::iter::from_fn(move || next_parcel().transpose())))
    }

    fn push(&mut self, push: Push<'_>) -> Result<()> {
        use push_request::{End, Step};
        let begin = push_request::Begin {
            repository: self.address.repository.clone(),
            repository_id: push.expected.repository.as_bytes().to_vec(),
            expected: revision_bytes(push.expected.head),
            revision: revision_bytes(Some(push.new)),
        };
        // Only the first step goes out before the daemon agrees, so the call can be made again.
        let mut outbox = None;
        let mut replies = self.call(|stub| {
            let (sender, receiver) = mpsc::channel(2);
            // The channel is new and has room, so this cannot fail.
            let _ = sender.try_send(v1::PushRequest { step: Some(Step::Begin(begin.clone())) });
            outbox = Some(sender);
            let mut request = Request::new(ReceiverStream::new(receiver));
            request.metadata_mut().insert(GREETING_HEADER, MetadataValue::from_static("1"));
            async move { stub.send_compressed(Zstd).push(request).await }
        })?;
        let outbox = outbox.ok_or_else(|| self.cut_short())?;
        self.send_all(
            &outbox,
            &mut replies,
            push.revisions.map(|parcel| Ok(Step::Revisions(parcel?.into()))),
            Step::EndOfRevisions(End {}),
        )?;
        let mut wanted = Vec::new();
        loop {
            let Some(push_response::Step::Wanted(part)) = self.receive_step(&mut replies)? else {
                return Err(self.cut_short());
            };
            for id in &part.blobs {
                wanted.push(BlobId::from_bytes(id)?);
            }
            if !part.more {
                break;
            }
        }
        self.send_all(
            &outbox,
            &mut replies,
            (push.blobs)(wanted).map(|parcel| Ok(Step::Blobs(parcel?.into()))),
            Step::EndOfBlobs(End {}),
        )?;
        match self.receive_step(&mut replies)? {
            Some(push_response::Step::Landed(_)) => Ok(()),
            _ => Err(self.cut_short()),
        }
    }

    fn follow_head(&mut self, announce: &mut dyn FnMut(RemoteHead) -> bool) -> Result<()> {
        let request = v1::GetHeadRequest { repository: self.address.repository.clone() };
        let mut heads = self.call(|mut stub| {
            let request = request.clone();
            async move { stub.watch(request).await }
        })?;
        loop {
            let head = self
                .receive(&mut heads)?
                .ok_or_else(|| unreachable(&self.address, "it has stopped"))?;
            if !announce(head.position()?) {
                return Ok(());
            }
        }
    }

    fn prune(&mut self) -> Result<Pruned> {
        Client::prune(self)
    }
}

impl Client {
    fn receive_step(
        &self,
        replies: &mut Streaming<v1::PushResponse>,
    ) -> Result<Option<push_response::Step>> {
        self.wait(next_step(replies))?.map_err(|status| self.failure(&status))
    }

    /// Sends the steps of a push, and then `last`. The daemon replies in the meantime only to
    /// refuse, so any reply ends this with an error.
    fn send_all(
        &self,
        outbox: &mpsc::Sender<v1::PushRequest>,
        replies: &mut Streaming<v1::PushResponse>,
        steps: impl Iterator<Item = Result<push_request::Step>>,
        last: push_request::Step,
    ) -> Result<()> {
        for step in steps.chain([Ok(last)]) {
            let message = v1::PushRequest { step: Some(step?) };
            let interruption = self.wait(async {
                tokio::select! {
                    biased;
                    Ok(()) = outbox.send(message) => None,
                    reply = next_step(replies) => Some(reply),
                }
            })?;
            match interruption {
                None => {}
                Some(Err(status)) => return Err(self.failure(&status)),
                Some(Ok(None)) => return Err(self.cut_short()),
                Some(Ok(Some(_))) => {
                    return Err(Error::new(
                        Code::Invalid,
                        "the daemon spoke out of turn",
                        "check that it is really sgardd",
                    ));
                }
            }
        }
        Ok(())
    }
}

/// Passes over the daemon's greeting, which has no step. An older daemon sends none.
async fn next_step(
    replies: &mut Streaming<v1::PushResponse>,
) -> Result<Option<push_response::Step>, Status> {
    match replies.message().await? {
        Some(v1::PushResponse { step: None }) => {
            Ok(replies.message().await?.and_then(|reply| reply.step))
        }
        reply => Ok(reply.and_then(|reply| reply.step)),
    }
}
