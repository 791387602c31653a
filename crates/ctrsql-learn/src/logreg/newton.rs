//! A damped, truncated Newton's method on the objective `P` of [`super`]. It takes what dual ascent does
//! badly: no penalty, few features, or poor conditioning.
//!
//! With `g` the smallest subgradient of `P` and `H` the Hessian of its smooth part, each iteration solves
//!
//! ```text
//! (H + damping * diag(H)) * step = -g
//! ```
//!
//! by preconditioned conjugate gradients, and searches back along `step` until the objective falls enough.
//! It has converged when `-g . step / 2`, which estimates the distance from the minimum, is below `tol`.
//! LIBLINEAR's primal solver is alike (Lin, Weng and Keerthi, 2008, "Trust region Newton method for
//! large-scale logistic regression"), with a trust region in place of the Levenberg-Marquardt damping.
//!
//! The preconditioner is the exact Hessian of the most frequent features, and the diagonal for the rest. So
//! a feature's scale has no effect, and a narrow problem is solved outright. With L1, a step stops each
//! weight at zero, as in OWL-QN (Andrew and Gao, 2007).

use super::objective::Objective;
use super::passes::{Block, Passes};
use super::trace::{StopReason, Trace};
use crate::Result;
use crate::cholesky::{Cholesky, dot};

/// The slots whose Hessian is kept whole. Factorizing it takes the cube of this in steps, over 6.
pub const DENSE_SLOTS: usize = 256;
/// Each step of conjugate gradients costs a pass. Past this many, a fresh Hessian is worth more.
const MAX_INNER_STEPS: usize = 300;
/// Relative to the Hessian's diagonal. It makes duplicate features solvable.
pub const LEAST_DAMPING: f64 = 1e-11;
/// Up to this damping, a step's predicted gain is still a fair test of convergence.
const SLIGHT_DAMPING: f64 = 1e-6;
/// After a shortened step, the damping is at least this, or it would take many iterations to matter.
const RESTARTED_DAMPING: f64 = 1e-8;
/// At this damping, steps are below the rounding error of the weights.
const MAX_DAMPING: f64 = 1e12;
/// A full step divides the damping by the first, or near the optimum by the second, so that the next
/// step can confirm convergence. A failed step multiplies it by the third, to recover in one iteration.
const DAMPING_CUT: f64 = 5.0;
const FINAL_DAMPING_CUT: f64 = 1e3;
const DAMPING_RISE: f64 = 1e4;
/// Conjugate gradients shrink the squared residual by a factor within these bounds.
const FORCING: (f64, f64) = (1e-4, 0.03);
/// Squared residuals as shares of `tol`: below the first, more steps cannot matter; below the second,
/// the step is exact enough to test convergence with.
const LEAST_RESIDUAL: f64 = 1e-6;
const ACCEPTED_RESIDUAL: f64 = 1e-3;
/// The classes are separable if a step gains less than this, and still moves a margin by the next.
const NEGLIGIBLE_GAIN: f64 = 1e-7;
const LARGE_MARGIN_CHANGE: f64 = 0.5;
/// Armijo's condition: a step must gain this share of what the gradient predicts.
const ARMIJO_SHARE: f64 = 1e-4;
/// The relative rounding error of the objective.
const LOSS_ROUNDING: f64 = 16.0 * f64::EPSILON;
/// The line search divides the step by this, down to the least length. Then more damping does better.
const BACKTRACKING: f64 = 4.0;
const LEAST_LENGTH: f64 = 1e-3;
/// How often weights that cross zero are fixed there and the rest solved again: with the whole Hessian
/// at hand, and where each time costs passes.
const DENSE_PROJECTIONS: usize = 20;
const SPARSE_PROJECTIONS: usize = 4;

/// Whether `trial_loss` meets Armijo's condition, to within rounding.
pub fn falls_enough(loss: f64, trial_loss: f64, predicted_change: f64) -> bool {
    trial_loss <= loss + ARMIJO_SHARE * predicted_change.min(0.0) + LOSS_ROUNDING * loss
}

