//! L-BFGS (Liu and Nocedal, 1989) on the objective `P` of [`crate::logreg`], without an L1 term.
//!
//! Each step is `-B * gradient`, where `B` estimates the inverse Hessian from the last steps and the changes
//! that they made to the gradient.
//!
//! `B` starts from the shards' own Newton steps ([`super::local_newton`]), so a step takes two rounds and few
//! steps are needed. If the shards differ too much for that, `B` starts from Newton's preconditioner: the Hessian
//! of the most frequent features, and the diagonal for the rest. A step then takes one round.

use std::collections::VecDeque;

use crate::Result;
use crate::cholesky::dot;
use crate::logreg::newton::{DENSE_SLOTS, Hessian, LEAST_DAMPING, Preconditioner, falls_enough};
use crate::logreg::objective::Objective;
use crate::logreg::passes::{Block, Passes};
use crate::logreg::trace::{StopReason, Trace};

/// Near the usual 10. Each costs two vectors the size of the model.
pub const REMEMBERED_STEPS: usize = 12;
/// The shards' own steps are given up after so many, or once the line search has cut two of them below this length.
const LOCAL_STEPS: usize = 30;
const SHORT_LENGTH: f64 = 0.1;
/// The steps after that before which the curvature is measured. It changes little once the loss has settled.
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
/// While each gain is at most the second of these shares of the one before, the next is taken to shrink likewise,
/// though not below the first share. That saves the round that would predict it.
const FAST_SHRINKAGE: (f64, f64) = (0.03, 0.1);

/// The mean of the shards' own Newton steps, for a negative gradient.
pub type LocalNewton<'a> = &'a dyn Fn(&[f64]) -> Result<Vec<f64>>;

/// What `B` starts from.
enum Start<'a> {
    Local(LocalNewton<'a>),
    Block(Preconditioner),
}

/// A step that was taken, and how it changed the gradient.
struct Secant {
    step: Vec<f64>,
    change: Vec<f64>,
    curvature: f64,
}

/// For an objective with an L2 penalty alone. `None` asks for another method.
pub fn minimise(
    objective: &Objective<dyn Passes + '_>,
    local_newton: LocalNewton,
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
    let (mut start, mut local_steps, mut short_steps) = (Start::Local(local_newton), LOCAL_STEPS, 0);
    for count in 0..PATIENCE {
        if count.checked_sub(local_steps).is_some_and(|since| MEASURED_AT.contains(&since)) {
            start = Start::Block(measure(objective, block)?);
        }
        let is_local = count < local_steps;
        if is_local && is_next_gain_negligible(trace) {
            return Ok(Some(StopReason::Converged));
        }
        let direction = direction(&start, &secants, &gradient)?;
        let slope = dot(&gradient, &direction);
        if is_local && !(slope.is_finite() && slope < 0.0) {
            local_steps = count + 1;
            continue;
        }
        let recent_gain = trace.losses[trace.losses.len().saturating_sub(RECENT_LOSSES)] - loss;
        if -slope <= PREDICTED_SHARE * trace.tol && recent_gain <= trace.tol {
            return Ok(Some(StopReason::Converged));
        }
        if trace.iterations_left() == 0 {
            return Ok(Some(StopReason::OutOfIterations));
        }
        let found = search_line(objective, weights, loss, &direction, slope)?;
        short_steps += found.as_ref().map_or(2, |trial| usize::from(trial.length < SHORT_LENGTH));
        if is_local && short_steps >= 2 {
            local_steps = count + 1;
        }
        let Trial { weights: trial, loss: trial_loss, gradient: trial_gradient, .. } = match found {
            Some(trial) => trial,
            None if is_local => {
                // The curvature must be measured here, and not at the last trial.
                objective.value_and_gradient(weights)?;
                continue;
            }
            None => return Ok(None),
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

fn is_next_gain_negligible(trace: &Trace) -> bool {
    let Some(&[first, second, last]) = trace.losses.last_chunk() else { return false };
    let (gain, shrinkage) = (second - last, (second - last) / (first - second));
    (0.0..=FAST_SHRINKAGE.1).contains(&shrinkage)
        && gain * shrinkage.max(FAST_SHRINKAGE.0) <= PREDICTED_SHARE * trace.tol
}

struct Trial {
    length: f64,
    weights: Vec<f64>,
    loss: f64,
    gradient: Vec<f64>,
}

/// Backtracks from a full step until the objective falls enough.
fn search_line(
    objective: &Objective<dyn Passes + '_>,
    start: &[f64],
    start_loss: f64,
    direction: &[f64],
    slope: f64,
) -> Result<Option<Trial>> {
    let mut length = 1.0;
    while length >= LEAST_LENGTH {
        let weights: Vec<f64> =
            start.iter().zip(direction).map(|(weight, part)| weight + length * part).collect();
        let (loss, gradient) = objective.value_and_gradient(&weights)?;
        if falls_enough(start_loss, loss, length * slope) {
            return Ok(Some(Trial { length, weights, loss, gradient }));
        }
        let vertex = -slope * length / (2.0 * (loss - start_loss - slope * length));
        length *=
            if vertex.is_finite() { vertex.clamp(BACKTRACKING.0, BACKTRACKING.1) } else { BACKTRACKING.0 };
    }
    Ok(None)
}

fn measure(objective: &Objective<dyn Passes + '_>, block: Block) -> Result<Preconditioner> {
    let hessian = Hessian::new(objective, block)?;
    let free: Vec<bool> = (0..objective.data.slots()).map(|slot| hessian.can_move(slot, 0.0, 0.0)).collect();
    Ok(hessian.preconditioner(&free, LEAST_DAMPING))
}

/// The two-loop recursion. The newest secant comes first.
fn direction(start: &Start, secants: &VecDeque<Secant>, gradient: &[f64]) -> Result<Vec<f64>> {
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
    let mut direction = match start {
        Start::Local(step) => step(&rest)?,
        Start::Block(preconditioner) => preconditioner.solve(&rest),
    };
    if let (Start::Block(preconditioner), Some(newest)) = (start, secants.front()) {
        let scale = newest.curvature / dot(&newest.change, &preconditioner.solve(&newest.change));
        direction.iter_mut().for_each(|part| *part *= scale);
    }
    for (secant, share) in secants.iter().zip(shares).rev() {
        let correction = share - dot(&secant.change, &direction) / secant.curvature;
        add(&mut direction, correction, &secant.step);
    }
    Ok(direction)
}
