//! The result of any tree learner.

use crate::learner::{History, Learner, Output, Parameters, Trained};

/// Records `min_leaf`, and warns if no tree has a split.
pub fn trained(
    learner: &dyn Learner,
    parameters: Parameters,
    output: Output,
    history: History,
    min_leaf: f64,
) -> Trained {
    let is_constant = match &parameters {
        Parameters::Classes(model) if !model.parts().is_empty() => {
            model.parts().iter().all(|part| part.parameters.features().is_empty())
        }
        _ => parameters.features().is_empty(),
    };
    let mut trained = Trained::new(learner, parameters, output, history).with("min_leaf", min_leaf);
    if is_constant {
        trained.warnings.push(format!(
            "the model is a constant, since no split with a weight of {min_leaf} rows on each side helped; lower min_leaf, or check the features"
        ));
    }
    trained
}
