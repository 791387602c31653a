//! Vectors, models and encoders as Arrow values, and their stored format.

pub mod auto_columns;
mod auto_encoder;
mod cache;
mod class_parameters;
mod encoder;
mod envelope;
mod feature_names;
mod fields;
mod layout;
mod model;
mod parameters;
mod payload;
mod pipeline;
pub mod prepared;
mod recent;
mod sources;
mod tree_categories;
mod unsupervised;
mod vector;
mod vector_builder;

pub use auto_encoder::{AUTO_FEATURES, AutoEncoder, auto_encoder_type, is_auto_encoder};
pub use cache::{Decode, DecodedCache};
pub use encoder::{Encoder, EncoderSpec, Group, ONE_HOT, Unseen, encoder_type, is_encoder};
pub use envelope::{Fitted, Sections, checksum, damaged, fitted_fields, join_sections, to_json};
pub use feature_names::{FeatureNames, Unit};
pub use layout::{Layout, Recipe, Role};
pub use model::{
    Model, PER_CLASS, TrainingRun, class_model_value, is_model, model_type, model_value, unsupervised_value,
    with_stages,
};
#[cfg(feature = "cluster")]
pub use model::{unfinished_model, unfinished_state};
pub use payload::{Payload, Payloads, is_fitted};
pub use pipeline::{Decoded, Stage, stage_for};
pub use recent::Recent;
pub use sources::{Expression, Nulls, Sources};
pub use unsupervised::{ALS, KMEANS, LDA, TOPICS, TopicStep, Unsupervised, is_unsupervised};
pub use vector::{MAX_VECTOR_SIZE, Vector, Vectors, is_vector, vector_type};
pub use vector_builder::{VectorBuilder, WrittenLayout, with_layout};
