//! Logistic regression.

mod auto;
mod batch;
mod descent;
mod dual;
mod newton;
mod objective;
mod online;
mod sweep;
mod trace;
mod trainer;

use serde::{Deserialize, Serialize};

pub use objective::sigmoid;
pub use trace::Ending;
pub use trainer::Trainer;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Solver {
    Batch,
    Online,
    Descent,
}

/// Validated options. `None` leaves the choice to the solver.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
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

pub struct Fit {
    pub weights: Weights,
    pub l2: f64,
    pub tol: Option<f64>,
    pub iterations: usize,
    /// The objective after each iteration, ending with the last.
    pub losses: Vec<f64>,
    pub ending: Ending,
    /// A feature that is in every click and in no other row, as a leaked label would be.
    pub giveaway: Option<u32>,
}
