use super::*;
use crate::testing::{examples, fit, mean};

#[test]
fn a_nonlinear_function_is_learned() {
    let rows = examples(3000, 3, 1.0, |x, _| 100.0 + 10.0 * (x[0] - x[1]).abs());
    let (training, test) = rows.split_at(2000);
    let learner = Mlp {
        task: Task::Regression,
        layers: vec![12, 5],
        l2: 0.0,
        min_count: None,
        learning_rate: 0.2,
        max_iter: 20,
        stopping: Stopping { validation: 0.1, patience: 3 },
        seed: 1,
    };
    let model = fit(learner, training);
    // The label's variance is 200 / 9, and no linear model explains any of it.
    assert!(mean(test, |row| (row.score(&model) - row.label).powi(2)) < 0.01 * 200.0 / 9.0);
}
