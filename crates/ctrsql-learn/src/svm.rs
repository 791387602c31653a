//! A linear support vector machine, by dual coordinate descent as in LIBLINEAR (Hsieh and others,
//! "A Dual Coordinate Descent Method for Large-scale Linear SVM", 2008).
//!
//! Row `i` has the scaled features `xᵢ`, the class `yᵢ = ±1` and the weight `cᵢ`, and `W = Σ cᵢ`.
//! The objective is
//!
//! ```text
//! 1 / W · Σᵢ cᵢ max(0, 1 − yᵢ (wᵀxᵢ + b)) + l2 / 2 · ‖w‖²
//! ```
//!
//! With `C = 1 / (l2 W)`, each row has a dual variable `αᵢ` in `[0, cᵢ]`, and `w = C Σ αᵢ yᵢ xᵢ`.
//! A pass visits the rows in random order, and sets
//!
//! ```text
//! αᵢ ← clamp(αᵢ + (1 − yᵢ (wᵀxᵢ + b)) / (C (‖xᵢ‖² + 1)), 0, cᵢ)
//! ```
//!
//! Unlike LIBLINEAR's, the intercept `b` is not penalised. Within a pass it has a proximal term, whose
//! centre moves to `b` after the pass (the method of multipliers), so the term vanishes at the optimum.
//! The fit has converged when the duality gap is within `tol`.

use std::sync::Arc;

use serde::Serialize;

use crate::Result;
use crate::cholesky::dot;
use crate::dataset::Dataset;
use crate::learner::{History, Learner, Output, Parameters, Scaling, Trained};
use crate::linear::Weights;
use crate::order::visit_rows;
use crate::random::Random;
use crate::rows::Row;

/// The default `l2` is this over the rows' weight, which is LIBLINEAR's `C = 0.05`.
const DEFAULT_L2_TIMES_WEIGHT: f64 = 20.0;
/// Below 2,000 rows the default stops growing, so that a small table is not all penalty.
const MAX_DEFAULT_L2: f64 = 0.01;
/// A loss above this share of the best constant's is no better than it, and gets a warning.
const CONSTANT_LOSS_SHARE: f64 = 0.9999;

/// The options of `svm_train`. `None` leaves the choice to the learner.
#[derive(Serialize)]
pub struct Svm {
    pub l2: Option<f64>,
    pub scale: bool,
    pub max_iter: usize,
    pub tol: f64,
}

/// A row's weight as a click and as a non-click, each with its sign. A fractional label has both.
fn class_weights(row: &Row) -> [(f64, f64); 2] {
    [(1.0, row.weight * row.label), (-1.0, row.weight * (1.0 - row.label))]
}

/// Weights for the scaled inputs.
struct Hyperplane {
    weights: Vec<f64>,
    intercept: f64,
    inputs: Vec<(usize, f64)>,
}

impl Hyperplane {
    /// Scales a row into `inputs`, and returns its margin and squared norm.
    #[inline(always)]
    fn load_row(&mut self, scaling: &Scaling, row: &Row) -> (f64, f64) {
        scaling.apply(row, |slot| slot - 1, &mut self.inputs);
        let (weights, mut margin, mut norm_squared) = (&self.weights[..], self.intercept, 0.0);
        for &(position, value) in &self.inputs {
            margin += weights[position] * value;
            norm_squared += value * value;
        }
        (margin, norm_squared)
    }

    fn mean_hinge(&mut self, scaling: &Scaling, data: &Dataset) -> Result<f64> {
        let mut loss = 0.0;
        data.rows.try_for_each(|_, row| {
            let (margin, _) = self.load_row(scaling, &row);
            let [(_, clicks), (_, others)] = class_weights(&row);
            loss += clicks * (1.0 - margin).max(0.0) + others * (1.0 + margin).max(0.0);
            Ok(())
        })?;
        Ok(loss / data.rows.totals().weight)
    }
}

impl Learner for Svm {
    fn gives_margins(&self) -> bool {
        true
    }

