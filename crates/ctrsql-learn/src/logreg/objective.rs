//! The function that training minimises: mean log loss plus the penalties.

use super::passes::{LocalPasses, Passes};
use crate::Result;
use crate::dataset::{Dataset, INTERCEPT, PerRow, add};
use crate::linear::soft_threshold;
use crate::prefetch::prefetch_each;
use crate::rows::{Row, RowStore, Totals};

/// An L1 penalty that no gradient overcomes, which holds a weight at zero.
const PINNED: f64 = 1e200;

/// The largest `p * (1 - p)` between two probabilities.
#[inline(always)]
pub fn steepest_slope(a: f64, b: f64) -> f64 {
    // Unlike `f64::min`, these are one instruction each.
    let (low, high) = (if a < b { a } else { b }, if a > b { a } else { b });
    let nearest_half = if low > 0.5 { low } else { 0.5 };
    let nearest_half = if high < nearest_half { high } else { nearest_half };
    nearest_half * (1.0 - nearest_half)
}

/// The Kullback-Leibler divergence from a rate to a probability that has the log odds `margin`.
#[inline(always)]
pub fn divergence(rate: f64, probability: f64, margin: f64) -> f64 {
    let variance = probability * (1.0 - probability);
    if (rate - probability).abs() < 0.01 * variance {
        // The series' first term, raised by more than the others could add.
        return 0.51 * (rate - probability).powi(2) / variance;
    }
    let x_ln_x = |x: f64| if x > 0.0 { x * x.ln() } else { 0.0 };
    x_ln_x(rate) + x_ln_x(1.0 - rate) + (-margin.abs()).exp().ln_1p() + margin.max(0.0) * (1.0 - rate)
        - margin.min(0.0) * rate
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

pub fn summed_loss(rows: &RowStore, weights: &[f64]) -> Result<f64> {
    let visit = |loss: &mut LossSum, _, row: Row| {
        loss.add(margin(&row, weights), &row);
    };
    Ok(rows.fold_ahead(weights, LossSum::default, visit, LossSum::merge)?.value())
}

/// The summed loss and its gradient. `observe` sees each row's probability.
pub fn summed_gradient(
    rows: &RowStore,
    weights: &[f64],
    observe: impl Fn(usize, &Row, f64) + Sync,
) -> Result<(f64, Vec<f64>)> {
    let (loss, gradient) = rows.fold_ahead(
        weights,
        || (LossSum::default(), vec![0.0; weights.len()]),
        |(loss, gradient), number, row| {
            prefetch_each(gradient, row.indices);
            let probability = loss.add(margin(&row, weights), &row);
            observe(number, &row, probability);
            scatter(&row, row.weight * (probability - row.label), gradient);
        },
        |total, part| {
            total.0.merge(part.0);
            add(&mut total.1, &part.1);
        },
    )?;
    Ok((loss.value(), gradient))
}

/// What an objective must know of its rows, wherever they are.
pub trait Rows {
    fn totals(&self) -> Totals;
    fn slots(&self) -> usize;
}

impl Rows for Dataset {
    fn totals(&self) -> Totals {
        self.rows.totals()
    }

    fn slots(&self) -> usize {
        self.slots()
    }
}

pub struct Objective<'a, Data: ?Sized = Dataset> {
    pub data: &'a Data,
    pub l1: f64,
    pub l2: f64,
    pub intercept: bool,
    /// With `standardize`, each weight is penalised times its feature's deviation.
    pub deviations: Option<&'a [f64]>,
}

