//! Integrated gradients for a ReLU network (Sundararajan, Taly and Yan, "Axiomatic Attribution
//! for Deep Networks", 2017).
//!
//! With `x` the row's scaled inputs and `F` the network,
//!
//! ```text
//! φᵢ = xᵢ ∫₀¹ ∂F/∂xᵢ (t x) dt,    Σᵢ φᵢ = F(x) − F(0)
//! ```
//!
//! Along the path, each unit's pre-activation is piecewise linear in `t`, and the gradient changes
//! only where one crosses 0. So the integral is a finite sum, which we get by going from one such
//! breakpoint to the next. The gradient is summed by the first layer's units, and multiplied by that
//! layer's weights once, at the end.
//!
//! If there are too many breakpoints, the rest of the path is cut into equal steps, and each ReLU is
//! replaced by its secant over the step. That is DeepLIFT's rescale rule (Shrikumar, Greenside and
//! Kundaje, 2017). It approximates the integral, and still adds up to `F(x) − F(0)`.

use std::ops::Range;

use crate::blocks::LANES;
use crate::mlp::Network;
use crate::rows::Row;

/// The weights that the exact walk may visit for one row. With hidden layers of 256 and 128 units
/// that allows about 500 breakpoints, which is more than one for each unit.
const MAX_WEIGHT_VISITS: usize = 1 << 24;
/// The secant steps over the rest of the path. The paper suggests 20 to 300 for a Riemann sum.
const SECANT_STEPS: usize = 32;

/// A function of the position on the path: `intercept + slope · t`.
#[derive(Clone, Copy, Default)]
struct Line {
    intercept: f64,
    slope: f64,
}

impl Line {
    fn at(self, t: f64) -> f64 {
        self.intercept + self.slope * t
    }
}

/// One of the layers after the first.
struct Layer<'a> {
    /// A row for each input, and then the biases.
    weights: &'a [f32],
    /// Its inputs and its units, as ranges of all units.
    inputs: Range<usize>,
    units: Range<usize>,
}

pub struct IntegratedGradients<'a> {
    network: &'a Network,
    /// The number of units in the first layer.
    first_units: usize,
    layers: Vec<Layer<'a>>,
    /// The output, among all units.
    output: usize,
    max_breakpoints: usize,
    baseline: f64,
    inputs: Vec<(usize, f64)>,
    /// For each unit, on the current segment of the path.
    pre_activations: Vec<Line>,
    relu_slopes: Vec<f64>,
    gradients: Vec<f64>,
    /// The integral so far of the output's gradient by the first layer's units.
    integral: Vec<f64>,
}

impl<'a> IntegratedGradients<'a> {
    pub fn new(network: &'a Network) -> Self {
        let first_units = network.widths().next().map_or(0, |(_, width)| width * LANES);
        let (mut layers, mut last) = (Vec::new(), 0..first_units);
        for (weights, width) in network.widths().skip(1) {
            let units = last.end..last.end + width * LANES;
            layers.push(Layer { weights: weights.as_flattened(), inputs: last, units: units.clone() });
            last = units;
        }
        let weights: usize = layers.iter().map(|layer| layer.weights.len()).sum();
        let mut this = Self {
            network,
            first_units,
            layers,
            output: last.start,
            max_breakpoints: MAX_WEIGHT_VISITS / weights.max(1),
            baseline: 0.0,
            inputs: Vec::new(),
            pre_activations: vec![Line::default(); last.end],
            relu_slopes: vec![0.0; last.end],
            gradients: vec![0.0; last.end],
            integral: vec![0.0; first_units],
        };
        this.start_path();
        this.exact_segment(0.0);
        this.baseline = network.center + network.scale * this.pre_activations[this.output].intercept;
        this
    }

    #[cfg(test)]
    pub fn with_max_breakpoints(self, max_breakpoints: usize) -> Self {
        Self { max_breakpoints, ..self }
    }

