//! What every learner has in common.
//!
//! A learner is a struct of validated options that implements [`Learner`].

mod predictor;
mod scaling;
mod stopping;
mod trainer;

use std::sync::Arc;

use serde::Serialize;
use serde_json::Value;

use super::dataset::Dataset;
use super::logreg::{LossSum, Stream};
use super::rows::Row;
use super::{Error, Result};
use crate::linear::Weights;
pub use crate::scratch::Scratch;
pub use predictor::{Output, Parameters, Predictor};
pub use scaling::Scaling;
pub use stopping::{Progress, Stopping};
pub use trainer::Trainer;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Task {
    Classification,
    Regression,
}

/// The feature values that a learner takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Inputs {
    Finite,
    NonNegative,
    FiniteOrMissing,
}

/// A learner's options by name, with null for those that are left to it.
pub trait Described {
    fn options(&self) -> Value;
}

impl<T: Serialize> Described for T {
    fn options(&self) -> Value {
        serde_json::json!(self)
    }
}

pub trait Learner: Described + Send + Sync {
    /// Fits a model. There are rows, of both classes if the task has classes, and they are left as they were.
    fn fit(&self, data: &mut Dataset) -> Result<Trained>;

    fn task(&self) -> Task {
        Task::Classification
    }

    /// Whether it has the option `task`.
    fn can_regress(&self) -> bool {
        false
    }

    fn inputs(&self) -> Inputs {
        Inputs::Finite
    }

    /// Whether a prediction is a margin, where others give a probability or a value.
    fn gives_margins(&self) -> bool {
        false
    }

    /// Fits a model only to judge its options. `warm` carries what the last trial on these rows left there.
    fn fit_trial(&self, data: &mut Dataset, _warm: &mut Vec<f64>) -> Result<Trained> {
        self.fit(data)
    }

    /// For a learner that can learn from rows as they arrive.
    fn stream(&self, _size: u32) -> Option<Stream> {
        None
    }

    /// For a learner that has the option `start_from`.
    fn start_from(&mut self, _weights: Arc<Weights>) {}

    fn start(&self) -> Option<&Weights> {
        None
    }

    /// The one learner that a cluster shares among its workers.
    fn as_logreg(&self) -> Option<&super::logreg::Logreg> {
        None
    }
}

#[derive(Clone, Debug, Default)]
pub struct History {
    /// How many the model holds. Early stopping has run some more.
    pub iterations: usize,
    /// After each iteration, from iteration 0 where that was measured.
    pub losses: Vec<f64>,
    /// The same on held-out rows, or empty.
    pub validation_losses: Vec<f64>,
}

impl History {
    /// The iteration that the first of the losses belongs to.
    pub fn first(&self) -> usize {
        self.iterations.saturating_add(1).saturating_sub(self.losses.len())
    }

    pub fn loss(&self) -> Option<f64> {
        self.losses.get(self.iterations).or(self.losses.last()).copied()
    }
}

pub struct Trained {
    pub parameters: Parameters,
    pub output: Output,
    /// The options in effect.
    pub options: Value,
    pub history: History,
    /// `None` where the learner has no test of it.
    pub converged: Option<bool>,
    pub warnings: Vec<String>,
}

impl Trained {
    pub fn new(learner: &dyn Learner, parameters: Parameters, output: Output, history: History) -> Self {
        Self {
            parameters,
            output,
            options: learner.options(),
            history,
            converged: None,
            warnings: Vec::new(),
        }
    }

    /// Records the value of an option that was left to the learner.
    pub fn with(mut self, option: &str, value: impl Into<Value>) -> Self {
        self.options[option] = value.into();
        self
    }

    /// Records whether a solver reached its tolerance, and warns if not.
    pub fn solved(mut self, converged: bool, mend: &str) -> Self {
        self.converged = Some(converged);
        if !converged {
            self.warnings.push(format!("did not converge in {} iterations; {mend}", self.history.iterations));
        }
        self
    }

    /// Refuses a model that holds NaN or infinity.
    pub fn checked(self) -> Result<Self> {
        if self.parameters.is_sound() && self.history.loss().is_none_or(f64::is_finite) {
            return Ok(self);
        }
        Err(Error::Refused("the fit overflowed; scale the features or the row weights down".to_owned()))
    }
}

/// The mean log loss or squared error of some rows.
#[derive(Clone, Copy, Default)]
pub struct MeanLoss {
    log_loss: LossSum,
    squares: f64,
    weight: f64,
}

impl MeanLoss {
    /// Adds a row's loss, and returns the prediction that its margin stands for.
    #[inline(always)]
    pub fn add(&mut self, task: Task, margin: f64, label: f64, weight: f64) -> f64 {
        self.weight += weight;
        match task {
            Task::Classification => self.log_loss.add(margin, &Row::bare(label, weight)),
            Task::Regression => {
                self.squares += weight * (margin - label) * (margin - label);
                margin
            }
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.log_loss.merge(other.log_loss);
        self.squares += other.squares;
        self.weight += other.weight;
    }

    /// `None` for no rows.
    pub fn value(&self) -> Option<f64> {
        (self.weight > 0.0).then(|| (self.log_loss.value() + self.squares) / self.weight)
    }
}
