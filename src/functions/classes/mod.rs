//! The functions that apply, measure and inspect a model of many classes.

mod class_models;
mod class_probabilities;
mod confusion;
mod confusion_matrix;
mod multiclass_metrics;
mod predict_class;
mod scores;

use super::support::family::Family;
pub use class_probabilities::class_probabilities;
pub use predict_class::predict_class;

pub static FAMILY: Family = Family {
    scalars: &[&class_probabilities::FUNCTION, &predict_class::FUNCTION],
    aggregates: &[&multiclass_metrics::FUNCTION],
    tables: &[&confusion_matrix::FUNCTION],
    fitted_tables: &[&class_models::FUNCTION],
};
