//! The mathematics, on slices. Nothing here knows SQL or DataFusion.

pub mod auc;
mod blocks;
mod cholesky;
pub mod contributions;
mod dataset;
pub mod fm;
mod host;
pub mod learner;
pub mod level_counts;
pub mod linear;
pub mod link;
pub mod linreg;
pub mod logreg;
pub mod mlp;
mod moments;
pub mod murmur;
pub mod naive_bayes;
mod order;
pub mod prefetch;
pub mod prepare;
pub mod random;
mod rolled_up;
pub mod rows;
mod scratch;
pub mod sorting_network;
mod spill;
pub mod stats;
pub mod svm;
pub mod synthetic;
pub mod text;
pub mod trees;
pub mod tune;
mod unlimited_host;

pub use host::{Error, Host, Lease, Need, RESERVATION_STEP, Result};
pub use order::sample;
pub use unlimited_host::UnlimitedHost;
