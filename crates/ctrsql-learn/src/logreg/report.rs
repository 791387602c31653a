//! How a fit went, and the model that records it.

use std::sync::Arc;

use serde_json::json;

use super::objective::PenaltyScales;
use super::online::Online;
use super::settings::{SOLVERS, Settings, Solver};
use super::trace::{StopReason, Trace};
use crate::learner::{History, Output, Parameters, Trained};
use crate::linear::Weights;

const GROUPED_LABELS: &str = "the rows came grouped by label, which ruins the online solver's model; use solver: 'batch', \
    or write the log anew with ORDER BY random()";

pub struct FitReport {
    /// As given, or as chosen.
    pub l2: f64,
    scales: PenaltyScales,
    tol: Option<f64>,
    iterations: usize,
    /// The objective after each iteration, ending with the last.
    losses: Vec<f64>,
    stop_reason: StopReason,
}

impl FitReport {
    pub(super) fn new(l2: f64, scales: PenaltyScales, trace: Trace, stop_reason: StopReason) -> Self {
        Self {
            l2,
            scales,
            tol: Some(trace.tol),
            iterations: trace.losses.len() - 1,
            losses: trace.losses,
            stop_reason,
        }
    }

    /// The weight of `slot` had the penalty `l2 / 2 * (scale * weight)^2`, with this scale.
    pub fn l2_scale(&self, slot: usize) -> f64 {
        self.scales.of_l2().map_or(1.0, |scales| scales[slot])
    }

    pub(super) fn into_model(self, weights: Weights, settings: Settings) -> Trained {
        let Settings { solver, l1, standardize, intercept, .. } = settings;
        Trained {
            parameters: Parameters::Linear(Arc::new(weights)),
            output: Output::Logistic,
            options: json!({
                "solver": SOLVERS.iter().find(|(_, known)| *known == solver).map(|(name, _)| *name),
                "l1": l1, "l2": self.l2, "standardize": standardize, "scale": settings.scale(), "intercept": intercept,
                "max_iter": settings.max_iter(), "tol": self.tol,
                "learning_rate": (solver != Solver::Batch).then(|| settings.learning_rate()),
                "schedule": (solver == Solver::Descent).then_some(settings.schedule),
            }),
            converged: (self.stop_reason != StopReason::OnePass)
                .then_some(self.stop_reason == StopReason::Converged),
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
        match self.stop_reason {
            StopReason::Converged | StopReason::OnePass => None,
            StopReason::OutOfIterations if loss > self.losses[0] => Some(format!(
                "did not converge in {iterations} iterations, and the loss rose to {loss:.6}; raise max_iter, or lower learning_rate"
            )),
            StopReason::OutOfIterations => Some(format!("did not converge in {iterations} iterations (loss {loss:.6}); raise max_iter")),
            StopReason::Separable => Some(
                "did not converge: some features separate the classes perfectly, so their weights grow without end; set l2 above 0"
                    .to_owned(),
            ),
            StopReason::Stalled => Some(format!("did not converge: rounding stopped it after {iterations} iterations; raise tol or l2")),
        }
    }
}

pub(super) fn online_model(online: &Online, settings: Settings, index_of: impl Fn(usize) -> u32) -> Trained {
    let weights = online.finish(&index_of);
    let l2 = settings.l2.unwrap_or(0.0);
    let penalty: f64 =
        weights.values.iter().map(|weight| settings.l1 * weight.abs() + l2 / 2.0 * weight * weight).sum();
    let losses = vec![online.loss.value() / online.weight + penalty];
    let mut trained = FitReport {
        l2,
        scales: PenaltyScales::None,
        tol: None,
        iterations: 1,
        losses,
        stop_reason: StopReason::OnePass,
    }
    .into_model(weights, settings);
    trained.warnings.extend(online.order.is_grouped().then(|| GROUPED_LABELS.to_owned()));
    trained.warnings.extend(online.too_large().next().map(|feature| {
        format!(
            "the feature at index {} has values past 1e15, so the online solver left it out; scale it down, or use solver: 'batch'",
            index_of(feature)
        )
    }));
    trained
}
