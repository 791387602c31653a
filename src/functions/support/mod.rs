//! What the SQL functions have in common.

pub mod doc;
pub mod options;
