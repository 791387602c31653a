//! The functions that build vectors from numbers, and take them apart.

pub mod number_lists;
mod parts;
mod sparse_vector;
pub mod vector;
pub mod vector_concat;
mod vector_dot;

use super::support::family::Family;

pub static FAMILY: Family = Family {
    scalars: &[
        &parts::INDICES,
        &parts::SIZE,
        &parts::TO_ARRAY,
        &parts::VALUES,
        &sparse_vector::FUNCTION,
        &vector::FUNCTION,
        &vector_concat::FUNCTION,
        &vector_dot::FUNCTION,
    ],
    ..Family::EMPTY
};
