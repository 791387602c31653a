//! Logistic regression as a learner: picks the solver, and says how the fit went.

use std::sync::Arc;

use serde::Serialize;
use serde_json::json;

use super::batch::{self, Prepared};
use super::online::Online;
use super::trace::{Ending, Trace};
use super::{SOLVERS, Settings, Solver, Stream, auto, descent, loose_tol};
use crate::Result;
use crate::cholesky::dot;
use crate::dataset::{Dataset, INTERCEPT};
use crate::learner::{History, Learner, Output, Parameters, Trained};
use crate::linear::Weights;
use crate::random::Random;
use crate::rows::{Row, rows_in};

/// The stored rows that the online solver shuffles together.
const SHUFFLED_BYTES: usize = 32 << 20;

const GROUPED_LABELS: &str = "the rows came grouped by label, which ruins the online solver's model; use solver: 'batch', \
    or write the log anew with ORDER BY random()";

#[derive(Serialize)]
pub struct Logreg {
    #[serde(flatten)]
    pub settings: Settings,
    #[serde(skip)]
    start: Option<Arc<Weights>>,
}

impl Logreg {
    pub fn new(settings: Settings) -> Self {
        Self { settings, start: None }
    }

    fn fit_stored_online(&self, data: &mut Dataset) -> Result<Trained> {
        let _lease = data.reserve(0, Online::BYTES_PER_FEATURE)?;
        let slot_of: foldhash::HashMap<u32, usize> =
            self.start.iter().flat_map(|_| data.indices.iter().copied().zip(0..)).collect();
        let start = self.start.iter().flat_map(|start| start.beliefs(|index| slot_of[&index], data.slots()));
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
        let mut weights = self.start.as_ref().map_or(Vec::new(), |start| start.by_slot(&data.indices));
        let course = solve(data, &self.settings, &mut weights)?;
        Ok(course.into_model(Weights::of_slots(data, &weights), self.settings))
    }
}

impl Learner for Logreg {
    fn start_from(&mut self, weights: Arc<Weights>) {
        self.start = Some(weights);
    }

    fn start(&self) -> Option<&Weights> {
        self.start.as_deref()
    }

    fn as_logreg(&self) -> Option<&Logreg> {
        Some(self)
    }

    fn stream(&self, size: u32) -> Option<Stream> {
        (self.settings.solver == Solver::Online).then(|| Stream::new(self.settings, size, self.start.clone()))
    }

    fn fit(&self, data: &mut Dataset) -> Result<Trained> {
        let giveaway = data.giveaway()?;
        let mut trained = match self.settings.solver {
            Solver::Online => self.fit_stored_online(data)?,
            Solver::Batch | Solver::Descent => self.fit_in_passes(data)?,
        };
        trained.warnings.extend(giveaway.map(giveaway_warning));
        Ok(trained)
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
        let course =
            solve(data, &Settings { tol: Some(loose_tol(data.rows.totals())), ..self.settings }, warm)?;
        Ok(course.into_model(Weights::of_slots(data, warm), self.settings))
    }
}

pub(super) fn giveaway_warning(index: u32) -> String {
    format!(
        "the feature at index {index} is in every click and in no other row; check that the label is not among the features"
    )
}

/// How a fit went.
pub struct Course {
    pub l2: f64,
    tol: Option<f64>,
    iterations: usize,
    /// The objective after each iteration, ending with the last.
    losses: Vec<f64>,
    ending: Ending,
}

impl Course {
    pub(super) fn new(l2: f64, trace: Trace, ending: Ending) -> Self {
        Self { l2, tol: Some(trace.tol), iterations: trace.losses.len() - 1, losses: trace.losses, ending }
    }

    pub(super) fn into_model(self, weights: Weights, settings: Settings) -> Trained {
        let Settings { solver, l1, standardize, intercept, .. } = settings;
        Trained {
            parameters: Parameters::Linear(Arc::new(weights)),
            output: Output::Logistic,
            options: json!({
                "solver": SOLVERS.iter().find(|(_, known)| *known == solver).map(|(name, _)| *name),
                "l1": l1, "l2": self.l2, "standardize": standardize, "intercept": intercept,
                "max_iter": settings.max_iter(), "tol": self.tol,
                "learning_rate": (solver != Solver::Batch).then(|| settings.learning_rate()),
            }),
            converged: (self.ending != Ending::OnePass).then_some(self.ending == Ending::Converged),
            warnings: self.warning().into_iter().collect(),
            history: History {
                iterations: self.iterations,
                losses: self.losses,
                validation_losses: Vec::new(),
            },
        }
    }

