//! Stochastic dual coordinate ascent, which needs few passes on sparse rows with a penalty.
//!
//! Each row keeps a *residual*, and the weights are the penalty's answer to the sum of the rows
//! times their residuals. A visit moves one residual toward `label - probability`.
//!
//! The method needs every weight to be held by a quadratic term. Where the objective's own is too
//! weak (the intercept, a large-valued feature, L1 alone), a *tether* ties the weight to where the
//! last pass left it. Tethers vanish at the optimum, so they change the path and not the answer.

use rayon::prelude::*;

use super::objective::{Objective, Sum, margin, probability_and_loss, soft_threshold};
use super::trace::{Ending, Trace};
use crate::learn::Result;
use crate::learn::dataset::{INTERCEPT, Moments, PerRow};
use crate::learn::random::Random;
use crate::learn::rows::{BLOCK_ROWS, Page, Row, rows_in};

/// Pages whose blocks are shuffled together. It bounds what a lane reads from disk at once.
const WINDOW_PAGES: usize = 64;
/// Up to this many rows are shuffled one by one, and get an exact loss after every pass.
const FEW_ROWS: usize = 100_000;
/// Past this many more passes, Newton's method is expected to finish sooner.
const PATIENCE: f64 = 150.0;

pub fn knob(name: &str, default: f64) -> f64 {
    std::env::var(name).ok().and_then(|v| v.parse().ok()).unwrap_or(default)
}

/// Runs passes from `weights`, and leaves the last pass's there. `None` asks for another method.
pub fn ascend(
    objective: &Objective,
    moments: &[Moments],
    weights: &mut Vec<f64>,
    trace: &mut Trace,
) -> Result<Option<Ending>> {
    let mut solver = Solver::new(objective, moments, weights, trace)?;
    let is_small = objective.data.rows.totals().rows <= FEW_ROWS;
    let mut gaps: Vec<f64> = Vec::new();
    while trace.iterations_left() > 0 {
        let seen = solver.pass()?;
        solver.read_weights(weights);
        let slack = solver.slack(weights);
        let mut gap = seen.gap + slack;
        // What a pass sees lags the truth by about one pass's progress.
        let shrinkage = gaps.last().map_or(1.0, |last| (gap / last).min(1.0));
        gaps.push(gap);
        let mut loss = seen.loss + objective.penalty(weights);
        let is_exact = is_small || seen.gap * shrinkage + slack <= trace.tol;
        if is_exact {
            (loss, gap) = solver.measure(weights)?;
            gap += slack;
        }
        if knob("DEBUG", 0.0) > 0.0 {
            eprintln!(
                "pass {} seen {:e} slack {slack:e} gap {gap:e} loss {loss} exact {is_exact}",
                gaps.len(),
                seen.gap
            );
        }
        trace.record(loss);
        if is_exact && gap <= trace.tol {
            return Ok(Some(Ending::Converged));
        }
        if is_slow(&gaps, trace) {
            return Ok(None);
        }
        solver.move_tethers(weights);
    }
    trace.settle(objective.value(weights)?);
    Ok(Some(Ending::OutOfIterations))
}

fn is_slow(gaps: &[f64], trace: &Trace) -> bool {
    const SPAN: usize = 8;
    let Some(&[earlier, .., latest]) = gaps.last_chunk::<{ SPAN + 1 }>() else { return false };
    let progress_per_pass = (earlier / latest).ln() / SPAN as f64;
    let patience = PATIENCE.min(trace.iterations_left() as f64 / 2.0);
    let is_on_course = progress_per_pass * patience >= (latest / trace.tol).ln().max(f64::EPSILON);
    !is_on_course
}

/// Sums over the rows of a pass, each taken as the row was visited.
#[derive(Clone, Copy, Default)]
struct Seen {
    loss: f64,
    gap: f64,
}

/// How residuals turn into weights.
trait Response: Sync {
    fn weight(&self, slot: usize, raw: f64) -> f64;
    fn step(&self, slot: usize) -> f64;
    /// How far the row's margin moves with its own residual.
    fn stiffness(&self, row: &Row) -> f64;
}

