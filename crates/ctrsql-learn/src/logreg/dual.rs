//! Stochastic dual coordinate ascent, which needs few passes on sparse rows with a penalty.
//!
//! Each row keeps a *residual*, and the weights are the penalty's answer to the sum of the rows
//! times their residuals. A visit moves one residual toward `label - probability`.
//!
//! The method needs every weight to be held by a quadratic term. Where the objective's own is too
//! weak (the intercept, a large-valued feature, L1 alone), a *tether* ties the weight to where the
//! last pass left it. Tethers vanish at the optimum, so they change the path and not the answer.

use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::consensus::Consensus;
use super::objective::{LossSum, Objective, divergence};
use super::sweep::{Lane, Real, Seen, Slot, Sweep, Uniform, WINDOW_PAGES};
use super::trace::{Ending, Trace};
use crate::Result;
use crate::dataset::{INTERCEPT, PerRow};
use crate::linear::soft_threshold;
use crate::moments::Moments;
use crate::random::Random;
use crate::rows::{Page, Row};

/// Up to this many rows are shuffled one by one, and get an exact loss after every pass.
const FEW_ROWS: usize = 100_000;
/// Past this many more passes, Newton's method is expected to finish sooner.
const PATIENCE: f64 = 150.0;
/// Single precision is enough to come this near the optimum.
const SINGLE_PRECISION_TOL: f64 = 1e-9;

/// Runs passes from `weights`, and leaves the last pass's there. `None` asks for another method.
pub fn ascend(
    objective: &Objective,
    moments: &[Moments],
    weights: &mut [f64],
    trace: &mut Trace,
) -> Result<Option<Ending>> {
    if trace.tol >= SINGLE_PRECISION_TOL {
        Solver::<f32>::new(objective, moments, weights, trace)?.run(weights, trace)
    } else {
        Solver::<f64>::new(objective, moments, weights, trace)?.run(weights, trace)
    }
}

fn is_slow(gaps: &[f64], trace: &Trace) -> bool {
    const SPAN: usize = 8;
    let Some(&[earlier, .., latest]) = gaps.last_chunk::<{ SPAN + 1 }>() else { return false };
    let progress_per_pass = (earlier / latest).ln() / SPAN as f64;
    let patience = PATIENCE.min(trace.iterations_left() as f64 / 2.0);
    let is_on_course = progress_per_pass * patience >= (latest / trace.tol).ln().max(f64::EPSILON);
    !is_on_course
}

struct Tether {
    slot: usize,
    /// In units of summed loss.
    strength: f64,
    tied_at: f64,
}

/// The tethers that keep every row's stiffness moderate, without outweighing a feature's own rows.
fn tethers(objective: &Objective, moments: &[Moments], weights: &[f64]) -> Vec<Tether> {
    let totals = objective.data.rows.totals();
    let row_bulk = totals.weight / totals.rows as f64 * (1.0 + totals.entries as f64 / totals.rows as f64);
    let tether = |(slot, moments): (usize, &Moments)| {
        let scale = moments.scale_squared();
        let is_number = slot == INTERCEPT || scale > 4.0;
        let least = (row_bulk * scale / if is_number { 1.0 } else { 8.0 }).min(moments.squares / 10.0);
        let own = totals.weight * objective.l2(slot);
        let strength = if own.max(least) > 0.0 { least - own } else { 1.0 };
        (strength > 0.0).then(|| Tether { slot, strength, tied_at: weights[slot] })
    };
    moments.iter().enumerate().filter_map(tether).collect()
}

struct Solver<'a, R> {
    objective: &'a Objective<'a>,
    slots: Vec<Slot>,
    tethers: Vec<Tether>,
    uniform: Option<Uniform>,
    residuals: PerRow,
    lanes: Vec<Lane<R>>,
    consensus: Consensus<R>,
    rounds_per_pass: usize,
    random: Random,
}

