//! One-vs-rest (Rifkin and Klautau, "In Defense of One-Vs-All Classification", 2004).
//!
//! For each class, a learner of two classes is fitted to the label "is of this class". The class whose
//! model gives the most is predicted, and the models' probabilities are divided by their sum.

use std::sync::Arc;

use serde::{Serialize, Serializer};
use serde_json::Value;

use super::labels::{class_shares, relabelled};
use super::model::ClassScores;
use crate::dataset::Dataset;
use crate::learner::{History, Inputs, Learner, Output, Parameters, Predictor, Task, Trained};
use crate::linear::Weights;
use crate::link::log_odds;
use crate::{Error, Lease, Result};

/// The classes whose warnings are passed on.
const MAX_WARNINGS: usize = 3;

/// It holds a learner of two classes.
pub struct OneVsRest(pub Box<dyn Learner>);

impl Serialize for OneVsRest {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        with_task(self.0.options()).serialize(serializer)
    }
}

fn with_task(mut options: Value) -> Value {
    options["task"] = "one_vs_rest".into();
    options
}

impl OneVsRest {
    fn fit_each(&self, data: &Dataset, fit: impl Fn(&mut Dataset) -> Result<Trained>) -> Result<Trained> {
        let (shares, mut fits) = (class_shares(&data.rows)?, Vec::new());
        let mut lease = Lease::new(Arc::clone(data.rows.host()));
        for (class, &share) in shares.iter().enumerate() {
            if share == 0.0 {
                fits.push(None);
                continue;
            }
            let rows = relabelled(&data.rows, |label| f64::from(label == class as f64))?;
            let trained = fit(&mut data.remade(rows)?).and_then(Trained::checked)?;
            lease.require("the classes' models", lease.bytes() + trained.parameters.bytes())?;
            fits.push(Some(trained));
        }
        let fitted = || fits.iter().flatten();
        let first = fitted().next().ok_or_else(|| Error::Refused("there are no rows".to_owned()))?;
        // An option that each class chose for itself has no one value.
        let mut options = first.options.clone();
        for (key, value) in options.as_object_mut().into_iter().flatten() {
            if fitted().any(|trained| trained.options[key] != *value) {
                *value = Value::Null;
            }
        }
        let losses: Option<Vec<f64>> = fitted().map(|trained| trained.history.loss()).collect();
        let history = History {
            iterations: fitted().map(|trained| trained.history.iterations).max().unwrap_or(0),
            losses: losses.iter().map(|losses| losses.iter().sum::<f64>() / losses.len() as f64).collect(),
            validation_losses: Vec::new(),
        };
        let converged = fitted().try_fold(true, |all, trained| Some(all & trained.converged?));
        let mut warnings: Vec<String> = fitted().flat_map(|trained| trained.warnings.clone()).collect();
        warnings.dedup();
        warnings.truncate(MAX_WARNINGS);
        warnings.iter_mut().for_each(|warning| warning.insert_str(0, "for one of the classes, "));

        let own_output = first.output;
        let part = |fit: Option<Trained>| match fit {
            Some(trained) => Predictor::new(trained.parameters, trained.output),
            None => {
                let never = Weights { intercept: log_odds(0.0), ..Weights::default() };
                Predictor::new(Parameters::Linear(Arc::new(never)), own_output)
            }
        };
        let parameters =
            ClassScores::OneVsRest(fits.into_iter().map(part).collect()).into_parameters(shares.len());
        let output = if own_output == Output::Margin { Output::Margin } else { Output::Probability };
        Ok(Trained { parameters, output, options: with_task(options), history, converged, warnings })
    }
}

impl Learner for OneVsRest {
    fn fit(&self, data: &mut Dataset) -> Result<Trained> {
        self.fit_each(data, |data| self.0.fit(data))
    }

    fn fit_trial(&self, data: &mut Dataset, _warm: &mut Vec<f64>) -> Result<Trained> {
        self.fit_each(data, |data| self.0.fit_trial(data, &mut Vec::new()))
    }

    fn task(&self) -> Task {
        Task::Multiclass
    }

    fn inputs(&self) -> Inputs {
        self.0.inputs()
    }

    fn gives_margins(&self) -> bool {
        self.0.gives_margins()
    }

    fn needs_fields(&self) -> bool {
        self.0.needs_fields()
    }
}
