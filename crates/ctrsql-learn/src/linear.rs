//! What the learners with a linear part share.

use rayon::prelude::*;

use crate::dataset::{Dataset, INTERCEPT};

/// A linear model's non-zero weights, by rising index.
#[derive(Clone, Debug, Default)]
pub struct Weights {
    pub intercept: f64,
    pub indices: Vec<u32>,
    pub values: Vec<f64>,
    /// From the online solver, for continuing: the precision of each weight, then the intercept's.
    pub precisions: Vec<f32>,
}

impl Weights {
    /// From a weight for each slot of `data`, less those that are zero.
    pub fn of_slots(data: &Dataset, weights: &[f64]) -> Self {
        Self::of_indices(&data.indices, weights)
    }

    /// The same, from each slot's index.
    pub(crate) fn of_indices(indices: &[u32], weights: &[f64]) -> Self {
        let entries = indices.iter().copied().zip(weights.iter().copied()).skip(1);
        Self::of_entries(weights[INTERCEPT], entries.filter(|entry| entry.1 != 0.0).collect())
    }

    pub fn of_entries(intercept: f64, mut entries: Vec<(u32, f64)>) -> Self {
        entries.par_sort_unstable_by_key(|entry| entry.0);
        let (indices, values) = entries.into_iter().unzip();
        Self { intercept, indices, values, precisions: Vec::new() }
    }

    /// A weight for each slot, from its index.
    pub(crate) fn by_slot(&self, indices: &[u32]) -> Vec<f64> {
        let mut weights: Vec<f64> = indices.iter().map(|&index| self.get(index)).collect();
        weights[INTERCEPT] = self.intercept;
        weights
    }

    pub fn entries(&self) -> impl Iterator<Item = (u32, f64)> + Clone {
        self.indices.iter().copied().zip(self.values.iter().copied())
    }

    pub fn is_sound(&self) -> bool {
        self.indices.len() == self.values.len()
            && self.indices.is_sorted()
            && self.values.iter().chain([&self.intercept]).all(|weight| weight.is_finite())
    }

    pub fn get(&self, index: u32) -> f64 {
        self.indices.binary_search(&index).map_or(0.0, |entry| self.values[entry])
    }

    /// Each weight and the intercept, with its place in an online model and its precision if known.
    pub(crate) fn posteriors(
        &self,
        place_of: impl Fn(u32) -> usize,
        intercept_place: usize,
    ) -> impl Iterator<Item = (usize, f64, Option<f64>)> {
        let places = self.indices.iter().map(move |&index| place_of(index)).chain([intercept_place]);
        let weights = places.zip(self.values.iter().chain([&self.intercept])).enumerate();
        weights.map(|(entry, (place, &weight))| {
            (place, weight, self.precisions.get(entry).map(|&known| known.into()))
        })
    }
}

/// The proximal operator of `threshold · |w|`: moves `value` that far toward 0, and no further.
#[inline(always)]
pub fn soft_threshold(value: f64, threshold: f64) -> f64 {
    value - value.max(-threshold).min(threshold)
}
