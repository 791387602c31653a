//! Vectors, models and encoders as Arrow values, and their stored format.

mod cache;
mod encoder;
mod envelope;
mod layout;
mod model;
mod parameters;
mod payload;
pub mod prepared;
mod recent;
mod vector;
mod vector_builder;

pub use cache::{Decode, DecodedCache};
pub use encoder::{Encoder, EncoderSpec, Group, Unseen, encoder_type, is_encoder};
pub use envelope::{Fitted, Sections, damaged, fitted_fields, join_sections, to_json};
pub use layout::{Layout, Recipe, Role};
pub use model::{Model, TrainingRun, is_model, model_type, model_value};
#[cfg(feature = "cluster")]
pub use model::{unfinished_model, unfinished_state};
pub use payload::{Payload, Payloads, is_fitted};
pub use recent::Recent;
pub use vector::{MAX_VECTOR_SIZE, Vector, Vectors, is_vector, vector_type};
pub use vector_builder::{VectorBuilder, WrittenLayout};
