//! Keeps one copy of a model that is joined to many rows.
//!
//! The rows share the model's bytes through Arrow's views. But DataFusion copies each row's bytes when it spills a
//! batch, and when it sorts, groups or joins by them. So there a short handle stands for the bytes.

mod handles;
mod keys;
mod packed;
mod repartition;

pub use handles::{Handles, has_models};
pub use keys::handles_for_keys;
pub use repartition::{merges_by_model, repartition_handles};
