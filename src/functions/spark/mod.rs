//! Spark's functions, and a few of DuckDB's, under names that DataFusion does not use. docs/from-spark.md lists them.
//!
//! Those of `datafusion-spark` are used where they give Spark's answers. None has any state, so another process finds
//! each by its name.

mod adapter;
mod aggregates;
mod call;
mod catalog;
mod function;
mod hashes;
mod json;
mod lambdas;
mod lists;
mod numbers;
mod overloads;
mod patterns;
mod registration;
mod sequence;
mod strings;
mod syntax;
#[cfg(test)]
mod tests;
mod times;
mod urls;

#[cfg(feature = "cluster")]
pub use catalog::{aggregate, higher_order, scalar};
pub use registration::{register, register_for_stored_expressions, register_overloads};

pub use times::session_zone::{with_zone, zone_named_in};
pub use times::zone::parse as parse_zone;
