use super::{OneVsRest, best_class};
use crate::learner::{Learner, Predictor, Scratch, Stopping, Task};
use crate::logreg::{Logreg, Settings};
use crate::mlp::Mlp;
use crate::naive_bayes::{Distribution, MulticlassBayes, NaiveBayes};
use crate::softmax::Softmax;
use crate::testing::{Example, assert_near, class_examples, examples, fit, mean};
use crate::trees::{Bagging, Boosting, TreeOptions};

fn scores(model: &Predictor, example: &Example) -> Vec<f64> {
    let mut scores = Vec::new();
    example.with_row(|row| model.class_scores(&row, &mut Scratch::default(), &mut scores));
    scores
}

fn probabilities(model: &Predictor, example: &Example) -> Vec<f64> {
    let mut scores = scores(model, example);
    model.classes().unwrap().to_probabilities(&mut scores);
    scores
}

fn tree_options(task: Task) -> TreeOptions {
    TreeOptions {
        task,
        leaves: None,
        max_depth: 4,
        min_leaf: Some(10.0),
        max_bins: 255,
        feature_share: Some(1.0),
        seed: 0,
    }
}

fn tree(task: Task) -> Bagging {
    Bagging { tree_options: tree_options(task), trees: 1, subsample: None }
}

fn boosting(task: Task) -> Boosting {
    Boosting {
        tree_options: tree_options(task),
        trees: Some(30),
        learning_rate: Some(0.3),
        l2: Some(0.0),
        subsample: 1.0,
        categories: true,
        combinations: 0,
        validation: 0.0,
        patience: None,
    }
}

fn network() -> Mlp {
    let stopping = Stopping { validation: 0.0, patience: 5 };
    Mlp {
        task: Task::Multiclass,
        layers: vec![24, 12],
        l2: 0.0,
        min_count: None,
        learning_rate: 0.2,
        max_iter: 40,
        stopping,
        seed: 0,
    }
}

fn assert_same_for_two_classes(many: impl Learner + 'static, two: impl Learner + 'static, rows: &[Example]) {
    let (many, two) = (fit(many, rows), fit(two, rows));
    for row in rows {
        assert_near(probabilities(&many, row)[1], two.output.prediction(row.score(&two)), 1e-6);
    }
}

#[test]
fn with_two_classes_each_is_its_binary_learner() {
    let mut rows = class_examples(400, 5, 0.7, 2);
    // Two opposite weights of half the size have half the penalty.
    let settings = |l2| Settings { l2: Some(l2), ..Settings::DEFAULT };
    assert_same_for_two_classes(Softmax { settings: settings(0.02) }, Logreg::new(settings(0.01)), &rows);
    assert_same_for_two_classes(
        OneVsRest(Box::new(Logreg::new(settings(0.01)))),
        Logreg::new(settings(0.01)),
        &rows,
    );
    rows.iter_mut().flat_map(|row| &mut row.x).for_each(|x| *x = (3.0 * x.abs()).floor());
    for distribution in [Distribution::Multinomial, Distribution::Bernoulli] {
        let options = || NaiveBayes { distribution, smoothing: 0.5 };
        assert_same_for_two_classes(MulticlassBayes { options: options() }, options(), &rows);
    }
    let mut rows = class_examples(400, 5, 0.7, 2);
    rows.iter_mut().step_by(7).for_each(|row| row.x[0] = f64::NAN);
    assert_same_for_two_classes(tree(Task::Multiclass), tree(Task::Classification), &rows);
    assert_same_for_two_classes(boosting(Task::Multiclass), boosting(Task::Classification), &rows);
}

/// Four classes by the signs of two features, which no one of them tells.
fn quadrants() -> Vec<Example> {
    examples(1500, 3, 1.0, |x, _| f64::from(x[0] > 0.0) + 2.0 * f64::from(x[0] * x[1] > 0.0))
}

#[test]
fn the_nonlinear_learners_find_the_quadrants_and_each_class_has_its_own_model() {
    let (rows, forest) = (quadrants(), Bagging { trees: 5, subsample: Some(1.0), ..tree(Task::Multiclass) });
    let models = [fit(forest, &rows), fit(boosting(Task::Multiclass), &rows), fit(network(), &rows)];
    for model in &models {
        let accuracy = mean(&rows, |row| f64::from(best_class(&scores(model, row)) as f64 == row.label));
        assert!(accuracy > 0.95, "{accuracy}");
        assert_near(probabilities(model, &rows[0]).iter().sum(), 1.0, 1e-12);
        for (class, score) in scores(model, &rows[0]).into_iter().enumerate() {
            let classes = model.classes().unwrap();
            let own = classes.of_class(class).map(|(parameters, output)| Predictor::new(parameters, output));
            assert_near(rows[0].score(own.as_ref().unwrap_or_else(|| &classes.parts()[class])), score, 1e-12);
        }
    }
}

#[test]
fn a_class_without_rows_gets_no_probability() {
    let mut rows = class_examples(300, 4, 1.0, 3);
    rows.iter_mut().filter(|row| row.label == 1.0).for_each(|row| row.label = 3.0);
    let models = [
        fit(Softmax { settings: Settings::DEFAULT }, &rows),
        fit(OneVsRest(Box::new(Logreg::new(Settings::DEFAULT))), &rows),
        fit(tree(Task::Multiclass), &rows),
        fit(boosting(Task::Multiclass), &rows),
        fit(network(), &rows),
    ];
    for model in &models {
        assert!(rows.iter().all(|row| probabilities(model, row)[1] < 1e-6));
    }
}
