//! Proximal stochastic dual coordinate ascent on the objective `P` of [`super`] (Shalev-Shwartz and Zhang,
//! "Accelerated proximal stochastic dual coordinate ascent for regularized loss minimization", 2014).
//!
//! It is the method of `logreg/dual.rs`, with a dual variable for each row and class. `a[i]` is
//! `onehot(y[i]) - p[i]` at the optimum, and gives the weights:
//!
//! ```text
//! step[j] = 1 / (C * l2[j] + r[j])
//! raw[j]  = step[j] * (sum_i c[i] * a[i] * x[i][j] + r[j] * center[j])
//! w[j]    = soft_threshold(raw[j], step[j] * C * l1[j])
//! ```
//!
//! `r[j]` is the strength of a proximal term for a slot whose own penalty is weak. Its center moves to `w[j]`
//! after each pass, so it vanishes at the optimum. Each thread has a copy of the weights, and the copies are
//! brought together several times a pass, as `logreg/consensus.rs` describes. The fit ends when an estimate of
//! the duality gap is below `tol`.

use rayon::prelude::*;

use super::objective::Objective;
use super::sweep::{NO_CLASS, PassSums, SlotStep, Sweep, Visit, shrunk, visit_rows};
use crate::Result;
use crate::blocks::{Block, LANES};
use crate::dataset::INTERCEPT;
use crate::logreg::Trace;
use crate::random::Random;
use crate::rows::{PAGE_ROWS, Page, Row};

/// Single precision is enough to come this near the optimum.
pub const LEAST_TOL: f64 = 1e-10;
/// Pages whose rows are shuffled together. It bounds what a worker reads from disk at once.
const WINDOW_PAGES: usize = 16;
/// The gap's rate of fall is measured over this many passes.
const RATE_PASSES: usize = 8;
/// A row's features that not every row has may add this much to its norm `n`, in all.
const ROW_NORM_BUDGET: f64 = 8.0;
/// A proximal term is at most a feature's sum of squares over this, which is about the loss's own curvature.
const SQUARES_PER_STRENGTH: f64 = 10.0;
/// To estimate the gap, the loss's curvature is taken to be at least a term's strength over this.
const STRENGTH_PER_CURVATURE: f64 = 100.0;
/// Bringing the copies together costs a pass over the weights, so a round has this many entries for each slot.
const ROUND_ENTRIES_PER_SLOT: usize = 32;
const MAX_ROUNDS_PER_PASS: usize = 16;
/// The slots that one task brings together.
const STRIPE_SLOTS: usize = 1024;
/// Single precision holds a feature's squares, and their inverses, if its mean square is within this factor of 1.
const MAX_SCALE: f64 = 1e20;

/// The memory that [`ascend`] takes.
pub fn bytes_needed(objective: &Objective) -> usize {
    let (rows, width) = (&objective.data.rows, 4 * objective.classes().next_multiple_of(LANES));
    width * rows.totals().rows + (24 + width * (3 + rows.threads())) * objective.data.slots()
}

/// Whether single precision can hold the problem's numbers.
pub fn fits_single_precision(objective: &Objective) -> bool {
    let totals = objective.data.rows.totals();
    let is_moderate = |size: f64| (MAX_SCALE.recip()..MAX_SCALE).contains(&size);
    let mean_weight = totals.weight / totals.rows as f64;
    is_moderate(mean_weight.powi(2))
        && objective.moments.iter().all(|moments| is_moderate(moments.scale_squared()))
}

struct ProximalTerm {
    slot: usize,
    /// `r[j]`, in units of summed loss.
    strength: f64,
}

struct Worker {
    raw: Vec<Block>,
    sums: PassSums,
    random: Random,
}

struct DualSolver<'a> {
    objective: &'a Objective<'a>,
    blocks: usize,
    steps: Vec<SlotStep>,
    terms: Vec<ProximalTerm>,
    /// Of each term in turn.
    centers: Vec<Block>,
    /// For each page.
    duals: Vec<Vec<Block>>,
    workers: Vec<Worker>,
    /// With several workers: the raw weights with which each began the round, and the updates not yet applied.
    shared: Vec<Block>,
    pending: Vec<Block>,
    rounds: usize,
    /// The share of an update that is applied at once.
    applied_share: f32,
    random: Random,
}

/// Runs passes from the best constant, and gives the weights and whether they came within `tol`. It gives
/// up if that looks like taking over `patience` more passes.
pub fn ascend(objective: &Objective, tol: f64, patience: f64, trace: &mut Trace) -> Result<(Vec<f64>, bool)> {
    let (mut solver, mut gaps) = (DualSolver::new(objective), Vec::<f64>::new());
    trace.set_last(objective.constant_loss());
    while trace.iterations_left() > 0 {
        let PassSums { loss, gap } = solver.pass()?;
        let (penalty, pending_gap) = solver.sum_over_slots();
        let outer_gap = (pending_gap + solver.recenter()) / objective.total_weight();
        // The gap summed during a pass lags the true one by about half a pass's progress.
        let shrinkage = gaps.last().map_or(1.0, |last| ((gap + outer_gap) / last).min(1.0));
        gaps.push(gap + outer_gap);
        trace.record(loss + penalty);
        if gap * shrinkage.sqrt() + outer_gap <= tol {
            return Ok((solver.into_weights(), true));
        }
        let rate = gaps.len().checked_sub(RATE_PASSES + 1).map(|then| (gaps[then] / (gap + outer_gap)).ln());
        let patience = patience.min(trace.iterations_left() as f64 / 2.0) / RATE_PASSES as f64;
        if !loss.is_finite() || rate.is_some_and(|rate| rate * patience < ((gap + outer_gap) / tol).ln()) {
            break;
        }
    }
    Ok((solver.into_weights(), false))
}

