//! Joins, sorts and windows that stay within the memory limit, in place of DataFusion's.
//!
//! DataFusion plans and optimises a query with its own operators. [`Substitute`] then gives each one's work to an
//! [`operator::Operator`], which promises the same columns, order and partitioning.

mod compact;
mod join;
mod models;
mod operator;
mod planner;
mod sort;
mod source;
mod spill;
mod substitute;
mod window;

pub use compact::{address, compact, compact_batch, each_buffer, gather, unshared};
pub use planner::Planner;
pub use spill::SharedTempFiles;
pub use substitute::Substitute;
