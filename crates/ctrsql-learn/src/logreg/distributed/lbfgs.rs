//! L-BFGS (Liu and Nocedal, 1989) on the objective `P` of [`crate::logreg`], without an L1 term.
//!
//! Each step is `-B * gradient`, where `B` estimates the inverse Hessian from the last steps and the changes
//! that they made to the gradient. It takes about one round for each step, where a Newton step takes many.
//!
//! `B` starts from Newton's preconditioner: the Hessian of the most frequent features, and the diagonal for
//! the rest. That undoes the collinearity of one-hot columns, which slows plain L-BFGS.

use std::collections::VecDeque;

use crate::Result;
use crate::cholesky::dot;
use crate::logreg::newton::{DENSE_SLOTS, Hessian, LEAST_DAMPING, Preconditioner, falls_enough};
use crate::logreg::objective::Objective;
use crate::logreg::passes::{Block, Passes};
use crate::logreg::trace::{StopReason, Trace};

/// Near the usual 10. Each costs two vectors the size of the model.
pub const REMEMBERED_STEPS: usize = 12;
/// The steps before which the curvature is measured. It changes little once the loss has settled.
const MEASURED_AT: [usize; 3] = [0, 4, 24];
/// Past this many steps, Newton's method is expected to finish sooner.
const PATIENCE: usize = 200;
/// The rows that the block is taken from, where there are more.
const BLOCK_ROWS: usize = 500_000;
/// On such a log a round costs far more than factorizing a block of this size.
const LARGE_LOG_DENSE_SLOTS: usize = 1024;
/// The line search goes to the vertex of a parabola, but keeps a share of the length within these bounds.
const BACKTRACKING: (f64, f64) = (0.02, 0.5);
/// A direction that needs a shorter step than this is no longer a useful one.
const LEAST_LENGTH: f64 = 1e-6;
/// The predicted gain misses flat directions, so it must be below this share of `tol`, and the gain over
/// the last few losses must be below `tol` too.
const PREDICTED_SHARE: f64 = 0.2;
const RECENT_LOSSES: usize = 4;

/// A step that was taken, and how it changed the gradient.
struct Secant {
    step: Vec<f64>,
    change: Vec<f64>,
    curvature: f64,
}

/// For an objective with an L2 penalty alone. `None` asks for another method.
pub fn minimise(
    objective: &Objective<dyn Passes + '_>,
    weights: &mut Vec<f64>,
    trace: &mut Trace,
) -> Result<Option<StopReason>> {
    let (rows, slots) = (objective.data.totals().rows, weights.len());
    let block = Block {
        slots: slots.min(if rows > BLOCK_ROWS { LARGE_LOG_DENSE_SLOTS } else { DENSE_SLOTS }),
        stride: rows.div_ceil(BLOCK_ROWS),
    };
    let (mut loss, mut gradient) = objective.value_and_gradient(weights)?;
    trace.set_last(loss);
    let mut secants: VecDeque<Secant> = VecDeque::new();
    let mut preconditioner = measure(objective, block)?;
    for count in 0..PATIENCE {
        if count > 0 && MEASURED_AT.contains(&count) {
            preconditioner = measure(objective, block)?;
        }
        let direction = direction(&preconditioner, &secants, &gradient);
        let slope = dot(&gradient, &direction);
        let recent_gain = trace.losses[trace.losses.len().saturating_sub(RECENT_LOSSES)] - loss;
        if -slope <= PREDICTED_SHARE * trace.tol && recent_gain <= trace.tol {
            return Ok(Some(StopReason::Converged));
        }
        if trace.iterations_left() == 0 {
            return Ok(Some(StopReason::OutOfIterations));
        }
        let mut length = 1.0;
        let (trial, trial_loss, trial_gradient) = loop {
            let trial: Vec<f64> =
                weights.iter().zip(&direction).map(|(weight, part)| weight + length * part).collect();
            let (trial_loss, trial_gradient) = objective.value_and_gradient(&trial)?;
            if falls_enough(loss, trial_loss, length * slope) {
                break (trial, trial_loss, trial_gradient);
            }
            let vertex = -slope * length / (2.0 * (trial_loss - loss - slope * length));
            length *= if vertex.is_finite() {
                vertex.clamp(BACKTRACKING.0, BACKTRACKING.1)
            } else {
                BACKTRACKING.0
            };
            if length < LEAST_LENGTH {
                return Ok(None);
            }
        };
        let minus = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a - b).collect::<Vec<f64>>();
        let (step, change) = (minus(&trial, weights), minus(&trial_gradient, &gradient));
        let curvature = dot(&step, &change);
        if curvature > 0.0 {
            secants.truncate(REMEMBERED_STEPS - 1);
            secants.push_front(Secant { step, change, curvature });
        }
        (*weights, loss, gradient) = (trial, trial_loss, trial_gradient);
        trace.record(loss);
    }
    Ok(None)
}

fn measure(objective: &Objective<dyn Passes + '_>, block: Block) -> Result<Preconditioner> {
    let hessian = Hessian::new(objective, block)?;
    let free: Vec<bool> = (0..objective.data.slots()).map(|slot| hessian.can_move(slot, 0.0, 0.0)).collect();
    Ok(hessian.preconditioner(&free, LEAST_DAMPING))
}

/// The two-loop recursion. The newest secant comes first.
fn direction(preconditioner: &Preconditioner, secants: &VecDeque<Secant>, gradient: &[f64]) -> Vec<f64> {
    let add = |sum: &mut [f64], scale: f64, part: &[f64]| {
        sum.iter_mut().zip(part).for_each(|(sum, part)| *sum += scale * part)
    };
    let mut rest: Vec<f64> = gradient.iter().map(|slope| -slope).collect();
    let mut shares = Vec::new();
    for secant in secants {
        let share = dot(&secant.step, &rest) / secant.curvature;
        add(&mut rest, -share, &secant.change);
        shares.push(share);
    }
    let mut direction = preconditioner.solve(&rest);
    if let Some(newest) = secants.front() {
        let scale = newest.curvature / dot(&newest.change, &preconditioner.solve(&newest.change));
        direction.iter_mut().for_each(|part| *part *= scale);
    }
    for (secant, share) in secants.iter().zip(shares).rev() {
        let correction = share - dot(&secant.change, &direction) / secant.curvature;
        add(&mut direction, correction, &secant.step);
    }
    direction
}