impl<'a> DualSolver<'a> {
    fn new(objective: &'a Objective) -> Self {
        let (rows, slots) = (&objective.data.rows, objective.data.slots());
        let (totals, blocks) = (rows.totals(), objective.classes().div_ceil(LANES));
        let row_size =
            totals.weight / totals.rows as f64 * (1.0 + totals.entries as f64 / totals.rows as f64);
        let (mut steps, mut terms) = (Vec::with_capacity(slots), Vec::new());
        for (slot, moments) in objective.moments.iter().enumerate() {
            let is_everywhere = objective.data.counts[slot] == totals.rows as u64;
            let least = (row_size * moments.scale_squared()
                / if is_everywhere { 1.0 } else { ROW_NORM_BUDGET })
            .min(moments.squares / SQUARES_PER_STRENGTH);
            let own = totals.weight * objective.l2[slot];
            let step =
                if objective.is_pinned[slot] || own.max(least) == 0.0 { 0.0 } else { own.max(least).recip() };
            steps.push(SlotStep {
                step: step as f32,
                threshold: (totals.weight * objective.l1[slot] * step) as f32,
            });
            terms.extend((least > own && step > 0.0).then_some(ProximalTerm { slot, strength: least - own }));
        }
        let mut raw = vec![[0.0; LANES]; slots * blocks];
        let mut scores = objective.constant_scores().into_iter();
        raw[..blocks].as_flattened_mut().fill_with(|| scores.next().map_or(NO_CLASS, |score| score as f32));
        let centers = terms.iter().flat_map(|term| &raw[term.slot * blocks..][..blocks]).copied().collect();

        let threads = rows.threads();
        let rounds =
            (totals.entries as usize / (ROUND_ENTRIES_PER_SLOT * slots)).clamp(1, MAX_ROUNDS_PER_PASS);
        let shared = if threads > 1 { raw.clone() } else { Vec::new() };
        let worker =
            |seed| Worker { raw: raw.clone(), sums: PassSums::default(), random: Random::new(seed as u64) };
        Self {
            objective,
            blocks,
            steps,
            terms,
            centers,
            duals: rows.pages().par_iter().map(|page| vec![[0.0; LANES]; page.rows * blocks]).collect(),
            workers: (1..=threads).map(worker).collect(),
            pending: vec![[0.0; LANES]; shared.len()],
            shared,
            rounds,
            applied_share: ((threads * (rounds + 1)) as f32 / 2.0).sqrt().min(threads as f32).recip(),
            random: Random::new(0),
        }
    }

    /// The mean loss and the duality gap that the rows showed as they were visited.
    fn pass(&mut self) -> Result<PassSums> {
        let (rows, blocks, threads) = (&self.objective.data.rows, self.blocks, self.workers.len());
        let mut duals = std::mem::take(&mut self.duals);
        let mut pages: Vec<(&Page, &mut Vec<Block>)> = rows.pages().iter().zip(&mut duals).collect();
        self.random.shuffle(&mut pages);
        let (has_l1, local_scale) = (self.objective.has_l1(), threads as f32 * self.applied_share);
        for round in pages.chunks_mut(rows.pages().len().div_ceil(self.rounds)) {
            let sweep = Sweep { steps: &self.steps, blocks, has_l1, local_scale };
            let share = round.len().div_ceil(threads);
            self.workers.par_iter_mut().zip(round.par_chunks_mut(share)).try_for_each(
                |(worker, pages)| {
                    let mut buffers = vec![Vec::new(); WINDOW_PAGES];
                    for window in pages.chunks_mut(WINDOW_PAGES) {
                        rows.check_cancelled()?;
                        let mut visits: Vec<Visit> = Vec::with_capacity(window.len() * PAGE_ROWS);
                        for ((page, duals), buffer) in window.iter_mut().zip(&mut buffers) {
                            let mut words = page.load(buffer)?;
                            for own in duals.chunks_exact_mut(blocks) {
                                visits.push((words, own));
                                Row::take(&mut words);
                            }
                        }
                        worker.random.shuffle(&mut visits);
                        visit_rows(&sweep, &mut worker.raw, &mut visits, &mut worker.sums);
                    }
                    Result::Ok(())
                },
            )?;
            self.synchronize(local_scale);
        }
        self.duals = duals;
        let (mut total, weight) = (PassSums::default(), self.objective.total_weight());
        for PassSums { loss, gap } in self.workers.iter_mut().map(|worker| std::mem::take(&mut worker.sums)) {
            total = PassSums { loss: total.loss + loss / weight, gap: total.gap + gap / weight };
        }
        Ok(total)
    }

