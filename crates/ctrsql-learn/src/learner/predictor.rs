//! The parameters of any fitted model, and how they score a row.

use std::sync::Arc;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::task::Inputs;
use crate::classes::{ClassModel, ClassScores};
use crate::field_models::FieldModel;
use crate::fm::Factorization;
use crate::linear::Weights;
use crate::link::sigmoid;
use crate::mlp::Network;
use crate::naive_bayes::NaiveBayesModel;
use crate::prefetch::prefetch_each;
use crate::rows::Row;
use crate::scratch::Scratch;
use crate::trees::Ensemble;

/// What a model's sum stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Output {
    /// The log odds of a click.
    Logistic,
    Probability,
    Margin,
    Value,
}

impl Output {
    #[inline]
    pub fn prediction(self, sum: f64) -> f64 {
        match self {
            Self::Logistic => sigmoid(sum),
            Self::Probability => sum.clamp(0.0, 1.0),
            Self::Margin | Self::Value => sum,
        }
    }
}

/// A fitted model, of any kind.
pub enum Parameters {
    Linear(Arc<Weights>),
    NaiveBayes(NaiveBayesModel),
    Factors(Factorization),
    Trees(Ensemble),
    Network(Network),
    Fields(Box<FieldModel>),
    /// It has no one sum: see [`Predictor::class_scores`].
    Classes(Box<ClassModel>),
}

impl Parameters {
    pub fn weights(&self) -> Option<&Weights> {
        match self {
            Self::Linear(weights) => Some(weights),
            Self::NaiveBayes(NaiveBayesModel { weights, .. })
            | Self::Factors(Factorization { weights, .. }) => Some(weights),
            Self::Fields(model) => Some(&model.parameters().weights),
            Self::Trees(_) | Self::Network(_) | Self::Classes(_) => None,
        }
    }

    /// How many linear weights it lists, if it has such.
    pub fn nonzero_weights(&self) -> Option<usize> {
        match self {
            Self::Classes(model) => model.nonzero_weights(),
            _ => self.weights().map(|weights| weights.indices.len()),
        }
    }

    /// Its trees: none, one ensemble, or one for each class.
    pub fn ensembles(&self) -> Vec<&Ensemble> {
        match self {
            Self::Trees(ensemble) => vec![ensemble],
            Self::Classes(model) => match &model.scores {
                ClassScores::Forest(forest) => vec![&forest.ensemble],
                _ => model.parts().iter().flat_map(|part| part.parameters.ensembles()).collect(),
            },
            _ => Vec::new(),
        }
    }

    /// The weight of a feature that [`Self::weights`] lacks.
    pub fn unlisted_weight(&self) -> f64 {
        if let Self::NaiveBayes(model) = self { model.unseen } else { 0.0 }
    }

    /// The index of each feature that the model knows by its position in this list.
    pub fn features(&self) -> &[u32] {
        match self {
            Self::Linear(_) | Self::NaiveBayes(_) => &[],
            Self::Factors(Factorization { features, .. })
            | Self::Trees(Ensemble { features, .. })
            | Self::Network(Network { features, .. }) => features,
            Self::Fields(model) => &model.parameters().features,
            Self::Classes(model) => model.features(),
        }
    }

    /// The indices that have a weight or a position, rising.
    pub fn known_features(&self) -> Vec<u32> {
        let weighted = self.weights().map_or(&[][..], |weights| &weights.indices);
        let mut indices = [weighted, self.features()].concat();
        indices.sort_unstable();
        indices.dedup();
        indices
    }

    pub fn inputs(&self) -> Inputs {
        match self {
            Self::NaiveBayes(_) => Inputs::NonNegative,
            Self::Trees(_) => Inputs::FiniteOrMissing,
            Self::Classes(model) => model.inputs(),
            _ => Inputs::Finite,
        }
    }

    /// About the memory that a model of one sum takes.
    pub(crate) fn bytes(&self) -> usize {
        let own = match self {
            Self::Factors(model) => size_of_val(&*model.factors),
            Self::Trees(ensemble) => ensemble.trees.iter().map(|tree| size_of_val(&**tree)).sum(),
            Self::Network(network) => network.layers.iter().map(|layer| size_of_val(&**layer)).sum(),
            Self::Fields(model) => size_of_val(&*model.parameters().embeddings),
            _ => 0,
        };
        own + 12 * (self.features().len() + self.weights().map_or(0, |weights| weights.indices.len()))
    }

    /// Whether every number is finite and the parts fit together, so that scoring cannot panic or loop.
    pub fn is_sound(&self) -> bool {
        self.weights().is_none_or(Weights::is_sound)
            && match self {
                Self::Linear(_) => true,
                Self::NaiveBayes(model) => model.unseen.is_finite(),
                Self::Factors(factorization) => factorization.is_sound(),
                Self::Trees(ensemble) => ensemble.is_sound(),
                Self::Network(network) => network.is_sound(),
                Self::Fields(model) => model.is_sound(),
                Self::Classes(model) => model.is_sound(),
            }
    }

