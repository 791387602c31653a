//! A factorization machine in training, and its gradient step.

use super::model::sum_pairs;
use crate::blocks::{Block, add_scaled, dot, each_lane};

/// The weights start at their optimum, so they move more slowly than the factors.
pub const WEIGHT_RATE: f32 = 0.3;

/// The state of a feature that has factors. Its weight is for its scaled value.
#[derive(Clone, Copy)]
pub struct Feature {
    pub weight: f32,
    /// The share of each penalty that one row of the feature bears.
    pub weight_decay: f32,
    pub factor_decay: f32,
    /// Sums of squared gradients, which set the rates.
    pub weight_squares: f32,
    pub factor_squares: f32,
}

#[derive(Clone)]
pub struct Machine {
    pub intercept: Feature,
    pub features: Vec<Feature>,
    pub factors: Vec<Block>,
    pub sums: Vec<Block>,
    pub rate: f32,
}

impl Machine {
    /// Moves this share of the way to another machine's weights and factors.
    pub fn follow(&mut self, other: &Self, share: f32) {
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
        for &(place, value) in inputs {
            margin += features[place].weight * value as f32;
        }
        f64::from(margin + sum_pairs(&self.factors, inputs, &mut self.sums))
    }

    /// Steps against the loss of the row that [`Self::margin`] saw last. `slope` is by the margin.
    #[inline(always)]
    pub fn learn(&mut self, inputs: &[(usize, f64)], slope: f32, weight: f32) {
        let (width, rate, weight_rate) = (self.sums.len(), self.rate, WEIGHT_RATE * self.rate);
        let move_weight = |feature: &mut Feature, slope: f32| {
            let gradient = slope + weight * feature.weight_decay * feature.weight;
            feature.weight_squares += gradient * gradient;
            feature.weight -= weight_rate * gradient / feature.weight_squares.sqrt();
        };
        move_weight(&mut self.intercept, slope);
        let length = dot(&self.sums, &self.sums);
        let (features, factors, sums) = (&mut self.features[..], &mut self.factors[..], &self.sums[..]);
        for &(place, value) in inputs {
            let (feature, value) = (&mut features[place], value as f32);
            let pull = slope * value;
            move_weight(feature, pull);
            feature.factor_squares += pull * pull * length;
            let step = rate / feature.factor_squares.sqrt();
            let kept = 1.0 + step * pull * value - (step * weight * feature.factor_decay).min(1.0);
            let own = &mut factors[place * width..(place + 1) * width];
            own.iter_mut().for_each(|own| each_lane!(lane => own[lane] *= kept));
            add_scaled(own, -step * pull, sums);
        }
    }
}
