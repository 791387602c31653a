//! A fitted network, and how it scores a row.

use crate::blocks::{Block, LANES, add_scaled, are_finite, dot};
use crate::learner::Scaling;
use crate::rows::Row;
use crate::scratch::Scratch;

/// A scaled input is clipped to this many standard deviations, so that an outlier cannot swamp a row.
pub(super) const MAX_INPUT: f64 = 10.0;

/// The parameters of a fitted multilayer perceptron.
#[derive(Clone)]
pub struct Network {
    pub features: Vec<u32>,
    pub scaling: Scaling,
    /// Each layer has a row of blocks for each of its inputs, then one for its biases. The last
    /// layer's rows are one block long, and its first unit is the output.
    pub layers: Vec<Vec<Block>>,
    /// The output is `center + scale * unit`.
    pub center: f64,
    pub scale: f64,
}

impl Network {
    /// Each layer, with the blocks in one of its rows.
    pub(crate) fn widths(&self) -> impl Iterator<Item = (&[Block], usize)> {
        self.layers.iter().scan(self.features.len(), |inputs, layer| {
            let width = layer.len() / (*inputs + 1);
            *inputs = width * LANES;
            Some((&layer[..], width))
        })
    }

    pub fn is_sound(&self) -> bool {
        let mut inputs = self.features.len();
        let fits = |(layer, width): (&[Block], usize)| {
            width > 0
                && layer.len() == width * (std::mem::replace(&mut inputs, width * LANES) + 1)
                && are_finite(layer)
        };
        self.widths().all(fits)
            && self.widths().last().is_some_and(|(_, width)| width == 1)
            && self.scaling.is_sound(self.features.len())
            && (self.center + self.scale).is_finite()
    }

    /// The Euclidean norm of each feature's weights in the first layer.
    pub fn importances(&self) -> Vec<(u32, f64)> {
        let rows = self.widths().take(1).flat_map(|(layer, width)| layer.chunks(width));
        self.features
            .iter()
            .zip(rows)
            .map(|(&index, row_weights)| (index, f64::from(dot(row_weights, row_weights)).sqrt()))
            .collect()
    }

    /// Fills `inputs` with the position and the scaled, clipped value of each of the row's inputs.
    #[inline(always)]
    pub(crate) fn scale_inputs(
        &self,
        row: &Row,
        position_of: impl Fn(usize) -> usize,
        inputs: &mut Vec<(usize, f64)>,
    ) {
        self.scaling.apply(row, position_of, inputs);
        inputs.iter_mut().for_each(|input| input.1 = input.1.clamp(-MAX_INPUT, MAX_INPUT));
    }

    /// The forward pass. It leaves the scaled inputs and each layer's pre-activations in `scratch`.
    #[inline]
    pub fn sum(&self, row: &Row, position_of: impl Fn(usize) -> usize, scratch: &mut Scratch) -> f64 {
        let Scratch { inputs, blocks: units, .. } = scratch;
        self.scale_inputs(row, position_of, inputs);
        units.clear();
        let mut below = 0;
        for (layer, width) in self.widths() {
            let start = units.len();
            units.extend_from_slice(&layer[layer.len() - width..]);
            let (earlier, own) = units.split_at_mut(start);
            if start == 0 {
                inputs
                    .iter()
                    .for_each(|&(position, value)| add_scaled(own, value as f32, &layer[position * width..]));
            }
            for (position, &unit) in earlier[below..].as_flattened().iter().enumerate() {
                add_scaled(own, if unit < 0.0 { 0.0 } else { unit }, &layer[position * width..]);
            }
            below = start;
        }
        self.center + self.scale * f64::from(units[below][0])
    }
}
