//! The trait that each learner implements, and the result of its fit.

use std::any::Any;
use std::sync::Arc;

use serde::Serialize;
use serde_json::Value;

use super::history::History;
use super::predictor::{Output, Parameters, Predictor};
use super::task::{Inputs, Task};
use crate::dataset::Dataset;
use crate::{Error, Result};

/// A learner's options by name, with null for those that it chooses from the data.
pub trait Described {
    fn options(&self) -> Value;
}

impl<T: Serialize> Described for T {
    fn options(&self) -> Value {
        serde_json::json!(self)
    }
}

/// A training algorithm with its options. Only [`Self::fit`] is required.
pub trait Learner: Any + Described + Send + Sync {
    /// Fits a model. `data` is not empty, and has both classes if the task is classification.
    /// The fit may reorder the rows, but must leave their content as it was.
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

    /// Fits a model for cross-validation, where a looser tolerance will do. `warm` is kept from one
    /// trial to the next on the same rows, for a warm start.
    fn fit_trial(&self, data: &mut Dataset, _warm: &mut Vec<f64>) -> Result<Trained> {
        self.fit(data)
    }

    /// Whether it refuses vectors that have no [fields](crate::fields).
    fn needs_fields(&self) -> bool {
        false
    }

    /// For a learner that has the option `start_from`. The model is one of its own.
    fn start_from(&mut self, _model: Arc<Predictor>) {}

    fn start(&self) -> Option<&Predictor> {
        None
    }
}

impl dyn Learner {
    /// The learner as its own type, if that is `T`.
    pub fn downcast<T: Learner>(&self) -> Option<&T> {
        (self as &dyn Any).downcast_ref()
    }
}

/// A fitted model, and how its fit went.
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

    /// Records the value of an option that the learner chose from the data.
    pub fn with(mut self, option: &str, value: impl Into<Value>) -> Self {
        self.options[option] = value.into();
        self
    }

    /// Records whether a solver reached its tolerance, and warns if not.
    pub fn solved(mut self, converged: bool, hint: &str) -> Self {
        self.converged = Some(converged);
        if !converged {
            self.warnings.push(format!("did not converge in {} iterations; {hint}", self.history.iterations));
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