impl<'a, R: Real> Solver<'a, R> {
    fn new(
        objective: &'a Objective,
        moments: &[Moments],
        weights: &[f64],
        trace: &mut Trace,
    ) -> Result<Self> {
        let totals = objective.data.rows.totals();
        let tethers = tethers(objective, moments, weights);
        let slot = |slot: usize, strength: f64| {
            let step = 1.0 / (totals.weight * objective.l2(slot) + strength);
            Slot { step, threshold: totals.weight * objective.l1(slot) * step }
        };
        let places = (0..weights.len()).into_par_iter().with_min_len(1 << 16);
        let mut slots: Vec<_> = places.map(|place| slot(place, 0.0)).collect();
        tethers.iter().for_each(|tether| slots[tether.slot] = slot(tether.slot, tether.strength));
        if !objective.intercept {
            slots[INTERCEPT] = Slot { step: 0.0, threshold: 0.0 };
        }
        let last_step = slots[slots.len() - 1].step;
        let is_uniform = slots[1..].iter().all(|slot| slot.threshold == 0.0 && slot.step == last_step);

        let mut residuals = PerRow::zeros(totals.rows);
        let mut raw = vec![R::default(); weights.len()];
        if weights[1..].iter().all(|&weight| weight == 0.0) {
            let (mut loss, label) = (LossSum::default(), totals.clicks / totals.weight);
            loss.add(weights[INTERCEPT], &Row { indices: &[], values: &[], label, weight: 1.0 });
            trace.settle(loss.value());
        } else {
            let (loss, gradient) =
                objective.gradient(weights, |number, row, p| residuals.set(number, row.label - p))?;
            trace.settle(loss);
            let pull = |slot: usize| totals.weight * (objective.l2(slot) * weights[slot] - gradient[slot]);
            let slope = |slot: usize| objective.subgradient(slot, weights[slot], gradient[slot]);
            let gap: f64 =
                (0..raw.len()).map(|slot| totals.weight * slots[slot].step * slope(slot).powi(2)).sum();
            // Weights far from the optimum imply residuals that are a worse start than none.
            if gap < 1.0 {
                raw = (0..raw.len()).map(|slot| R::narrow(slots[slot].step * pull(slot))).collect();
            } else {
                residuals = PerRow::zeros(totals.rows);
            }
        }
        for &Tether { slot, strength, tied_at } in &tethers {
            raw[slot] += R::narrow(slots[slot].step * strength * tied_at);
        }
        // A consensus costs a pass over the weights, so a round has many more entries than that.
        let rounds_per_pass = (totals.entries as usize / (32 * slots.len())).clamp(1, 16);
        let lanes = objective.data.rows.threads();
        let consensus = Consensus::new(&raw, lanes, rounds_per_pass);
        let lanes = (1..=lanes).map(|seed| Lane::new(raw.clone(), seed as u64)).collect();
        let uniform = is_uniform.then_some(Uniform(last_step));
        let random = Random::new(0);
        Ok(Self { objective, slots, tethers, uniform, residuals, lanes, consensus, rounds_per_pass, random })
    }

    fn run(mut self, weights: &mut [f64], trace: &mut Trace) -> Result<Option<Ending>> {
        let is_small = self.objective.data.rows.totals().rows <= FEW_ROWS;
        let mut gaps: Vec<f64> = Vec::new();
        while trace.iterations_left() > 0 {
            let (mut loss, seen_gap) = self.pass()?;
            let penalty = self.read_weights(weights);
            let slack = self.slack(weights);
            // What a pass sees lags the truth by up to one pass's progress.
            let shrinkage = gaps.last().map_or(1.0, |last| ((seen_gap + slack) / last).min(1.0));
            gaps.push(seen_gap + slack);
            let mut gap = f64::INFINITY;
            if is_small || seen_gap * shrinkage.sqrt() + slack <= trace.tol {
                (loss, gap) = self.measure(weights)?;
            }
            trace.record(loss + penalty);
            if gap + slack <= trace.tol {
                return Ok(Some(Ending::Converged));
            }
            if is_slow(&gaps, trace) {
                return Ok(None);
            }
            self.move_tethers(weights);
        }
        trace.settle(self.objective.value(weights)?);
        Ok(Some(Ending::OutOfIterations))
    }

