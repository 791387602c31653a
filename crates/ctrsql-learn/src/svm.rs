//! A linear support vector machine: mean hinge loss plus an L2 penalty, by dual coordinate ascent.
//!
//! The intercept is free. It is penalised for moving within a pass, and that penalty is centred
//! anew after each, so it vanishes at the optimum.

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

#[derive(Serialize)]
pub struct Svm {
    pub l2: Option<f64>,
    pub scale: bool,
    pub max_iter: usize,
    pub tol: f64,
}

/// A row's weight as a click and as a non-click, each with its sign. A rate is some of each.
fn sides(row: &Row) -> [(f64, f64); 2] {
    [(1.0, row.weight * row.label), (-1.0, row.weight * (1.0 - row.label))]
}

/// Weights for the scaled inputs.
struct Plane {
    weights: Vec<f64>,
    intercept: f64,
    inputs: Vec<(usize, f64)>,
}

impl Plane {
    /// Takes a row in, and gives its margin and squared length.
    #[inline(always)]
    fn read(&mut self, scaling: &Scaling, row: &Row) -> (f64, f64) {
        scaling.apply(row, |slot| slot - 1, &mut self.inputs);
        let (weights, mut margin, mut length) = (&self.weights[..], self.intercept, 0.0);
        for &(place, value) in &self.inputs {
            margin += weights[place] * value;
            length += value * value;
        }
        (margin, length)
    }

    fn mean_hinge(&mut self, scaling: &Scaling, data: &Dataset) -> Result<f64> {
        let mut loss = 0.0;
        data.rows.try_for_each(|_, row| {
            let (margin, _) = self.read(scaling, &row);
            let [(_, clicks), (_, others)] = sides(&row);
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
        let _lease = data.reserve(16, 96)?;
        let (totals, inputs) = (data.rows.totals(), data.slots() - 1);
        let mut scaling = Scaling::new(data, inputs)?;
        if !self.scale {
            scaling.scales.fill(1.0);
        }
        let l2 = self.l2.unwrap_or((20.0 / totals.weight).min(0.01));
        let step = 1.0 / (l2 * totals.weight);
        let mut plane = Plane { weights: vec![0.0; inputs], intercept: 0.0, inputs: Vec::new() };
        let mut duals = vec![[0.0; 2]; totals.rows];
        let (mut random, mut losses, mut converged) = (Random::new(0), vec![1.0], false);
        while losses.len() <= self.max_iter && !converged {
            visit_rows(&data.rows, 0..totals.rows, Some(&mut random), |number, row| {
                let (mut margin, length) = plane.read(&scaling, row);
                let (stiffness, mut push) = (step * (length + 1.0), 0.0);
                for ((sign, most), dual) in sides(row).into_iter().zip(&mut duals[number]) {
                    let moved = (*dual + (1.0 - sign * margin) / stiffness).max(0.0).min(most);
                    let change = sign * (moved - std::mem::replace(dual, moved));
                    margin += change * stiffness;
                    push += change * step;
                }
                if push != 0.0 {
                    plane.inputs.iter().for_each(|&(place, value)| plane.weights[place] += push * value);
                    plane.intercept += push;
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
        let is_constant = converged && losses[losses.len() - 1] > 0.9999 * constant_loss;
        let history = History { iterations: losses.len() - 1, losses, ..History::default() };
        let mend =
            if self.scale { "raise max_iter or l2" } else { "raise max_iter or l2, or use {scale: true}" };
        let mut trained =
            Trained::new(self, parameters, Output::Margin, history).with("l2", l2).solved(converged, mend);
        if is_constant {
            trained.warnings.push(
                "the model is no better than a constant, as is usual for the hinge loss with a rare class; weight the classes alike, or use logreg_train".to_owned(),
            );
        }
        Ok(trained)
    }
}
