//! The functions that apply a model, to vectors or to raw columns.

pub mod arguments;
mod contributions;
mod inputs;
mod logreg_predict;
mod model_features;
mod pipeline;
mod predict;
mod recipe;

use super::support::family::Family;
pub use contributions::explain;
pub use inputs::{InputKind, input_columns};
pub use predict::predict_vectors;
pub use recipe::{Features, features_of};

pub static FAMILY: Family = Family {
    scalars: &[
        &contributions::FUNCTION,
        &logreg_predict::FUNCTION,
        &model_features::FUNCTION,
        &pipeline::FUNCTION,
        &predict::FUNCTION,
    ],
    ..Family::EMPTY
};
