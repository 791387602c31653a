//! Proximal stochastic dual coordinate ascent (SDCA) on the objective `P` of [`super`].
//!
//! Shalev-Shwartz and Zhang, "Stochastic dual coordinate ascent methods for regularized loss minimization"
//! (2013) and "Accelerated proximal stochastic dual coordinate ascent for regularized loss minimization"
//! (2014). LIBLINEAR's dual solvers are of the same family.
//!
//! Each row has a dual variable `a[i]`, which is `y[i] - p[i]` at the optimum. They give the weights:
//!
//! ```text
//! step[j] = 1 / (C * l2[j] + r[j])
//! raw[j]  = step[j] * (sum_i c[i] * a[i] * x[i][j] + r[j] * center[j])
//! w[j]    = soft_threshold(raw[j], step[j] * C * l1[j])
//! ```
//!
//! A pass visits the rows in random order. Each visit moves one `a[i]` toward `y[i] - p[i]` and updates
//! `raw` to match ([`super::sweep`]). The fit ends when the duality gap, which bounds `P`'s distance from
//! its minimum, is below `tol`. The gap is the weighted mean of `KL(y[i] - a[i], p[i])`.
//!
//! SDCA needs a quadratic penalty on every weight. Where `l2[j]` is too weak (the intercept, a feature with
//! large values, L1 alone), the proximal term `r[j] / 2 * (w[j] - center[j])^2` is added to the summed
//! loss, and `center[j]` moves to `w[j]` after each pass. This is the proximal point method (Rockafellar,
//! 1976): the terms vanish at the optimum, so they change the path and not the answer. While they have not,
//! the stopping test adds an estimate of their effect to the gap.

use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::consensus::Consensus;
use super::objective::{Objective, kl_divergence};
use super::passes::Rows;
use super::sweep::{LeadingSteps, PassSums, Real, SlotStep, Sweep, Uniform, Worker};
use super::trace::{StopReason, Trace};
use super::window::{FEW_ROWS, WINDOW_PAGES, Window};
use crate::Result;
use crate::dataset::{INTERCEPT, PerRow};
use crate::learner::LossSum;
use crate::linear::soft_threshold;
use crate::moments::Moments;
use crate::random::Random;
use crate::rows::{Page, Row};

/// A table of this many steps takes 64 kB.
const MAX_LEADING_STEPS: usize = 4096;
/// Past this many more passes, Newton's method is expected to finish sooner.
const PATIENCE: f64 = 150.0;
/// Single precision is enough to come this near the optimum.
const SINGLE_PRECISION_TOL: f64 = 1e-9;
/// A feature whose mean square is above this is taken for a number that most rows have, and gets as
/// strong a proximal term as the intercept.
const LARGE_MEAN_SQUARE: f64 = 4.0;
/// The features of a row that are not large may add this much to its norm `q`, in all. More would make
/// each visit's step too short.
const ROW_NORM_BUDGET: f64 = 8.0;
/// A proximal term is at most the feature's sum of squares over this. That is about the curvature of the
/// loss itself, as `p * (1 - p)` is near 0.1; a stronger term would hold the weight back.
const SQUARES_PER_STRENGTH: f64 = 10.0;
/// To estimate the gap, the loss's curvature is taken to be at least a term's strength over this.
const STRENGTH_PER_CURVATURE: f64 = 100.0;
/// Synchronizing threads costs a pass over the weights, so a round has this many entries for each.
const ROUND_ENTRIES_PER_SLOT: usize = 32;
/// Each round also makes the threads wait for the slowest, so their number is capped.
const MAX_ROUNDS_PER_PASS: usize = 16;

/// Runs passes from `weights`, and leaves the last pass's there. `None` asks for another method.
pub fn ascend(
    objective: &Objective,
    moments: &[Moments],
    weights: &mut [f64],
    trace: &mut Trace,
) -> Result<Option<StopReason>> {
    if trace.tol >= SINGLE_PRECISION_TOL {
        DualSolver::<f32>::new(objective, moments, weights, trace)?.run(weights, trace)
    } else {
        DualSolver::<f64>::new(objective, moments, weights, trace)?.run(weights, trace)
    }
}

