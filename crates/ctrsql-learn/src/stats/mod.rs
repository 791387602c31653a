//! Descriptive statistics, tests and curves. All are exact.
//!
//! | modules | job |
//! | --- | --- |
//! | [`value_counts`], [`levels`], [`level`] | count each distinct value of a column, and read the counts in order |
//! | [`summary`], [`binning`], [`contingency`] | from those: quantiles, histograms, weight of evidence, chi-square and drift |
//! | [`classification`], [`curve`], [`deciles`] | metrics of scores, read in order from [`crate::auc`] |
//! | [`chi_square`], [`kolmogorov`] | tests of counts, and of a normal distribution |
//! | [`multiclass`] | metrics of many classes |
//! | [`delong`], [`ranking`] | the uncertainty of an AUC, and metrics within groups; [`records`] sorts their rows |
//! | [`welford`], [`regression`], [`correlation`], [`spearman`] | moments, errors and correlations |

pub mod binning;
pub mod chi_square;
pub mod classification;
pub mod contingency;
pub mod correlation;
pub mod curve;
pub mod deciles;
pub mod delong;
pub mod kolmogorov;
pub mod level;
pub mod levels;
mod memory;
pub mod multiclass;
pub mod ranking;
pub mod records;
pub mod regression;
pub(super) mod sorted_runs;
pub mod spearman;
pub mod summary;
#[cfg(test)]
mod tests;
pub mod value_counts;
mod weights;
pub mod welford;

pub use memory::reserve_or_refuse;
pub use weights::{WeightPair, add, check_total, ratio};
