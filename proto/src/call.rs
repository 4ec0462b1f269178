//! What ties a request of the `hub` package to its call and its reply.

use prost::{
    Message,
    bytes::{Buf, BufMut},
};
use tonic::{
    Status,
    codec::{Codec, DecodeBuf, Decoder, EncodeBuf, Encoder},
};

/// A request that the daemon answers with one reply.
pub trait Call: Message + Default + Clone {
    /// What it answers.
    type Reply: Message + Default;
    /// The gRPC path of the call.
    const PATH: &str;
}

/// A request for one page of a list.
pub trait Listing: Call {
    /// What the list is of.
    type Item;

    /// The same request, for another page.
    fn page(&self, skip: u32, take: u32) -> Self;

    /// A page's items, and how many the whole list has.
    fn items(reply: Self::Reply) -> (Vec<Self::Item>, u32);
}

/// Carries messages that are already encoded, so that all calls share one piece of transport code.
#[derive(Debug, Clone, Copy)]
pub struct EncodedMessages;

impl Codec for EncodedMessages {
    type Encode = Vec<u8>;
    type Decode = Vec<u8>;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self {
        Self
    }
}

impl Encoder for EncodedMessages {
    type Item = Vec<u8>;
    type Error = Status;

    fn encode(&mut self, message: Vec<u8>, to: &mut EncodeBuf<'_>) -> Result<(), Status> {
        to.put_slice(&message);
        Ok(())
    }
}

impl Decoder for EncodedMessages {
    type Item = Vec<u8>;
    type Error = Status;

    fn decode(&mut self, from: &mut DecodeBuf<'_>) -> Result<Option<Vec<u8>>, Status> {
        Ok(Some(from.copy_to_bytes(from.remaining()).into()))
    }
}
