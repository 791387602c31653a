//! The model that is to be trained: its options and their defaults, which features get embeddings, and its memory.

use serde::Serialize;

use super::baseline::Baseline;
use super::descent::Batching;
use super::kernels::dot;
use super::problem::{Feature, Head, NO_EMBEDDING, Problem};
use crate::dataset::Dataset;
use crate::learner::{Predictor, Stopping, Task};
use crate::linear::Weights;
use crate::order::visit_rows;
use crate::{Error, Lease, Result};

/// A feature with no value above this is not scaled, since the scale's square could overflow.
const MIN_SCALED_VALUE: f64 = 1e-100;
/// By default a feature needs this many rows for an embedding, since one row can only be memorised...
const LEAST_DEFAULT_MIN_COUNT: u64 = 2;
/// ...or as many more as keep the embeddings within this many numbers: 64 MB.
const MAX_DEFAULT_NUMBERS: usize = 1 << 24;
/// The default learning rate is this over the root of a row's entries, since all of them move its margin at once.
const ROW_LEARNING_RATE: f64 = 0.6;
/// In a factorization machine an embedding meets all the others, so the rate is this over the entries themselves.
const PAIRS_LEARNING_RATE: f64 = 2.5;
/// Fewer entries than this do not raise the rate further.
const MIN_RATED_ENTRIES: f64 = 8.0;
/// Going on from trained embeddings, the rate is smaller by this factor, so that the first steps do not undo them.
const CONTINUED_RATE_RATIO: f64 = 0.25;
/// A network can amplify its embeddings, so its first penalty is larger by this factor.
const NETWORK_PENALTY_RATIO: f64 = 8.0;

/// The options that the models share. `None` leaves the choice to the learner.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Settings {
    pub l2: Option<f64>,
    pub factor_l2: Option<f64>,
    pub min_count: Option<u64>,
    pub learning_rate: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dropout: Option<f64>,
    pub batch_size: Option<usize>,
    pub max_iter: Option<usize>,
    #[serde(flatten)]
    pub stopping: Stopping,
    pub seed: u64,
}

/// An option that sets a size. Unless it is given, a model to start from decides it.
#[derive(Clone, Default, Serialize)]
#[serde(transparent)]
pub struct Size<T> {
    pub value: T,
    #[serde(skip)]
    pub is_given: bool,
}

impl<T: Clone + PartialEq + std::fmt::Debug> Size<T> {
    pub fn given(value: T) -> Self {
        Self { value, is_given: true }
    }

    pub(crate) fn agreeing_with(&self, option: &str, of_start: Option<&T>) -> Result<T> {
        match of_start {
            Some(of_start) if self.is_given && self.value != *of_start => Err(Error::Refused(format!(
                "option '{option}' is {:?}, but the model in start_from has {of_start:?}; leave the option out",
                self.value
            ))),
            _ => Ok(of_start.unwrap_or(&self.value).clone()),
        }
    }
}

/// What a feature's values are divided by.
#[derive(Clone, Copy)]
pub enum ValueScale {
    Largest,
    RootMeanSquare { clipped_at: f32 },
}

/// An earlier model to go on from. The slices are by its positions, and are empty if it is linear.
#[derive(Clone, Copy)]
pub struct Start<'a> {
    pub predictor: &'a Predictor,
    pub scales: &'a [f64],
    pub embeddings: &'a [f32],
    pub dense: &'a [f32],
    pub output_scale: f64,
}

impl Start<'_> {
    /// The position of a feature that has an embedding.
    pub(super) fn position(&self, index: u32) -> Option<usize> {
        Some(self.predictor.position(index as usize)).filter(|&position| position < self.scales.len())
    }
}

/// The model that is to be trained.
pub struct Design<'a> {
    pub head: Head,
    pub factors: usize,
    pub scale: ValueScale,
    pub start: Option<Start<'a>>,
}

/// The fitted numbers of the features that have embeddings, and of the head.
pub struct Embeddings {
    pub features: Vec<u32>,
    pub fields: Vec<u32>,
    pub scales: Vec<f64>,
    pub values: Vec<f32>,
    pub dense: Vec<f32>,
    pub output_scale: f64,
}