    /// Appends the row's contributions, and returns the baseline.
    pub fn explain(
        &mut self,
        row: &Row,
        position_of: impl Fn(usize) -> usize,
        contributions: &mut Vec<(u32, f64)>,
    ) -> f64 {
        self.network.scale_inputs(row, position_of, &mut self.inputs);
        self.start_path();
        if self.layers.len() <= 1 {
            // A first-layer unit is linear on the whole path, so its secant is its mean slope.
            self.secant_segment(0.0, 1.0);
        } else {
            let (mut t, mut breakpoints) = (0.0, 0);
            while t < 1.0 && breakpoints < self.max_breakpoints {
                t = self.exact_segment(t);
                breakpoints += 1;
            }
            if t < 1.0 {
                let boundary = |step: usize| t + (1.0 - t) * step as f64 / SECANT_STEPS as f64;
                (0..SECANT_STEPS).for_each(|step| self.secant_segment(boundary(step), boundary(step + 1)));
            }
        }
        contributions.extend(self.inputs.iter().map(|&(position, value)| {
            let gradient = dot(self.first_layer_row(position), &self.integral);
            (self.network.features[position], self.network.scale * value * gradient)
        }));
        self.baseline
    }

    fn first_layer_row(&self, position: usize) -> &'a [f32] {
        &self.network.layers[0].as_flattened()[position * self.first_units..][..self.first_units]
    }

    /// Sets the first layer's pre-activations, which hold on the whole path.
    fn start_path(&mut self) {
        let biases = self.first_layer_row(self.network.features.len());
        for (unit, &bias) in self.pre_activations.iter_mut().zip(biases) {
            *unit = Line { intercept: bias.into(), slope: 0.0 };
        }
        for &(position, value) in &self.inputs {
            let weights = self.first_layer_row(position);
            for (unit, &weight) in self.pre_activations.iter_mut().zip(weights) {
                unit.slope += value * f64::from(weight);
            }
        }
        self.integral.fill(0.0);
    }

    /// Integrates from `start` to the next breakpoint or to 1, and returns where it stopped.
    fn exact_segment(&mut self, start: f64) -> f64 {
        let mut end: f64 = 1.0;
        self.forward(|unit| {
            // The same root ends one segment and flips the unit in the next, whatever its rounding.
            let root = -unit.intercept / unit.slope;
            if root > start {
                end = end.min(root);
            }
            let is_active =
                if unit.slope == 0.0 { unit.intercept > 0.0 } else { (unit.slope > 0.0) == (start >= root) };
            if is_active { (1.0, unit) } else { (0.0, Line::default()) }
        });
        self.backward(end - start);
        end
    }

    fn secant_segment(&mut self, start: f64, end: f64) {
        self.forward(|unit| {
            let (first, last) = (unit.at(start), unit.at(end));
            // The share of the segment on which the unit is active.
            let active = first.max(0.0) + last.max(0.0);
            let relu_slope = if active > 0.0 { active / (first.abs() + last.abs()) } else { 0.0 };
            let slope = relu_slope * unit.slope;
            (relu_slope, Line { intercept: first.max(0.0) - slope * start, slope })
        });
        self.backward(end - start);
    }

    /// Computes the later layers. From a pre-activation, `relu` gives the ReLU's slope and its output.
    fn forward(&mut self, mut relu: impl FnMut(Line) -> (f64, Line)) {
        for Layer { weights, inputs, units } in &self.layers {
            let (earlier, own) = self.pre_activations[..units.end].split_at_mut(units.start);
            let (rows, biases) = weights.split_at(weights.len() - own.len());
            for (unit, &bias) in own.iter_mut().zip(biases) {
                *unit = Line { intercept: bias.into(), slope: 0.0 };
            }
            for (input, row) in inputs.clone().zip(rows.chunks(units.len())) {
                let (relu_slope, activation) = relu(earlier[input]);
                self.relu_slopes[input] = relu_slope;
                if relu_slope > 0.0 {
                    for (unit, &weight) in own.iter_mut().zip(row) {
                        unit.intercept += activation.intercept * f64::from(weight);
                        unit.slope += activation.slope * f64::from(weight);
                    }
                }
            }
        }
    }

    /// Adds the gradient on a segment of this length to the integral.
    fn backward(&mut self, length: f64) {
        self.gradients[self.output] = length;
        for Layer { weights, inputs, units } in self.layers.iter().rev() {
            let (earlier, own) = self.gradients[..units.end].split_at_mut(units.start);
            for (input, row) in inputs.clone().zip(weights.chunks(own.len())) {
                let relu_slope = self.relu_slopes[input];
                earlier[input] = if relu_slope > 0.0 { relu_slope * dot(row, own) } else { 0.0 };
            }
        }
        self.integral.iter_mut().zip(&self.gradients).for_each(|(sum, gradient)| *sum += gradient);
    }
}

fn dot(weights: &[f32], values: &[f64]) -> f64 {
    weights.iter().zip(values).map(|(&weight, value)| f64::from(weight) * value).sum()
}
