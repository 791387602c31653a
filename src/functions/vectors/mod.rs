//! The functions that build vectors from numbers, and take them apart.

pub mod parts;
pub mod sparse_vector;
pub mod vector;
pub mod vector_concat;
pub mod vector_dot;
