//! A fitted factorization machine, and how it scores a row.

use crate::blocks::{Block, LANES, are_finite, dot, each_lane, total};
use crate::learner::Scratch;
use crate::linear::Weights;
use crate::rows::Row;

pub struct Factorization {
    pub weights: Weights,
    /// The features that have factors.
    pub features: Vec<u32>,
    /// What each one's value is multiplied by before it meets its factors.
    pub scales: Vec<f64>,
    /// As many blocks for each.
    pub factors: Vec<Block>,
}

/// The sum over all pairs of inputs of their values times their factors' dot product. Leaves the
/// sum of values times factors in `sums`.
#[inline(always)]
pub fn sum_pairs(factors: &[Block], inputs: &[(usize, f64)], sums: &mut [Block]) -> f32 {
    let (width, mut pairs) = (sums.len(), [0.0; LANES]);
    for (block, sum) in sums.iter_mut().enumerate() {
        let mut so_far = [0.0; LANES];
        for &(place, value) in inputs {
            let (own, value) = (&factors[place * width + block], value as f32);
            each_lane!(lane => pairs[lane] += so_far[lane] * (value * own[lane]));
            each_lane!(lane => so_far[lane] += value * own[lane]);
        }
        *sum = so_far;
    }
    total(&pairs)
}

impl Factorization {
    /// The blocks in one feature's factors.
    pub(crate) fn width(&self) -> usize {
        self.factors.len() / self.features.len().max(1)
    }

    pub fn is_sound(&self) -> bool {
        self.factors.len() == self.width() * self.features.len()
            && self.scales.len() == self.features.len()
            && self.scales.iter().all(|scale| scale.is_finite())
            && are_finite(&self.factors)
    }

    #[inline]
    pub fn pairs(&self, row: &Row, place_of: impl Fn(usize) -> usize, scratch: &mut Scratch) -> f64 {
        scratch.inputs.clear();
        row.for_each(|index, value| {
            let place = place_of(index);
            if let Some(scale) = self.scales.get(place) {
                scratch.inputs.push((place, value * scale));
            }
        });
        scratch.blocks.resize(self.width(), [0.0; LANES]);
        sum_pairs(&self.factors, &scratch.inputs, &mut scratch.blocks).into()
    }

    /// The length of each feature's weight and factors together.
    pub fn sizes(&self) -> Vec<(u32, f64)> {
        let mut sizes: foldhash::HashMap<u32, f64> = self.weights.entries().collect();
        let factors = self.factors.chunks(self.width().max(1)).zip(&self.scales);
        for (&index, (factors, scale)) in self.features.iter().zip(factors) {
            let size = sizes.entry(index).or_default();
            *size = size.hypot(scale * f64::from(dot(factors, factors)).sqrt());
        }
        sizes.into_iter().map(|(index, size)| (index, size.abs())).collect()
    }
}
