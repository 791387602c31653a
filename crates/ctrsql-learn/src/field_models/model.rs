//! A fitted field-aware factorization machine, DeepFM or DCN, and how it scores a row.

use multiversion::multiversion;
use serde::{Deserialize, Serialize};

use crate::embedding::{Activations, Dropout, FieldPairs, Head, Network, add_scaled, norms};
use crate::linear::Weights;
use crate::rows::Row;
use crate::scratch::Scratch;

/// A scaled value is clipped to this size before it multiplies its embedding, so that an outlier cannot
/// swamp a row.
pub const MAX_VALUE: f32 = 5.0;
pub const MAX_FACTORS: usize = 256;
pub const MAX_LAYERS: usize = 8;
pub const MAX_UNITS: usize = 4096;
/// The most numbers in a row's pooled embeddings, which every row costs in time and scoring in memory.
pub const MAX_POOLED: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Ffm,
    DeepFm,
    Dcn,
}

/// The sizes of a model. Those that its kind has no use for are empty or 0.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Architecture {
    pub kind: Kind,
    pub fields: usize,
    pub factors: usize,
    pub layers: Vec<usize>,
    pub cross_layers: usize,
    pub cross_rank: usize,
}

impl Architecture {
    /// `None` if a size is past its limit.
    pub(crate) fn head(&self) -> Option<Head> {
        let &Self { kind, fields, factors, ref layers, cross_layers, cross_rank } = self;
        let is_size = |units: &usize| (1..=MAX_UNITS).contains(units);
        let is_sound = (1..=MAX_FACTORS).contains(&factors)
            && (1..=MAX_POOLED / factors).contains(&fields)
            && layers.len().max(cross_layers) <= MAX_LAYERS
            && layers.iter().all(is_size)
            && (cross_layers == 0 || is_size(&cross_rank));
        let head = is_sound.then(|| match kind {
            Kind::Ffm => Head::FieldPairs(FieldPairs::new(fields, factors)),
            Kind::DeepFm => {
                Head::Network(Network { has_pairs: true, ..Network::new(fields, factors, layers, (0, 0)) })
            }
            Kind::Dcn => Head::Network(Network::new(fields, factors, layers, (cross_layers, cross_rank))),
        });
        head.filter(|head| head.pooled() <= MAX_POOLED)
    }
}

/// The numbers of a fitted model, as they are stored.
pub struct FieldParameters {
    pub architecture: Architecture,
    pub weights: Weights,
    /// The features that have embeddings.
    pub features: Vec<u32>,
    /// Each one's field.
    pub fields: Vec<u32>,
    /// What each one's value is multiplied by before it multiplies its embedding.
    pub scales: Vec<f64>,
    pub embeddings: Vec<f32>,
    /// The layers' parameters.
    pub dense: Vec<f32>,
    /// What the term of the embeddings is multiplied by.
    pub output_scale: f64,
}

/// Parameters whose sizes are known to agree.
pub struct FieldModel {
    parameters: FieldParameters,
    pub(crate) head: Head,
}

/// Working memory for scoring.
#[derive(Default)]
pub struct FieldScratch {
    pooled: Vec<f32>,
    gradient: Vec<f32>,
    activations: Activations,
}

impl FieldModel {
    /// `None` if the sizes do not agree, or are past the limits.
    pub fn new(parameters: FieldParameters) -> Option<Self> {
        let (head, count) = (parameters.architecture.head()?, parameters.features.len());
        let agree = [parameters.fields.len(), parameters.scales.len()] == [count; 2]
            && parameters.fields.iter().all(|&field| (field as usize) < head.fields())
            && parameters.embeddings.len() == count * head.width()
            && parameters.dense.len() == head.dense_parameters();
        agree.then_some(Self { parameters, head })
    }

    pub fn parameters(&self) -> &FieldParameters {
        &self.parameters
    }

    pub fn is_sound(&self) -> bool {
        let FieldParameters { scales, embeddings, dense, output_scale, .. } = &self.parameters;
        scales.iter().chain([output_scale]).all(|scale| scale.is_finite())
            && embeddings.iter().chain(dense).all(|number| number.is_finite())
    }

    /// The Euclidean norm of each feature's weight and embedding together.
    pub fn importances(&self) -> Vec<(u32, f64)> {
        let FieldParameters { weights, features, scales, embeddings, .. } = &self.parameters;
        norms(weights, features, scales, embeddings)
    }

    /// A feature's embedding, where its field starts among the pooled numbers, and its scaled value.
    #[inline(always)]
    pub(crate) fn input(&self, position: usize, value: f64) -> Option<(&[f32], usize, f32)> {
        let (FieldParameters { fields, scales, embeddings, .. }, width) =
            (&self.parameters, self.head.width());
        let value = ((value * scales.get(position)?) as f32).clamp(-MAX_VALUE, MAX_VALUE);
        Some((&embeddings[position * width..][..width], fields[position] as usize * width, value))
    }

    /// The term of the embeddings.
    pub fn interactions(
        &self,
        row: &Row,
        position_of: impl Fn(usize) -> usize,
        scratch: &mut Scratch,
    ) -> f64 {
        scratch.inputs.clear();
        row.for_each(|index, value| scratch.inputs.push((position_of(index), value)));
        self.parameters.output_scale * f64::from(output(self, &scratch.inputs, &mut scratch.fields))
    }

    /// `inputs` are positions and values.
    #[inline(always)]
    pub(crate) fn pool(&self, inputs: &[(usize, f64)], pooled: &mut Vec<f32>) {
        pooled.clear();
        pooled.resize(self.head.pooled(), 0.0);
        for &(position, value) in inputs {
            if let Some((embedding, start, value)) = self.input(position, value) {
                add_scaled(&mut pooled[start..][..embedding.len()], value, embedding);
            }
        }
    }
}

#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
fn output(model: &FieldModel, inputs: &[(usize, f64)], scratch: &mut FieldScratch) -> f32 {
    let FieldScratch { pooled, gradient, activations } = scratch;
    model.pool(inputs, pooled);
    match &model.head {
        Head::FieldPairs(pairs) => {
            // The last row may have been another model's.
            gradient.clear();
            gradient.resize(pooled.len(), 0.0);
            pairs.forward(pooled, gradient)
        }
        Head::Network(network) => {
            let mut output = [0.0];
            network.forward(&model.parameters.dense, pooled, Dropout::default(), activations, &mut output);
            output[0]
        }
        Head::Pairs { .. } => unreachable!("no architecture has this head"),
    }
}
