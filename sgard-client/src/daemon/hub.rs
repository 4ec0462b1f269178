//! The calls of `sgard_proto::hub`, each one request and one reply: accounts, repositories and so
//! on.

use prost::Message;
use sgard_core::{Code, Context, Error, Garden, Result, SavedRemote};
use sgard_proto::{Call, EncodedMessages, Listing, hub as api};
use tonic::{Request, Status, client::Grpc, codegen::http::uri::PathAndQuery};

use super::{
    client::{Client, Timeout, TokenChannel},
    saved_tokens::SavedTokens,
};
use crate::settings::Settings;

const PAGE_SIZE: u32 = 10_000;
const MAX_REPLY_BYTES: usize = 256 << 20;

impl Client {
    /// Like [`Client::new`], but where nothing names a daemon it is the one last signed in to.
    pub fn for_hub(garden: &Garden, settings: &Settings) -> Result<Self> {
        match Self::new(garden, settings) {
            Err(error) if error.code() == Code::NoRemote && settings.address.is_none() => {
                let address =
                    SavedTokens::load(&garden.context().state_dir)?.address.ok_or(error)?;
                Self::new(garden, &Settings { address: Some(address), ..settings.clone() })
            }
            client => client,
        }
    }

    /// For calls that concern no repository here. The daemon is the one that the settings name, or
    /// else the one last signed in to.
    pub fn for_account(context: &Context, settings: &Settings) -> Result<Self> {
        let address = match &settings.address {
            Some(address) => Some(address.clone()),
            None => SavedTokens::load(&context.state_dir)?.address,
        };
        let unknown = || {
            Error::new(Code::NoRemote, "no daemon's address is known", "give one in the settings")
        };
        let mut location = SavedRemote::default();
        location.address = address.ok_or_else(unknown)?;
        location.tls = settings.tls;
        location.tls_ca = settings.tls_ca.as_ref().map(|path| context.working_dir.join(path));
        Self::at(location, settings, context)
    }

    /// The OWNER/REPO in the address. Empty means the caller's dotfiles.
    pub fn repository(&self) -> &str {
        &self.address.repository
    }

    /// Makes a call of `sgard_proto::hub`.
    pub fn ask<C: Call>(&mut self, request: C) -> Result<C::Reply> {
        let reply = self.ask_encoded(C::PATH, request.encode_to_vec())?;
        C::Reply::decode(&reply[..]).map_err(|cause| {
            Error::new(
                Code::Invalid,
                format!("the daemon's answer cannot be read: {cause}"),
                "check that it is really sgardd",
            )
        })
    }

    /// A lost connection is not tried again, since the daemon may have carried the request out.
    fn ask_encoded(&mut self, path: &'static str, request: Vec<u8>) -> Result<Vec<u8>> {
        let mut call = |channel: TokenChannel| {
            let request = Request::new(request.clone());
            async move {
                let mut grpc = Grpc::new(channel).max_decoding_message_size(MAX_REPLY_BYTES);
                grpc.ready().await.map_err(|cause| Status::unavailable(cause.to_string()))?;
                grpc.unary(request, PathAndQuery::from_static(path), EncodedMessages).await
            }
        };
        match self.call_on_channel(&mut call, Timeout::Unlimited) {
            Err(error) if is_unknown_call(&error) => Err(Error::new(
                Code::Unsupported,
                format!("the daemon at {} does not know {path}", self.address.authority()),
                "upgrade sgardd",
            )),
            outcome => outcome,
        }
    }

    /// The caller's live documents, and then those that are shared with them.
    pub fn live_documents(&mut self) -> Result<Vec<api::LiveDocument>> {
        let mut all = Vec::new();
        loop {
            let skip = all.len();
            let page = self.ask(api::ListLiveRequest { skip: skip as u32, take: PAGE_SIZE })?;
            all.extend(page.owned.into_iter().chain(page.accessible));
            if all.len() == skip || all.len() >= page.total as usize {
                return Ok(all);
            }
        }
    }

    /// Asks page after page, for a whole list or for its first `limit` items.
    pub fn list<L: Listing>(&mut self, request: L, limit: Option<u32>) -> Result<Vec<L::Item>> {
        let mut items = Vec::new();
        let mut wanted = limit.unwrap_or(u32::MAX);
        while items.len() < wanted as usize {
            let skip = items.len() as u32;
            let (page, total) =
                L::items(self.ask(request.page(skip, PAGE_SIZE.min(wanted - skip)))?);
            wanted = if page.is_empty() { 0 } else { wanted.min(total) };
            // Most lists are one page, which is not worth copying.
            if items.is_empty() {
                items = page;
            } else {
                items.extend(page);
            }
        }
        Ok(items)
    }
}

/// Whether the daemon lacks the call. The calls that it does have fail with other statuses.
fn is_unknown_call(error: &Error) -> bool {
    let status = std::error::Error::source(error).and_then(|cause| cause.downcast_ref::<Status>());
    status.is_some_and(|status| status.code() == tonic::Code::Unimplemented)
}
