//! Decision trees, forests and boosted trees, on one builder that works from histograms.
//!
//! Gradients are rounded so that every sum of them is exact. So a tree is the same however its
//! rows were shared among threads, and one child's histogram is its parent's less the other's.

mod bagging;
mod bins;
mod boosting;
mod grow;
mod histogram;
mod matrix;
mod model;
mod split;

use serde::Serialize;

use crate::learner::{History, Learner, Output, Parameters, Task, Trained};
pub use bagging::Bagging;
pub use boosting::Boosting;
pub use model::{Condition, Ensemble, Node};

pub const MAX_DEPTH: usize = 256;
pub const MAX_BINS: usize = 255;

/// The options that all tree learners have.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct TreeOptions {
    pub task: Task,
    /// With a limit, the best split is made first.
    pub leaves: Option<usize>,
    pub max_depth: usize,
    /// The least weight of rows in a leaf.
    pub min_leaf: Option<f64>,
    pub max_bins: usize,
    /// The share of the features that each split chooses from.
    pub feature_share: Option<f64>,
    pub seed: u64,
}

fn trained(
    learner: &dyn Learner,
    ensemble: Ensemble,
    output: Output,
    history: History,
    min_leaf: f64,
) -> Trained {
    let is_constant = ensemble.features.is_empty();
    let mut trained =
        Trained::new(learner, Parameters::Trees(ensemble), output, history).with("min_leaf", min_leaf);
    if is_constant {
        trained.warnings.push(format!(
            "the model is a constant, since no split with a weight of {min_leaf} rows on each side helped; lower min_leaf, or check the features"
        ));
    }
    trained
}
