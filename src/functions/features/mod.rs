//! The functions that turn columns into features, and the steps that they share.

mod assemble;
mod column;
mod cross;
mod encoded;
pub mod hash_features;
pub mod hash_index;
pub mod one_hot;
pub mod one_hot_fit;
pub mod stable_random;
pub mod string_index;
mod texts;
