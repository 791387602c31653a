//! Full-batch proximal gradient descent on the objective `P` of [`super`], also known as ISTA.
//!
//! With `g` the gradient of all but the L1 term, step `t` = 1, 2, ... sets
//!
//! ```text
//! w[j] = soft_threshold(w[j] - rate * g[j], rate * l1[j])
//! ```
//!
//! `rate` is `learning_rate`, or that over `sqrt(t)` as in Spark MLlib's `LogisticRegressionWithSGD`.

use super::objective::Objective;
use super::passes::Passes;
use super::settings::{Schedule, Settings};
use super::trace::{StopReason, Trace};
use crate::dataset::INTERCEPT;
use crate::linear::soft_threshold;
use crate::{Error, Result};

/// An unpenalised mean loss below this means that the classes are separable.
const SEPARATED_LOSS: f64 = 1e-4;
/// A fit has diverged if it ends with this multiple of its first loss. A stable step never raises the
/// loss, and the margin spares a start at the optimum.
const DIVERGED_RATIO: f64 = 1.01;
/// A decaying schedule overshoots at first by design, so it is judged only after this many steps.
const OVERSHOOTING_STEPS: usize = 10;

/// The weights to start from.
pub fn start(slots: usize, settings: &Settings) -> Vec<f64> {
    let mut weights = vec![0.0; slots];
    weights[INTERCEPT] = f64::from(settings.schedule == Schedule::Mllib && settings.intercept);
    weights
}

pub fn descend(
    objective: &Objective<dyn Passes + '_>,
    weights: &mut [f64],
    settings: &Settings,
    trace: &mut Trace,
) -> Result<StopReason> {
    let (first_rate, decays) = (settings.learning_rate(), settings.schedule != Schedule::Constant);
    let diverged = |first: f64, last: f64| {
        Error::Refused(format!(
            "gradient descent diverged at learning_rate {first_rate}: its loss went from {first:.4e} to {last:.4e}; \
             lower learning_rate, scale the features, or use solver: 'batch'"
        ))
    };
    loop {
        let (mut loss, mut gradient) = objective.value_and_gradient(weights)?;
        if settings.schedule == Schedule::Mllib {
            loss += objective.l2 / 2.0 * weights[INTERCEPT].powi(2);
            gradient[INTERCEPT] += objective.l2 * weights[INTERCEPT];
        }
        let (first_loss, steps) = (trace.losses.first().copied().unwrap_or(loss), trace.losses.len());
        if !loss.is_finite() {
            return Err(diverged(first_loss, loss));
        }
        trace.record(loss);
        let subgradient = |slot: usize| objective.subgradient(slot, weights[slot], gradient[slot]);
        if (0..weights.len()).map(|slot| subgradient(slot).powi(2)).sum::<f64>() <= trace.tol {
            let is_separated = !objective.is_penalised() && loss < SEPARATED_LOSS;
            return Ok(if is_separated { StopReason::Separable } else { StopReason::Converged });
        }
        if trace.iterations_left() == 0 {
            if loss > DIVERGED_RATIO * first_loss && (!decays || steps >= OVERSHOOTING_STEPS) {
                return Err(diverged(first_loss, loss));
            }
            return Ok(StopReason::OutOfIterations);
        }
        let rate = if decays { first_rate / ((steps + 1) as f64).sqrt() } else { first_rate };
        for (slot, weight) in weights.iter_mut().enumerate() {
            *weight = soft_threshold(*weight - rate * gradient[slot], rate * objective.l1(slot));
        }
        objective.pin(weights);
    }
}
