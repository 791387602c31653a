//! A damped, truncated Newton's method on the objective `P` of [`super`]. It takes problems with few features
//! or no penalty, and finds the last digits of the others.
//!
//! With `g` the smallest subgradient of `P` and `H` the Hessian of its smooth part, each iteration solves
//! `(H + damping * diag(H)) * step = -g` by conjugate gradients, and searches back along `step`. It has
//! converged when `-g . step / 2`, which estimates the distance from the minimum, is below `tol` (Nocedal and
//! Wright, "Numerical Optimization", 2006, section 7.1). With L1, a step stops each weight at zero, as in
//! OWL-QN (Andrew and Gao, 2007).

use std::sync::Arc;

use super::objective::Objective;
use super::preconditioner::{Gram, Preconditioner};
use crate::cholesky::dot;
use crate::linear::soft_threshold;
use crate::logreg::{StopReason, Trace, falls_enough};
use crate::{Lease, Result};

/// Each step of conjugate gradients costs a pass. Past this many, a fresh Hessian is worth more.
const MAX_INNER_STEPS: usize = 200;
/// The least damping makes duplicate features solvable. Up to the second, a step's predicted gain is still a
/// fair test of convergence. At the third, steps are below the rounding error of the weights.
const DAMPING: (f64, f64, f64) = (1e-11, 1e-6, 1e12);
/// A full step divides the damping by this, and a shortened one raises it to at least the next.
const DAMPING_CUT: f64 = 10.0;
const RESTARTED_DAMPING: f64 = 1e-6;
/// Conjugate gradients shrink the squared residual by a factor within these bounds.
const FORCING: (f64, f64) = (1e-4, 0.03);
/// A squared residual below this share of `tol` cannot matter.
const LEAST_RESIDUAL: f64 = 1e-4;
/// The lengths that the line search tries. Below the last, more damping does better.
const LENGTHS: [f64; 5] = [1.0, 0.25, 0.06, 0.015, 0.004];
/// How often weights that cross zero are fixed there, and the rest solved again.
const PROJECTIONS: usize = 6;
/// The classes are separable if a step that gains nothing still moves a typical margin by this much.
const LARGE_MARGIN_CHANGE: f64 = 0.3;
/// The tables of the weights' size that an iteration holds, besides one on each thread.
const TABLES: usize = 13;

/// The memory that [`minimise`] takes.
pub fn bytes_needed(objective: &Objective) -> usize {
    let table = 8 * objective.data.slots() * objective.width();
    (TABLES + objective.data.rows.threads()) * table + Gram::bytes(objective)
}

pub fn minimise(objective: &Objective, weights: &mut Vec<f64>, trace: &mut Trace) -> Result<StopReason> {
    let host = Arc::clone(objective.data.rows.host());
    let _lease = Lease::essential(&host, "the solver's state", bytes_needed(objective))?;
    let (gram, mut damping) = (Gram::new(objective)?, DAMPING.0);
    let (mut loss, mut gradient) = objective.value_and_gradient(weights)?;
    trace.set_last(loss);
    while trace.iterations_left() > 0 {
        let model = QuadraticModel::new(objective, &gram, weights, &gradient, damping)?;
        let (step, is_solved) = model.solve(trace.tol)?;
        let is_close = is_solved && -dot(&model.subgradients, &step) / 2.0 <= trace.tol;
        let mut accepted = None;
        for length in LENGTHS {
            let trial = model.advance(&step, length);
            let changes = trial.iter().zip(&*weights).map(|(after, before)| after - before);
            let predicted_change =
                changes.zip(&model.subgradients).map(|(change, slope)| change * slope).sum();
            let (trial_loss, trial_gradient) = objective.value_and_gradient(&trial)?;
            if falls_enough(loss, trial_loss, predicted_change) {
                (loss, accepted) = (trial_loss, Some((length, trial, trial_gradient)));
                break;
            }
        }
        let length = accepted.as_ref().map_or(LENGTHS[LENGTHS.len() - 1].powi(2), |accepted| accepted.0);
        if let Some((_, trial, trial_gradient)) = accepted {
            (*weights, gradient) = (trial, trial_gradient);
        }
        trace.record(loss);
        if is_close && damping <= DAMPING.1 {
            let is_separable =
                !objective.is_penalised() && largest_margin(objective, &step) > LARGE_MARGIN_CHANGE;
            return Ok(if is_separable { StopReason::Separable } else { StopReason::Converged });
        }
        damping = match length {
            1.0 if is_close => (damping / DAMPING_CUT).min(DAMPING.1),
            1.0 => (damping / DAMPING_CUT).max(DAMPING.0),
            _ => (damping / length).max(RESTARTED_DAMPING),
        };
        if damping > DAMPING.2 {
            return Ok(StopReason::Stalled);
        }
    }
    Ok(StopReason::OutOfIterations)
}

/// The most that one feature of typical size moves a margin.
fn largest_margin(objective: &Objective, step: &[f64]) -> f64 {
    let of_slot = |(own, moments): (&[f64], &crate::moments::Moments)| {
        own.iter().fold(0.0, |most: f64, part| most.max(part.abs())) * moments.scale_squared().sqrt()
    };
    step.chunks(objective.width()).zip(objective.moments).skip(1).map(of_slot).fold(0.0, f64::max)
}