pub fn minimise(
    objective: &Objective<dyn Passes + '_>,
    weights: &mut Vec<f64>,
    trace: &mut Trace,
) -> Result<StopReason> {
    let (mut loss, mut gradient) = objective.value_and_gradient(weights)?;
    trace.set_last(loss);
    let mut damping = LEAST_DAMPING;
    while trace.iterations_left() > 0 {
        let subgradients: Vec<f64> = (0..weights.len())
            .map(|slot| objective.subgradient(slot, weights[slot], gradient[slot]))
            .collect();
        let hessian = Hessian::new(objective, Block { slots: weights.len().min(DENSE_SLOTS), stride: 1 })?;
        let (step, is_solved) = hessian.solve(weights, &subgradients, damping, trace.tol)?;
        let gain = -dot(&subgradients, &step) / 2.0;
        let is_close = is_solved && gain <= trace.tol;
        let is_final = is_close
            && (damping <= SLIGHT_DAMPING
                || hessian.diagonal_gain(&subgradients) <= SLIGHT_DAMPING * trace.tol);

        let mut length = 1.0;
        let moved = loop {
            let trial = advance(objective, weights, &subgradients, &step, length);
            let predicted_change: f64 =
                (0..trial.len()).map(|slot| subgradients[slot] * (trial[slot] - weights[slot])).sum();
            let (trial_loss, trial_gradient) = objective.value_and_gradient(&trial)?;
            if falls_enough(loss, trial_loss, predicted_change) {
                (*weights, loss, gradient) = (trial, trial_loss, trial_gradient);
                break true;
            }
            length /= BACKTRACKING;
            if length < LEAST_LENGTH {
                objective.value_and_gradient(weights)?;
                break false;
            }
        };
        trace.record(loss);
        // Near a true optimum the margins stop moving; on separable rows they keep growing for no gain.
        let may_be_separable = !objective.is_penalised() && gain <= trace.tol.max(NEGLIGIBLE_GAIN);
        if may_be_separable
            && objective.data.largest_margin(&step)? > LARGE_MARGIN_CHANGE
            && (is_final || !is_solved)
        {
            return Ok(StopReason::Separable);
        }
        if is_final {
            return Ok(StopReason::Converged);
        }
        // Less damping after a full step, and far less near the end, to confirm convergence. More after a
        // shortened step, and far more after a failed one.
        damping = match length {
            1.0 => (damping / if is_close { FINAL_DAMPING_CUT } else { DAMPING_CUT }).max(LEAST_DAMPING),
            _ if moved => (damping / length).max(RESTARTED_DAMPING),
            _ => damping * DAMPING_RISE,
        };
        if damping > MAX_DAMPING {
            return Ok(StopReason::Stalled);
        }
    }
    Ok(StopReason::OutOfIterations)
}

/// Moves `length` of the way along `step`. A weight under L1 stops at zero, and leaves it only downhill.
fn advance(
    objective: &Objective<dyn Passes + '_>,
    weights: &[f64],
    subgradients: &[f64],
    step: &[f64],
    length: f64,
) -> Vec<f64> {
    let of_slot = |slot: usize| {
        let moved = weights[slot] + length * step[slot];
        let side = if weights[slot] == 0.0 { -subgradients[slot] } else { weights[slot] };
        if objective.l1(slot) > 0.0 && moved.signum() != side.signum() { 0.0 } else { moved }
    };
    (0..weights.len()).map(of_slot).collect()
}

pub struct Hessian<'a> {
    objective: &'a Objective<'a, dyn Passes + 'a>,
    /// With the L2 penalty.
    diagonal: Vec<f64>,
    dense_slots: usize,
    /// Of the loss alone, and off the diagonal only.
    dense: Vec<f64>,
}

impl<'a> Hessian<'a> {
    /// At the weights whose gradient was taken last.
    pub fn new(objective: &'a Objective<dyn Passes + 'a>, block: Block) -> Result<Self> {
        let (size, (mut diagonal, halves)) = (block.slots, objective.data.hessian_block(block)?);
        let total_weight = objective.total_weight();
        diagonal
            .iter_mut()
            .enumerate()
            .for_each(|(slot, entry)| *entry = *entry / total_weight + objective.l2(slot));
        let whole =
            |index: usize| (halves[index] + halves[index % size * size + index / size]) / total_weight;
        Ok(Self { objective, diagonal, dense_slots: size, dense: (0..size * size).map(whole).collect() })
    }

    /// The loss that moving each weight on its own would save.
    fn diagonal_gain(&self, subgradients: &[f64]) -> f64 {
        let gains = subgradients.iter().zip(&self.diagonal).filter(|(subgradient, _)| **subgradient != 0.0);
        gains.map(|(subgradient, curvature)| subgradient * subgradient / curvature / 2.0).sum()
    }

    fn times(&self, vector: &[f64], damping: f64) -> Result<Vec<f64>> {
        if self.dense_slots == vector.len() {
            let of_row = |(slot, matrix_row)| {
                dot(matrix_row, vector) + (1.0 + damping) * self.diagonal[slot] * vector[slot]
            };
            return Ok(self.dense.chunks(self.dense_slots).enumerate().map(of_row).collect());
        }
        let mut product = self.objective.data.hessian_times(vector)?;
        for (slot, entry) in product.iter_mut().enumerate() {
            let own = self.objective.l2(slot) + damping * self.diagonal[slot];
            *entry = *entry / self.objective.total_weight() + own * vector[slot];
        }
        Ok(product)
    }

