//! Linear regression with an elastic net penalty, as in glmnet (Friedman, Hastie and Tibshirani,
//! "Regularization Paths for Generalized Linear Models via Coordinate Descent", 2010).
//!
//! With `σⱼ` the standard deviation of feature `j` under `standardize` and 1 otherwise, the objective is
//!
//! ```text
//! ½ mean((y − wᵀx − b)²) + Σⱼ (l1 σⱼ |wⱼ| + l2 / 2 · σⱼ² wⱼ²)
//! ```
//!
//! The default `l2` is the exception: it does not depend on the features' units, so there `σⱼ` comes
//! from `Dataset::unit_scales`.
//!
//! Centring the features and the label removes the intercept `b`. With `r` the residuals, coordinate
//! descent then sets
//!
//! ```text
//! wⱼ ← soft_threshold(cov(xⱼ, r) + var(xⱼ) wⱼ, l1 σⱼ) / (var(xⱼ) + l2 σⱼ²)
//! ```
//!
//! With few features, the covariances come from a stored matrix (the paper's covariance updates), and
//! without `l1` the normal equations are solved by Cholesky with iterative refinement. With many, they
//! come from the sparse columns and the residuals (the paper's naive updates).

use std::sync::Arc;

use serde::Serialize;

use crate::cholesky::{Cholesky, dot};
use crate::dataset::{Dataset, INTERCEPT};
use crate::learner::{History, Learner, Output, Parameters, Task, Trained};
use crate::linear::{Weights, soft_threshold};
use crate::random::Random;
use crate::rows::Row;
use crate::{Lease, Result};

/// Up to this many features the covariance matrix is stored: it takes 8 MB, and is quick to factor.
const MAX_COVARIANCE_FEATURES: usize = 1000;
/// Up to this many features, the default is ordinary least squares. More are likely to include rare levels.
const UNPENALISED_FEATURES: usize = 100;
/// Added to the matrix's diagonal, as a share of it, so that duplicate features can be factored.
const JITTER: f64 = 1e-11;
/// One iteration reads about this many covariances, so that a small problem needs few iterations.
const SWEPT_COVARIANCES: usize = 1 << 16;
/// The fewest and the most sweeps over the features that this may come to.
const SWEEPS: (usize, usize) = (4, 200);
/// Otherwise the default `l2` is this over the rows' weight: it shrinks a level as 10 rows of no effect would.
const DEFAULT_L2_TIMES_WEIGHT: f64 = 10.0;
/// The default `tol` on the covariance matrix, where an iteration reads no rows and the last digits are cheap.
const COVARIANCE_TOL: f64 = 1e-15;
/// The default `tol` where each iteration is a pass over the data.
const COLUMNS_TOL: f64 = 1e-7;

/// The options of `linreg_train`. `None` leaves the choice to the learner.
#[derive(Serialize)]
pub struct Linreg {
    pub l1: f64,
    pub l2: Option<f64>,
    pub standardize: bool,
    pub intercept: bool,
    pub max_iter: usize,
    pub tol: Option<f64>,
}

/// The problem with the intercept taken out: features and label are measured from their means.
struct Centred<'a> {
    data: &'a Dataset,
    /// What is taken off each entry: the mean, for a feature that every row has.
    shifts: Vec<f64>,
    /// The mean that is left.
    means: Vec<f64>,
    label_mean: f64,
    /// Zero for a feature that gets no weight.
    variances: Vec<f64>,
    l1: Vec<f64>,
    l2: Vec<f64>,
}

