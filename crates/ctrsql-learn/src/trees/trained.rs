//! The result of any tree learner.

use super::model::Ensemble;
use crate::learner::{History, Learner, Output, Parameters, Trained};

/// Records `min_leaf`, and warns if no tree has a split.
pub fn trained(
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
