//! The calls of the revision service, as the library's `Remote`.

use sgard_core::{
    BlobId, Code, Error, Fetched, ParcelStream, Pruned, Push, Remote, RemoteHead, Result,
    RevisionId, SavedRemote,
};
use sgard_proto::{
    IDS_PER_MESSAGE, revision_bytes,
    v1::{self, push_request, push_response},
};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Streaming, codec::CompressionEncoding::Zstd};

use super::{
    client::{Client, Stub},
    connection::unreachable,
};

impl Client {
    pub(crate) fn receive<T: Send>(&self, stream: &mut Streaming<T>) -> Result<Option<T>> {
        self.wait(stream.message())?.map_err(|status| self.failure(&status))
    }

    pub(crate) fn cut_short(&self) -> Error {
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
        self.call_once(&mut call, false)
            .map(|pruned| Pruned::new(pruned.blobs_removed, pruned.bytes_freed))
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
        let position = self
            .receive(&mut replies)?
            .and_then(|first| first.head)
            .ok_or_else(|| self.cut_short())?
            .position()?;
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
        let mut open = None;
        let mut next_parcel = move || loop {
            if let Some(parcel) =
                open.as_mut().map(|parcels| self.receive(parcels)).transpose()?.flatten()
            {
                return Vec::try_from(parcel).map(Some);
            }
            let Some(request) = requests.next() else { return Ok(None) };
            open = Some(self.call(|mut stub| {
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
            let _ = sender.try_send(v1::PushRequest { step: Some(Step::Begin(begin.clone())) });
            outbox = Some(sender);
            async move { stub.send_compressed(Zstd).push(ReceiverStream::new(receiver)).await }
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
            let Some(push_response::Step::Wanted(part)) =
                self.receive(&mut replies)?.and_then(|reply| reply.step)
            else {
                return Err(self.cut_short());
            };
            wanted.extend(
                part.blobs.iter().map(|id| BlobId::from_bytes(id)).collect::<Result<Vec<_>>>()?,
            );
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
        match self.receive(&mut replies)?.and_then(|reply| reply.step) {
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
        while announce(
            self.receive(&mut heads)?
                .ok_or_else(|| unreachable(&self.address, "it has stopped"))?
                .position()?,
        ) {}
        Ok(())
    }

    fn prune(&mut self) -> Result<Pruned> {
        Client::prune(self)
    }
}

impl Client {
    /// Sends steps, and stops at once if the daemon has something to say, which is a refusal.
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
                    reply = replies.message() => Some(reply),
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