    fn fit(&self, data: &mut Dataset) -> Result<Trained> {
        data.shuffle()?;
        let (bytes_per_row, bytes_per_slot) = (16, 96);
        let _lease = data.reserve(bytes_per_row, bytes_per_slot)?;
        let (totals, inputs) = (data.rows.totals(), data.slots() - 1);
        let mut scaling = Scaling::new(data, inputs)?;
        if !self.scale {
            scaling.scales.fill(1.0);
        }
        let l2 = self.l2.unwrap_or((DEFAULT_L2_TIMES_WEIGHT / totals.weight).min(MAX_DEFAULT_L2));
        let step = 1.0 / (l2 * totals.weight);
        let mut plane = Hyperplane { weights: vec![0.0; inputs], intercept: 0.0, inputs: Vec::new() };
        let mut duals = vec![[0.0; 2]; totals.rows];
        let (mut random, mut losses, mut converged) = (Random::new(0), vec![1.0], false);
        while losses.len() <= self.max_iter && !converged {
            visit_rows(&data.rows, 0..totals.rows, Some(&mut random), |number, row| {
                let (mut margin, norm_squared) = plane.load_row(&scaling, row);
                let (curvature, mut weight_step) = (step * (norm_squared + 1.0), 0.0);
                for ((sign, upper_bound), dual) in class_weights(row).into_iter().zip(&mut duals[number]) {
                    let updated = (*dual + (1.0 - sign * margin) / curvature).max(0.0).min(upper_bound);
                    let change = sign * (updated - std::mem::replace(dual, updated));
                    margin += change * curvature;
                    weight_step += change * step;
                }
                if weight_step != 0.0 {
                    plane
                        .inputs
                        .iter()
                        .for_each(|&(position, value)| plane.weights[position] += weight_step * value);
                    plane.intercept += weight_step;
                }
            })?;
            let [clicks, others] = [0, 1].map(|side| duals.iter().map(|dual| dual[side]).sum::<f64>());
            let penalty = l2 / 2.0 * dot(&plane.weights, &plane.weights);
            let loss = plane.mean_hinge(&scaling, data)? + penalty;
            data.rows.host().report(losses.len(), loss);
            losses.push(loss);
            // The dual objective bounds the optimum once the two classes' duals balance.
            let imbalance = (clicks - others) / totals.weight;
            let bound = (clicks + others) / totals.weight - penalty - plane.intercept * imbalance;
            converged = loss - bound + imbalance.abs() <= self.tol;
            if !converged && losses.len() <= self.max_iter {
                plane.intercept += step * (clicks - others);
            }
        }

        let unscaled = plane.weights.iter().zip(&scaling.scales).map(|(weight, scale)| weight * scale);
        let mut weights: Vec<f64> = std::iter::once(plane.intercept).chain(unscaled).collect();
        weights[0] -= dot(&scaling.centers, &weights[1..]);
        let parameters = Parameters::Linear(Arc::new(Weights::of_slots(data, &weights)));
        let constant_loss = 2.0 * totals.clicks.min(totals.weight - totals.clicks) / totals.weight;
        let is_constant = converged && losses[losses.len() - 1] > CONSTANT_LOSS_SHARE * constant_loss;
        let history = History { iterations: losses.len() - 1, losses, ..History::default() };
        let hint =
            if self.scale { "raise max_iter or l2" } else { "raise max_iter or l2, or use {scale: true}" };
        let mut trained =
            Trained::new(self, parameters, Output::Margin, history).with("l2", l2).solved(converged, hint);
        if is_constant {
            trained.warnings.push(
                "the model is no better than a constant, as is usual for the hinge loss with a rare class; weight the classes alike, or use logreg_train".to_owned(),
            );
        }
        Ok(trained)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Example, assert_near, click, examples, fit, mean};

    #[test]
    fn two_points_are_split_by_the_widest_margin() {
        let points = [(1.0, 0.0), (5.0, 1.0)].map(|(x, label)| Example { x: vec![x], label, weight: 1.0 });
        let model = fit(Svm { l2: Some(0.1), scale: false, max_iter: 10_000, tol: 1e-12 }, &points);
        assert_near(points[0].score(&model), -1.0, 1e-6);
        assert_near(points[1].score(&model), 1.0, 1e-6);
    }

    #[test]
    fn no_nearby_hyperplane_has_a_lower_objective() {
        let (l2, tol) = (0.05, 1e-8);
        let rows = examples(200, 4, 0.7, |x, random| click(3.0 * x[0] - 2.0 * x[1] + 0.5, random));
        let model = fit(Svm { l2: Some(l2), scale: false, max_iter: 100_000, tol }, &rows);
        let weights = model.parameters.weights().unwrap();
        let objective = |shift: [f64; 5]| {
            let w: Vec<f64> = (0..4).map(|j| weights.get(j as u32) + shift[j]).collect();
            let margin = |row: &Example| dot(&w, &row.x) + weights.intercept + shift[4];
            mean(&rows, |row| (1.0 - (2.0 * row.label - 1.0) * margin(row)).max(0.0)) + l2 / 2.0 * dot(&w, &w)
        };
        let mut random = Random::new(1);
        for _ in 0..500 {
            assert!(objective([(); 5].map(|()| 0.003 * random.signed())) >= objective([0.0; 5]) - tol);
        }
    }
}
