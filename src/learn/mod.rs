//! The mathematics, on slices. Nothing here knows SQL or DataFusion.

pub mod auc;
mod cholesky;
mod dataset;
mod host;
pub mod level_counts;
pub mod logreg;
pub mod murmur;
pub mod prefetch;
pub mod prepare;
pub mod random;
pub mod rows;
pub mod sorting_network;
mod spill;
pub mod stats;
pub mod synthetic;
pub mod text;

pub use host::{Error, Host, Lease, Need, Result};
