//! The dense layers above the embeddings, and their backpropagation.
//!
//! `x₀` is a row's pooled embeddings `e₁ … e_F`, end to end. The output is the sum of up to three parts:
//!
//! ```text
//! ReLU layers    h₀ = x₀,   hₗ₊₁ = max(0, hₗ Wₗ + bₗ)     gives ⟨w, h_last⟩
//! cross layers   xₗ₊₁ = x₀ ⊙ (xₗ Vₗ Uₗ + cₗ) + xₗ          gives ⟨u, x_last⟩
//! pairs                                                  gives Σ_f<g ⟨e_f, e_g⟩
//! ```
//!
//! ReLU layers with pairs are DeepFM (Guo and others, "DeepFM: A Factorization-Machine based Neural Network
//! for CTR Prediction", 2017). With cross layers they are the parallel, low-rank form of Wang and others,
//! "DCN V2: Improved Deep & Cross Network", 2021.
//!
//! The parameters are one slice: `Wₗ, bₗ` for each ReLU layer, `w`, then `Vₗ, Uₗ, cₗ` for each cross layer, and `u`.

use std::ops::Range;

use multiversion::multiversion;

use super::dropout::Dropout;
use super::kernels::{Matrix, add_product, add_scaled, dot, multiply, set_scaled, with_width};
use crate::random::Random;

/// Uniform weights within `±√(6 / inputs)` keep the mean square of ReLU units the same from layer to layer
/// (He and others, "Delving Deep into Rectifiers", 2015).
const RELU_GAIN: f64 = 6.0;
/// The same for a layer with no ReLU.
const LINEAR_GAIN: f64 = 3.0;
/// The output's weights start smaller, so that training starts near the model without them.
const OUTPUT_GAIN: f64 = 0.5;

/// A weight matrix, with a row for each input, and perhaps biases after it.
#[derive(Clone)]
pub struct Layer {
    pub inputs: usize,
    pub units: usize,
    pub weights: Range<usize>,
    pub biases: Range<usize>,
    gain: f64,
}

impl Layer {
    fn matrix<'a>(&self, parameters: &'a [f32]) -> Matrix<'a> {
        Matrix::new(&parameters[self.weights.clone()], self.inputs, self.units)
    }

    #[inline(always)]
    fn forward(&self, parameters: &[f32], inputs: &[f32], units: &mut Vec<f32>) {
        let rows = inputs.len() / self.inputs;
        units.resize(rows * self.units, 0.0);
        multiply(Matrix::new(inputs, rows, self.inputs), self.matrix(parameters), units);
        if !self.biases.is_empty() {
            for row in units.chunks_exact_mut(self.units) {
                add_scaled(row, 1.0, &parameters[self.biases.clone()]);
            }
        }
    }

    /// From the gradient by its units, sets its own part of `gradient`. `product` sets that by its inputs,
    /// or adds to it.
    #[inline(always)]
    fn backward(
        &self,
        parameters: &[f32],
        inputs: &[f32],
        by_units: &[f32],
        gradient: &mut [f32],
        by_inputs: &mut [f32],
        product: fn(Matrix, Matrix, &mut [f32]),
    ) {
        let rows = inputs.len() / self.inputs;
        let deltas = Matrix::new(by_units, rows, self.units);
        multiply(
            Matrix::new(inputs, rows, self.inputs).transposed(),
            deltas,
            &mut gradient[self.weights.clone()],
        );
        let biases = &mut gradient[self.biases.clone()];
        biases.fill(0.0);
        for row in by_units.chunks_exact(self.units) {
            add_scaled(biases, 1.0, row);
        }
        product(deltas, self.matrix(parameters).transposed(), by_inputs);
    }

    /// [`Self::forward`] for the one unit of an output, which is added to `outputs`.
    #[inline(always)]
    fn add_output(&self, parameters: &[f32], inputs: &[f32], outputs: &mut [f32]) {
        for (output, row) in outputs.iter_mut().zip(inputs.chunks_exact(self.inputs)) {
            *output += dot(row, &parameters[self.weights.clone()]);
        }
    }

    /// [`Self::backward`] for an output. It replaces `by_inputs`.
    #[inline(always)]
    fn backward_from_output(
        &self,
        parameters: &[f32],
        inputs: &[f32],
        by_outputs: &[f32],
        gradient: &mut [f32],
        by_inputs: &mut Vec<f32>,
    ) {
        let own = &mut gradient[self.weights.clone()];
        own.fill(0.0);
        by_inputs.resize(inputs.len(), 0.0);
        let rows = inputs.chunks_exact(self.inputs).zip(by_inputs.chunks_exact_mut(self.inputs));
        for ((row, by_row), &by_output) in rows.zip(by_outputs) {
            add_scaled(own, by_output, row);
            set_scaled(by_row, by_output, &parameters[self.weights.clone()]);
        }
    }
}

