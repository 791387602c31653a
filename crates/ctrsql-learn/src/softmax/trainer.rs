//! Softmax regression as a [`Learner`].

use std::sync::Arc;

use serde::Serialize;
use serde_json::json;

use super::auto::choose_l2;
use super::objective::Objective;
use super::solve::{bytes_needed, solve};
use crate::Result;
use crate::classes::{ClassScores, ClassWeights, class_shares};
use crate::dataset::Dataset;
use crate::holdout::Holdout;
use crate::learner::{History, Learner, Output, Task, Trained};
use crate::logreg::{FeatureStats, Settings, StopReason, Trace};

/// A fit for cross-validation stops this near the optimum, unless the options say when to stop.
const TRIAL_TOL: f64 = 1e-7;

/// It takes the options of the batch solver.
#[derive(Serialize)]
#[serde(tag = "task", rename = "multiclass")]
pub struct Softmax {
    #[serde(flatten)]
    pub settings: Settings,
}

impl Softmax {
    fn fit_to(&self, data: &mut Dataset, tol: f64) -> Result<Trained> {
        let (settings, shares) = (&self.settings, class_shares(&data.rows)?);
        let Settings { l1, standardize, intercept, .. } = *settings;
        let mut stats = FeatureStats::new(data, standardize, settings.scale())?;
        // Free intercepts absorb a shift, so this changes the conditioning and not the optimum.
        let shifts = if intercept { data.shift_to_zero(&stats.moments)? } else { Vec::new() };
        if !shifts.is_empty() {
            stats.moments = data.moments()?;
        }
        // Any penalty that is chosen is above 0, which is all that the memory depends on.
        let penalties = (l1, settings.l2.unwrap_or(1.0));
        let bytes = bytes_needed(&Objective::new(data, &stats, &shares, penalties, intercept), tol);
        data.rows.make_room(bytes + Holdout::BYTES_PER_ROW * data.rows.totals().rows)?;
        let l2 = settings.l2.map_or_else(|| choose_l2(data, &stats, settings), Ok)?;

        let host = Arc::clone(data.rows.host());
        let mut trace = Trace::new(&*host, settings.max_iter(), tol);
        let objective = Objective::new(data, &stats, &shares, (l1, l2), intercept);
        let (width, classes) = (objective.width(), objective.classes());
        let (mut weights, stop_reason) = solve(&objective, &mut trace)?;
        for (slot, shift) in shifts.iter().enumerate().skip(1) {
            (0..classes).for_each(|class| weights[class] -= shift * weights[slot * width + class]);
        }
        if !shifts.is_empty() {
            data.shift(&shifts, 1.0)?;
        }
        let model = ClassScores::Linear(ClassWeights::of_slots(data, &weights, width, classes));
        let history =
            History { iterations: trace.losses.len() - 1, losses: trace.losses, ..History::default() };
        let mut trained = Trained::new(self, model.into_parameters(classes), Output::Probability, history);
        trained.options = json!({
            "task": "multiclass", "solver": "batch", "l1": l1, "l2": l2, "standardize": standardize,
            "scale": settings.scale(), "intercept": intercept, "max_iter": settings.max_iter(), "tol": tol,
        });
        let hint = match stop_reason {
            StopReason::Separable => {
                "some features separate the classes perfectly, so their weights grow without end; set l2 above 0"
            }
            StopReason::Stalled => "rounding stopped it; raise tol or l2",
            _ => "raise max_iter",
        };
        Ok(trained.solved(stop_reason == StopReason::Converged, hint))
    }
}

impl Learner for Softmax {
    fn task(&self) -> Task {
        Task::Multiclass
    }

    fn fit(&self, data: &mut Dataset) -> Result<Trained> {
        let tol = self.settings.tol(data.rows.totals().rows);
        self.fit_to(data, tol).map_err(|error| error.shrunk_by("use fewer features, buckets or classes"))
    }

    fn fit_trial(&self, data: &mut Dataset, _warm: &mut Vec<f64>) -> Result<Trained> {
        self.fit_to(data, self.settings.tol.unwrap_or(TRIAL_TOL))
    }
}