/// Whether the gap, shrinking at its recent rate, would take too many more passes to reach `tol`.
fn is_slow(gaps: &[f64], trace: &Trace) -> bool {
    const SPAN: usize = 8;
    let Some(&[earlier, .., latest]) = gaps.last_chunk::<{ SPAN + 1 }>() else { return false };
    let progress_per_pass = (earlier / latest).ln() / SPAN as f64;
    let patience = PATIENCE.min(trace.iterations_left() as f64 / 2.0);
    let is_fast_enough = progress_per_pass * patience >= (latest / trace.tol).ln().max(f64::EPSILON);
    !is_fast_enough
}

struct ProximalTerm {
    slot: usize,
    /// `r[j]`, in units of summed loss.
    strength: f64,
    center: f64,
}

/// `C * l2[j] + r[j]` for each slot: enough to keep the rows' norms `q` moderate, if each row's weight is
/// multiplied by `weight_scale`.
pub fn strengths<Data: Rows + ?Sized>(
    objective: &Objective<Data>,
    moments: &[Moments],
    weight_scale: f64,
) -> impl Iterator<Item = f64> {
    let totals = objective.data.totals();
    let row_size = weight_scale * totals.weight / totals.rows as f64
        * (1.0 + totals.entries as f64 / totals.rows as f64);
    moments.iter().enumerate().map(move |(slot, moments)| {
        let scale = moments.scale_squared();
        let unit = objective.scales.units().map_or(1.0, |scales| scales[slot]);
        let is_number = slot == INTERCEPT || scale > LARGE_MEAN_SQUARE * unit * unit;
        let least = (row_size * scale / if is_number { 1.0 } else { ROW_NORM_BUDGET })
            .min(moments.squares / SQUARES_PER_STRENGTH);
        Some(least.max(totals.weight * objective.l2(slot))).filter(|&strength| strength > 0.0).unwrap_or(1.0)
    })
}

/// A term for each feature whose L2 penalty is too weak by itself.
fn proximal_terms(objective: &Objective, moments: &[Moments], weights: &[f64]) -> Vec<ProximalTerm> {
    let proximal_term = |(slot, total): (usize, f64)| {
        let strength = total - objective.total_weight() * objective.l2(slot);
        (strength > 0.0).then(|| ProximalTerm { slot, strength, center: weights[slot] })
    };
    strengths(objective, moments, 1.0).enumerate().filter_map(proximal_term).collect()
}

struct DualSolver<'a, R> {
    objective: &'a Objective<'a>,
    slots: Vec<SlotStep>,
    proximal_terms: Vec<ProximalTerm>,
    /// The slot from which on all have one step. `None` with an L1 penalty.
    uniform_from: Option<usize>,
    duals: PerRow,
    workers: Vec<Worker<R>>,
    consensus: Consensus<R>,
    rounds_per_pass: usize,
    random: Random,
}

