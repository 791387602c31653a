//! Newton's method, for what dual ascent does badly: no penalty, few features, hard scaling.
//!
//! Each step is solved by conjugate gradients. The preconditioner is the exact Hessian of the most
//! frequent features and the diagonal for the rest, so the scale of a feature has no effect, and a
//! narrow problem is solved outright. With L1, a step stops each weight at zero.

use super::objective::Objective;
use super::passes::{Block, Passes};
use super::trace::{Ending, Trace};
use crate::Result;
use crate::cholesky::{Cholesky, dot};

/// The slots whose Hessian is kept whole.
pub const DENSE_SLOTS: usize = 256;
const MAX_INNER_STEPS: usize = 300;
/// Relative to the Hessian's diagonal. It makes duplicate features solvable.
pub const LEAST_DAMPING: f64 = 1e-11;
const NEGLIGIBLE_GAIN: f64 = 1e-7;

pub fn minimise(
    objective: &Objective<dyn Passes + '_>,
    weights: &mut Vec<f64>,
    trace: &mut Trace,
) -> Result<Ending> {
    let (mut loss, mut gradient) = objective.slopes(weights)?;
    trace.settle(loss);
    let mut damping = LEAST_DAMPING;
    while trace.iterations_left() > 0 {
        let slopes: Vec<f64> = (0..weights.len())
            .map(|slot| objective.subgradient(slot, weights[slot], gradient[slot]))
            .collect();
        let hessian = Hessian::new(objective, Block { slots: weights.len().min(DENSE_SLOTS), stride: 1 })?;
        let (step, is_solved) = hessian.solve(weights, &slopes, damping, trace.tol)?;
        let gain = -dot(&slopes, &step) / 2.0;
        let is_close = is_solved && gain <= trace.tol;
        let is_final = is_close && (damping <= 1e-6 || hessian.diagonal_gain(&slopes) <= 1e-6 * trace.tol);

        let mut length = 1.0;
        let moved = loop {
            let trial = advance(objective, weights, &slopes, &step, length);
            let promised: f64 =
                (0..trial.len()).map(|slot| slopes[slot] * (trial[slot] - weights[slot])).sum();
            let (trial_loss, trial_gradient) = objective.slopes(&trial)?;
            if trial_loss <= loss + 1e-4 * promised.min(0.0) + 16.0 * f64::EPSILON * loss {
                (*weights, loss, gradient) = (trial, trial_loss, trial_gradient);
                break true;
            }
            length /= 4.0;
            if length < 1e-3 {
                objective.slopes(weights)?;
                break false;
            }
        };
        trace.record(loss);
        // Near a true optimum the margins stop moving; on separable rows they march on for no gain.
        let may_march = !objective.is_penalised() && gain <= trace.tol.max(NEGLIGIBLE_GAIN);
        if may_march && objective.data.largest_margin(&step)? > 0.5 && (is_final || !is_solved) {
            return Ok(Ending::Separable);
        }
        if is_final {
            return Ok(Ending::Converged);
        }
        damping = match length {
            1.0 => (damping / if is_close { 1e3 } else { 5.0 }).max(LEAST_DAMPING),
            _ if moved => (damping / length).max(1e-8),
            _ => damping * 1e4,
        };
        if damping > 1e12 {
            return Ok(Ending::Stalled);
        }
    }
    Ok(Ending::OutOfIterations)
}

/// Moves `length` of the way along `step`. A weight under L1 stops at zero, and leaves it only downhill.
fn advance(
    objective: &Objective<dyn Passes + '_>,
    weights: &[f64],
    slopes: &[f64],
    step: &[f64],
    length: f64,
) -> Vec<f64> {
    let of_slot = |slot: usize| {
        let moved = weights[slot] + length * step[slot];
        let side = if weights[slot] == 0.0 { -slopes[slot] } else { weights[slot] };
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
        let (size, (mut diagonal, halves)) = (block.slots, objective.data.curvature(block)?);
        let total_weight = objective.total_weight();
        diagonal
            .iter_mut()
            .enumerate()
            .for_each(|(slot, entry)| *entry = *entry / total_weight + objective.l2(slot));
        let whole =
            |place: usize| (halves[place] + halves[place % size * size + place / size]) / total_weight;
        Ok(Self { objective, diagonal, dense_slots: size, dense: (0..size * size).map(whole).collect() })
    }

    /// The loss that moving each weight on its own would save.
    fn diagonal_gain(&self, slopes: &[f64]) -> f64 {
        let gains = slopes.iter().zip(&self.diagonal).filter(|(slope, _)| **slope != 0.0);
        gains.map(|(slope, curvature)| slope * slope / curvature / 2.0).sum()
    }

    fn times(&self, vector: &[f64], damping: f64) -> Result<Vec<f64>> {
        if self.dense_slots == vector.len() {
            let of_line =
                |(slot, line)| dot(line, vector) + (1.0 + damping) * self.diagonal[slot] * vector[slot];
            return Ok(self.dense.chunks(self.dense_slots).enumerate().map(of_line).collect());
        }
        let mut product = self.objective.data.times(vector)?;
        for (slot, entry) in product.iter_mut().enumerate() {
            let own = self.objective.l2(slot) + damping * self.diagonal[slot];
            *entry = *entry / self.objective.total_weight() + own * vector[slot];
        }
        Ok(product)
    }

    pub fn can_move(&self, slot: usize, weight: f64, slope: f64) -> bool {
        let is_held = weight == 0.0 && slope == 0.0 && self.objective.l1(slot) > 0.0;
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
    fn solve(&self, weights: &[f64], slopes: &[f64], damping: f64, tol: f64) -> Result<(Vec<f64>, bool)> {
        let mut free: Vec<bool> =
            (0..weights.len()).map(|slot| self.can_move(slot, weights[slot], slopes[slot])).collect();
        let mut step = vec![0.0; weights.len()];
        let is_solved = self.refine(&mut step, &free, slopes, damping, tol)?;
        // Weights that would cross zero stay there, and the others are solved again around them.
        let plain = step.clone();
        for _ in 0..if self.dense_slots == weights.len() { 20 } else { 4 } {
            let landed = advance(self.objective, weights, slopes, &step, 1.0);
            let crosses = |&slot: &usize| free[slot] && landed[slot] != weights[slot] + step[slot];
            let crossing: Vec<usize> = (0..weights.len()).filter(crosses).collect();
            if crossing.is_empty() {
                break;
            }
            for slot in crossing {
                (free[slot], step[slot]) = (false, -weights[slot]);
            }
            self.refine(&mut step, &free, slopes, damping, tol)?;
        }
        if step == plain {
            return Ok((plain, is_solved));
        }
        let gain = -dot(slopes, &step) - dot(&step, &self.times(&step, damping)?) / 2.0;
        Ok(if gain > tol { (step, false) } else { (plain, is_solved) })
    }

    /// Conjugate gradients on the `free` slots, from `step`.
    fn refine(
        &self,
        step: &mut [f64],
        free: &[bool],
        slopes: &[f64],
        damping: f64,
        tol: f64,
    ) -> Result<bool> {
        let preconditioner = self.preconditioner(free, damping);
        let mut residual: Vec<f64> = slopes.iter().map(|slope| -slope).collect();
        let first_size = dot(&residual, &preconditioner.solve(&residual));
        // Solve loosely far from the optimum, and well near it.
        let goal = (first_size * first_size.sqrt().clamp(1e-4, 0.03)).max(1e-6 * tol);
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
        Ok(size <= goal.max(1e-3 * tol))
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
