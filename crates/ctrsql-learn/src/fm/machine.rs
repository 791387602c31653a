//! A factorization machine in training, and its AdaGrad step (Duchi, Hazan and Singer, 2011).
//!
//! For one row, let `r` be the loss's derivative by the margin, `s = Σⱼ vⱼ xⱼ`, and `η` the learning
//! rate. Each feature has one accumulator `G` for its weight, and one `H` for all its factors:
//!
//! ```text
//! g = r xᵢ + weight_decay · wᵢ      G += g²             wᵢ −= 0.3 η g / √G
//!                                   H += (r xᵢ)² ‖s‖²    vᵢ −= η (r xᵢ (s − vᵢ xᵢ) + factor_decay · vᵢ) / √H
//! ```
//!
//! A row touches only its own features, so each penalty is divided among its feature's rows.

use super::model::sum_pairs;
use crate::blocks::{Block, add_scaled, dot, each_lane};

/// The weights start at their optimum, so they move more slowly than the factors.
pub const WEIGHT_RATE_RATIO: f32 = 0.3;

/// The state of a feature that has factors. Its weight is for its scaled value.
#[derive(Clone, Copy)]
pub struct Feature {
    pub weight: f32,
    /// The share of each penalty that one row of the feature bears.
    pub weight_decay: f32,
    pub factor_decay: f32,
    /// AdaGrad's sums of squared gradients, `G` and `H`.
    pub weight_squares: f32,
    pub factor_squares: f32,
}

#[derive(Clone)]
pub struct Machine {
    pub intercept: Feature,
    pub features: Vec<Feature>,
    pub factors: Vec<Block>,
    /// `s`, for the last row.
    pub sums: Vec<Block>,
    pub rate: f32,
}

impl Machine {
    /// Moves this share of the way to another machine's weights and factors.
    pub fn average_toward(&mut self, other: &Self, share: f32) {
        let ours = self.features.iter_mut().chain([&mut self.intercept]);
        for (ours, theirs) in ours.zip(other.features.iter().chain([&other.intercept])) {
            ours.weight += share * (theirs.weight - ours.weight);
        }
        for (ours, theirs) in self.factors.iter_mut().zip(&other.factors) {
            each_lane!(lane => ours[lane] += share * (theirs[lane] - ours[lane]));
        }
    }

    #[inline(always)]
    pub fn margin(&mut self, inputs: &[(usize, f64)]) -> f64 {
        let (features, mut margin) = (&self.features[..], self.intercept.weight);
        for &(position, value) in inputs {
            margin += features[position].weight * value as f32;
        }
        f64::from(margin + sum_pairs(&self.factors, inputs, &mut self.sums))
    }

    /// Takes one step for the row that [`Self::margin`] saw last. `margin_gradient` is `r`.
    #[inline(always)]
    pub fn learn(&mut self, inputs: &[(usize, f64)], margin_gradient: f32, weight: f32) {
        let (width, rate, weight_rate) = (self.sums.len(), self.rate, WEIGHT_RATE_RATIO * self.rate);
        let move_weight = |feature: &mut Feature, loss_gradient: f32| {
            let gradient = loss_gradient + weight * feature.weight_decay * feature.weight;
            feature.weight_squares += gradient * gradient;
            feature.weight -= weight_rate * gradient / feature.weight_squares.sqrt();
        };
        move_weight(&mut self.intercept, margin_gradient);
        let sums_squared = dot(&self.sums, &self.sums);
        let (features, factors, sums) = (&mut self.features[..], &mut self.factors[..], &self.sums[..]);
        for &(position, value) in inputs {
            let (feature, value) = (&mut features[position], value as f32);
            let input_gradient = margin_gradient * value;
            move_weight(feature, input_gradient);
            feature.factor_squares += input_gradient * input_gradient * sums_squared;
            let step = rate / feature.factor_squares.sqrt();
            let shrinkage =
                1.0 + step * input_gradient * value - (step * weight * feature.factor_decay).min(1.0);
            let own = &mut factors[position * width..(position + 1) * width];
            own.iter_mut().for_each(|own| each_lane!(lane => own[lane] *= shrinkage));
            add_scaled(own, -step * input_gradient, sums);
        }
    }
}
