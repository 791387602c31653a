//! What the SQL functions have in common.

pub mod aggregate;
pub mod arguments;
pub mod binding;
pub mod by_fitted;
pub mod column_indices;
pub mod column_list;
pub mod column_names;
pub mod distinct_scans;
pub mod doc;
pub mod family;
pub mod fitted_table;
pub mod java;
pub mod options;
pub mod options_argument;
pub mod rewrite;
pub mod runtime;
pub mod scalar;
pub mod source;
pub mod table;
pub mod targets;
pub mod unbound;
pub mod varying_options;
