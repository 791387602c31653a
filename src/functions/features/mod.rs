//! The functions that turn columns into features, and the steps that they share.

pub mod assemble;
pub mod class_labels;
pub mod column;
pub mod cross;
mod encoded;
pub mod expressions;
pub mod hash_features;
pub mod hash_index;
pub mod level_names;
pub mod nested;
pub mod one_hot;
mod one_hot_fit;
pub mod raw_columns;
pub mod stable_random;
pub mod string_index;
pub mod texts;
mod tokenize;

use super::support::family::Family;

pub static FAMILY: Family = Family {
    scalars: &[
        &hash_features::FUNCTION,
        &hash_index::FUNCTION,
        &one_hot::FUNCTION,
        &stable_random::FUNCTION,
        &string_index::FUNCTION,
        &tokenize::FUNCTION,
    ],
    aggregates: &[&one_hot_fit::FUNCTION],
    ..Family::EMPTY
};
