//! The objective `P` of [`super`]: the mean log loss plus the penalties.

use super::passes::{LocalPasses, Passes, Rows, summed_gradient, summed_loss};
use crate::Result;
use crate::dataset::{Dataset, INTERCEPT, PerRow};
use crate::linear::soft_threshold;
use crate::rows::Row;

/// The intercept starts within these log odds, even if a class is all but absent.
const MAX_LOG_ODDS: f64 = 30.0;
/// An L1 penalty that no gradient overcomes, which holds a weight at zero.
const PINNED: f64 = 1e200;

/// The log loss's largest second derivative, `p * (1 - p)`, between two probabilities.
#[inline(always)]
pub fn max_curvature(a: f64, b: f64) -> f64 {
    // Unlike `f64::min`, these are one instruction each.
    let (low, high) = (if a < b { a } else { b }, if a > b { a } else { b });
    let nearest_half = if low > 0.5 { low } else { 0.5 };
    let nearest_half = if high < nearest_half { high } else { nearest_half };
    nearest_half * (1.0 - nearest_half)
}

/// The Kullback-Leibler divergence from a rate to a probability that has the log odds `margin`.
#[inline(always)]
pub fn kl_divergence(rate: f64, probability: f64, margin: f64) -> f64 {
    let variance = probability * (1.0 - probability);
    if (rate - probability).abs() < 0.01 * variance {
        // Within 1% of the variance, the Taylor series' first term (0.5) plus 2% bounds it, with no logarithm.
        return 0.51 * (rate - probability).powi(2) / variance;
    }
    let x_ln_x = |x: f64| if x > 0.0 { x * x.ln() } else { 0.0 };
    x_ln_x(rate) + x_ln_x(1.0 - rate) + (-margin.abs()).exp().ln_1p() + margin.max(0.0) * (1.0 - rate)
        - margin.min(0.0) * rate
}

/// What each weight is multiplied by before it is penalised, by slot.
pub enum PenaltyScales {
    None,
    /// With `standardize`: each feature's standard deviation, for both penalties.
    Deviations(Vec<f64>),
    /// With `scale`: [`crate::moments::unit_scales`], for the L2 penalty.
    Units(Vec<f64>),
}

impl PenaltyScales {
    pub fn of_l2(&self) -> Option<&[f64]> {
        match self {
            Self::None => None,
            Self::Deviations(scales) | Self::Units(scales) => Some(scales),
        }
    }

    pub fn units(&self) -> Option<&[f64]> {
        if let Self::Units(scales) = self { Some(scales) } else { None }
    }
}

pub struct Objective<'a, Data: ?Sized = Dataset> {
    pub data: &'a Data,
    pub l1: f64,
    pub l2: f64,
    pub intercept: bool,
    pub scales: &'a PenaltyScales,
}

impl<Data: Rows + ?Sized> Objective<'_, Data> {
    pub fn total_weight(&self) -> f64 {
        self.data.totals().weight
    }

    pub fn is_penalised(&self) -> bool {
        self.l1 > 0.0 || self.l2 > 0.0
    }

    /// `l1[j]`.
    pub fn l1(&self, slot: usize) -> f64 {
        match self.scales {
            _ if slot == INTERCEPT && self.intercept => 0.0,
            _ if slot == INTERCEPT => PINNED,
            // As in Spark, a constant feature gets no weight.
            PenaltyScales::Deviations(deviations) if deviations[slot] == 0.0 => PINNED,
            PenaltyScales::Deviations(deviations) => self.l1 * deviations[slot],
            PenaltyScales::None | PenaltyScales::Units(_) => self.l1,
        }
    }

    /// `l2[j]`.
    pub fn l2(&self, slot: usize) -> f64 {
        match self.scales.of_l2() {
            _ if slot == INTERCEPT => 0.0,
            Some(scales) => self.l2 * scales[slot].powi(2),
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
        weights[INTERCEPT] =
            (totals.clicks / (totals.weight - totals.clicks)).ln().clamp(-MAX_LOG_ODDS, MAX_LOG_ODDS);
        self.pin(&mut weights);
        weights
    }

    pub fn penalty(&self, weights: &[f64]) -> f64 {
        if self.scales.of_l2().is_none() {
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
        for (slot, derivative) in gradient.iter_mut().enumerate() {
            *derivative = *derivative / total_weight + self.l2(slot) * weights[slot];
        }
        (loss / total_weight + self.penalty(weights), gradient)
    }

    /// The smallest subgradient for one slot, given the smooth part's `derivative`. Zero at the optimum.
    pub fn subgradient(&self, slot: usize, weight: f64, derivative: f64) -> f64 {
        if weight == 0.0 {
            soft_threshold(derivative, self.l1(slot))
        } else {
            derivative + self.l1(slot).copysign(weight)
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

    /// Runs a method that needs only sums over the rows, and so works on a cluster too.
    pub fn in_passes<T>(&self, method: impl FnOnce(&Objective<dyn Passes + '_>) -> T) -> T {
        let &Self { data, l1, l2, intercept, scales } = self;
        let passes = LocalPasses { data, curvatures: &PerRow::zeros(data.totals().rows) };
        method(&Objective { data: &passes, l1, l2, intercept, scales })
    }
}

impl Objective<'_, dyn Passes + '_> {
    /// The objective, and the gradient of all but its L1 term.
    pub fn value_and_gradient(&self, weights: &[f64]) -> Result<(f64, Vec<f64>)> {
        Ok(self.complete(weights, self.data.gradient(weights)?))
    }
}
