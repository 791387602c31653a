//! What stays fixed while a model is trained, and the numbers that change.

use rayon::prelude::*;

use super::field_pairs::{FieldPairs, Pairs};
use super::kernels::combine;
use super::network::Network;
use crate::learner::Task;
use crate::rows::Row;

/// The position of a feature that has no embedding.
pub const NO_EMBEDDING: u32 = u32::MAX;
/// The numbers that one thread takes in a sweep over a table: 256 kB, which hides the cost of a task.
const SWEEP_NUMBERS: usize = 1 << 16;

/// What turns a row's pooled embeddings into one number.
#[derive(Clone)]
pub enum Head {
    /// A factorization machine: all features are pooled together, and every pair interacts.
    Pairs {
        width: usize,
    },
    FieldPairs(FieldPairs),
    Network(Network),
}

impl Head {
    /// The same, or its first half; see [`super::field_pairs`].
    pub fn for_training(self) -> Self {
        if let Self::FieldPairs(pairs) = self { Self::FieldPairs(pairs.for_training()) } else { self }
    }

    /// If this is a first half, the second.
    pub fn second_half(&self) -> Option<FieldPairs> {
        match self {
            Self::FieldPairs(first) if first.pairs == Pairs::Within => Some(first.with(Pairs::Across)),
            _ => None,
        }
    }

    /// How many tables of [`Self::width`] the model has. They follow one another.
    pub fn tables(&self) -> usize {
        1 + usize::from(self.second_half().is_some())
    }

    /// A second half leaves the linear part to the first.
    pub fn has_linear_part(&self) -> bool {
        !matches!(self, Self::FieldPairs(FieldPairs { pairs: Pairs::Across, .. }))
    }

    pub fn fields(&self) -> usize {
        match self {
            Self::Pairs { .. } => 1,
            Self::FieldPairs(pairs) => pairs.fields,
            Self::Network(network) => network.fields,
        }
    }

    /// The length of an embedding.
    pub fn width(&self) -> usize {
        match self {
            Self::Pairs { width } => *width,
            Self::FieldPairs(pairs) => pairs.width(),
            Self::Network(network) => network.factors,
        }
    }

    /// The numbers in a row's pooled embeddings.
    pub fn pooled(&self) -> usize {
        self.fields() * self.width()
    }

    /// The numbers that it gives for a row: one, or one for each of many classes.
    pub fn outputs(&self) -> usize {
        if let Self::Network(network) = self { network.output.units } else { 1 }
    }

    pub fn dense_parameters(&self) -> usize {
        if let Self::Network(network) = self { network.parameters } else { 0 }
    }
}

/// How a slot enters the model.
#[derive(Clone, Copy)]
pub struct Feature {
    /// Its linear weight before training.
    pub start: f64,
    /// What its value is multiplied by for everything that is trained.
    pub scale: f64,
    /// Its row of the embeddings. These rise with the slots.
    pub position: u32,
    pub field: u32,
}

pub struct Problem {
    pub head: Head,
    /// By slot. The intercept is an entry of every row, with the value 1.
    pub features: Vec<Feature>,
    /// What is subtracted from the values of the slots from 1 on, whether or not a row has them.
    pub centers: Vec<f64>,
    /// A scaled value is clipped to this size before it multiplies its embedding.
    pub max_value: f32,
    pub task: Task,
    /// A label is fitted as its distance from the first of these, in units of the second.
    pub label_scale: (f64, f64),
    /// The margin is the linear part plus this times the head's output.
    pub output_scale: f64,
    /// Weights are divided by it, so that their unit does not change the steps.
    pub mean_weight: f64,
}

impl Problem {
    /// The features that have embeddings.
    pub fn embedded(&self) -> usize {
        self.features.iter().filter(|feature| feature.position != NO_EMBEDDING).count()
    }

    /// If the head is a first half, the problem of the second, whose positions follow these.
    pub fn second_half(&self) -> Option<Self> {
        let (head, offset) = (Head::FieldPairs(self.head.second_half()?), self.embedded() as u32);
        let moved =
            |feature: &Feature| Feature { position: feature.position.saturating_add(offset), ..*feature };
        Some(Self {
            head,
            features: self.features.iter().map(moved).collect(),
            centers: self.centers.clone(),
            ..*self
        })
    }

    /// For many classes it is 1, since a row's margin is then the log odds of its own class.
    #[inline(always)]
    pub fn target(&self, row: &Row) -> f64 {
        if self.task == Task::Multiclass {
            1.0
        } else {
            (row.label - self.label_scale.0) / self.label_scale.1
        }
    }
}

#[derive(Clone, Default)]
pub struct Iterate {
    /// By slot, what training has added to the linear weight, for the scaled value.
    pub weights: Vec<f32>,
    pub embeddings: Vec<f32>,
    pub dense: Vec<f32>,
}

impl Iterate {
    /// Moves this share of the way to another iterate.
    pub fn move_toward(&mut self, other: &Self, share: f32) {
        let parts = [
            (&mut self.weights, &other.weights),
            (&mut self.embeddings, &other.embeddings),
            (&mut self.dense, &other.dense),
        ];
        for (ours, theirs) in parts {
            let pieces = ours.par_chunks_mut(SWEEP_NUMBERS).zip(theirs.par_chunks(SWEEP_NUMBERS));
            pieces.for_each(|(ours, theirs)| combine(ours, 1.0 - share, share, theirs));
        }
    }

    pub fn bytes(&self) -> usize {
        size_of::<f32>() * (self.weights.len() + self.embeddings.len() + self.dense.len())
    }

    /// Unlike `clone_from`, it never allocates.
    pub fn copy_from(&mut self, other: &Self) {
        self.weights.copy_from_slice(&other.weights);
        self.embeddings.copy_from_slice(&other.embeddings);
        self.dense.copy_from_slice(&other.dense);
    }
}