/// One L2 penalty on every feature, and no L1.
struct Uniform(f64);

impl Response for Uniform {
    #[inline(always)]
    fn weight(&self, _: usize, raw: f64) -> f64 {
        raw
    }

    #[inline(always)]
    fn step(&self, _: usize) -> f64 {
        self.0
    }

    #[inline(always)]
    fn stiffness(&self, row: &Row) -> f64 {
        let mut squares = row.indices.len() as f64;
        if !row.values.is_empty() {
            squares = 0.0;
            row.for_each(|_, value| squares += value * value);
        }
        squares * self.0
    }
}

#[derive(Clone, Copy)]
struct Slot {
    step: f64,
    threshold: f64,
}

impl Response for [Slot] {
    #[inline(always)]
    fn weight(&self, slot: usize, raw: f64) -> f64 {
        soft_threshold(raw, self[slot].threshold)
    }

    #[inline(always)]
    fn step(&self, slot: usize) -> f64 {
        self[slot].step
    }

    #[inline(always)]
    fn stiffness(&self, row: &Row) -> f64 {
        let mut stiffness = 0.0;
        row.for_each(|slot, value| stiffness += value * value * self[slot].step);
        stiffness
    }
}

/// One thread's share of a pass. Lanes work on copies of the weights, which are then averaged.
struct Lane {
    /// The weights before the L1 threshold.
    raw: Vec<f64>,
    buffers: Vec<Vec<u32>>,
    random: Random,
    seen: Seen,
}

struct Solver<'a> {
    objective: &'a Objective<'a>,
    slots: Vec<Slot>,
    /// Each tether's strength, in units of summed loss, and where it is tied.
    tethers: Vec<(f64, f64)>,
    uniform: Option<Uniform>,
    residuals: PerRow,
    lanes: Vec<Lane>,
    random: Random,
}

