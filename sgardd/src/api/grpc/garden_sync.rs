//! The GardenSync service, exactly as the Go program speaks it.

use sgard_core::{BlobId, Code, Error, PARCEL_BYTES, Piece, PieceEnd, Result};
use sgard_proto::{
    Challenge,
    v1::{self, garden_sync_server::GardenSync, push_manifest_response::Decision},
};
use tonic::{Request, Response, Status, Streaming};

use super::{
    GrpcService, blocking, refused,
    stream::{Replies, abandon, receive, replies_from, step},
    unpack,
};
use crate::{
    auth::Refusal,
    hub::{Offered, SignIn},
};

const CHUNK_BYTES: usize = 64 << 10;

type Reply<T> = Result<Response<T>, Status>;

/// GardenSync's counts are 32 bits wide.
fn count(number: impl TryInto<i32>) -> i32 {
    number.try_into().unwrap_or(i32::MAX)
}

#[tonic::async_trait]
impl GardenSync for GrpcService {
    type PullBlobsStream = Replies<v1::PullBlobsResponse>;

    async fn authenticate(
        &self,
        request: Request<v1::AuthenticateRequest>,
    ) -> Reply<v1::AuthenticateResponse> {
        let hub = self.0.clone();
        let (caller, asked) = unpack(request)?;
        let token = blocking(move || -> Result<String, Refusal> {
            let challenge = Challenge::received(&asked.nonce, asked.timestamp)?;
            hub.accounts.sign_in(
                &caller,
                &SignIn {
                    challenge,
                    signature: asked.signature,
                    public_key: asked.public_key,
                    daemon: asked.daemon,
                },
            )
        });
        Ok(Response::new(v1::AuthenticateResponse { token: token.await? }))
    }

    async fn push_manifest(
        &self,
        request: Request<v1::PushManifestRequest>,
    ) -> Reply<v1::PushManifestResponse> {
        let offer = self.call(request, |hub, caller, asked| {
            let manifest = asked.manifest.ok_or_else(|| {
                Error::new(Code::Invalid, "the request has no manifest", "send one")
            })?;
            hub.transfers.offer_flat(caller, &manifest.try_into()?)
        });
        let (offered, updated) = offer.await?;
        let (decision, missing) = match offered {
            Offered::Accepted(missing) => {
                (Decision::Accepted, missing.iter().map(BlobId::to_string).collect())
            }
            Offered::Rejected => (Decision::Rejected, Vec::new()),
            Offered::UpToDate => (Decision::UpToDate, Vec::new()),
        };
        Ok(Response::new(v1::PushManifestResponse::new(decision, missing, updated)))
    }

    async fn push_blobs(
        &self,
        request: Request<Streaming<v1::PushBlobsRequest>>,
    ) -> Reply<v1::PushBlobsResponse> {
        let hub = self.0.clone();
        let (caller, mut incoming) = unpack(request)?;
        let mut push = blocking(move || hub.transfers.resume_flat(caller)).await?;
        let mut assembler = ParcelAssembler::default();
        loop {
            let message = match receive(&self.0, &mut incoming).await {
                Ok(message) => message,
                Err(status) => return Err(abandon(push, status)),
            };
            let ended = message.is_none();
            let chunk = message.map(|message| message.chunk.unwrap_or_default());
            if let Some(parcel) = assembler.add(chunk).map_err(refused)? {
                (push, ()) = step(push, |push| push.take_blobs(parcel)).await?;
            }
            if ended {
                let blobs_received = count(blocking(|| push.land()).await?);
                return Ok(Response::new(v1::PushBlobsResponse { blobs_received }));
            }
        }
    }

    async fn pull_manifest(
        &self,
        request: Request<v1::PullManifestRequest>,
    ) -> Reply<v1::PullManifestResponse> {
        let manifest =
            self.call(request, |hub, caller, _| hub.transfers.flat_manifest(caller)).await?;
        Ok(Response::new(v1::PullManifestResponse { manifest: Some(manifest.into()) }))
    }

    async fn pull_blobs(
        &self,
        request: Request<v1::PullBlobsRequest>,
    ) -> Reply<Self::PullBlobsStream> {
        let pulled = self.call(request, |hub, caller, asked| {
            let blobs =
                asked.hashes.iter().map(|hash| hash.parse()).collect::<Result<Vec<BlobId>>>()?;
            let parcels = hub.transfers.fetch_blobs(caller, "", &blobs, CHUNK_BYTES)?;
            let pieces = parcels.flat_map(|parcel| match parcel {
                Ok(pieces) => pieces.into_iter().map(Ok).collect(),
                Err(error) => vec![Err(error)],
            });
            let mut continues = false;
            Ok(replies_from(hub, pieces.map(move |piece| to_chunk(piece?, &mut continues))))
        });
        pulled.await.map(Response::new)
    }

    async fn prune(&self, request: Request<v1::PruneRequest>) -> Reply<v1::PruneResponse> {
        let pruned = self.call(request, |hub, caller, _| hub.transfers.prune(caller, "")).await?;
        Ok(Response::new(v1::PruneResponse { blobs_removed: count(pruned.blobs_removed) }))
    }
}

/// Only a blob's first chunk carries its hash. `continues` says whether the last piece left its
/// blob unfinished, and is updated for the next.
fn to_chunk(piece: Piece, continues: &mut bool) -> Result<v1::PullBlobsResponse> {
    let blob = BlobId::from_bytes(&piece.id)?;
    if piece.end == PieceEnd::Absent {
        return Err(Error::new(
            Code::NotFound,
            format!("the daemon has no sound blob {blob}"),
            "run `sg verify` on its folder",
        ));
    }
    let hash = if *continues { String::new() } else { blob.to_string() };
    *continues = piece.end == PieceEnd::More;
    Ok(v1::PullBlobsResponse { chunk: Some(v1::BlobChunk { hash, data: piece.data }) })
}

/// Gathers chunks into parcels. Only the next chunk tells whether one ended its blob.
#[derive(Default)]
struct ParcelAssembler {
    last: Option<Piece>,
    parcel: Vec<Piece>,
    bytes: usize,
}

impl ParcelAssembler {
    /// Takes the next chunk, or the end of the stream, and gives a parcel when one is due.
    fn add(&mut self, chunk: Option<v1::BlobChunk>) -> Result<Option<Vec<Piece>>> {
        let continues = chunk.as_ref().is_some_and(|chunk| chunk.hash.is_empty());
        let last = self.last.take();
        if let Some(chunk) = chunk {
            let id = match &last {
                Some(last) if continues => last.id,
                _ => *chunk.hash.parse::<BlobId>()?.as_bytes(),
            };
            // Each chunk counts for more than its data, so that empty ones fill a parcel too.
            self.bytes += chunk.data.len() + 64;
            self.last = Some(Piece { id, data: chunk.data, end: PieceEnd::Whole });
        }
        if let Some(last) = last {
            let end = if continues { PieceEnd::More } else { PieceEnd::Whole };
            self.parcel.push(Piece { end, ..last });
        }
        if self.bytes < PARCEL_BYTES && self.last.is_some() {
            return Ok(None);
        }
        self.bytes = 0;
        Ok(Some(std::mem::take(&mut self.parcel)))
    }
}