impl<'a, R: Real> DualSolver<'a, R> {
    fn new(
        objective: &'a Objective,
        moments: &[Moments],
        weights: &[f64],
        trace: &mut Trace,
    ) -> Result<Self> {
        let totals = objective.data.rows.totals();
        let proximal_terms = proximal_terms(objective, moments, weights);
        let slot = |slot: usize, strength: f64| {
            let step = 1.0 / (totals.weight * objective.l2(slot) + strength);
            SlotStep { step, threshold: totals.weight * objective.l1(slot) * step }
        };
        let indices = (0..weights.len()).into_par_iter().with_min_len(1 << 16);
        let mut slots: Vec<_> = indices.map(|index| slot(index, 0.0)).collect();
        proximal_terms.iter().for_each(|proximal_term| {
            slots[proximal_term.slot] = slot(proximal_term.slot, proximal_term.strength)
        });
        if !objective.intercept {
            slots[INTERCEPT] = SlotStep { step: 0.0, threshold: 0.0 };
        }
        let last_step = slots[slots.len() - 1].step;
        let uniform_from = (slots[1..].iter().all(|slot| slot.threshold == 0.0))
            .then(|| 1 + slots.iter().rposition(|slot| slot.step != last_step).unwrap_or(0));

        let mut duals = PerRow::zeros(totals.rows);
        let mut raw = vec![R::default(); weights.len()];
        if weights[1..].iter().all(|&weight| weight == 0.0) {
            let (mut loss, label) = (LossSum::default(), totals.clicks / totals.weight);
            loss.add(weights[INTERCEPT], &Row { indices: &[], values: &[], label, weight: 1.0 });
            trace.set_last(loss.value());
        } else {
            let (loss, gradient) =
                objective.gradient(weights, |number, row, p| duals.set(number, row.label - p))?;
            trace.set_last(loss);
            let dual_sum =
                |slot: usize| totals.weight * (objective.l2(slot) * weights[slot] - gradient[slot]);
            let subgradient = |slot: usize| objective.subgradient(slot, weights[slot], gradient[slot]);
            let gap: f64 =
                (0..raw.len()).map(|slot| totals.weight * slots[slot].step * subgradient(slot).powi(2)).sum();
            // Weights far from the optimum imply dual variables that are a worse start than zeros.
            const MAX_WARM_START_GAP: f64 = 1.0;
            if gap < MAX_WARM_START_GAP {
                raw = (0..raw.len()).map(|slot| R::narrow(slots[slot].step * dual_sum(slot))).collect();
            } else {
                duals = PerRow::zeros(totals.rows);
            }
        }
        for &ProximalTerm { slot, strength, center } in &proximal_terms {
            raw[slot] += R::narrow(slots[slot].step * strength * center);
        }
        let rounds_per_pass =
            (totals.entries as usize / (ROUND_ENTRIES_PER_SLOT * slots.len())).clamp(1, MAX_ROUNDS_PER_PASS);
        let workers = objective.data.rows.threads();
        let consensus = Consensus::new(&raw, workers, rounds_per_pass);
        let workers = (1..=workers)
            .map(|seed| Worker::new(raw.clone(), Window::new(totals.rows, seed as u64)))
            .collect();
        let random = Random::new(0);
        Ok(Self {
            objective,
            slots,
            proximal_terms,
            uniform_from,
            duals,
            workers,
            consensus,
            rounds_per_pass,
            random,
        })
    }

    fn run(mut self, weights: &mut [f64], trace: &mut Trace) -> Result<Option<StopReason>> {
        // Few rows get an exact loss after every pass.
        let is_small = self.objective.data.rows.totals().rows <= FEW_ROWS;
        let mut gaps: Vec<f64> = Vec::new();
        while trace.iterations_left() > 0 {
            let (mut loss, pass_gap) = self.pass()?;
            let penalty = self.read_weights(weights);
            let outer_gap = self.outer_gap(weights);
            // The gap summed during a pass lags the true one by up to one pass's progress.
            let shrinkage = gaps.last().map_or(1.0, |last| ((pass_gap + outer_gap) / last).min(1.0));
            gaps.push(pass_gap + outer_gap);
            let mut gap = f64::INFINITY;
            if is_small || pass_gap * shrinkage.sqrt() + outer_gap <= trace.tol {
                (loss, gap) = self.measure(weights)?;
            }
            trace.record(loss + penalty);
            if gap + outer_gap <= trace.tol {
                return Ok(Some(StopReason::Converged));
            }
            if is_slow(&gaps, trace) {
                return Ok(None);
            }
            self.recenter(weights);
        }
        trace.set_last(self.objective.value(weights)?);
        Ok(Some(StopReason::OutOfIterations))
    }

