//! Vectors, models and encoders as Arrow values, and their stored format.

mod display;
mod layout;
mod payload;
mod vector;

pub use display::summarize;
pub use layout::{Layout, Recipe, Role};
pub use payload::{Payload, Payloads, is_fitted};
pub use vector::{MAX_VECTOR_SIZE, VectorBuilder, Vectors, is_vector, vector_type};