/// The sizes of the layers, and where their parameters lie.
#[derive(Clone)]
pub struct Network {
    pub fields: usize,
    pub factors: usize,
    pub has_pairs: bool,
    /// Whether `x₀` passes a ReLU first, as the first layer of a perceptron does.
    pub rectifies_inputs: bool,
    pub hidden: Vec<Layer>,
    pub output: Layer,
    /// `Vₗ` and `Uₗ`.
    pub crosses: Vec<[Layer; 2]>,
    pub cross_output: Option<Layer>,
    pub parameters: usize,
}

/// What a forward pass leaves for the backward pass, and the latter's working memory.
#[derive(Default)]
pub struct Activations {
    hidden: Vec<Vec<f32>>,
    /// For each cross layer: `xₗ Vₗ`, `xₗ Vₗ Uₗ + cₗ` and `xₗ₊₁`.
    crosses: Vec<[Vec<f32>; 3]>,
    /// `Σ_f e_f`, or the outputs for many classes.
    sums: Vec<f32>,
    deltas: [Vec<f32>; 3],
}

impl Network {
    pub fn new(
        fields: usize,
        factors: usize,
        layers: &[usize],
        (cross_layers, rank): (usize, usize),
    ) -> Self {
        let (size, mut end) = (fields * factors, 0);
        let mut layer = |inputs: usize, units: usize, has_biases: bool, gain: f64| {
            let weights = end..end + inputs * units;
            end = weights.end + if has_biases { units } else { 0 };
            Layer { inputs, units, biases: weights.end..end, weights, gain }
        };
        let inputs = std::iter::once(&size).chain(layers);
        let hidden =
            inputs.zip(layers).map(|(&inputs, &units)| layer(inputs, units, true, RELU_GAIN)).collect();
        let output = layer(*layers.last().unwrap_or(&size), 1, false, OUTPUT_GAIN);
        let cross = |_| [layer(size, rank, false, LINEAR_GAIN), layer(rank, size, true, LINEAR_GAIN)];
        let crosses = (0..cross_layers).map(cross).collect();
        let cross_output = (cross_layers > 0).then(|| layer(size, 1, false, OUTPUT_GAIN));
        let (has_pairs, rectifies_inputs) = (false, false);
        Self {
            fields,
            factors,
            has_pairs,
            rectifies_inputs,
            hidden,
            output,
            crosses,
            cross_output,
            parameters: end,
        }
    }

    /// For a network without cross layers: gives it an output and a bias for each of many classes.
    pub fn with_classes(self, classes: usize) -> Self {
        let weights = self.output.weights.start..self.output.weights.start + self.output.inputs * classes;
        let parameters = weights.end + classes;
        let output = Layer { units: classes, biases: weights.end..parameters, weights, ..self.output };
        Self { output, parameters, ..self }
    }

    fn layers(&self) -> impl Iterator<Item = &Layer> {
        self.hidden.iter().chain([&self.output]).chain(self.crosses.as_flattened()).chain(&self.cross_output)
    }