    /// The mean loss and the duality gap that the rows showed as they were visited.
    fn pass(&mut self) -> Result<(f64, f64)> {
        let rows = &self.objective.data.rows;
        // Dealing the pages afresh each pass keeps any worker from overfitting its own share.
        let mut pages: Vec<&Page> = rows.pages().iter().collect();
        self.random.shuffle(&mut pages);
        let sweep = Sweep {
            duals: &self.duals,
            intercept_step: self.slots[INTERCEPT].step,
            local_scale: self.consensus.local_scale(self.workers.len()),
        };
        for round in pages.chunks(pages.len().div_ceil(self.rounds_per_pass)) {
            let next_page = AtomicUsize::new(0);
            self.workers.par_iter_mut().try_for_each(|worker| {
                // Workers take pages as they go, so that a slow thread holds nobody up.
                while let Some(rest @ [_, ..]) =
                    round.get(next_page.fetch_add(WINDOW_PAGES, Ordering::Relaxed)..)
                {
                    rows.check_cancelled()?;
                    let window = &rest[..rest.len().min(WINDOW_PAGES)];
                    match self.uniform_from {
                        Some(1) => sweep.visit_window(&Uniform(self.slots[1].step), worker, window)?,
                        Some(last @ ..MAX_LEADING_STEPS) => {
                            sweep.visit_window(&LeadingSteps(&self.slots[..=last]), worker, window)?
                        }
                        _ => sweep.visit_window(&self.slots[..], worker, window)?,
                    }
                }
                Result::Ok(())
            })?;
            self.consensus.synchronize(&mut self.workers);
        }
        let sums: Vec<PassSums> =
            self.workers.iter_mut().map(|worker| std::mem::take(&mut worker.sums)).collect();
        let mean = |of_worker: fn(&PassSums) -> f64| {
            sums.iter().map(of_worker).sum::<f64>() / self.objective.total_weight()
        };
        Ok((mean(|sums| sums.loss.value()), mean(|sums| sums.gap)))
    }

    /// Fills in `weights`, and returns their penalty.
    fn read_weights(&self, weights: &mut [f64]) -> f64 {
        for (weight, (&raw, slot)) in weights.iter_mut().zip(self.workers[0].raw.iter().zip(&self.slots)) {
            *weight = soft_threshold(raw.into(), slot.threshold);
        }
        self.objective.penalty(weights)
    }

    /// Estimates the part of the gap that comes from the proximal terms and the pending updates.
    fn outer_gap(&self, weights: &[f64]) -> f64 {
        let total_weight = self.objective.total_weight();
        let of_term = |&ProximalTerm { slot, strength, center }: &ProximalTerm| {
            let curvature = (total_weight * self.objective.l2(slot)).max(strength / STRENGTH_PER_CURVATURE);
            (strength * (weights[slot] - center)).powi(2) / (2.0 * curvature)
        };
        (self.proximal_terms.iter().map(of_term).sum::<f64>() + self.consensus.pending_gap(&self.slots))
            / total_weight
    }

    fn recenter(&mut self, weights: &[f64]) {
        for ProximalTerm { slot, strength, center } in &mut self.proximal_terms {
            let change = R::narrow(self.slots[*slot].step * *strength * (weights[*slot] - *center));
            self.consensus.shift(&mut self.workers, *slot, change);
            *center = weights[*slot];
        }
    }

    /// The mean loss, and the duality gap: a bound on the distance from the optimum with the proximal terms.
    fn measure(&self, weights: &[f64]) -> Result<(f64, f64)> {
        // With no threshold the raw weights are the same numbers, in half the memory.
        if self.uniform_from.is_some() {
            self.measure_at(&self.workers[0].raw)
        } else {
            self.measure_at(weights)
        }
    }

    fn measure_at<Weight: Real>(&self, weights: &[Weight]) -> Result<(f64, f64)> {
        let visit = |sums: &mut PassSums, number, row: Row| {
            let margin = weights[INTERCEPT].into() + row.dot(|slot| weights[slot].into());
            let probability = sums.loss.add(margin, &row);
            sums.gap += row.weight * kl_divergence(row.label - self.duals.get(number), probability, margin);
        };
        let sums =
            self.objective.data.rows.fold_ahead(weights, PassSums::default, visit, |total, part| {
                total.loss.merge(part.loss);
                total.gap += part.gap;
            })?;
        let total_weight = self.objective.total_weight();
        Ok((sums.loss.value() / total_weight, sums.gap / total_weight))
    }
}