impl<'a> Centred<'a> {
    fn new(data: &'a Dataset, options: &Linreg, l2: f64) -> Result<Self> {
        let (totals, moments) = (data.rows.totals(), data.moments()?);
        let deviations = data.deviations(&moments)?;
        let centre = |sum: f64| if options.intercept { sum / totals.weight } else { 0.0 };
        let each = |of_slot: &dyn Fn(usize) -> f64| (0..data.slots()).map(of_slot).collect::<Vec<_>>();
        let is_everywhere = |slot: usize| data.counts[slot] == data.counts[INTERCEPT];
        let shifts = each(&|slot| if is_everywhere(slot) { centre(moments[slot].sum) } else { 0.0 });
        let from_sample = if totals.weight > 1.0 { 1.0 - totals.weight.recip() } else { 1.0 };
        let variances = each(&|slot| match options.intercept {
            _ if slot == INTERCEPT || (options.standardize && deviations[slot] == 0.0) => 0.0,
            true => deviations[slot].powi(2) * from_sample,
            false => moments[slot].squares / totals.weight,
        });
        let size = |slot: usize| if options.standardize { deviations[slot] } else { 1.0 };
        // The default penalty must not depend on the features' units.
        let is_default = options.l2.is_none() && l2 > 0.0 && !options.standardize;
        let units = is_default.then(|| data.unit_scales(&moments)).transpose()?.flatten();
        let l2_size = |slot: usize| units.as_ref().map_or(size(slot), |units| units[slot]);
        Ok(Self {
            data,
            means: each(&|slot| centre(moments[slot].sum) - shifts[slot]),
            shifts,
            label_mean: centre(totals.clicks),
            variances,
            l1: each(&|slot| options.l1 * size(slot)),
            l2: each(&|slot| l2 * l2_size(slot).powi(2)),
        })
    }

    fn free_slots(&self) -> Vec<usize> {
        (0..self.data.slots()).filter(|&slot| self.variances[slot] > 0.0).collect()
    }

    /// Minimises over one weight, given its feature's covariance with the residuals.
    /// Returns the change, and adds a lower bound on the objective's fall to `decrease`.
    fn update_coordinate(&self, slot: usize, weight: &mut f64, covariance: f64, decrease: &mut f64) -> f64 {
        let (variance, l1, l2) = (self.variances[slot], self.l1[slot], self.l2[slot]);
        let correlation = covariance + variance * *weight;
        let best = soft_threshold(correlation, l1) / (variance + l2);
        let change = best - *weight;
        *decrease += (variance + l2) / 2.0 * change * change;
        *weight = best;
        change
    }

    fn objective(&self, weights: &[f64]) -> Result<f64> {
        let (offset, mut squares) = (self.label_mean - dot(&self.means, weights), 0.0);
        self.data.rows.try_for_each(|_, row| {
            let mut residual = row.label - offset;
            row.for_each(|slot, value| residual -= weights[slot] * (value - self.shifts[slot]));
            squares += row.weight * residual * residual;
            Ok(())
        })?;
        Ok(squares / self.data.rows.totals().weight / 2.0 + self.penalty(weights))
    }

    fn penalty(&self, weights: &[f64]) -> f64 {
        let of_slot = |(slot, weight): (usize, &f64)| {
            self.l1[slot] * weight.abs() + self.l2[slot] / 2.0 * weight * weight
        };
        weights.iter().enumerate().map(of_slot).sum()
    }
}

trait Solver {
    /// Improves the weights, and returns at least how much the objective fell.
    fn iterate(&mut self, problem: &Centred, weights: &mut [f64]) -> f64;
    /// Half the mean squared error.
    fn loss(&self, problem: &Centred, weights: &[f64]) -> f64;
}

struct Covariances {
    /// Slot by slot. The intercept's row and column hold the label's covariances.
    matrix: Vec<Vec<f64>>,
    /// Of the free slots, where there is no L1 penalty.
    factors: Option<Cholesky>,
    last_decrease: f64,
}

impl Covariances {
    fn new(problem: &Centred) -> Result<Self> {
        let Centred { data, shifts, means, .. } = problem;
        let (slots, total_weight) = (data.slots(), data.rows.totals().weight);
        let (mut halves, mut earlier) = (vec![vec![0.0; slots]; slots], Vec::new());
        data.rows.try_for_each(|_, row| {
            earlier.clear();
            earlier.push((INTERCEPT, row.label - problem.label_mean));
            row.for_each(|slot, value| earlier.push((slot, value - shifts[slot])));
            for (position, &(slot, value)) in earlier.iter().enumerate() {
                let matrix_row = &mut halves[slot][..];
                earlier[..=position]
                    .iter()
                    .for_each(|&(other, other_value)| matrix_row[other] += row.weight * value * other_value);
            }
            Ok(())
        })?;
        let entry = |a: usize, b: usize| match a == b {
            true if a != INTERCEPT => problem.variances[a],
            true => halves[a][a] / total_weight,
            false => (halves[a][b] + halves[b][a]) / total_weight - means[a] * means[b],
        };
        let matrix: Vec<Vec<f64>> = (0..slots).map(|a| (0..slots).map(|b| entry(a, b)).collect()).collect();
        let free = problem.free_slots();
        let damped = |a: usize, b: usize| match (free[a], free[b]) {
            (a, b) if a == b => (1.0 + JITTER) * matrix[a][a] + problem.l2[a],
            (a, b) => matrix[a][b],
        };
        let factors = problem.l1.iter().all(|&l1| l1 == 0.0).then(|| Cholesky::new(free.len(), damped));
        Ok(Self { matrix, factors, last_decrease: f64::INFINITY })
    }

