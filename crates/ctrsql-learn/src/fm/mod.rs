//! A second-order factorization machine (Rendle, "Factorization Machines", 2010).
//!
//! Each feature `i` has a weight `wᵢ`, and a vector of factors `vᵢ` if it is in `min_count` rows or
//! more. With `W` the total weight of the rows, the model and its objective are
//!
//! ```text
//! m(x) = b + Σᵢ wᵢ xᵢ + Σᵢ<ⱼ ⟨vᵢ, vⱼ⟩ xᵢ xⱼ
//! Σ_rows weight · log_loss(label, m(x)) + W l2 / 2 · ‖w‖² + factor_l2 / 2 · Σᵢ ‖vᵢ‖²
//! ```
//!
//! In the pairs, each value is divided by its feature's largest absolute value. With the default
//! `l2`, each weight's penalty is scaled as in [`crate::logreg`], so that units do not matter.
//!
//! Training starts from the best logistic regression, and from small random factors. It then makes
//! passes of AdaGrad, whose update rule is in `machine.rs`, while the loss on held-out rows falls.
//! The result is a moving average of the iterates. If the factors bring no significant gain on the
//! held-out rows, they are dropped and the logistic regression is returned.

mod machine;
mod model;

use serde::Serialize;

use crate::Result;
use crate::blocks::{Block, LANES};
use crate::dataset::{Dataset, INTERCEPT};
use crate::learner::{
    History, Learner, LossSum, MeanLoss, Output, Parameters, Progress, Stopping, Task, Trained,
};
use crate::linear::Weights;
use crate::logreg::{self, Settings};
use crate::order::visit_rows;
use crate::random::Random;
use crate::rows::Row;
use machine::{Feature, Machine};
pub use model::Factorization;

/// Up to this many rows, the held-out ones are worth a second fit that includes them.
const MAX_REFIT_ROWS: usize = 100_000;
/// The size of a factor at the start. Factors of zero would never move.
const INITIAL_FACTOR_SIZE: f64 = 0.03;
/// The model is an exponential moving average of the iterates, which removes the noise of single
/// steps. It is updated this often in a pass.
const AVERAGES_PER_PASS: usize = 16;
/// The weight of the newest iterate, so that the average spans about a quarter of a pass.
const AVERAGING_RATE: f32 = 0.25;
/// Factors are kept if their gain on held-out rows is this many standard errors: a one-sided test at 5%.
const MIN_Z_SCORE: f64 = 1.65;
/// The default `factor_l2` is `√W` over this, since the noise in a sum over rows grows as `√W`.
const FACTOR_L2_DIVISOR: f64 = 8.0;
/// It stops growing here, at about 100,000 rows, so that more rows can outweigh the penalty.
const MAX_DEFAULT_FACTOR_L2: f64 = 40.0;
/// AdaGrad's accumulator for a weight starts here, so that the first steps stay near the optimum.
const INITIAL_WEIGHT_SQUARES: f32 = 10.0;
/// For factors it starts at `√rows` over this: few rows need larger steps to get anywhere in a pass.
const FACTOR_SQUARES_DIVISOR: f32 = 60.0;
/// That start stops growing here, at 90,000 rows, so that rare features can still move.
const MAX_INITIAL_FACTOR_SQUARES: f32 = 5.0;
/// Keeps the square of a penalty's gradient finite in `f32` for a feature of tiny values.
const MAX_WEIGHT_DECAY: f64 = 1e6;
/// A feature with no value above this is not scaled, since the scale's square could overflow.
const MIN_SCALED_VALUE: f64 = 1e-100;
/// The default `max_iter`, where early stopping will usually end the fit sooner.
const PASSES_WITH_HOLDOUT: usize = 50;
/// The default `max_iter` where nothing else stops overfitting.
const PASSES_WITHOUT_HOLDOUT: usize = 10;

/// The options of `fm_train`. `None` leaves the choice to the learner.
#[derive(Serialize)]
pub struct Fm {
    pub factors: usize,
    pub l2: Option<f64>,
    pub factor_l2: Option<f64>,
    pub min_count: u64,
    pub learning_rate: f64,
    pub max_iter: Option<usize>,
    #[serde(flatten)]
    pub stopping: Stopping,
    pub seed: u64,
}

