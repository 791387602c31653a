//! Descriptive statistics, tests and curves.

pub mod binning;
pub mod classification;
pub mod contingency;
pub mod correlation;
pub mod curve;
pub mod deciles;
pub mod level;
pub mod levels;
mod memory;
pub mod regression;
pub(super) mod sorted_runs;
pub mod spearman;
pub mod summary;
pub mod value_counts;
mod weights;
pub mod welford;

pub use memory::reserve_or_refuse;
pub use weights::{WeightPair, add, check_total, ratio};
