//! Between a file and its blob: encrypting, rendering, and the gate that keeps secrets out of a
//! repository unless they are encrypted.

mod buffer;
mod contents;
mod gate;
mod keyring;
mod renderer;
mod template_view;
mod trust;

pub(crate) use self::{
    buffer::BlobBuffer,
    contents::Contents,
    gate::{Feed, Gate, Suspicion, whole},
    renderer::drifted,
};