impl<Data: Rows + ?Sized> Objective<'_, Data> {
    pub fn total_weight(&self) -> f64 {
        self.data.totals().weight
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
        let totals = self.data.totals();
        let mut weights = vec![0.0; self.data.slots()];
        weights[INTERCEPT] = (totals.clicks / (totals.weight - totals.clicks)).ln().clamp(-30.0, 30.0);
        self.pin(&mut weights);
        weights
    }

    pub fn penalty(&self, weights: &[f64]) -> f64 {
        if self.deviations.is_none() {
            return weights[1..]
                .iter()
                .map(|weight| self.l1 * weight.abs() + self.l2 / 2.0 * weight * weight)
                .sum();
        }
        let of_slot = |(slot, weight): (usize, &f64)| {
            self.l1(slot) * weight.abs() + self.l2(slot) / 2.0 * weight * weight
        };
        weights.iter().enumerate().map(of_slot).sum()
    }

    /// The objective and its smooth part's gradient, from their sums over the rows.
    fn complete(&self, weights: &[f64], (loss, mut gradient): (f64, Vec<f64>)) -> (f64, Vec<f64>) {
        let total_weight = self.total_weight();
        for (slot, slope) in gradient.iter_mut().enumerate() {
            *slope = *slope / total_weight + self.l2(slot) * weights[slot];
        }
        (loss / total_weight + self.penalty(weights), gradient)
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

impl Objective<'_> {
    pub fn value(&self, weights: &[f64]) -> Result<f64> {
        Ok(summed_loss(&self.data.rows, weights)? / self.total_weight() + self.penalty(weights))
    }

    /// The objective, and the gradient of all but its L1 term. `observe` sees each row's probability.
    pub fn gradient(
        &self,
        weights: &[f64],
        observe: impl Fn(usize, &Row, f64) + Sync,
    ) -> Result<(f64, Vec<f64>)> {
        Ok(self.complete(weights, summed_gradient(&self.data.rows, weights, observe)?))
    }

    /// Runs a method that asks only for sums over the rows.
    pub fn in_passes<T>(&self, method: impl FnOnce(&Objective<dyn Passes + '_>) -> T) -> T {
        let &Self { data, l1, l2, intercept, deviations } = self;
        let passes = LocalPasses { data, curvatures: &PerRow::zeros(data.totals().rows) };
        method(&Objective { data: &passes, l1, l2, intercept, deviations })
    }
}

impl Objective<'_, dyn Passes + '_> {
    /// The objective, and the gradient of all but its L1 term.
    pub fn slopes(&self, weights: &[f64]) -> Result<(f64, Vec<f64>)> {
        Ok(self.complete(weights, self.data.gradient(weights)?))
    }
}

/// The summed log loss of some rows, exact enough for a line search to compare.
#[derive(Clone, Copy, Default)]
pub struct LossSum {
    total: f64,
    /// What Kahan summation has yet to take back.
    excess: f64,
    /// A product of likelihoods less 1, so that one logarithm serves many rows.
    pending: f64,
}

impl LossSum {
    pub fn of(total: f64) -> Self {
        Self { total, ..Self::default() }
    }

    /// Adds a row's loss, and returns its probability.
    #[inline(always)]
    pub fn add(&mut self, margin: f64, row: &Row) -> f64 {
        let tail = (-margin.abs()).exp();
        let positive = if margin > 0.0 { margin } else { 0.0 };
        let mut loss = positive * (1.0 - row.label) + (positive - margin) * row.label;
        if row.weight == 1.0 && self.pending < 1e100 {
            self.pending += tail * (1.0 + self.pending);
        } else {
            loss += tail.ln_1p();
            if self.pending >= 1e100 {
                let pending = std::mem::take(&mut self.pending);
                self.add_term(pending.ln());
            }
        }
        self.add_term(row.weight * loss);
        std::hint::select_unpredictable(margin >= 0.0, 1.0, tail) / (1.0 + tail)
    }

    #[inline(always)]
    fn add_term(&mut self, term: f64) {
        let term = term - self.excess;
        let total = self.total + term;
        self.excess = (total - self.total) - term;
        self.total = total;
    }

    pub fn merge(&mut self, other: Self) {
        self.add_term(other.value());
    }

    pub fn value(self) -> f64 {
        self.total + self.pending.ln_1p()
    }
}
