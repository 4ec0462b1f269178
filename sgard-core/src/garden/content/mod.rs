//! Between a file and its blob: encrypting, rendering, and the gate that keeps secrets from a
//! repository in the clear, and from leaving it so.

mod gate;
mod remedies;
mod rendering;
mod sealing;
mod secret_files;
mod secret_paths;
mod unsent;
mod unsent_texts;

pub(super) use self::{
    gate::{Feed, Suspicion, whole},
    rendering::drifted,
    secret_paths::DECRYPTED,
    unsent::Occasion,
};