    fn residual_covariance(&self, slot: usize, weights: &[f64]) -> f64 {
        self.matrix[slot][INTERCEPT] - dot(&self.matrix[slot], weights)
    }
}

impl Solver for Covariances {
    fn iterate(&mut self, problem: &Centred, weights: &mut [f64]) -> f64 {
        let (free, mut decrease) = (problem.free_slots(), 0.0);
        if let Some(factors) = &self.factors {
            let descent =
                |&slot: &usize| self.residual_covariance(slot, weights) - problem.l2[slot] * weights[slot];
            let negative_gradient: Vec<f64> = free.iter().map(descent).collect();
            let mut step = negative_gradient.clone();
            factors.solve_in_place(&mut step);
            let decrease = dot(&negative_gradient, &step) / 2.0;
            // Iterative refinement: stop once a step no longer halves the error.
            if decrease > std::mem::replace(&mut self.last_decrease, decrease) / 2.0 {
                return 0.0;
            }
            free.iter().zip(&step).for_each(|(&slot, step)| weights[slot] += step);
            return decrease;
        }
        for _ in 0..(SWEPT_COVARIANCES / weights.len().pow(2)).clamp(SWEEPS.0, SWEEPS.1) {
            for &slot in &free {
                let covariance = self.residual_covariance(slot, weights);
                problem.update_coordinate(slot, &mut weights[slot], covariance, &mut decrease);
            }
        }
        decrease
    }

    fn loss(&self, _: &Centred, weights: &[f64]) -> f64 {
        let explained = |slot: usize| {
            weights[slot] * (self.matrix[slot][INTERCEPT] + self.residual_covariance(slot, weights))
        };
        (self.matrix[INTERCEPT][INTERCEPT] - (1..weights.len()).map(explained).sum::<f64>()).max(0.0) / 2.0
    }
}

struct Columns {
    /// Each slot's rows, by number, with their shifted values.
    entries: Vec<Vec<(usize, f64)>>,
    /// Each row's share of the weight, and its residual less `offset`.
    rows: Vec<(f64, f64)>,
    offset: f64,
    random: Random,
}

impl Columns {
    fn new(problem: &Centred) -> Result<Self> {
        let (data, mut rows) = (problem.data, Vec::new());
        let mut entries: Vec<_> =
            data.counts.iter().map(|&count| Vec::with_capacity(count as usize)).collect();
        data.rows.try_for_each(|number, row: Row| {
            rows.push((row.weight / data.rows.totals().weight, row.label - problem.label_mean));
            row.for_each(|slot, value| entries[slot].push((number, value - problem.shifts[slot])));
            Ok(())
        })?;
        Ok(Self { entries, rows, offset: 0.0, random: Random::new(0) })
    }
}

impl Solver for Columns {
    fn iterate(&mut self, problem: &Centred, weights: &mut [f64]) -> f64 {
        let (mut free, mut decrease, rows) = (problem.free_slots(), 0.0, &mut self.rows[..]);
        self.random.shuffle(&mut free);
        for slot in free {
            let mut covariance = 0.0;
            for &(row, value) in &self.entries[slot] {
                covariance += rows[row].0 * value * (rows[row].1 + self.offset);
            }
            let change = problem.update_coordinate(slot, &mut weights[slot], covariance, &mut decrease);
            if change != 0.0 {
                self.entries[slot].iter().for_each(|&(row, value)| rows[row].1 -= change * value);
                self.offset += change * problem.means[slot];
            }
        }
        decrease
    }

