//! Minimises the objective `P` of [`super`] to within `tol`, by the method that suits it.
//!
//! A penalised problem with many features or rows goes to dual coordinate ascent, which needs few passes, if
//! there is memory for its dual variables. Newton's method takes the others, and what that leaves.

use std::sync::Arc;

use super::objective::Objective;
use super::{dual, newton};
use crate::dataset::INTERCEPT;
use crate::logreg::{StopReason, Trace};
use crate::{Lease, Need, Result};

/// Up to this many rows, either method is quick.
const FEW_ROWS: usize = 20_000;
/// Up to this many slots, the preconditioner is nearly the whole Hessian.
const NARROW_SLOTS: usize = 64;
/// Then Newton's method takes about this many passes of dual ascent's time, and otherwise the next.
const NEWTON_PASSES: (f64, f64) = (40.0, 200.0);

fn suits_dual_ascent(objective: &Objective, tol: f64) -> bool {
    let is_large = objective.data.rows.totals().rows > FEW_ROWS;
    objective.is_penalised()
        && (objective.data.slots() > NARROW_SLOTS || tol >= dual::LEAST_TOL && is_large)
        && dual::fits_single_precision(objective)
}

/// The memory that [`solve`] would like.
pub fn bytes_needed(objective: &Objective, tol: f64) -> usize {
    let of_dual = dual::bytes_needed(objective) + 8 * objective.data.slots() * objective.width();
    match suits_dual_ascent(objective, tol) {
        true if tol >= dual::LEAST_TOL => of_dual,
        true => of_dual.max(newton::bytes_needed(objective)),
        false => newton::bytes_needed(objective),
    }
}

/// Gives the table of weights.
pub fn solve(objective: &Objective, trace: &mut Trace) -> Result<(Vec<f64>, StopReason)> {
    let (mut lease, mut start) = (Lease::new(Arc::clone(objective.data.rows.host())), None);
    if suits_dual_ascent(objective, trace.tol)
        && lease.try_grow(bytes_needed(objective, trace.tol.max(dual::LEAST_TOL)), Need::Essential)
    {
        let patience = if objective.data.slots() > NARROW_SLOTS { NEWTON_PASSES.1 } else { NEWTON_PASSES.0 };
        let (mut weights, is_close) =
            dual::ascend(objective, trace.tol.max(dual::LEAST_TOL), patience, trace)?;
        centre(objective, &mut weights);
        let loss = objective.value(&weights)?;
        // Dual ascent does not lower the objective at every pass, and can end above its start.
        if loss <= objective.constant_loss() {
            trace.set_last(loss);
            if is_close && trace.tol >= dual::LEAST_TOL {
                return Ok((weights, StopReason::Converged));
            }
            if trace.iterations_left() == 0 {
                return Ok((weights, StopReason::OutOfIterations));
            }
            start = Some(weights);
        }
    }
    drop(lease);
    // Its memory is asked for before the weights are made.
    Lease::essential(objective.data.rows.host(), "the solver's state", newton::bytes_needed(objective))?;
    let mut weights = start.unwrap_or_else(|| objective.baseline());
    let stop_reason = newton::minimise(objective, &mut weights, trace)?;
    centre(objective, &mut weights);
    Ok((weights, stop_reason))
}

/// Makes each slot's weights sum to 0 where they have no L1 penalty. That changes no probability, and makes
/// the L2 penalty least.
fn centre(objective: &Objective, weights: &mut [f64]) {
    let slots = if objective.has_l1() { INTERCEPT + 1 } else { usize::MAX };
    for own in weights.chunks_mut(objective.width()).take(slots) {
        let own = &mut own[..objective.classes()];
        let mean = own.iter().sum::<f64>() / own.len() as f64;
        own.iter_mut().for_each(|weight| *weight -= mean);
    }
}
