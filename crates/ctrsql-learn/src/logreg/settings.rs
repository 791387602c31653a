//! The options of logistic regression, and the defaults that depend on the solver or the rows.

use serde::Serialize;

use crate::learner::LossSum;
use crate::link::log_odds;
use crate::rows::{Row, Totals};

/// Up to this many rows, a problem is solved to the last digits, which costs it little.
const EXACTLY_SOLVED_ROWS: usize = 100_000;
/// Near the rounding error of a mean loss.
const EXACT_TOL: f64 = 1e-13;
/// Far below the sampling error of any test set's loss.
const LARGE_LOG_TOL: f64 = 1e-7;

pub const SOLVERS: &[(&str, Solver)] =
    &[("batch", Solver::Batch), ("online", Solver::Online), ("gd", Solver::Descent)];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum Solver {
    Batch,
    Online,
    Descent,
}

pub const SCHEDULES: &[(&str, Schedule)] =
    &[("constant", Schedule::Constant), ("inverse_sqrt", Schedule::InverseSqrt), ("mllib", Schedule::Mllib)];

/// How the step size of gradient descent changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Schedule {
    Constant,
    /// Step `t` has the size `learning_rate / sqrt(t)`.
    InverseSqrt,
    /// The same, and as in MLlib the intercept starts at 1 and has the L2 penalty too.
    Mllib,
}

/// Validated options. `None` leaves the choice to the solver.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Settings {
    pub solver: Solver,
    pub l1: f64,
    pub l2: Option<f64>,
    pub standardize: bool,
    /// Whether the L2 penalty acts as if numbers had the size of an indicator.
    pub scale: Option<bool>,
    pub intercept: bool,
    pub max_iter: Option<usize>,
    pub tol: Option<f64>,
    pub learning_rate: Option<f64>,
    pub schedule: Schedule,
}

impl Settings {
    /// The batch solver with an intercept and `l2: 'auto'`, for learners that start from its model.
    pub const DEFAULT: Self = Self {
        solver: Solver::Batch,
        l1: 0.0,
        l2: None,
        standardize: false,
        scale: None,
        intercept: true,
        max_iter: None,
        tol: None,
        learning_rate: None,
        schedule: Schedule::Constant,
    };

    /// Whether `l2` is `'auto'`.
    pub fn chooses_l2(&self) -> bool {
        self.solver == Solver::Batch && self.l2.is_none()
    }

    /// A penalty that the user gives is Spark's, and one that is chosen does not depend on units.
    pub fn scale(&self) -> bool {
        self.scale.unwrap_or(self.chooses_l2() && !self.standardize)
    }

    pub fn max_iter(&self) -> usize {
        self.max_iter.unwrap_or(match self.solver {
            Solver::Batch => 500,
            Solver::Online => 1,
            Solver::Descent => 100,
        })
    }

    pub(crate) fn tol(&self, rows: usize) -> f64 {
        let is_large = self.solver == Solver::Batch && rows > EXACTLY_SOLVED_ROWS;
        self.tol.unwrap_or(if is_large { LARGE_LOG_TOL } else { EXACT_TOL })
    }

    pub fn learning_rate(&self) -> f64 {
        self.learning_rate.unwrap_or(if self.solver == Solver::Online { 0.05 } else { 0.1 })
    }
}

/// A tolerance at which a model's held-out loss can hardly be told from the optimum's. It is a share
/// of the loss of the best constant, so that it suits rare clicks too.
pub fn loose_tol(totals: Totals) -> f64 {
    /// Up to this many rows, more passes cost so little that the tolerance is tighter.
    const CHEAP_ROWS: usize = 50_000;
    let (rate, mut baseline) = (totals.clicks / totals.weight, LossSum::default());
    baseline.add(log_odds(rate), &Row::bare(rate, 1.0));
    baseline.value() * if totals.rows > CHEAP_ROWS { 2e-4 } else { 1e-5 }
}