/// A fit whose features are still numbered by their slots in the data set.
struct Fitted {
    weights: Vec<f64>,
    scales: Vec<f64>,
    factors: Vec<Block>,
    /// The L2 penalty times the rows' weight.
    precision: f64,
    history: History,
    converged: Option<bool>,
}

impl Fm {
    fn factor_l2(&self, data: &Dataset) -> f64 {
        self.factor_l2
            .unwrap_or((data.rows.totals().weight.sqrt() / FACTOR_L2_DIVISOR).min(MAX_DEFAULT_FACTOR_L2))
    }

    /// Trains on `data`. `whole` is `data` followed by the held-out rows, for early stopping.
    fn run(
        &self,
        data: &mut Dataset,
        whole: Option<&Dataset>,
        l2: Option<f64>,
        passes: usize,
    ) -> Result<Fitted> {
        let (totals, width) = (data.rows.totals(), self.factors.div_ceil(LANES));
        let mean_weight = totals.weight / totals.rows as f64;
        let inputs = data.features_in((self.min_count as f64 / mean_weight.max(1.0)).ceil() as u64);
        let factor_l2 = self.factor_l2(whole.unwrap_or(data));
        let bytes =
            inputs * (4 * (width * size_of::<Block>() + size_of::<Feature>()) + 48) + 32 * data.slots();
        let _lease = data.reserve_for("the model's factors", bytes)?;
        let mut weights = Vec::new();
        let settings = Settings {
            l2,
            scale: Some(self.l2.is_none()),
            tol: Some(logreg::loose_tol(totals)),
            ..Settings::DEFAULT
        };
        let linear_fit = logreg::solve(data, &settings, &mut weights)?;
        let precision = linear_fit.l2 * totals.weight;

        // Values of at most 1 keep products of values in bounds.
        let (mut largest, mut row_weights) = (vec![0f64; inputs], vec![0.0; inputs]);
        visit_rows(&data.rows, 0..totals.rows, None, |_, row| {
            row.for_each(|slot, value| {
                if slot <= inputs {
                    largest[slot - 1] = largest[slot - 1].max(value.abs());
                    row_weights[slot - 1] += row.weight;
                }
            });
        })?;
        let scales: Vec<f64> =
            largest.iter().map(|&size| if size > MIN_SCALED_VALUE { size.recip() } else { 1.0 }).collect();
        let feature = |slot: usize, scale: f64, row_weight: f64| Feature {
            weight: (weights[slot] / scale) as f32,
            weight_decay: (precision * (linear_fit.l2_scale(slot) * scale).powi(2) / row_weight)
                .min(MAX_WEIGHT_DECAY) as f32,
            factor_decay: (factor_l2 / row_weight) as f32,
            weight_squares: INITIAL_WEIGHT_SQUARES,
            factor_squares: ((totals.rows as f32).sqrt() / FACTOR_SQUARES_DIVISOR)
                .min(MAX_INITIAL_FACTOR_SQUARES),
        };
        let mut random = Random::new(self.seed);
        let mut factors = vec![[0.0; LANES]; inputs * width];
        for own in factors.chunks_mut(width) {
            own.as_flattened_mut()[..self.factors]
                .fill_with(|| (INITIAL_FACTOR_SIZE * random.signed()) as f32);
        }
        let features =
            (0..inputs).map(|position| feature(position + 1, scales[position], row_weights[position]));
        let mut linear = Machine {
            intercept: feature(INTERCEPT, 1.0, f64::INFINITY),
            features: features.collect(),
            factors: vec![[0.0; LANES]; inputs * width],
            sums: vec![[0.0; LANES]; width],
            rate: self.learning_rate as f32,
        };

        // The rare features keep their weights, and give each row an offset.
        let read = |row: &Row, scaled: &mut Vec<(usize, f64)>| {
            let (weights, scales, mut offset) = (&weights[..], &scales[..], 0.0);
            scaled.clear();
            row.for_each(|slot, value| match slot <= inputs {
                true => scaled.push((slot - 1, value * scales[slot - 1])),
                false => offset += weights[slot] * value,
            });
            offset
        };
        let mean_loss = |machine: &mut Machine, data: &Dataset, first: usize| {
            let (mut loss, mut scaled) = (MeanLoss::default(), Vec::new());
            visit_rows(&data.rows, first..data.rows.totals().rows, None, |_, row| {
                let margin = read(row, &mut scaled) + machine.margin(&scaled);
                loss.add(Task::Classification, margin, row.label, row.weight);
            })?;
            Result::Ok(loss.value())
        };
        let validate =
            |machine: &mut Machine| whole.map_or(Ok(None), |whole| mean_loss(machine, whole, totals.rows));

        let mut progress = Progress::new(&**data.rows.host(), self.stopping, self.learning_rate);
        progress.record(mean_loss(&mut linear, data, 0)?, validate(&mut linear)?)?;
        let mut machine = Machine { factors, ..linear.clone() };
        let (mut average, mut best, mut scaled) = (machine.clone(), linear.clone(), Vec::new());
        while progress.count() < passes && !progress.has_stalled() {
            let (mut loss, mut left) = (MeanLoss::default(), totals.rows);
            visit_rows(&data.rows, 0..totals.rows, Some(&mut random), |_, row| {
                let margin = read(row, &mut scaled) + machine.margin(&scaled);
                let residual = loss.add(Task::Classification, margin, row.label, row.weight) - row.label;
                let weight = row.weight / mean_weight;
                machine.learn(&scaled, (weight * residual) as f32, weight as f32);
                left -= 1;
                if left.is_multiple_of(totals.rows.div_ceil(AVERAGES_PER_PASS)) {
                    average.average_toward(&machine, AVERAGING_RATE);
                }
            })?;
            if progress.record(loss.value(), validate(&mut average)?)? {
                best.clone_from(&average);
            }
        }
        let (mut history, converged) = progress.finish()?;
        if let Some(whole) = whole {
            let (mut gain, mut squares) = (0.0, 0.0);
            visit_rows(&whole.rows, totals.rows..whole.rows.totals().rows, None, |_, row| {
                let offset = read(row, &mut scaled);
                let [before, after] = [&mut linear, &mut best].map(|machine| {
                    let mut loss = LossSum::default();
                    loss.add(offset + machine.margin(&scaled), row);
                    loss.value()
                });
                gain += before - after;
                squares += (before - after).powi(2);
            })?;
            if gain <= MIN_Z_SCORE * squares.sqrt() {
                history.iterations = 0;
            }
        }
        if history.iterations == 0 {
            return Ok(Fitted {
                weights,
                scales: Vec::new(),
                factors: Vec::new(),
                precision,
                history,
                converged,
            });
        }
        weights[INTERCEPT] = best.intercept.weight.into();
        for (position, feature) in best.features.iter().enumerate() {
            weights[position + 1] = f64::from(feature.weight) * scales[position];
        }
        Ok(Fitted { weights, scales, factors: best.factors, precision, history, converged })
    }
}