    /// Gives every worker the same weights.
    fn synchronize(&mut self, local_scale: f32) {
        let (stripe, share) = (STRIPE_SLOTS * self.blocks, self.applied_share);
        let mut copies: Vec<_> =
            self.workers.iter_mut().map(|worker| worker.raw.chunks_mut(stripe)).collect();
        let stripes = self.shared.chunks_mut(stripe).zip(self.pending.chunks_mut(stripe));
        let stripes: Vec<_> = stripes
            .map(|own| (own, copies.iter_mut().filter_map(Iterator::next).collect::<Vec<_>>()))
            .collect();
        stripes.into_par_iter().for_each(|((shared, pending), copies)| {
            let (numbers, pending) = (shared.as_flattened_mut(), pending.as_flattened_mut());
            let mut updates = vec![0.0; numbers.len()];
            for copy in &copies {
                let moved = copy.as_flattened().iter().zip(&*numbers);
                updates.iter_mut().zip(moved).for_each(|(sum, (after, before))| *sum += after - before);
            }
            for ((number, pending), sum) in numbers.iter_mut().zip(pending).zip(updates) {
                let (before, update) = (*number, sum / local_scale);
                *number += share * (update + *pending + (1.0 - share) * update);
                *pending += update - (*number - before);
            }
            copies.into_iter().for_each(|copy| copy.copy_from_slice(shared));
        });
    }

    /// The weights' penalty, and a bound on what the pending updates add to the summed duality gap.
    fn sum_over_slots(&self) -> (f64, f64) {
        let (objective, blocks, raw) = (self.objective, self.blocks, &self.workers[0].raw);
        let of_slot = |(slot, &SlotStep { step, threshold }): (usize, &SlotStep)| {
            let (mut sizes, mut squares, mut pending) = (0.0, 0.0, 0.0);
            for &raw in &raw[slot * blocks..][..blocks].as_flattened()[..objective.classes()] {
                let weight = shrunk(raw, threshold);
                (sizes, squares) = (sizes + weight.abs(), squares + weight * weight);
            }
            if let Some(own) = self.pending.get(slot * blocks..(slot + 1) * blocks).filter(|_| step > 0.0) {
                pending = own.as_flattened().iter().map(|part| part * part).sum::<f32>() / (2.0 * step);
            }
            (
                objective.l1[slot] * f64::from(sizes) + objective.l2[slot] / 2.0 * f64::from(squares),
                pending.into(),
            )
        };
        let slots = self.steps.par_iter().enumerate().with_min_len(16 * STRIPE_SLOTS);
        slots.map(of_slot).reduce(|| (0.0, 0.0), |a: (f64, f64), b| (a.0 + b.0, a.1 + b.1))
    }

    /// Moves each center to its weights. Returns an estimate of the terms' part of the summed duality gap.
    fn recenter(&mut self) -> f64 {
        let (objective, width, mut gap) = (self.objective, self.blocks * LANES, 0.0);
        for (&ProximalTerm { slot, strength }, center) in
            self.terms.iter().zip(self.centers.chunks_mut(self.blocks))
        {
            let SlotStep { step, threshold } = self.steps[slot];
            let curvature = match slot {
                INTERCEPT => strength,
                _ => (objective.total_weight() * objective.l2[slot]).max(strength / STRENGTH_PER_CURVATURE),
            };
            for (place, center) in (slot * width..).zip(&mut center.as_flattened_mut()[..objective.classes()])
            {
                let weight = shrunk(self.workers[0].raw.as_flattened()[place], threshold);
                let pull = strength * f64::from(weight - std::mem::replace(center, weight));
                gap += pull * pull / (2.0 * curvature);
                for raw in self.workers.iter_mut().map(|worker| &mut worker.raw).chain([&mut self.shared]) {
                    raw.as_flattened_mut()
                        .get_mut(place)
                        .into_iter()
                        .for_each(|raw| *raw += step * pull as f32);
                }
            }
        }
        gap
    }

    /// The weights as they were before the last recentering, in the objective's table.
    fn into_weights(self) -> Vec<f64> {
        let (objective, blocks) = (self.objective, self.blocks);
        let (width, classes) = (objective.width(), objective.classes());
        let mut weights = vec![0.0; objective.data.slots() * width];
        for ((own, raw), step) in
            weights.chunks_mut(width).zip(self.workers[0].raw.chunks(blocks)).zip(&self.steps)
        {
            let raw = own[..classes].iter_mut().zip(raw.as_flattened());
            raw.for_each(|(weight, &raw)| *weight = shrunk(raw, step.threshold).into());
        }
        for (term, center) in self.terms.iter().zip(self.centers.chunks(blocks)) {
            let own = weights[term.slot * width..][..classes].iter_mut();
            own.zip(center.as_flattened()).for_each(|(weight, &center)| *weight = center.into());
        }
        weights
    }
}
