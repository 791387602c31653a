//! The function that training minimises: mean log loss plus the penalties.

use crate::learn::Result;
use crate::learn::dataset::{Dataset, INTERCEPT, add};
use crate::learn::rows::Row;

/// An L1 penalty that no gradient overcomes, which holds a weight at zero.
const PINNED: f64 = 1e200;

#[inline(always)]
pub fn sigmoid(margin: f64) -> f64 {
    1.0 / (1.0 + (-margin).exp())
}

/// A row's probability and log loss, both exact far into the tails.
#[inline(always)]
pub fn probability_and_loss(margin: f64, label: f64) -> (f64, f64) {
    let tail = (-margin.abs()).exp();
    let probability = if margin >= 0.0 { 1.0 } else { tail } / (1.0 + tail);
    (probability, tail.ln_1p() + margin.max(0.0) * (1.0 - label) - margin.min(0.0) * label)
}

#[inline(always)]
pub fn soft_threshold(value: f64, threshold: f64) -> f64 {
    value - value.max(-threshold).min(threshold)
}

#[inline(always)]
pub fn margin(row: &Row, weights: &[f64]) -> f64 {
    weights[INTERCEPT] + row.dot(|slot| weights[slot])
}

/// Adds `scale` times the row, intercept included, to `sums`.
#[inline(always)]
pub fn scatter(row: &Row, scale: f64, sums: &mut [f64]) {
    sums[INTERCEPT] += scale;
    row.for_each(|slot, value| sums[slot] += scale * value);
}

#[derive(Clone, Copy)]
pub struct Objective<'a> {
    pub data: &'a Dataset,
    pub l1: f64,
    pub l2: f64,
    pub intercept: bool,
    /// With `standardize`, each weight is penalised times its feature's deviation.
    pub deviations: Option<&'a [f64]>,
}

impl Objective<'_> {
    pub fn total_weight(&self) -> f64 {
        self.data.rows.totals().weight
    }

    pub fn is_penalised(&self) -> bool {
        self.l1 > 0.0 || self.l2 > 0.0
    }

    pub fn l1(&self, slot: usize) -> f64 {
        match self.deviations {
            _ if slot == INTERCEPT && self.intercept => 0.0,
            _ if slot == INTERCEPT => PINNED,
            // As in Spark, a constant feature gets no weight.
            Some(deviations) if deviations[slot] == 0.0 => PINNED,
            Some(deviations) => self.l1 * deviations[slot],
            None => self.l1,
        }
    }

    pub fn l2(&self, slot: usize) -> f64 {
        match self.deviations {
            _ if slot == INTERCEPT => 0.0,
            Some(deviations) => self.l2 * deviations[slot].powi(2),
            None => self.l2,
        }
    }

    /// Zeroes the weights that this objective does not let move.
    pub fn pin(&self, weights: &mut [f64]) {
        (0..weights.len()).filter(|&slot| self.l1(slot) == PINNED).for_each(|slot| weights[slot] = 0.0);
    }

    /// The best model that uses no feature.
    pub fn baseline(&self) -> Vec<f64> {
        let totals = self.data.rows.totals();
        let mut weights = vec![0.0; self.data.slots()];
        weights[INTERCEPT] = (totals.clicks / (totals.weight - totals.clicks)).ln().clamp(-30.0, 30.0);
        self.pin(&mut weights);
        weights
    }

    pub fn penalty(&self, weights: &[f64]) -> f64 {
        let of_slot = |(slot, weight): (usize, &f64)| {
            self.l1(slot) * weight.abs() + self.l2(slot) / 2.0 * weight * weight
        };
        weights.iter().enumerate().map(of_slot).sum()
    }

    pub fn value(&self, weights: &[f64]) -> Result<f64> {
        let visit = |loss: &mut Sum, _, row: Row| {
            loss.add(row.weight * probability_and_loss(margin(&row, weights), row.label).1);
        };
        let loss = self.data.rows.fold(Sum::default, visit, |total, part| total.add(part.value()))?;
        Ok(loss.value() / self.total_weight() + self.penalty(weights))
    }

    /// The objective, and the gradient of all but its L1 term. `observe` sees each row's probability.
    pub fn gradient(
        &self,
        weights: &[f64],
        observe: impl Fn(usize, &Row, f64) + Sync,
    ) -> Result<(f64, Vec<f64>)> {
        let (loss, mut gradient) = self.data.rows.fold(
            || (Sum::default(), vec![0.0; weights.len()]),
            |(loss, gradient), number, row| {
                let (probability, row_loss) = probability_and_loss(margin(&row, weights), row.label);
                observe(number, &row, probability);
                loss.add(row.weight * row_loss);
                scatter(&row, row.weight * (probability - row.label), gradient);
            },
            |total, part| {
                total.0.add(part.0.value());
                add(&mut total.1, &part.1);
            },
        )?;
        for (slot, slope) in gradient.iter_mut().enumerate() {
            *slope = *slope / self.total_weight() + self.l2(slot) * weights[slot];
        }
        Ok((loss.value() / self.total_weight() + self.penalty(weights), gradient))
    }

    /// The smallest subgradient for one slot, given the smooth part's `slope`. Zero at the optimum.
    pub fn subgradient(&self, slot: usize, weight: f64, slope: f64) -> f64 {
        if weight == 0.0 {
            soft_threshold(slope, self.l1(slot))
        } else {
            slope + self.l1(slot).copysign(weight)
        }
    }
}

/// A Kahan sum, so that a line search can tell nearly equal losses apart over many rows.
#[derive(Clone, Copy, Default)]
pub struct Sum {
    total: f64,
    excess: f64,
}

impl Sum {
    #[inline(always)]
    pub fn add(&mut self, term: f64) {
        let term = term - self.excess;
        let total = self.total + term;
        self.excess = (total - self.total) - term;
        self.total = total;
    }

    pub fn value(self) -> f64 {
        self.total
    }
}
