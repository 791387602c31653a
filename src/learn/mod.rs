//! The mathematics, on slices. Nothing here knows SQL or DataFusion.

pub mod auc;
mod cholesky;
mod dataset;
mod host;
pub mod learners;
pub mod level_counts;
pub mod logreg;
mod moments;
pub mod murmur;
mod order;
pub mod prefetch;
pub mod prepare;
pub mod random;
mod rolled_up;
pub mod rows;
pub mod sorting_network;
mod spill;
pub mod stats;
pub mod synthetic;
pub mod text;
pub mod trees;
pub mod tune;

pub use host::{Error, Host, Lease, Need, RESERVATION_STEP, Result};
#[cfg(feature = "cluster")]
pub use order::sample;