impl<'a> Solver<'a> {
    fn new(
        objective: &'a Objective,
        moments: &[Moments],
        weights: &[f64],
        trace: &mut Trace,
    ) -> Result<Self> {
        let rows = &objective.data.rows;
        let totals = rows.totals();
        let row_bulk =
            totals.weight / totals.rows as f64 * (1.0 + totals.entries as f64 / totals.rows as f64);
        let (ki, kf, kc) = (knob("KI", 1.0), knob("KF", 0.125), knob("KC", 0.1));
        let tether = |slot: usize| {
            let Moments { weight, squares, .. } = moments[slot];
            let own = totals.weight * objective.l2(slot);
            let least = match moments[slot].scale_squared() {
                _ if slot == INTERCEPT => (ki * row_bulk).min(kc * weight),
                scale if scale > 4.0 => (row_bulk * scale).min(kc * squares),
                scale => (kf * row_bulk * scale).min(kc * squares),
            };
            if own.max(least) > 0.0 { (least - own).max(0.0) } else { 1.0 }
        };
        let tethers: Vec<_> = (0..weights.len()).map(|slot| (tether(slot), weights[slot])).collect();
        let slot = |(slot, &(strength, _)): (usize, &(f64, f64))| {
            let step = 1.0 / (totals.weight * objective.l2(slot) + strength);
            Slot { step, threshold: totals.weight * objective.l1(slot) * step }
        };
        let mut slots: Vec<_> = tethers.iter().enumerate().map(slot).collect();
        if !objective.intercept {
            slots[INTERCEPT] = Slot { step: 0.0, threshold: 0.0 };
        }
        let is_like_last = |slot: &Slot| slot.threshold == 0.0 && slot.step == slots[slots.len() - 1].step;
        let uniform = slots[1..].iter().all(is_like_last).then(|| Uniform(slots[slots.len() - 1].step));

        let mut residuals = PerRow::zeros(totals.rows);
        let mut raw: Vec<f64> =
            slots.iter().zip(&tethers).map(|(slot, (strength, tie))| slot.step * strength * tie).collect();
        if weights[1..].iter().all(|&weight| weight == 0.0) {
            let (share, intercept) = (totals.clicks / totals.weight, weights[INTERCEPT]);
            trace.settle(probability_and_loss(intercept, share).1);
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
                (0..raw.len()).for_each(|slot| raw[slot] += slots[slot].step * pull(slot));
            } else {
                residuals = PerRow::zeros(totals.rows);
            }
        }
        let lane = |seed: usize| Lane {
            raw: raw.clone(),
            buffers: vec![Vec::new(); WINDOW_PAGES],
            random: Random::new(seed as u64 + 1),
            seen: Seen::default(),
        };
        let lanes = (0..rows.lanes()).map(lane).collect();
        Ok(Self { objective, slots, tethers, uniform, residuals, lanes, random: Random::new(0) })
    }

    fn pass(&mut self) -> Result<Seen> {
        let rows = &self.objective.data.rows;
        // Dealing the pages afresh each pass keeps any lane from fitting its own share.
        let mut pages: Vec<&Page> = rows.pages().iter().collect();
        self.random.shuffle(&mut pages);
        let lanes = self.lanes.len();
        let rounds = if lanes == 1 {
            1
        } else {
            (rows.totals().entries as usize / (knob("ROUND", 16.0) as usize * self.slots.len())).clamp(1, 32)
        };
        for round in pages.chunks(pages.len().div_ceil(rounds)) {
            let visitor = Visitor {
                residuals: &self.residuals,
                intercept_step: self.slots[INTERCEPT].step,
                lanes: lanes as f64,
                relax: knob("RELAX", 1.0),
                block_rows: if rows.totals().rows <= FEW_ROWS { 1 } else { BLOCK_ROWS },
            };
            self.lanes.par_iter_mut().zip(round.par_chunks(round.len().div_ceil(lanes))).try_for_each(
                |(lane, share)| {
                    share.chunks(share.len().div_ceil(share.len().div_ceil(WINDOW_PAGES))).try_for_each(
                        |window| {
                            rows.check_cancelled()?;
                            match &self.uniform {
                                Some(uniform) => visitor.visit_window(uniform, lane, window),
                                None => visitor.visit_window(&self.slots[..], lane, window),
                            }
                        },
                    )
                },
            )?;
            self.average_lanes();
        }
        let mut total = Seen::default();
        for seen in self.lanes.iter_mut().map(|lane| std::mem::take(&mut lane.seen)) {
            total.loss += seen.loss / self.objective.total_weight();
            total.gap += seen.gap / self.objective.total_weight();
        }
        Ok(total)
    }

    fn average_lanes(&mut self) {
        const STRIPE: usize = 4096;
        let count = self.lanes.len() as f64;
        if count == 1.0 {
            return;
        }
        let mut stripes: Vec<Vec<&mut [f64]>> = Vec::new();
        stripes.resize_with(self.slots.len().div_ceil(STRIPE), Vec::new);
        for lane in &mut self.lanes {
            stripes.iter_mut().zip(lane.raw.chunks_mut(STRIPE)).for_each(|(stripe, part)| stripe.push(part));
        }
        stripes.into_par_iter().for_each(|mut stripe| {
            let Some((first, others)) = stripe.split_first_mut() else { return };
            others.iter().for_each(|other| crate::learn::dataset::add(first, other));
            first.iter_mut().for_each(|sum| *sum /= count);
            others.iter_mut().for_each(|other| other.copy_from_slice(first));
        });
    }

    fn read_weights(&self, weights: &mut Vec<f64>) {
        weights.clear();
        weights.extend(
            self.lanes[0].raw.iter().zip(&self.slots).map(|(&raw, slot)| soft_threshold(raw, slot.threshold)),
        );
    }

    /// Estimates the loss that the tethers still hold back.
    fn slack(&self, weights: &[f64]) -> f64 {
        let total_weight = self.objective.total_weight();
        let of_slot = |(slot, &(strength, tie)): (usize, &(f64, f64))| {
            let curvature = (total_weight * self.objective.l2(slot)).max(strength / 100.0);
            if strength == 0.0 { 0.0 } else { (strength * (weights[slot] - tie)).powi(2) / (2.0 * curvature) }
        };
        self.tethers.iter().enumerate().map(of_slot).sum::<f64>() / total_weight
    }

    fn move_tethers(&mut self, weights: &[f64]) {
        for (slot, (strength, tie)) in
            self.tethers.iter_mut().enumerate().filter(|(_, tether)| tether.0 > 0.0)
        {
            let change = self.slots[slot].step * *strength * (weights[slot] - *tie);
            self.lanes.iter_mut().for_each(|lane| lane.raw[slot] += change);
            *tie = weights[slot];
        }
    }

    /// The objective, and the duality gap: a bound on its distance from the tethered optimum.
    fn measure(&self, weights: &[f64]) -> Result<(f64, f64)> {
        let x_ln_x = |x: f64| if x > 0.0 { x * x.ln() } else { 0.0 };
        let visit = |(loss, gap): &mut (Sum, f64), number, row: Row| {
            let margin = margin(&row, weights);
            let row_loss = probability_and_loss(margin, row.label).1;
            let residual = self.residuals.get(number);
            let implied = row.label - residual;
            loss.add(row.weight * row_loss);
            *gap += row.weight * (row_loss + residual * margin + x_ln_x(implied) + x_ln_x(1.0 - implied));
        };
        let (loss, gap) = self.objective.data.rows.fold(Default::default, visit, |total, part| {
            total.0.add(part.0.value());
            total.1 += part.1;
        })?;
        let total_weight = self.objective.total_weight();
        Ok((loss.value() / total_weight + self.objective.penalty(weights), gap / total_weight))
    }
}