    fn loss(&self, _: &Centred, _: &[f64]) -> f64 {
        self.rows.iter().map(|(share, residual)| share * (residual + self.offset).powi(2)).sum::<f64>() / 2.0
    }
}

impl Linreg {
    fn reserve(data: &mut Dataset, is_narrow: bool) -> Result<Lease> {
        let (totals, slots) = (data.rows.totals(), data.slots());
        let own =
            if is_narrow { 24 * slots * slots } else { 16 * totals.entries as usize + 32 * totals.rows };
        data.reserve_for("the solver's state", own + 144 * slots)
    }
}

impl Learner for Linreg {
    fn task(&self) -> Task {
        Task::Regression
    }

    fn fit(&self, data: &mut Dataset) -> Result<Trained> {
        data.shuffle()?;
        let is_narrow = data.slots() <= MAX_COVARIANCE_FEATURES + 1;
        let _lease = Self::reserve(data, is_narrow)?;
        let is_penalised = data.features_in(1) > UNPENALISED_FEATURES;
        let l2 = self.l2.unwrap_or(if is_penalised {
            DEFAULT_L2_TIMES_WEIGHT / data.rows.totals().weight
        } else {
            0.0
        });
        let tol = self.tol.unwrap_or(if is_narrow { COVARIANCE_TOL } else { COLUMNS_TOL });
        let problem = Centred::new(data, self, l2)?;
        let mut solver: Box<dyn Solver> =
            if is_narrow { Box::new(Covariances::new(&problem)?) } else { Box::new(Columns::new(&problem)?) };

        let mut weights = vec![0.0; data.slots()];
        let (mut losses, mut converged) = (vec![solver.loss(&problem, &weights)], false);
        while losses.len() <= self.max_iter && !converged {
            data.rows.check_cancelled()?;
            converged = solver.iterate(&problem, &mut weights) <= tol * losses[0];
            let loss = solver.loss(&problem, &weights) + problem.penalty(&weights);
            data.rows.host().report(losses.len(), loss);
            losses.push(loss);
        }
        let iterations = losses.len() - 1;
        // Covariances lose the digits of a loss that is nearly zero.
        losses[iterations] = problem.objective(&weights)?;
        weights[INTERCEPT] =
            problem.label_mean - dot(&problem.shifts, &weights) - dot(&problem.means, &weights);

        let parameters = Parameters::Linear(Arc::new(Weights::of_slots(data, &weights)));
        let history = History { iterations, losses, ..History::default() };
        let trained = Trained::new(self, parameters, Output::Value, history).with("l2", l2).with("tol", tol);
        Ok(trained.solved(converged, "raise max_iter, tol or l2"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Example, assert_near, examples, fit, mean};

    #[test]
    fn every_solver_meets_the_optimality_conditions() {
        let wide = MAX_COVARIANCE_FEATURES + 100;
        for (features, density, l1, l2) in
            [(6, 0.8, 0.0, 0.0), (6, 1.0, 0.0, 0.1), (6, 0.8, 0.02, 0.1), (wide, 0.05, 0.001, 0.01)]
        {
            let rows =
                examples(300, features, density, |x, random| 4.0 + 2.0 * x[0] - x[1] + random.signed());
            let learner = Linreg {
                l1,
                l2: Some(l2),
                standardize: false,
                intercept: true,
                max_iter: 5000,
                tol: Some(1e-18),
            };
            let model = fit(learner, &rows);
            let residuals: Vec<_> = rows
                .iter()
                .map(|row| Example { label: row.label - row.score(&model), ..row.clone() })
                .collect();
            assert_near(mean(&residuals, |row| row.label), 0.0, 1e-8);
            for feature in 0..features {
                let weight = model.parameters.weights().unwrap().get(feature as u32);
                let descent = mean(&residuals, |row| row.label * row.x[feature]) - l2 * weight;
                if weight == 0.0 {
                    assert_near(descent, 0.0, l1 + 1e-8);
                } else {
                    assert_near(descent, l1 * weight.signum(), 1e-8);
                }
            }
        }
    }
}