    pub fn can_move(&self, slot: usize, weight: f64, subgradient: f64) -> bool {
        let is_held = weight == 0.0 && subgradient == 0.0 && self.objective.l1(slot) > 0.0;
        !is_held && self.diagonal[slot] > f64::MIN_POSITIVE
    }

    pub fn preconditioner(&self, free: &[bool], damping: f64) -> Preconditioner {
        let dense: Vec<usize> = (0..self.dense_slots).filter(|&slot| free[slot]).collect();
        let factors = Cholesky::new(dense.len(), |row, column| match row == column {
            true => (1.0 + damping) * self.diagonal[dense[row]],
            false => self.dense[dense[row] * self.dense_slots + dense[column]],
        });
        let damped =
            |(&is_free, entry): (&bool, &f64)| if is_free { (1.0 + damping) * entry } else { f64::INFINITY };
        Preconditioner { dense, factors, diagonal: free.iter().zip(&self.diagonal).map(damped).collect() }
    }

    /// The Newton step, and whether it was solved well enough to judge convergence by.
    fn solve(
        &self,
        weights: &[f64],
        subgradients: &[f64],
        damping: f64,
        tol: f64,
    ) -> Result<(Vec<f64>, bool)> {
        let mut free: Vec<bool> =
            (0..weights.len()).map(|slot| self.can_move(slot, weights[slot], subgradients[slot])).collect();
        let mut step = vec![0.0; weights.len()];
        let is_solved = self.refine(&mut step, &free, subgradients, damping, tol)?;
        // Weights that would cross zero stay there, and the others are solved again around them.
        let plain = step.clone();
        for _ in 0..if self.dense_slots == weights.len() { DENSE_PROJECTIONS } else { SPARSE_PROJECTIONS } {
            let projected = advance(self.objective, weights, subgradients, &step, 1.0);
            let crosses = |&slot: &usize| free[slot] && projected[slot] != weights[slot] + step[slot];
            let crossing: Vec<usize> = (0..weights.len()).filter(crosses).collect();
            if crossing.is_empty() {
                break;
            }
            for slot in crossing {
                (free[slot], step[slot]) = (false, -weights[slot]);
            }
            self.refine(&mut step, &free, subgradients, damping, tol)?;
        }
        if step == plain {
            return Ok((plain, is_solved));
        }
        let gain = -dot(subgradients, &step) - dot(&step, &self.times(&step, damping)?) / 2.0;
        Ok(if gain > tol { (step, false) } else { (plain, is_solved) })
    }

    /// Conjugate gradients on the `free` slots, from `step`.
    fn refine(
        &self,
        step: &mut [f64],
        free: &[bool],
        subgradients: &[f64],
        damping: f64,
        tol: f64,
    ) -> Result<bool> {
        let preconditioner = self.preconditioner(free, damping);
        let mut residual: Vec<f64> = subgradients.iter().map(|subgradient| -subgradient).collect();
        let first_size = dot(&residual, &preconditioner.solve(&residual));
        // The forcing sequence of inexact Newton methods: solve loosely far from the optimum, and well near it.
        let goal = (first_size * first_size.sqrt().clamp(FORCING.0, FORCING.1)).max(LEAST_RESIDUAL * tol);
        if step.iter().any(|&part| part != 0.0) {
            residual.iter_mut().zip(self.times(step, damping)?).for_each(|(rest, done)| *rest -= done);
        }
        let mut direction = preconditioner.solve(&residual);
        let mut size = dot(&residual, &direction);
        for count in 0..MAX_INNER_STEPS {
            if size <= goal && count > 0 {
                return Ok(true);
            }
            let product = self.times(&direction, damping)?;
            let length = size / dot(&direction, &product);
            if !(length > 0.0 && length.is_finite()) {
                break;
            }
            for slot in 0..step.len() {
                step[slot] += length * direction[slot];
                residual[slot] -= length * product[slot];
            }
            let scaled = preconditioner.solve(&residual);
            let next_size = dot(&residual, &scaled);
            direction
                .iter_mut()
                .zip(scaled)
                .for_each(|(part, scaled)| *part = scaled + next_size / size * *part);
            size = next_size;
        }
        Ok(size <= goal.max(ACCEPTED_RESIDUAL * tol))
    }
}

pub struct Preconditioner {
    /// The slots of `factors`.
    dense: Vec<usize>,
    factors: Cholesky,
    /// Infinite for a weight that may not move.
    diagonal: Vec<f64>,
}

impl Preconditioner {
    pub fn solve(&self, residual: &[f64]) -> Vec<f64> {
        let mut scaled: Vec<f64> =
            residual.iter().zip(&self.diagonal).map(|(rest, entry)| rest / entry).collect();
        let mut block: Vec<f64> = self.dense.iter().map(|&slot| residual[slot]).collect();
        self.factors.solve_in_place(&mut block);
        self.dense.iter().zip(block).for_each(|(&slot, solved)| scaled[slot] = solved);
        scaled
    }
}
