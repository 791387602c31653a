//! The functions that turn columns into features, and the steps that they share.

mod assemble;
pub mod column;
mod cross;
mod encoded;
mod hash_features;
mod hash_index;
mod one_hot;
mod one_hot_fit;
mod stable_random;
mod string_index;
mod texts;

use super::support::family::Family;

pub static FAMILY: Family = Family {
    scalars: &[
        &hash_features::FUNCTION,
        &hash_index::FUNCTION,
        &one_hot::FUNCTION,
        &stable_random::FUNCTION,
        &string_index::FUNCTION,
    ],
    aggregates: &[&one_hot_fit::FUNCTION],
    ..Family::EMPTY
};
