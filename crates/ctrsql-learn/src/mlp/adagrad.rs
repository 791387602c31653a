//! Backpropagation, with an AdaGrad step (Duchi, Hazan and Singer, 2011) for each row of weights.
//!
//! Let `aᵢ` be one input of a layer, `Wᵢ` its row of weights, `δ` the loss's gradient by the layer's
//! units, and `η` the learning rate. The row shares one accumulator `Gᵢ`:
//!
//! ```text
//! Gᵢ += aᵢ² ‖δ‖²,    Wᵢ −= η (aᵢ δ + l2 Wᵢ) / √Gᵢ
//! ```
//!
//! Absent features and inactive units are skipped, so a sparse first layer costs no more than the
//! example's entries. Biases have no penalty.

use crate::blocks::{Block, LANES, dot, each_lane};
use crate::scratch::Scratch;

pub struct AdaGrad {
    /// For each row of weights of each layer, the sum of its squared gradients.
    squares: Vec<Vec<f32>>,
    rate: f32,
    decay: f32,
    /// The loss's gradient by the units of one layer, and by those of the layer below.
    gradients: Vec<Block>,
    gradients_below: Vec<Block>,
}

impl AdaGrad {
    /// `squares` has the accumulators' starting values.
    pub fn new(squares: Vec<Vec<f32>>, rate: f32, decay: f32) -> Self {
        Self { squares, rate, decay, gradients: Vec::new(), gradients_below: Vec::new() }
    }

    /// Takes one step for the example whose forward pass is in `scratch`. `gradient` is the loss's, by the output unit.
    #[inline]
    pub fn learn(&mut self, layers: &mut [Vec<Block>], scratch: &Scratch, gradient: f32, weight: f32) {
        self.gradients.clear();
        self.gradients.push([0.0; LANES]);
        self.gradients[0][0] = gradient;
        let mut units = &scratch.blocks[..];
        for (layer, squares) in layers.iter_mut().zip(&mut self.squares).rev() {
            let (gradients, width, biases) = (&self.gradients[..], self.gradients.len(), squares.len() - 1);
            let (squares, norm_squared) = (&mut squares[..], dot(gradients, gradients));
            let mut step = |row_weights: &mut [Block], position: usize, input: f32, decay: f32| {
                squares[position] += input * input * norm_squared;
                let rate = self.rate / squares[position].sqrt();
                let (shrinkage, step_size) = (1.0 - (rate * decay).min(1.0), rate * input);
                for (own, gradients) in row_weights.iter_mut().zip(gradients) {
                    each_lane!(lane => own[lane] = shrinkage * own[lane] - step_size * gradients[lane]);
                }
            };
            step(&mut layer[biases * width..], biases, 1.0, 0.0);
            units = &units[..units.len() - width];
            if units.is_empty() {
                for &(position, value) in &scratch.inputs {
                    step(&mut layer[position * width..], position, value as f32, weight * self.decay);
                }
                return;
            }
            self.gradients_below.clear();
            self.gradients_below.resize(biases / LANES, [0.0; LANES]);
            let below = units[units.len() - biases / LANES..].as_flattened().iter();
            for (position, (&unit, gradient)) in
                below.zip(self.gradients_below.as_flattened_mut()).enumerate()
            {
                if unit > 0.0 {
                    let row_weights = &mut layer[position * width..];
                    *gradient = dot(gradients, row_weights);
                    step(row_weights, position, unit, weight * self.decay);
                }
            }
            std::mem::swap(&mut self.gradients, &mut self.gradients_below);
        }
    }
}
