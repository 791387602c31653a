//! Window functions over sorted rows.
//!
//! DataFusion computes them a row at a time, and for some holds its whole input. Here whole window partitions are
//! gathered into a batch, and the usual functions are computed over it in one pass. A partition that is too large for
//! memory goes to a file.

mod aggregates;
mod as_of;
mod call;
mod frames;
mod functions;
mod node;
mod partitions;
mod spilled;
mod time_index;

pub use node::{WindowPlanner, as_extension};