    fn warning(&self) -> Option<String> {
        let (iterations, loss) = (self.iterations, self.losses[self.losses.len() - 1]);
        match self.ending {
            Ending::Converged | Ending::OnePass => None,
            Ending::OutOfIterations if loss > self.losses[0] => Some(format!(
                "did not converge in {iterations} iterations, and the loss rose to {loss:.6}; raise max_iter, or lower learning_rate"
            )),
            Ending::OutOfIterations => Some(format!("did not converge in {iterations} iterations (loss {loss:.6}); raise max_iter")),
            Ending::Separable => Some(
                "did not converge: some features separate the classes perfectly, so their weights grow without end; set l2 above 0"
                    .to_owned(),
            ),
            Ending::Stalled => Some(format!("did not converge: rounding stopped it after {iterations} iterations; raise tol or l2")),
        }
    }
}

pub(super) fn online_model(online: &Online, settings: Settings, index_of: impl Fn(usize) -> u32) -> Trained {
    let weights = online.finish(index_of);
    let l2 = settings.l2.unwrap_or(0.0);
    let penalty: f64 =
        weights.values.iter().map(|weight| settings.l1 * weight.abs() + l2 / 2.0 * weight * weight).sum();
    let losses = vec![online.loss.value() / online.weight + penalty];
    let mut trained = Course { l2, tol: None, iterations: 1, losses, ending: Ending::OnePass }
        .into_model(weights, settings);
    trained.warnings.extend(online.order.is_grouped().then(|| GROUPED_LABELS.to_owned()));
    trained
}

/// Runs the batch solver or gradient descent from `weights`, one for each slot, or afresh if there are none.
pub fn solve(data: &mut Dataset, settings: &Settings, weights: &mut Vec<f64>) -> Result<Course> {
    let share = auto::sample_share(data.rows.totals().rows);
    solve_on(data, settings, weights, share)
}

/// The same, with `l2: 'auto'` judged by this share of the rows.
pub(super) fn solve_on(
    data: &mut Dataset,
    settings: &Settings,
    weights: &mut Vec<f64>,
    share: f64,
) -> Result<Course> {
    let is_batch = settings.solver == Solver::Batch;
    let chooses_l2 = is_batch && settings.l2.is_none();
    if chooses_l2 {
        data.rows.make_room(auto::bytes_needed(data))?;
    }
    let mut prepared = Prepared::new(data, settings.standardize)?;
    let shifts =
        if is_batch && settings.intercept { data.shift_to_zero(&prepared.moments)? } else { Vec::new() };
    if !shifts.is_empty() {
        prepared.moments = data.moments()?;
    }
    let l2 = if chooses_l2 {
        auto::choose_l2(data, &prepared, settings, share)?
    } else {
        settings.l2.unwrap_or(0.0)
    };
    let objective = prepared.objective(data, settings.l1, l2, settings.intercept);
    if weights.is_empty() {
        *weights = if is_batch { objective.baseline() } else { vec![0.0; data.slots()] };
    } else {
        objective.pin(weights);
        weights[INTERCEPT] += dot(&shifts, weights);
    }
    let tol = settings.tol(data.rows.totals().rows);
    let mut trace = Trace::new(&**data.rows.host(), settings.max_iter(), tol);
    let ending = match is_batch {
        true => batch::solve(&objective, &prepared.moments, weights, &mut trace)?,
        false => objective.in_passes(|objective| {
            descent::descend(objective, weights, settings.learning_rate(), &mut trace)
        })?,
    };
    let course = Course::new(l2, trace, ending);
    if !shifts.is_empty() {
        weights[INTERCEPT] -= dot(&shifts, weights);
        data.shift(&shifts, 1.0)?;
    }
    Ok(course)
}
