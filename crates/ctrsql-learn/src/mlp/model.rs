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
    /// layer's rows are one block long, and its first unit is the output; many classes have a unit each.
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
        self.has_outputs(1)
    }

    /// The network of one of its last layer's units.
    pub(crate) fn of_output(&self, unit: usize) -> Self {
        let mut network = self.clone();
        if let (Some((layer, width)), Some(last)) = (self.widths().last(), network.layers.last_mut()) {
            let alone = |row: &[Block]| {
                std::array::from_fn(|lane| if lane == 0 { row.as_flattened()[unit] } else { 0.0 })
            };
            *last = layer.chunks(width).map(alone).collect();
        }
        network
    }

    /// Whether it is sound, with this many units in its last layer.
    pub(crate) fn has_outputs(&self, outputs: usize) -> bool {
        let mut inputs = self.features.len();
        let fits = |(layer, width): (&[Block], usize)| {
            width > 0
                && layer.len() == width * (std::mem::replace(&mut inputs, width * LANES) + 1)
                && are_finite(layer)
        };
        self.widths().all(fits)
            && self.widths().last().is_some_and(|(_, width)| width == outputs.div_ceil(LANES))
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

    #[inline]
    pub fn sum(&self, row: &Row, position_of: impl Fn(usize) -> usize, scratch: &mut Scratch) -> f64 {
        self.center + self.scale * f64::from(self.outputs(row, position_of, scratch)[0])
    }

    /// The forward pass. It leaves the scaled inputs and each layer's pre-activations in `scratch`.
    #[inline]
    pub(crate) fn outputs<'a>(
        &self,
        row: &Row,
        position_of: impl Fn(usize) -> usize,
        scratch: &'a mut Scratch,
    ) -> &'a [f32] {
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
        units[below..].as_flattened()
    }
}
