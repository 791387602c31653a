//! Logistic regression as a [`Learner`].

use std::sync::Arc;

use serde::Serialize;

use super::batch;
use super::online::Online;
use super::report::online_model;
use super::settings::{Settings, Solver, loose_tol};
use super::solve::solve;
use crate::Result;
use crate::dataset::Dataset;
use crate::learner::{Learner, Parameters, Predictor, Trained};
use crate::linear::Weights;
use crate::random::Random;
use crate::rows::{Row, rows_in};

/// The online solver shuffles stored rows in parts of this size, which bounds the copy that it makes.
const SHUFFLED_BYTES: usize = 32 << 20;

#[derive(Serialize)]
pub struct Logreg {
    #[serde(flatten)]
    pub settings: Settings,
    #[serde(skip)]
    start: Option<Arc<Predictor>>,
}

impl Logreg {
    pub fn new(settings: Settings) -> Self {
        Self { settings, start: None }
    }

    /// The weights of the model to start from.
    pub(super) fn start_weights(&self) -> Option<&Arc<Weights>> {
        match &self.start.as_ref()?.parameters {
            Parameters::Linear(weights) => Some(weights),
            _ => None,
        }
    }

    fn fit_stored_online(&self, data: &mut Dataset) -> Result<Trained> {
        let _lease = data.reserve(0, Online::BYTES_PER_FEATURE)?;
        let slot_of: foldhash::HashMap<u32, usize> =
            self.start.iter().flat_map(|_| data.indices.iter().copied().zip(0..)).collect();
        let start = self
            .start_weights()
            .into_iter()
            .flat_map(|start| start.posteriors(|index| slot_of[&index], data.slots()));
        let mut online = Online::new(data.slots(), &self.settings, start);
        // Shuffling undoes a log sorted by label or time. Many rows are shuffled a part at a time.
        let (mut random, mut words, mut buffer) = (Random::new(0), Vec::new(), Vec::new());
        let parts = data.rows.bytes().div_ceil(SHUFFLED_BYTES);
        for part in 0..parts {
            words.clear();
            for page in data.rows.pages().iter().skip(part).step_by(parts) {
                data.rows.check_cancelled()?;
                words.extend_from_slice(page.load(&mut buffer)?);
            }
            let mut rows: Vec<Row> = rows_in(&words).collect();
            random.shuffle(&mut rows);
            rows.iter().for_each(|row| online.learn(row));
        }
        Ok(online_model(&online, self.settings, |slot| data.indices[slot]))
    }

    fn fit_in_passes(&self, data: &mut Dataset) -> Result<Trained> {
        let mut weights = self.start_weights().map_or(Vec::new(), |start| start.by_slot(&data.indices));
        let report = solve(data, &self.settings, &mut weights)?;
        Ok(report.into_model(Weights::of_slots(data, &weights), self.settings))
    }
}

impl Learner for Logreg {
    fn start_from(&mut self, model: Arc<Predictor>) {
        self.start = Some(model);
    }

    fn start(&self) -> Option<&Predictor> {
        self.start.as_deref()
    }

    fn fit(&self, data: &mut Dataset) -> Result<Trained> {
        match self.settings.solver {
            Solver::Online => self.fit_stored_online(data),
            Solver::Batch | Solver::Descent => self.fit_in_passes(data),
        }
    }

    fn fit_trial(&self, data: &mut Dataset, warm: &mut Vec<f64>) -> Result<Trained> {
        let Settings { solver, max_iter, tol, .. } = self.settings;
        // Where the options say when to stop, the answer depends on the start.
        if solver != Solver::Batch || max_iter.is_some() || tol.is_some() {
            return self.fit(data);
        }
        // Dual ascent takes more passes from another penalty's optimum than from nothing.
        if data.slots() > batch::NARROW_SLOTS {
            warm.clear();
        }
        let report =
            solve(data, &Settings { tol: Some(loose_tol(data.rows.totals())), ..self.settings }, warm)?;
        Ok(report.into_model(Weights::of_slots(data, warm), self.settings))
    }
}