impl Design<'_> {
    pub(super) fn has_trained_embeddings(&self) -> bool {
        self.start.is_some_and(|start| !start.scales.is_empty())
    }

    fn numbers_per_feature(&self) -> usize {
        self.head.tables() * self.head.width()
    }

    /// The slots that get embeddings: those with rows enough, and those that had one before.
    fn embedded(&self, data: &Dataset, min_count: u64) -> impl Iterator<Item = usize> {
        let rows = (min_count as f64 / rows_per_row(data)).ceil() as u64;
        let is_known =
            |slot: usize| self.start.is_some_and(|start| start.position(data.indices[slot]).is_some());
        (1..data.slots()).filter(move |&slot| data.counts[slot] >= rows || is_known(slot))
    }

    pub(super) fn default_min_count(&self, data: &Dataset) -> u64 {
        let (mut counts, most) =
            (data.counts[1..].to_vec(), MAX_DEFAULT_NUMBERS / self.numbers_per_feature());
        if counts.len() <= most {
            return LEAST_DEFAULT_MIN_COUNT;
        }
        let first_left_out = *counts.select_nth_unstable_by(most, |a, b| b.cmp(a)).1;
        ((first_left_out as f64 * rows_per_row(data)) as u64).saturating_add(1).max(LEAST_DEFAULT_MIN_COUNT)
    }

    pub(super) fn default_learning_rate(&self, data: &Dataset) -> f64 {
        let totals = data.rows.totals();
        let entries = (totals.entries as f64 / totals.rows as f64).max(MIN_RATED_ENTRIES);
        let rate = match self.head {
            Head::Pairs { .. } => PAIRS_LEARNING_RATE / entries,
            _ => ROW_LEARNING_RATE / entries.sqrt(),
        };
        if self.has_trained_embeddings() { CONTINUED_RATE_RATIO * rate } else { rate }
    }

    /// Where the search starts. A log whose linear weights need a strong penalty is noisy, and so are its pairs.
    pub(super) fn first_factor_l2(&self, baseline: &Baseline) -> f64 {
        const BOUNDS: (f64, f64) = (0.5, 16.0);
        let ratio = if let Head::Network(_) = self.head { NETWORK_PENALTY_RATIO } else { 1.0 };
        ratio * baseline.precision.sqrt().clamp(BOUNDS.0, BOUNDS.1)
    }

    pub(super) fn reserve(&self, data: &mut Dataset, min_count: u64, batching: Batching) -> Result<Lease> {
        let embeddings = self.embedded(data, min_count).count();
        let centers =
            if self.has_trained_embeddings() { 4 * embeddings * self.numbers_per_feature() } else { 0 };
        let (what, fix) = match self.head {
            Head::Network(_) => ("the network", "lower factors or layers, or raise min_count"),
            _ => ("the model's factors", "lower factors, or raise min_count"),
        };
        let bytes = batching.training_bytes(&self.head, data, embeddings) + centers;
        data.reserve_for(what, bytes).map_err(|error| error.shrunk_by(fix))
    }

    pub(super) fn problem(&self, data: &Dataset, min_count: u64) -> Result<Problem> {
        let (totals, sizes) = (data.rows.totals(), self.value_sizes(data)?);
        let fields = data.fields.as_deref().filter(|_| self.head.fields() > 1);
        let feature = |slot: usize| Feature {
            start: 0.0,
            scale: if sizes[slot] > MIN_SCALED_VALUE { sizes[slot].recip() } else { 1.0 },
            position: NO_EMBEDDING,
            field: fields.map_or(0, |fields| fields.of_slot[slot].field),
        };
        let mut features: Vec<Feature> = (0..data.slots()).map(feature).collect();
        for (slot, position) in self.embedded(data, min_count).zip(0..) {
            features[slot].position = position;
            if let Some(start) = &self.start
                && let Some(known) = start.position(data.indices[slot])
            {
                features[slot].scale = start.scales[known];
            }
        }
        Ok(Problem {
            head: self.head.clone(),
            features,
            centers: Vec::new(),
            max_value: if let ValueScale::RootMeanSquare { clipped_at } = self.scale {
                clipped_at
            } else {
                f32::MAX
            },
            task: Task::Classification,
            label_scale: (0.0, 1.0),
            output_scale: self.start.map_or(1.0, |start| start.output_scale),
            mean_weight: totals.weight / totals.rows as f64,
        })
    }

    fn value_sizes(&self, data: &Dataset) -> Result<Vec<f64>> {
        if data.rows.is_plain() {
            return Ok(vec![1.0; data.slots()]);
        }
        if let ValueScale::RootMeanSquare { .. } = self.scale {
            return Ok(data.moments()?.iter().map(|moments| moments.scale_squared().sqrt()).collect());
        }
        let mut largest = vec![0f64; data.slots()];
        visit_rows(&data.rows, 0..data.rows.totals().rows, None, |_, row| {
            row.for_each(|slot, value| largest[slot] = largest[slot].max(value.abs()));
        })?;
        Ok(largest)
    }
}

/// How many rows one counts as. A row of weight 10 counts as 10.
fn rows_per_row(data: &Dataset) -> f64 {
    let totals = data.rows.totals();
    (totals.weight / totals.rows as f64).max(1.0)
}

/// The Euclidean norm of each feature's weight and embedding together.
pub fn norms(weights: &Weights, features: &[u32], scales: &[f64], embeddings: &[f32]) -> Vec<(u32, f64)> {
    let mut norms: foldhash::HashMap<u32, f64> = weights.entries().collect();
    let embeddings = embeddings.chunks((embeddings.len() / features.len().max(1)).max(1));
    for (&index, (embedding, scale)) in features.iter().zip(embeddings.zip(scales)) {
        let norm = norms.entry(index).or_default();
        *norm = norm.hypot(scale * f64::from(dot(embedding, embedding)).sqrt());
    }
    norms.into_iter().map(|(index, norm)| (index, norm.abs())).collect()
}