    /// About the most numbers that [`Activations`] holds for a row.
    pub fn activations(&self) -> usize {
        self.layers().map(|layer| 3 * layer.units).sum::<usize>() + 2 * self.fields * self.factors
    }

    pub fn random_parameters(&self, random: &mut Random) -> Vec<f32> {
        let mut parameters = vec![0.0; self.parameters];
        for layer in self.layers() {
            let bound = (layer.gain / layer.inputs as f64).sqrt();
            parameters[layer.weights.clone()].fill_with(|| (bound * random.signed()) as f32);
        }
        parameters
    }

    /// Sets an output for each row of `inputs`.
    pub fn forward(
        &self,
        parameters: &[f32],
        inputs: &mut [f32],
        dropout: Dropout,
        kept: &mut Activations,
        outputs: &mut [f32],
    ) {
        forward(self, parameters, inputs, dropout, kept, outputs);
    }

    /// After [`Self::forward`], takes a function's gradient by the outputs. Sets its gradient by the
    /// parameters and by the inputs.
    pub fn backward(
        &self,
        parameters: &[f32],
        inputs: &[f32],
        dropout: Dropout,
        kept: &mut Activations,
        by_outputs: &[f32],
        gradients: (&mut [f32], &mut Vec<f32>),
    ) {
        backward(self, parameters, inputs, dropout, kept, by_outputs, gradients);
    }
}

/// NaN stays NaN, so that an overflow shows.
#[inline(always)]
fn rectify(units: &mut [f32]) {
    for unit in units {
        *unit = if *unit < 0.0 { 0.0 } else { *unit };
    }
}

#[inline(always)]
fn rectify_backward(units: &[f32], gain: f32, by_units: &mut [f32]) {
    for (gradient, &unit) in by_units.iter_mut().zip(units) {
        *gradient = if unit > 0.0 { gain * *gradient } else { 0.0 };
    }
}

/// Returns `Σ_f<g ⟨e_f, e_g⟩`, and sets `sum` to `Σ_f e_f`.
#[inline(always)]
fn pairs(row: &[f32], factors: usize, sum: &mut [f32]) -> f32 {
    let sum = &mut sum[..factors];
    sum.fill(0.0);
    for field in row.chunks_exact(factors) {
        add_scaled(sum, 1.0, field);
    }
    0.5 * (dot(sum, sum) - dot(row, row))
}

#[inline(always)]
fn pairs_backward(row: &[f32], factors: usize, sum: &[f32], by_output: f32, by_row: &mut [f32]) {
    for (field, by_field) in row.chunks_exact(factors).zip(by_row.chunks_exact_mut(factors)) {
        add_scaled(by_field, by_output, sum);
        add_scaled(by_field, -by_output, field);
    }
}

#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
fn forward(
    network: &Network,
    parameters: &[f32],
    inputs: &mut [f32],
    dropout: Dropout,
    kept: &mut Activations,
    outputs: &mut [f32],
) {
    let (factors, size) = (network.factors, network.fields * network.factors);
    if network.rectifies_inputs {
        rectify(inputs);
    }
    let inputs = &*inputs;
    outputs.fill(0.0);
    if network.has_pairs {
        kept.sums.resize(outputs.len() * factors, 0.0);
        let rows = inputs.chunks_exact(size).zip(kept.sums.chunks_exact_mut(factors));
        for ((row, sum), output) in rows.zip(&mut *outputs) {
            *output = with_width!(factors => pairs(row, factors, sum));
        }
    }

    kept.hidden.resize_with(network.hidden.len(), Vec::new);
    let mut below = inputs;
    for (depth, (layer, units)) in network.hidden.iter().zip(&mut kept.hidden).enumerate() {
        layer.forward(parameters, below, units);
        rectify(units);
        dropout.branch(depth).apply(units);
        below = units;
    }
    if network.output.units > 1 {
        network.output.forward(parameters, below, &mut kept.sums);
        return outputs.copy_from_slice(&kept.sums);
    }
    network.output.add_output(parameters, below, outputs);

    kept.crosses.resize_with(network.crosses.len(), Default::default);
    let mut below = inputs;
    for ([down, up], [narrow, wide, crossed]) in network.crosses.iter().zip(&mut kept.crosses) {
        down.forward(parameters, below, narrow);
        up.forward(parameters, narrow, wide);
        crossed.resize(inputs.len(), 0.0);
        for (((crossed, input), wide), below) in crossed.iter_mut().zip(inputs).zip(&*wide).zip(below) {
            *crossed = input * wide + below;
        }
        below = crossed;
    }
    if let Some(output) = &network.cross_output {
        output.add_output(parameters, below, outputs);
    }
}

