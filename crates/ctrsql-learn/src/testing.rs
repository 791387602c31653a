//! Small seeded problems for the kernels' tests.

use std::sync::Arc;

use crate::learner::{Learner, Predictor, Scratch, Trained, Trainer};
use crate::link::sigmoid;
use crate::random::Random;
use crate::rows::Row;
use crate::{Host, Need, UnlimitedHost};

/// A row with dense features.
#[derive(Clone)]
pub struct Example {
    pub x: Vec<f64>,
    pub label: f64,
    pub weight: f64,
}

impl Example {
    /// Calls `use_row` with the sparse form.
    pub fn with_row<T>(&self, use_row: impl FnOnce(Row) -> T) -> T {
        let (indices, values): (Vec<u32>, Vec<f64>) =
            (0..).zip(&self.x).filter(|entry| *entry.1 != 0.0).unzip();
        let values = bytemuck::cast_slice(&values);
        use_row(Row { indices: &indices, values, label: self.label, weight: self.weight })
    }

    /// The model's sum for this row.
    pub fn score(&self, model: &Predictor) -> f64 {
        self.with_row(|row| model.sum(&row, &mut Scratch::default()))
    }
}

/// Rows with weights from 0.5 to 1.5. Each feature is in [-1, 1), and present with the chance `density`.
pub fn examples(
    rows: usize,
    features: usize,
    density: f64,
    label: impl Fn(&[f64], &mut Random) -> f64,
) -> Vec<Example> {
    let mut random = Random::new(rows as u64);
    let example = |_| {
        let value = |_| if random.unit() < density { random.signed() } else { 0.0 };
        let x: Vec<f64> = (0..features).map(value).collect();
        Example { label: label(&x, &mut random), weight: 0.5 + random.unit(), x }
    };
    (0..rows).map(example).collect()
}

/// A label of 0 or 1 with these log odds.
pub fn click(log_odds: f64, random: &mut Random) -> f64 {
    f64::from(random.unit() < sigmoid(log_odds))
}

pub fn train(learner: impl Learner + 'static, examples: &[Example]) -> Trained {
    let mut trainer = Trainer::new(Box::new(learner), examples[0].x.len() as u32, UnlimitedHost::shared());
    examples.iter().for_each(|example| example.with_row(|row| trainer.push(row).unwrap()));
    trainer.fit().unwrap()
}

pub fn fit(learner: impl Learner + 'static, examples: &[Example]) -> Predictor {
    let trained = train(learner, examples);
    Predictor::new(trained.parameters, trained.output)
}

/// The weighted mean of `term`.
pub fn mean(examples: &[Example], term: impl Fn(&Example) -> f64) -> f64 {
    let total: f64 = examples.iter().map(|example| example.weight).sum();
    examples.iter().map(|example| example.weight * term(example)).sum::<f64>() / total
}

pub fn log_loss(examples: &[Example], log_odds: impl Fn(&Example) -> f64) -> f64 {
    mean(examples, |example| log_odds(example).exp().ln_1p() - example.label * log_odds(example))
}

#[track_caller]
pub fn assert_near(actual: f64, expected: f64, tolerance: f64) {
    assert!((actual - expected).abs() <= tolerance, "{actual} is not within {tolerance} of {expected}");
}

/// A host that sends to disk whatever can go there.
pub fn spilling_host() -> Arc<dyn Host> {
    struct Spilling;
    impl Host for Spilling {
        fn try_reserve(&self, _: usize, need: Need) -> bool {
            need == Need::Essential
        }
        fn release(&self, _: usize) {}
        fn is_cancelled(&self) -> bool {
            false
        }
        fn report(&self, _: usize, _: f64) {}
    }
    Arc::new(Spilling)
}

/// [`examples`] whose classes are drawn from the softmax of a linear function.
pub fn class_examples(rows: usize, features: usize, density: f64, classes: usize) -> Vec<Example> {
    examples(rows, features, density, |x, random| {
        let weight =
            |feature: usize, class: usize| 2.0 * Random::new((feature * classes + class) as u64).signed();
        let mut p: Vec<f64> =
            (0..classes).map(|class| (0..x.len()).map(|j| x[j] * weight(j, class)).sum()).collect();
        crate::link::softmax(&mut p, 0);
        let mut rest = random.unit();
        p.iter()
            .take_while(|&p| {
                rest -= p;
                rest > 0.0
            })
            .count()
            .min(classes - 1) as f64
    })
}
