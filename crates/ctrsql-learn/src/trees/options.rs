//! The options that all tree learners have.

use serde::Serialize;

use crate::learner::Task;

/// A bin's number is a byte, and missing values need one more bin.
pub const MAX_BINS: usize = 255;

/// `None` leaves the choice to the learner.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct TreeOptions {
    pub task: Task,
    /// The most leaves. With a limit, the tree grows leaf-wise: the best split is made first.
    pub leaves: Option<usize>,
    pub max_depth: usize,
    /// The least weight of rows in a leaf.
    pub min_leaf: Option<f64>,
    pub max_bins: usize,
    /// The share of the features that each split chooses from.
    pub feature_share: Option<f64>,
    pub seed: u64,
}