struct Visitor<'a> {
    residuals: &'a PerRow,
    intercept_step: f64,
    /// A lane acts as if every other lane made its moves too, which makes averaging safe.
    lanes: f64,
    relax: f64,
    block_rows: usize,
}

impl Visitor<'_> {
    fn visit_window<R: Response + ?Sized>(
        &self,
        response: &R,
        lane: &mut Lane,
        pages: &[&Page],
    ) -> Result<()> {
        let mut blocks: Vec<(usize, &[u32])> = Vec::new();
        for (page, buffer) in pages.iter().zip(&mut lane.buffers) {
            let mut words = page.load(buffer)?;
            if self.block_rows == 1 {
                for number in page.first_row..page.first_row + page.rows {
                    let before = words;
                    Row::take(&mut words);
                    blocks.push((number, &before[..before.len() - words.len()]));
                }
            } else {
                for block in (0..page.rows.div_ceil(BLOCK_ROWS)).rev() {
                    let (before, block_words) = words.split_at(page.block_starts[block] as usize);
                    blocks.push((page.first_row + block * BLOCK_ROWS, block_words));
                    words = before;
                }
            }
        }
        lane.random.shuffle(&mut blocks);
        let mut seen = lane.seen;
        for &(first_row, words) in &blocks {
            for (number, row) in (first_row..).zip(rows_in(words)) {
                self.visit_row(response, &mut lane.raw, number, &row, &mut seen);
            }
        }
        lane.seen = seen;
        Ok(())
    }

    #[inline(always)]
    fn visit_row<R: Response + ?Sized>(
        &self,
        response: &R,
        raw: &mut [f64],
        number: usize,
        row: &Row,
        seen: &mut Seen,
    ) {
        let margin = raw[INTERCEPT] + row.dot(|slot| response.weight(slot, raw[slot]));
        let (probability, loss) = probability_and_loss(margin, row.label);
        let residual = self.residuals.get(number);
        let implied = row.label - residual;
        // The logistic curve's steepest slope between the two probabilities gives a safe step.
        let steepest = 0.5f64.max(implied.min(probability)).min(implied.max(probability));
        let curvature = steepest * (1.0 - steepest);
        let push = self.lanes * row.weight;
        let stiffness = push * (response.stiffness(row) + self.intercept_step);
        let miss = implied - probability;
        let change = miss / (1.0 + stiffness * curvature * self.relax);
        self.residuals.set(number, residual + change);
        raw[INTERCEPT] += push * change * self.intercept_step;
        row.for_each(|slot, value| raw[slot] += push * change * response.step(slot) * value);
        seen.loss += row.weight * loss;
        seen.gap += row.weight * miss * miss / (2.0 * curvature + f64::MIN_POSITIVE);
    }
}
