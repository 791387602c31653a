use super::Softmax;
use crate::classes::{ClassScores, ClassWeights};
use crate::learner::{Parameters, Trained, Trainer};
use crate::link::softmax;
use crate::logreg::Settings;
use crate::testing::{Example, assert_near, class_examples, spilling_host, train};

fn learner(l1: f64, l2: f64) -> Softmax {
    Softmax { settings: Settings { l1, l2: Some(l2), ..Settings::DEFAULT } }
}

/// The intercepts, and then the weights of each feature in turn.
fn table(trained: &Trained, features: usize) -> Vec<Vec<f64>> {
    let Parameters::Classes(model) = &trained.parameters else { panic!("not a model of many classes") };
    let ClassScores::Linear(ClassWeights { intercepts, features: indices, values, .. }) = &model.scores
    else {
        panic!("not a linear model")
    };
    let mut table = vec![vec![0.0; intercepts.len()]; features + 1];
    table[0].clone_from(intercepts);
    indices
        .iter()
        .zip(values.chunks(intercepts.len()))
        .for_each(|(&index, own)| table[index as usize + 1] = own.to_vec());
    table
}

/// The objective, and the largest of its smallest subgradients, from their definitions.
fn optimality(rows: &[Example], table: &[Vec<f64>], l1: f64, l2: f64) -> (f64, f64) {
    let (total, classes) = (rows.iter().map(|row| row.weight).sum::<f64>(), table[0].len());
    let (mut objective, mut gradient) = (0.0, vec![vec![0.0; classes]; table.len()]);
    for row in rows {
        let x = || [1.0].iter().chain(&row.x);
        let mut p: Vec<f64> =
            (0..classes).map(|class| x().zip(table).map(|(x, w)| x * w[class]).sum()).collect();
        objective += row.weight / total * softmax(&mut p, row.label as usize);
        p[row.label as usize] -= 1.0;
        for (x, slopes) in x().zip(&mut gradient) {
            slopes.iter_mut().zip(&p).for_each(|(slope, error)| *slope += row.weight / total * x * error);
        }
    }
    let mut largest = gradient[0].iter().fold(0.0, |most: f64, slope| most.max(slope.abs()));
    for (weight, slope) in table[1..].iter().flatten().zip(gradient[1..].iter().flatten()) {
        objective += l1 * weight.abs() + l2 / 2.0 * weight * weight;
        let least = if *weight == 0.0 {
            slope.abs() - l1
        } else {
            (slope + l2 * weight + l1.copysign(*weight)).abs()
        };
        largest = largest.max(least);
    }
    (objective, largest)
}

#[test]
fn the_fit_is_the_optimum() {
    // Few features go to Newton's method, and many to dual ascent first.
    for (features, density, classes) in [(5, 1.0, 2), (6, 0.7, 4), (90, 0.1, 3), (80, 0.1, 11), (70, 0.1, 19)]
    {
        let rows = class_examples(600, features, density, classes);
        for (l1, l2) in [(0.0, 1e-2), (0.0, 1e-5), (2e-3, 0.0), (1e-3, 1e-3)] {
            let trained = train(learner(l1, l2), &rows);
            let (objective, slope) = optimality(&rows, &table(&trained, features), l1, l2);
            let case = format!("{features} features, {classes} classes, l1 {l1}, l2 {l2}");
            assert!(
                trained.converged == Some(true) && slope < 2e-7,
                "{case}: {slope:e} {:?}",
                trained.warnings
            );
            assert_near(trained.history.loss().unwrap(), objective, 1e-12);
        }
    }
}

#[test]
fn dual_ascent_alone_comes_within_its_tolerance_on_any_threads_and_from_disk() {
    let rows = class_examples(30_000, 100, 0.4, 5);
    let optimum = train(learner(0.0, 1e-3), &rows[..]).history.loss().unwrap();
    for threads in [1, 2] {
        let settings = Settings { tol: Some(1e-7), ..learner(0.0, 1e-3).settings };
        let mut trainer = Trainer::new(Box::new(Softmax { settings }), 100, spilling_host());
        let mut by_class: Vec<&Example> = rows.iter().collect();
        by_class.sort_by(|a, b| a.label.total_cmp(&b.label));
        by_class.iter().for_each(|example| example.with_row(|row| trainer.push(row).unwrap()));
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let trained = pool.install(|| trainer.fit().unwrap());
        assert_near(optimality(&rows, &table(&trained, 100), 0.0, 1e-3).0, optimum, 2e-7);
    }
}

#[test]
fn a_features_unit_and_origin_do_not_change_an_unpenalised_fit() {
    let rows = class_examples(500, 3, 1.0, 3);
    let moved = |row: &Example| Example { x: vec![1e9 + 1e3 * row.x[0], 1e-6 * row.x[1], row.x[2]], ..*row };
    let moved: Vec<Example> = rows.iter().map(moved).collect();
    let [plain, moved] =
        [&rows, &moved].map(|rows| optimality(rows, &table(&train(learner(0.0, 0.0), rows), 3), 0.0, 0.0).0);
    assert_near(moved, plain, 1e-8);
}

#[test]
fn separable_classes_give_a_warning_without_a_penalty() {
    let rows: Vec<Example> =
        (0..30).map(|n| Example { x: vec![f64::from(n)], label: f64::from(n / 10), weight: 1.0 }).collect();
    let trained = train(learner(0.0, 0.0), &rows);
    assert!(
        trained.converged == Some(false) && trained.warnings[0].contains("separate"),
        "{:?}",
        trained.warnings
    );
}

#[test]
fn the_chosen_penalty_is_strong_for_noise_and_weak_for_signal() {
    let signal = class_examples(2000, 20, 0.5, 3);
    let noise: Vec<Example> =
        (0..).zip(&signal).map(|(n, row)| Example { label: f64::from(n % 3), ..row.clone() }).collect();
    let [weak, strong] = [&signal, &noise].map(|rows| {
        let trained = train(Softmax { settings: Settings::DEFAULT }, rows);
        trained.options["l2"].as_f64().unwrap() * rows.len() as f64
    });
    assert!(weak < 8.0 && strong > 100.0, "{weak} {strong}");
}