    /// The mean loss and the duality gap that the rows showed as they were visited.
    fn pass(&mut self) -> Result<(f64, f64)> {
        let rows = &self.objective.data.rows;
        // Dealing the pages afresh each pass keeps any lane from fitting its own share.
        let mut pages: Vec<&Page> = rows.pages().iter().collect();
        self.random.shuffle(&mut pages);
        let sweep = Sweep {
            residuals: &self.residuals,
            intercept_step: self.slots[INTERCEPT].step,
            caution: self.consensus.caution(self.lanes.len()),
            shuffles_each_row: rows.totals().rows <= FEW_ROWS,
        };
        for round in pages.chunks(pages.len().div_ceil(self.rounds_per_pass)) {
            let next_page = AtomicUsize::new(0);
            self.lanes.par_iter_mut().try_for_each(|lane| {
                // Lanes take pages as they go, so that a slow thread holds nobody up.
                while let Some(rest @ [_, ..]) =
                    round.get(next_page.fetch_add(WINDOW_PAGES, Ordering::Relaxed)..)
                {
                    rows.check_cancelled()?;
                    let window = &rest[..rest.len().min(WINDOW_PAGES)];
                    match &self.uniform {
                        Some(uniform) => sweep.visit_window(uniform, lane, window)?,
                        None => sweep.visit_window(&self.slots[..], lane, window)?,
                    }
                }
                Result::Ok(())
            })?;
            self.consensus.reach(&mut self.lanes);
        }
        let seen: Vec<Seen> = self.lanes.iter_mut().map(|lane| std::mem::take(&mut lane.seen)).collect();
        let mean =
            |of_lane: fn(&Seen) -> f64| seen.iter().map(of_lane).sum::<f64>() / self.objective.total_weight();
        Ok((mean(|seen| seen.loss.value()), mean(|seen| seen.gap)))
    }

    /// Fills in `weights`, and returns their penalty.
    fn read_weights(&self, weights: &mut [f64]) -> f64 {
        for (weight, (&raw, slot)) in weights.iter_mut().zip(self.lanes[0].raw.iter().zip(&self.slots)) {
            *weight = soft_threshold(raw.into(), slot.threshold);
        }
        self.objective.penalty(weights)
    }

    /// Estimates the loss that the tethers and the consensus still hold back.
    fn slack(&self, weights: &[f64]) -> f64 {
        let total_weight = self.objective.total_weight();
        let of_tether = |&Tether { slot, strength, tied_at }: &Tether| {
            let curvature = (total_weight * self.objective.l2(slot)).max(strength / 100.0);
            (strength * (weights[slot] - tied_at)).powi(2) / (2.0 * curvature)
        };
        (self.tethers.iter().map(of_tether).sum::<f64>() + self.consensus.debt(&self.slots)) / total_weight
    }

    fn move_tethers(&mut self, weights: &[f64]) {
        for Tether { slot, strength, tied_at } in &mut self.tethers {
            let change = R::narrow(self.slots[*slot].step * *strength * (weights[*slot] - *tied_at));
            self.consensus.shift(&mut self.lanes, *slot, change);
            *tied_at = weights[*slot];
        }
    }

    /// The mean loss, and the duality gap: a bound on the distance from the tethered optimum.
    fn measure(&self, weights: &[f64]) -> Result<(f64, f64)> {
        // With no threshold the raw weights are the same numbers, in half the memory.
        if self.uniform.is_some() { self.measure_at(&self.lanes[0].raw) } else { self.measure_at(weights) }
    }

    fn measure_at<Weight: Real>(&self, weights: &[Weight]) -> Result<(f64, f64)> {
        let visit = |seen: &mut Seen, number, row: Row| {
            let margin = weights[INTERCEPT].into() + row.dot(|slot| weights[slot].into());
            let probability = seen.loss.add(margin, &row);
            seen.gap += row.weight * divergence(row.label - self.residuals.get(number), probability, margin);
        };
        let seen = self.objective.data.rows.fold_ahead(weights, Seen::default, visit, |total, part| {
            total.loss.merge(part.loss);
            total.gap += part.gap;
        })?;
        let total_weight = self.objective.total_weight();
        Ok((seen.loss.value() / total_weight, seen.gap / total_weight))
    }
}
