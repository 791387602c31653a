//! A linear score for each class: the model of softmax regression and of naive Bayes.

use std::sync::Arc;

use rayon::prelude::*;

use crate::dataset::{Dataset, INTERCEPT};
use crate::learner::Parameters;
use crate::linear::Weights;
use crate::naive_bayes::NaiveBayesModel;
use crate::rows::Row;

/// How naive Bayes reads a row.
pub struct Counting {
    /// Each class's weight for a feature that no training row had.
    pub unseen: Vec<f64>,
    /// Whether any value above 0 counts as 1.
    pub is_binary: bool,
}

pub struct ClassWeights {
    pub intercepts: Vec<f64>,
    /// Rising.
    pub features: Vec<u32>,
    /// For each feature in turn, each class's weight.
    pub values: Vec<f64>,
    pub counting: Option<Counting>,
}

impl ClassWeights {
    /// From `width` numbers for each slot of `data`, of which the first `classes` count.
    pub(crate) fn of_slots(data: &Dataset, weights: &[f64], width: usize, classes: usize) -> Self {
        let of_slot = |slot: usize| &weights[slot * width..][..classes];
        let is_used = |&slot: &usize| of_slot(slot).iter().any(|&weight| weight != 0.0);
        let mut slots: Vec<usize> = (1..data.slots()).filter(is_used).collect();
        slots.par_sort_unstable_by_key(|&slot| data.indices[slot]);
        let mut values = Vec::with_capacity(slots.len() * classes);
        slots.iter().for_each(|&slot| values.extend_from_slice(of_slot(slot)));
        Self {
            intercepts: of_slot(INTERCEPT).to_vec(),
            features: slots.iter().map(|&slot| data.indices[slot]).collect(),
            values,
            counting: None,
        }
    }

    pub(super) fn is_sound(&self, classes: usize) -> bool {
        let unseen = self.counting.as_ref().map_or(&self.intercepts, |counting| &counting.unseen);
        self.intercepts.len() == classes
            && unseen.len() == classes
            && self.values.len() == self.features.len() * classes
            && self.features.is_sorted()
            && self.values.iter().chain(&self.intercepts).chain(unseen).all(|weight| weight.is_finite())
    }

    #[inline]
    pub(crate) fn score(&self, row: &Row, position_of: impl Fn(usize) -> usize, scores: &mut [f64]) {
        let classes = self.intercepts.len();
        let (unseen, is_binary) = match &self.counting {
            Some(Counting { unseen, is_binary }) => (&unseen[..], *is_binary),
            None => (&[][..], false),
        };
        scores.copy_from_slice(&self.intercepts);
        row.for_each(|index, value| {
            let weights = match position_of(index) {
                position if position < self.features.len() => &self.values[position * classes..][..classes],
                _ => unseen,
            };
            let value = if is_binary { f64::from(value > 0.0) } else { value };
            scores.iter_mut().zip(weights).for_each(|(score, weight)| *score += value * weight);
        });
    }

    /// The Euclidean norm of each feature's weights about their mean, which changes no probability.
    pub(super) fn importances(&self) -> Vec<(u32, f64)> {
        let norm = |weights: &[f64]| {
            let mean = weights.iter().sum::<f64>() / weights.len() as f64;
            weights.iter().map(|weight| (weight - mean).powi(2)).sum::<f64>().sqrt()
        };
        self.features.iter().copied().zip(self.values.chunks(self.intercepts.len()).map(norm)).collect()
    }

    pub(super) fn of_class(&self, class: usize) -> Parameters {
        let own = self.values.iter().skip(class).step_by(self.intercepts.len());
        let entries = self.features.iter().copied().zip(own.copied());
        let entries = entries.filter(|entry| entry.1 != 0.0 || self.counting.is_some());
        let weights = Weights::of_entries(self.intercepts[class], entries.collect());
        match &self.counting {
            None => Parameters::Linear(Arc::new(weights)),
            Some(Counting { unseen, is_binary }) => Parameters::NaiveBayes(NaiveBayesModel {
                weights,
                unseen: unseen[class],
                is_binary: *is_binary,
            }),
        }
    }
}
