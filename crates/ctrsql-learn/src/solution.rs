//! What the learners that take no label give: k-means, LDA and ALS.

use crate::learner::History;

/// A fitted model, and how its fit went.
pub struct Solution<M> {
    pub model: M,
    pub history: History,
    /// `None` where the learner has no test of it.
    pub converged: Option<bool>,
}
