//! `auto_features_fit` and `auto_features`: features from any log, with a role chosen for each column.

mod auto_features;
mod auto_features_fit;
mod choose;
mod chunk;
mod elements;
pub mod encode;
mod leaves;
mod names;
mod numbers;
mod positive_label;
mod settings;
mod times;

use super::support::family::Family;

pub static FAMILY: Family = Family {
    scalars: &[&auto_features::FUNCTION],
    aggregates: &[&auto_features_fit::FUNCTION, &positive_label::FUNCTION],
    ..Family::EMPTY
};
