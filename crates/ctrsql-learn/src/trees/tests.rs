use super::histogram::make_exact;
use super::*;
use crate::learner::{Parameters, Predictor, Task};
use crate::link::log_odds;
use crate::random::Random;
use crate::testing::{Example, assert_near, click, examples, fit, log_loss, mean, train};

fn options(task: Task, max_depth: usize) -> TreeOptions {
    TreeOptions {
        task,
        leaves: None,
        max_depth,
        min_leaf: Some(0.1),
        max_bins: MAX_BINS,
        feature_share: Some(1.0),
        seed: 1,
    }
}

pub fn boosting(trees: usize, max_depth: usize) -> Boosting {
    Boosting {
        tree_options: options(Task::Classification, max_depth),
        trees: Some(trees),
        learning_rate: Some(0.3),
        l2: Some(2.0),
        subsample: 1.0,
        categories: true,
        combinations: 8,
        validation: 0.0,
        patience: None,
    }
}

/// Clicks with dense and sparse features, one of which is often missing.
fn clicks(rows: usize, density: f64) -> Vec<Example> {
    let mut rows =
        examples(rows, 5, density, |x, random| click(3.0 * x[0] + 4.0 * x[1] * x[2] - 0.5, random));
    rows.iter_mut().step_by(7).for_each(|row| row.x[0] = f64::NAN);
    rows
}

#[test]
fn a_stump_makes_the_best_of_all_splits() {
    for (count, density) in [(60, 1.0), (61, 0.5), (200, 0.05)] {
        let rows = clicks(count, density);
        let model =
            fit(Bagging { tree_options: options(Task::Regression, 1), trees: 1, subsample: None }, &rows);
        let error_of_split = |feature: usize, threshold: f64, missing_goes_left: bool| {
            let is_left =
                |row: &Example| row.x[feature] <= threshold || missing_goes_left && row.x[feature].is_nan();
            let (left, right): (Vec<_>, Vec<_>) = rows.iter().cloned().partition(is_left);
            let [left, right] = [left, right].map(|side| mean(&side, |row| row.label));
            mean(&rows, |row| (row.label - if is_left(row) { left } else { right }).powi(2))
        };
        let splits = rows.iter().flat_map(|row| row.x.iter().copied().enumerate());
        let errors = splits
            .flat_map(|(feature, value)| [true, false].map(|left| error_of_split(feature, value, left)));
        let actual = mean(&rows, |row| (row.label - row.score(&model)).powi(2));
        assert_near(actual, errors.fold(f64::INFINITY, f64::min), 1e-10);
    }
}

#[test]
fn each_leaf_takes_a_newton_step() {
    let rows = clicks(500, 0.6);
    let (model, rate) = (fit(boosting(1, 3), &rows), mean(&rows, |row| row.label));
    for score in rows.iter().map(|row| row.score(&model)).take(50) {
        let leaf = || rows.iter().filter(|row| row.score(&model) == score);
        let gradient: f64 = leaf().map(|row| row.weight * (rate - row.label)).sum();
        let hessian: f64 = leaf().map(|row| row.weight * rate * (1.0 - rate)).sum();
        assert_near(score, log_odds(rate) - 0.3 * gradient / (hessian + 2.0), 1e-10);
    }
}

#[test]
fn the_stored_trees_give_the_loss_that_training_saw() {
    for density in [0.9, 0.05] {
        let rows = clicks(2000, density);
        let trained = train(boosting(10, 4), &rows);
        assert!(trained.history.losses.is_sorted_by(|a, b| a > b));
        let model = Predictor::new(trained.parameters, trained.output);
        assert_near(log_loss(&rows, |row| row.score(&model)), trained.history.loss().unwrap(), 1e-12);
    }
}

#[test]
fn the_trees_are_the_same_on_any_number_of_threads() {
    let rows = clicks(20_000, 0.6);
    let [one, three] = [1, 3].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let Parameters::Trees(ensemble) = pool.install(|| train(boosting(3, 4), &rows)).parameters else {
            unreachable!()
        };
        format!("{:?}", (ensemble.features, ensemble.trees))
    });
    assert_eq!(one, three);
}

#[test]
fn rounded_gradients_sum_alike_in_any_order() {
    let mut random = Random::new(1);
    let mut gradients: Vec<_> = (0..1000).map(|_| [random.signed().powi(5), random.unit()]).collect();
    let total = make_exact(&mut gradients);
    random.shuffle(&mut gradients);
    assert_eq!([0, 1].map(|part| gradients.iter().map(|pair| pair[part]).sum::<f64>()), total);
}