impl Learner for Fm {
    fn fit(&self, data: &mut Dataset) -> Result<Trained> {
        let (training_rows, mut parted) = self.stopping.hold_out(data, Task::Classification)?;
        let data = parted.as_mut().unwrap_or(data);
        let totals = data.rows.totals();
        let max_iter = self.max_iter.unwrap_or(if training_rows < totals.rows {
            PASSES_WITH_HOLDOUT
        } else {
            PASSES_WITHOUT_HOLDOUT
        });
        let mut fitted;
        if training_rows < totals.rows {
            fitted =
                self.run(&mut data.part(|number| number < training_rows)?, Some(data), self.l2, max_iter)?;
            if totals.rows <= MAX_REFIT_ROWS {
                let l2 = self.l2.unwrap_or(fitted.precision / totals.weight);
                let again = self.run(data, None, Some(l2), fitted.history.iterations)?;
                fitted = Fitted { history: fitted.history, converged: fitted.converged, ..again };
            }
        } else {
            fitted = self.run(data, None, self.l2, max_iter)?;
        }
        let Fitted { weights, scales, factors, precision, history, converged } = fitted;
        let features = data.indices[1..=scales.len()].to_vec();
        let model = Factorization { weights: Weights::of_slots(data, &weights), features, scales, factors };
        let trained = Trained {
            converged,
            ..Trained::new(self, Parameters::Factors(model), Output::Logistic, history)
        };
        Ok(trained
            .with("l2", self.l2.unwrap_or(precision / totals.weight))
            .with("factor_l2", self.factor_l2(data))
            .with("max_iter", max_iter))
    }
}

#[cfg(test)]
mod tests;