/// The objective's second-order expansion about some weights. A *place* is a position in their table.
struct QuadraticModel<'a> {
    objective: &'a Objective<'a>,
    gram: &'a Gram,
    weights: &'a [f64],
    subgradients: Vec<f64>,
    curvatures: Vec<f64>,
    damping: f64,
}

impl<'a> QuadraticModel<'a> {
    fn new(
        objective: &'a Objective,
        gram: &'a Gram,
        weights: &'a [f64],
        gradient: &[f64],
        damping: f64,
    ) -> Result<Self> {
        let subgradient = |place: usize| match place / objective.width() {
            slot if objective.is_pinned[slot] => 0.0,
            slot if weights[place] == 0.0 => soft_threshold(gradient[place], objective.l1[slot]),
            slot => gradient[place] + objective.l1[slot].copysign(weights[place]),
        };
        let subgradients = (0..weights.len()).map(subgradient).collect();
        Ok(Self {
            objective,
            gram,
            weights,
            subgradients,
            curvatures: objective.curvatures(weights)?,
            damping,
        })
    }

    /// Moves `length` of the way along `step`. A weight under L1 stops at zero, and leaves it only downhill.
    fn advance(&self, step: &[f64], length: f64) -> Vec<f64> {
        let width = self.objective.width();
        let of_place = |(place, (&weight, part)): (usize, (&f64, &f64))| {
            let (moved, side) =
                (weight + length * part, if weight == 0.0 { -self.subgradients[place] } else { weight });
            if self.objective.l1[place / width] > 0.0 && moved * side <= 0.0 { 0.0 } else { moved }
        };
        self.weights.iter().zip(step).enumerate().map(of_place).collect()
    }

    fn times(&self, vector: &[f64]) -> Result<Vec<f64>> {
        let (mut product, width) =
            (self.objective.hessian_times(self.weights, vector)?, self.objective.width());
        for (place, entry) in product.iter_mut().enumerate() {
            *entry +=
                self.damping * (self.curvatures[place] + self.objective.l2[place / width]) * vector[place];
        }
        Ok(product)
    }

    /// Which weights may move.
    fn free(&self) -> Vec<bool> {
        let (objective, width) = (self.objective, self.objective.width());
        let can_move = |place: usize| {
            let slot = place / width;
            let is_held =
                self.weights[place] == 0.0 && self.subgradients[place] == 0.0 && objective.l1[slot] > 0.0;
            let has_curvature = self.curvatures[place] + objective.l2[slot] > f64::MIN_POSITIVE;
            place % width < objective.classes() && has_curvature && !is_held && !objective.is_pinned[slot]
        };
        (0..self.weights.len()).map(can_move).collect()
    }

    /// The Newton step, and whether it was solved well enough to judge convergence by.
    fn solve(&self, tol: f64) -> Result<(Vec<f64>, bool)> {
        let (mut free, mut step) = (self.free(), vec![0.0; self.weights.len()]);
        let is_solved = self.refine(&mut step, &free, tol)?;
        if !self.objective.has_l1() {
            return Ok((step, is_solved));
        }
        let plain = step.clone();
        for _ in 0..PROJECTIONS {
            let (projected, mut crosses) = (self.advance(&step, 1.0), false);
            for (place, weight) in self.weights.iter().enumerate() {
                if free[place] && projected[place] != weight + step[place] {
                    (free[place], step[place], crosses) = (false, -weight, true);
                }
            }
            if !crosses {
                break;
            }
            self.refine(&mut step, &free, tol)?;
        }
        if step == plain {
            return Ok((plain, is_solved));
        }
        let gain = -dot(&self.subgradients, &step) - dot(&step, &self.times(&step)?) / 2.0;
        Ok(if gain > tol { (step, false) } else { (plain, is_solved) })
    }

    /// Conjugate gradients on the `free` places, from `step`.
    fn refine(&self, step: &mut [f64], free: &[bool], tol: f64) -> Result<bool> {
        let preconditioner =
            Preconditioner::new(self.objective, self.gram, &self.curvatures, free, self.damping);
        let add_scaled = |total: &mut [f64], scale: f64, part: &[f64]| {
            total.iter_mut().zip(part).for_each(|(total, part)| *total += scale * part)
        };
        let mut residual: Vec<f64> = self.subgradients.iter().map(|slope| -slope).collect();
        if step.iter().any(|&part| part != 0.0) {
            add_scaled(&mut residual, -1.0, &self.times(step)?);
        }
        let mut direction = preconditioner.solve(&residual);
        let mut size = dot(&residual, &direction);
        let goal = (size * size.sqrt().clamp(FORCING.0, FORCING.1)).max(LEAST_RESIDUAL * tol);
        for _ in 0..MAX_INNER_STEPS {
            let product = self.times(&direction)?;
            let length = size / dot(&direction, &product);
            if !(length > 0.0 && length.is_finite()) {
                break;
            }
            add_scaled(step, length, &direction);
            add_scaled(&mut residual, -length, &product);
            let mut next = preconditioner.solve(&residual);
            let before = std::mem::replace(&mut size, dot(&residual, &next));
            if size <= goal {
                break;
            }
            add_scaled(&mut next, size / before, &direction);
            direction = next;
        }
        Ok(size <= goal)
    }
}
