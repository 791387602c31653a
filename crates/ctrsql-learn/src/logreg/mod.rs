//! Logistic regression.

mod auto;
mod batch;
mod consensus;
mod descent;
mod dual;
mod label_order;
mod newton;
mod objective;
mod online;
mod passes;
pub mod spread;
mod stream;
mod sweep;
mod trace;
mod trainer;

use rayon::prelude::*;
use serde::Serialize;

use super::dataset::{Dataset, INTERCEPT};
use super::rows::{Row, Totals};
use crate::learner::log_odds;
pub use auto::sample_share;
pub use objective::{LossSum, sigmoid, soft_threshold};
pub use stream::Stream;
pub use trainer::{Logreg, solve};

pub const SOLVERS: &[(&str, Solver)] =
    &[("batch", Solver::Batch), ("online", Solver::Online), ("gd", Solver::Descent)];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum Solver {
    Batch,
    Online,
    Descent,
}

/// Validated options. `None` leaves the choice to the solver.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Settings {
    pub solver: Solver,
    pub l1: f64,
    pub l2: Option<f64>,
    pub standardize: bool,
    pub intercept: bool,
    pub max_iter: Option<usize>,
    pub tol: Option<f64>,
    pub learning_rate: Option<f64>,
}

impl Settings {
    pub const DEFAULT: Self = Self {
        solver: Solver::Batch,
        l1: 0.0,
        l2: None,
        standardize: false,
        intercept: true,
        max_iter: None,
        tol: None,
        learning_rate: None,
    };

    pub fn max_iter(&self) -> usize {
        self.max_iter.unwrap_or(match self.solver {
            Solver::Batch => 500,
            Solver::Online => 1,
            Solver::Descent => 100,
        })
    }

    /// A small problem is solved to the last digits, which costs it little.
    fn tol(&self, rows: usize) -> f64 {
        self.tol.unwrap_or(if self.solver == Solver::Batch && rows > 100_000 { 1e-7 } else { 1e-13 })
    }

    pub fn learning_rate(&self) -> f64 {
        self.learning_rate.unwrap_or(if self.solver == Solver::Online { 0.05 } else { 0.1 })
    }
}

/// A tolerance that a loss on other rows can hardly tell from the optimum. It is a share of the
/// loss of the best constant, so that it suits rare clicks too.
pub fn rough_tol(totals: Totals) -> f64 {
    let (rate, mut baseline) = (totals.clicks / totals.weight, LossSum::default());
    baseline.add(log_odds(rate), &Row::bare(rate, 1.0));
    baseline.value() * if totals.rows > 50_000 { 2e-4 } else { 1e-5 }
}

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
    fn of_indices(indices: &[u32], weights: &[f64]) -> Self {
        let entries = indices.iter().copied().zip(weights.iter().copied()).skip(1);
        Self::of_entries(weights[INTERCEPT], entries.filter(|entry| entry.1 != 0.0).collect())
    }

    pub fn of_entries(intercept: f64, mut entries: Vec<(u32, f64)>) -> Self {
        entries.par_sort_unstable_by_key(|entry| entry.0);
        let (indices, values) = entries.into_iter().unzip();
        Self { intercept, indices, values, precisions: Vec::new() }
    }

    /// A weight for each slot, from its index.
    fn by_slot(&self, indices: &[u32]) -> Vec<f64> {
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
    fn beliefs(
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
