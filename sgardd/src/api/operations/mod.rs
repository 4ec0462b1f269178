//! The operations that have one request and one reply, which gRPC and REST both serve.

mod operation;
mod table;

pub(crate) use self::{
    operation::{Cookies, Operation, from_json},
    table::OPERATIONS,
};
