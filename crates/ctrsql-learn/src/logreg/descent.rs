//! Textbook gradient descent, with a soft threshold after each step for the L1 penalty.

use super::objective::Objective;
use super::passes::Passes;
use super::trace::{Ending, Trace};
use crate::linear::soft_threshold;
use crate::{Error, Result};

pub fn descend(
    objective: &Objective<dyn Passes + '_>,
    weights: &mut [f64],
    rate: f64,
    trace: &mut Trace,
) -> Result<Ending> {
    loop {
        let (loss, gradient) = objective.slopes(weights)?;
        if !loss.is_finite() {
            return Err(Error::Refused(format!(
                "gradient descent diverged at learning_rate {rate}; lower it, or scale the features"
            )));
        }
        trace.record(loss);
        let slopes =
            (0..weights.len()).map(|slot| objective.subgradient(slot, weights[slot], gradient[slot]));
        if slopes.map(|slope| slope * slope).sum::<f64>() <= trace.tol {
            let is_separated = !objective.is_penalised() && loss < 1e-4;
            return Ok(if is_separated { Ending::Separable } else { Ending::Converged });
        }
        if trace.iterations_left() == 0 {
            return Ok(Ending::OutOfIterations);
        }
        for (slot, weight) in weights.iter_mut().enumerate() {
            *weight = soft_threshold(*weight - rate * gradient[slot], rate * objective.l1(slot));
        }
        objective.pin(weights);
    }
}
