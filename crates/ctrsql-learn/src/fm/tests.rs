use super::machine::WEIGHT_RATE_RATIO;
use super::*;
use crate::testing::{assert_near, click, examples, fit, log_loss};

/// Sums of squares so large that a step is the gradient itself.
fn machine(random: &mut Random) -> Machine {
    let mut number = || 0.5 * random.signed() as f32;
    let mut feature = || Feature {
        weight: number(),
        weight_decay: 0.0,
        factor_decay: 0.0,
        weight_squares: (WEIGHT_RATE_RATIO * 1e6).powi(2),
        factor_squares: 1e12,
    };
    let (intercept, features) = (feature(), (0..4).map(|_| feature()).collect());
    let factors = (0..8).map(|_| [(); LANES].map(|()| number())).collect();
    Machine { intercept, features, factors, sums: vec![[0.0; LANES]; 2], rate: 1e6 }
}

fn parameter(machine: &mut Machine, position: usize) -> &mut f32 {
    let weights =
        machine.features.iter_mut().chain([&mut machine.intercept]).map(|feature| &mut feature.weight);
    weights.chain(machine.factors.as_flattened_mut()).nth(position).unwrap()
}

#[test]
fn steps_follow_finite_differences() {
    let mut random = Random::new(1);
    for _ in 0..20 {
        let mut before = machine(&mut random);
        let (inputs, label) = ([0, 1, 3].map(|position| (position, random.signed())), random.unit());
        let mut after = before.clone();
        let margin_gradient = crate::link::sigmoid(after.margin(&inputs)) - label;
        after.learn(&inputs, margin_gradient as f32, 1.0);
        for position in 0..5 + 8 * LANES {
            let [below, above] = [-0.01, 0.01].map(|step| {
                let (mut moved, mut loss) = (before.clone(), MeanLoss::default());
                *parameter(&mut moved, position) += step;
                loss.add(Task::Classification, moved.margin(&inputs), label, 1.0);
                loss.value().unwrap()
            });
            let step = *parameter(&mut before, position) - *parameter(&mut after, position);
            assert!((f64::from(step) - (above - below) / 0.02).abs() < 1e-4, "parameter {position}");
        }
    }
}

#[test]
fn the_pair_sum_is_that_over_every_pair() {
    let mut random = Random::new(2);
    let mut machine = machine(&mut random);
    let inputs = [3, 0, 2, 1].map(|position| (position, random.signed()));
    let factors = |position: usize| &machine.factors[2 * position..][..2];
    let mut expected = 0.0;
    for (entry, &(i, x_i)) in inputs.iter().enumerate() {
        for &(j, x_j) in &inputs[..entry] {
            expected += f64::from(crate::blocks::dot(factors(i), factors(j))) * x_i * x_j;
        }
    }
    assert_near(model::sum_pairs(&machine.factors, &inputs, &mut machine.sums).into(), expected, 1e-6);
}

#[test]
fn an_interaction_is_learned() {
    let true_log_odds = |x: &[f64]| 6.0 * x[0] * x[1] + x[2];
    let rows = examples(6000, 4, 1.0, |x, random| click(true_log_odds(x), random));
    let (training, test) = rows.split_at(4000);
    let stopping = Stopping { validation: 0.1, patience: 3 };
    let learner = Fm {
        factors: 4,
        l2: None,
        factor_l2: None,
        min_count: 1,
        learning_rate: 0.1,
        max_iter: None,
        stopping,
        seed: 1,
    };
    let model = fit(learner, training);
    assert_near(log_loss(test, |row| row.score(&model)), log_loss(test, |row| true_log_odds(&row.x)), 0.02);
}
