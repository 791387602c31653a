//! Logistic regression.

mod auto;
mod batch;
mod consensus;
mod descent;
pub mod distributed;
mod dual;
mod label_order;
mod newton;
mod objective;
mod online;
mod passes;
mod stream;
mod sweep;
mod trace;
mod trainer;

use serde::Serialize;

use super::rows::{Row, Totals};
use crate::link::log_odds;
pub use auto::sample_share;
pub use objective::LossSum;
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
pub fn loose_tol(totals: Totals) -> f64 {
    let (rate, mut baseline) = (totals.clicks / totals.weight, LossSum::default());
    baseline.add(log_odds(rate), &Row::bare(rate, 1.0));
    baseline.value() * if totals.rows > 50_000 { 2e-4 } else { 1e-5 }
}
