//! Between a file and its blob: encrypting, rendering, and the gate that keeps secrets from a
//! repository in the clear, and from leaving it so.

mod contents;
mod gate;
mod keyring;
mod renderer;

pub(crate) use self::{
    contents::Workbench,
    gate::{Feed, Suspicion, whole},
    renderer::drifted,
};