#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
fn backward(
    network: &Network,
    parameters: &[f32],
    inputs: &[f32],
    dropout: Dropout,
    kept: &mut Activations,
    by_outputs: &[f32],
    gradients: (&mut [f32], &mut Vec<f32>),
) {
    let (factors, size) = (network.factors, network.fields * network.factors);
    let ((gradient, by_inputs), [upper, lower, by_narrow]) = (gradients, &mut kept.deltas);

    let top = kept.hidden.last().map_or(inputs, |units| units);
    let by_top = if network.hidden.is_empty() { &mut *by_inputs } else { &mut *upper };
    if network.output.units > 1 {
        by_top.resize(top.len(), 0.0);
        network.output.backward(parameters, top, by_outputs, gradient, by_top, multiply);
    } else {
        network.output.backward_from_output(parameters, top, by_outputs, gradient, by_top);
    }
    for (depth, layer) in network.hidden.iter().enumerate().rev() {
        rectify_backward(&kept.hidden[depth], dropout.gain(), upper);
        let (below, by_below) =
            if depth == 0 { (inputs, &mut *by_inputs) } else { (&kept.hidden[depth - 1][..], &mut *lower) };
        by_below.resize(below.len(), 0.0);
        layer.backward(parameters, below, upper, gradient, by_below, multiply);
        if depth > 0 {
            std::mem::swap(upper, lower);
        }
    }

    if let (Some(output), Some([.., top])) = (&network.cross_output, kept.crosses.last()) {
        let (by_crossed, by_wide) = (upper, lower);
        output.backward_from_output(parameters, top, by_outputs, gradient, by_crossed);
        by_wide.resize(inputs.len(), 0.0);
        for (depth, [down, up]) in network.crosses.iter().enumerate().rev() {
            let [narrow, wide, _] = &kept.crosses[depth];
            let factors_of_product =
                by_wide.iter_mut().zip(by_inputs.iter_mut()).zip(inputs.iter().zip(wide));
            for (((by_wide, by_input), (input, wide)), by_crossed) in factors_of_product.zip(&*by_crossed) {
                *by_wide = by_crossed * input;
                *by_input += by_crossed * wide;
            }
            by_narrow.resize(narrow.len(), 0.0);
            up.backward(parameters, narrow, by_wide, gradient, by_narrow, multiply);
            let below = if depth == 0 { inputs } else { &kept.crosses[depth - 1][2] };
            down.backward(parameters, below, by_narrow, gradient, by_crossed, add_product);
        }
        add_scaled(by_inputs, 1.0, by_crossed);
    }

    if network.has_pairs {
        let rows = inputs.chunks_exact(size).zip(by_inputs.chunks_exact_mut(size));
        for (((row, by_row), sum), &by_output) in rows.zip(kept.sums.chunks_exact(factors)).zip(by_outputs) {
            with_width!(factors => pairs_backward(row, factors, sum, by_output, by_row));
        }
    }
    if network.rectifies_inputs {
        rectify_backward(inputs, 1.0, by_inputs);
    }
}
