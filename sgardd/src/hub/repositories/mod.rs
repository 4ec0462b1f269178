//! The hosted repositories, and who has which role in them.

mod lifecycle;
mod members;