    /// Each feature's importance, by index: its total gain in trees, or else the norm of its weights.
    pub fn importances(&self) -> Vec<(u32, f64)> {
        match self {
            Self::Factors(factorization) => factorization.importances(),
            Self::Trees(ensemble) => ensemble.gains(),
            Self::Network(network) => network.importances(),
            Self::Fields(model) => model.importances(),
            Self::Classes(model) => model.importances(),
            Self::Linear(_) | Self::NaiveBayes(_) => {
                let entries = self.weights().into_iter().flat_map(Weights::entries);
                entries.map(|(index, weight)| (index, weight.abs())).collect()
            }
        }
    }
}

/// A table with more than this many cells for each entry is replaced by a hash map.
const MAX_CELLS_PER_ENTRY: usize = 16;

/// A map from vector indices to weights or positions.
enum Lookup<T> {
    Table(Vec<T>),
    /// For few features among many buckets, so that 10,000 small models stay small.
    Map(HashMap<u32, T>),
}

impl<T: Copy> Lookup<T> {
    fn new(entries: impl Iterator<Item = (u32, T)> + Clone, absent: T) -> Self {
        let size = entries.clone().map(|entry| entry.0 as usize + 1).max().unwrap_or(0);
        if size > MAX_CELLS_PER_ENTRY * entries.clone().count() {
            return Self::Map(entries.collect());
        }
        let mut table = vec![absent; size];
        entries.for_each(|(index, value)| table[index as usize] = value);
        Self::Table(table)
    }

    #[inline(always)]
    fn get(&self, index: usize, absent: T) -> T {
        match self {
            Self::Table(table) if index < table.len() => table[index],
            Self::Table(_) => absent,
            Self::Map(map) => map.get(&(index as u32)).copied().unwrap_or(absent),
        }
    }
}

/// Parameters that have passed [`Parameters::is_sound`], indexed for scoring.
pub struct Predictor {
    pub parameters: Parameters,
    pub output: Output,
    weights: Lookup<f64>,
    positions: Lookup<u32>,
}

impl Predictor {
    pub fn new(parameters: Parameters, output: Output) -> Self {
        let weights = Lookup::new(
            parameters.weights().unwrap_or(&Weights::default()).entries(),
            parameters.unlisted_weight(),
        );
        let positions = Lookup::new(parameters.features().iter().copied().zip(0..), u32::MAX);
        Self { parameters, output, weights, positions }
    }

    /// Prefetches the weights of a row that is about to be scored.
    #[inline]
    pub fn prefetch(&self, indices: &[u32]) {
        if let Lookup::Table(table) = &self.weights {
            prefetch_each(table, indices);
        }
    }

    /// The model's sum for a row, which [`Output::prediction`] turns into its answer. NaN for many classes.
    #[inline]
    pub fn sum(&self, row: &Row, scratch: &mut Scratch) -> f64 {
        let position_of = |index: usize| self.position(index);
        match &self.parameters {
            Parameters::Linear(weights) => weights.intercept + self.weighted(row),
            Parameters::NaiveBayes(model) => model.sum(row, |index| self.weights.get(index, model.unseen)),
            Parameters::Factors(model) => {
                model.weights.intercept + self.weighted(row) + model.pairs(row, position_of, scratch)
            }
            Parameters::Trees(ensemble) => ensemble.sum(row, position_of, scratch),
            Parameters::Network(network) => network.sum(row, position_of, scratch),
            Parameters::Fields(model) => {
                model.parameters().weights.intercept
                    + self.weighted(row)
                    + model.interactions(row, position_of, scratch)
            }
            Parameters::Classes(_) => f64::NAN,
        }
    }

    /// `None` unless it is a model of many classes.
    pub fn classes(&self) -> Option<&ClassModel> {
        if let Parameters::Classes(model) = &self.parameters { Some(model) } else { None }
    }

    /// For a model of many classes, sets `scores` to a score for each.
    #[inline]
    pub fn class_scores(&self, row: &Row, scratch: &mut Scratch, scores: &mut Vec<f64>) {
        if let Some(model) = self.classes() {
            scores.resize(model.names.len(), 0.0);
            model.score(row, |index| self.position(index), scratch, scores);
        }
    }

    /// A feature's position in [`Parameters::features`], or a number past the end.
    #[inline(always)]
    pub(crate) fn position(&self, index: usize) -> usize {
        self.positions.get(index, u32::MAX) as usize
    }

    /// A feature's linear weight.
    pub(crate) fn weight(&self, index: usize) -> f64 {
        self.weights.get(index, self.parameters.unlisted_weight())
    }

    #[inline(always)]
    fn weighted(&self, row: &Row) -> f64 {
        match &self.weights {
            Lookup::Table(table) => row.dot(|index| table.get(index).copied().unwrap_or(0.0)),
            map => row.dot(|index| map.get(index, 0.0)),
        }
    }
}
