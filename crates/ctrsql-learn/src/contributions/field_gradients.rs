//! Integrated gradients (Sundararajan, Taly and Yan, 2017) for a model on fields, from the empty row.
//!
//! With `e` the row's pooled embeddings, `H` the head, and feature `i` in field `f`,
//!
//! ```text
//! φᵢ = wᵢ xᵢ + xᵢ ⟨vᵢ, ∫₀¹ ∂H/∂e_f (t e) dt⟩,    Σᵢ φᵢ = m(x) − m(0)
//! ```
//!
//! A field-aware machine is quadratic, so the integral is half the gradient at `e`, and `φᵢ` is the exact
//! Shapley value. For a network it is taken by the midpoint rule. What that misses of `H(e) − H(0)` is shared
//! among the features in proportion to the sizes of their terms.

use crate::embedding::{Activations, Dropout, Head, add_scaled, dot};
use crate::field_models::FieldModel;
use crate::rows::Row;

/// The points on the path. The paper suggests 20 to 300.
const POINTS: usize = 32;

pub struct FieldGradients<'a> {
    model: &'a FieldModel,
    /// `H(0)`.
    empty_output: f32,
    inputs: Vec<(usize, f64)>,
    pooled: Vec<f32>,
    integral: Vec<f32>,
    terms: Vec<f64>,
    path: Vec<f32>,
    by_path: Vec<f32>,
    by_dense: Vec<f32>,
    activations: Activations,
}

impl<'a> FieldGradients<'a> {
    pub fn new(model: &'a FieldModel) -> Self {
        let mut this = Self {
            model,
            empty_output: 0.0,
            inputs: Vec::new(),
            pooled: vec![0.0; model.head.pooled()],
            integral: vec![0.0; model.head.pooled()],
            terms: Vec::new(),
            path: Vec::new(),
            by_path: Vec::new(),
            by_dense: vec![0.0; model.head.dense_parameters()],
            activations: Activations::default(),
        };
        this.empty_output = this.integrate();
        this
    }

    /// Sets the integral for the pooled embeddings, and returns the head's output for them.
    fn integrate(&mut self) -> f32 {
        let (dense, none) = (&self.model.parameters().dense, Dropout::default());
        match &self.model.head {
            Head::FieldPairs(pairs) => {
                let output = pairs.forward(&self.pooled, &mut self.integral);
                self.integral.iter_mut().for_each(|gradient| *gradient *= 0.5);
                output
            }
            Head::Network(network) => {
                // The end of the path comes last, for its output alone.
                let (mut outputs, mut shares) = ([0.0; POINTS + 1], [1.0 / POINTS as f32; POINTS + 1]);
                shares[POINTS] = 0.0;
                self.path.clear();
                for point in 0..=POINTS {
                    let t = ((point as f32 + 0.5) / POINTS as f32).min(1.0);
                    self.path.extend(self.pooled.iter().map(|number| t * number));
                }
                network.forward(dense, &mut self.path, none, &mut self.activations, &mut outputs);
                let gradients = (&mut self.by_dense[..], &mut self.by_path);
                network.backward(dense, &self.path, none, &mut self.activations, &shares, gradients);
                self.integral.fill(0.0);
                for gradient in self.by_path.chunks_exact(self.pooled.len()) {
                    add_scaled(&mut self.integral, 1.0, gradient);
                }
                outputs[POINTS]
            }
            Head::Pairs { .. } => unreachable!("no architecture has this head"),
        }
    }

    /// Adds its embedding's term to each of `contributions`, which has one for each of the row's entries.
    /// Returns the baseline.
    pub fn add_terms(
        &mut self,
        row: &Row,
        position_of: impl Fn(usize) -> usize,
        contributions: &mut [(u32, f64)],
    ) -> f64 {
        let (model, parameters) = (self.model, self.model.parameters());
        self.inputs.clear();
        row.for_each(|index, value| self.inputs.push((position_of(index), value)));
        model.pool(&self.inputs, &mut self.pooled);
        let change = f64::from(self.integrate()) - f64::from(self.empty_output);
        self.terms.clear();
        self.terms.extend(self.inputs.iter().map(|&(position, value)| {
            let term = |(embedding, start, value): (&[f32], usize, f32)| {
                value * dot(embedding, &self.integral[start..])
            };
            f64::from(model.input(position, value).map_or(0.0, term))
        }));
        let size: f64 = self.terms.iter().map(|term| term.abs()).sum();
        let missed = if size > 0.0 { (change - self.terms.iter().sum::<f64>()) / size } else { 0.0 };
        for (contribution, term) in contributions.iter_mut().zip(&self.terms) {
            contribution.1 += parameters.output_scale * (term + missed * term.abs());
        }
        parameters.weights.intercept + parameters.output_scale * f64::from(self.empty_output)
    }
}
