//! A fitted factorization machine, and how it scores a row.

use crate::blocks::{Block, LANES, are_finite, each_lane, total};
use crate::embedding::norms;
use crate::linear::Weights;
use crate::rows::Row;
use crate::scratch::Scratch;

/// The parameters of a fitted factorization machine.
pub struct Factorization {
    pub weights: Weights,
    /// The features that have factors.
    pub features: Vec<u32>,
    /// What each one's value is multiplied by in the pairwise terms.
    pub scales: Vec<f64>,
    /// The same number of blocks for each feature.
    pub factors: Vec<Block>,
}

/// `Σᵢ<ⱼ ⟨vᵢ, vⱼ⟩ xᵢ xⱼ`, in linear time. Leaves `Σⱼ vⱼ xⱼ` in `sums`.
#[inline(always)]
pub fn sum_pairs(factors: &[Block], inputs: &[(usize, f64)], sums: &mut [Block]) -> f32 {
    let (width, mut pairs) = (sums.len(), [0.0; LANES]);
    for (block, sum) in sums.iter_mut().enumerate() {
        let mut so_far = [0.0; LANES];
        for &(position, value) in inputs {
            let (own, value) = (&factors[position * width + block], value as f32);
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

    /// The factors that a feature has, without the zeros that fill its last block.
    pub(crate) fn used_factors(&self) -> usize {
        let used = |own: &[Block]| own.as_flattened().iter().rposition(|&factor| factor != 0.0);
        self.factors.chunks(self.width().max(1)).filter_map(used).max().map_or(1, |last| last + 1)
    }

    pub fn is_sound(&self) -> bool {
        self.factors.len() == self.width() * self.features.len()
            && self.scales.len() == self.features.len()
            && self.scales.iter().all(|scale| scale.is_finite())
            && are_finite(&self.factors)
    }

    #[inline]
    pub fn pairs(&self, row: &Row, position_of: impl Fn(usize) -> usize, scratch: &mut Scratch) -> f64 {
        scratch.inputs.clear();
        row.for_each(|index, value| {
            let position = position_of(index);
            if let Some(scale) = self.scales.get(position) {
                scratch.inputs.push((position, value * scale));
            }
        });
        scratch.blocks.resize(self.width(), [0.0; LANES]);
        sum_pairs(&self.factors, &scratch.inputs, &mut scratch.blocks).into()
    }

    /// The Euclidean norm of each feature's weight and factors together.
    pub fn importances(&self) -> Vec<(u32, f64)> {
        norms(&self.weights, &self.features, &self.scales, self.factors.as_flattened())
    }
}
