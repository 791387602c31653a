//! The inner loop of dual ascent: one thread's visit to some rows, in random order.
//!
//! With the symbols of [`super::dual`], a visit to row `i` takes a Newton-like step on its dual variable:
//!
//! ```text
//! q = c[i] * sum_j step[j] * x[i][j]^2     how far the row's margin moves with a[i]
//! h = the largest p * (1 - p) between p[i] and y[i] - a[i]
//! overrelaxation = min(q * h / 2, MAX_OVERRELAXATION)
//! a[i] += (y[i] - a[i] - p[i]) / (1 + q * h - overrelaxation)
//! ```
//!
//! `h` bounds the curvature over the whole step, so the dual objective never falls. With several threads, `q`
//! is also multiplied by the scale of [`super::consensus`].

use std::ops::AddAssign;

use super::objective::max_curvature;
use super::window::{Visitor, Window};
use crate::Result;
use crate::dataset::{INTERCEPT, PerRow};
use crate::learner::LossSum;
use crate::linear::soft_threshold;
use crate::prefetch::prefetch_each;
use crate::rows::{BLOCK_ROWS, Page, Row};

/// Later rows undo part of a step, so a longer one saves passes. 0.5 is the most that is safe.
const MAX_OVERRELAXATION: f64 = 0.4;

/// What a visit divides its error by.
#[inline(always)]
pub fn divisor(q_times_h: f64) -> f64 {
    let overrelaxation =
        if q_times_h < 2.0 * MAX_OVERRELAXATION { q_times_h / 2.0 } else { MAX_OVERRELAXATION };
    1.0 + q_times_h - overrelaxation
}

/// The precision of a worker's weights. Single halves the cache misses; double reaches the last digits.
pub trait Real: Copy + Default + AddAssign + Into<f64> + Send + Sync {
    fn narrow(value: f64) -> Self;
}

impl Real for f32 {
    #[inline(always)]
    fn narrow(value: f64) -> Self {
        value as f32
    }
}

impl Real for f64 {
    #[inline(always)]
    fn narrow(value: f64) -> Self {
        value
    }
}

/// How dual variables turn into weights: `step[j]`, and the L1 threshold.
pub trait Steps: Sync {
    /// The row's margin, and `sum_j step[j] * x[j]^2`.
    fn margin_and_norm<R: Real>(&self, row: &Row, raw: &[R]) -> (f64, f64);
    fn add_row<R: Real>(&self, row: &Row, dual: f64, raw: &mut [R]);
    fn prefetch(&self, _slots: &[u32]) {}
}

/// The step of every feature, when they share one L2 penalty and have no L1.
pub struct Uniform(pub f64);

impl Steps for Uniform {
    #[inline(always)]
    fn margin_and_norm<R: Real>(&self, row: &Row, raw: &[R]) -> (f64, f64) {
        if !row.values.is_empty() {
            let mut squares = 0.0;
            row.for_each(|_, value| squares += value * value);
            return (row.dot(|slot| raw[slot].into()), squares * self.0);
        }
        let mut sums = [R::default(); 4];
        let (fours, rest) = row.indices.as_chunks::<4>();
        fours.iter().for_each(|four| (0..4).for_each(|part| sums[part] += raw[four[part] as usize]));
        rest.iter().for_each(|&slot| sums[0] += raw[slot as usize]);
        let [a, b, c, d] = sums.map(R::into);
        ((a + b) + (c + d), row.indices.len() as f64 * self.0)
    }

    #[inline(always)]
    fn add_row<R: Real>(&self, row: &Row, dual: f64, raw: &mut [R]) {
        row.for_each(|slot, value| raw[slot] += R::narrow(dual * self.0 * value));
    }
}

#[derive(Clone, Copy)]
pub struct SlotStep {
    pub step: f64,
    pub threshold: f64,
}

/// The steps of the first slots, of which the last is also that of all later slots. The features whose steps
/// differ are usually numbers that most rows have, so this table is short and stays in the cache.
pub struct LeadingSteps<'a>(pub &'a [SlotStep]);

impl Steps for LeadingSteps<'_> {
    #[inline(always)]
    fn margin_and_norm<R: Real>(&self, row: &Row, raw: &[R]) -> (f64, f64) {
        let (mut margin, mut norm) = (0.0, 0.0);
        row.for_each(|slot, value| {
            margin += value * raw[slot].into();
            norm += value * value * self.0[slot.min(self.0.len() - 1)].step;
        });
        (margin, norm)
    }

    #[inline(always)]
    fn add_row<R: Real>(&self, row: &Row, dual: f64, raw: &mut [R]) {
        row.for_each(|slot, value| {
            raw[slot] += R::narrow(dual * self.0[slot.min(self.0.len() - 1)].step * value)
        });
    }
}

impl Steps for [SlotStep] {
    #[inline(always)]
    fn margin_and_norm<R: Real>(&self, row: &Row, raw: &[R]) -> (f64, f64) {
        let (mut margin, mut norm) = (0.0, 0.0);
        row.for_each(|slot, value| {
            margin += value * soft_threshold(raw[slot].into(), self[slot].threshold);
            norm += value * value * self[slot].step;
        });
        (margin, norm)
    }

    #[inline(always)]
    fn add_row<R: Real>(&self, row: &Row, dual: f64, raw: &mut [R]) {
        row.for_each(|slot, value| raw[slot] += R::narrow(dual * self[slot].step * value));
    }

    #[inline(always)]
    fn prefetch(&self, slots: &[u32]) {
        prefetch_each(self, slots);
    }
}

/// Sums over the rows of a pass, each taken as the row was visited.
#[derive(Clone, Copy, Default)]
pub struct PassSums {
    pub loss: LossSum,
    pub gap: f64,
}

/// One thread's state. Each has a copy of the weights, and the copies are synchronized after each round.
pub struct Worker<R> {
    /// The weights before the L1 threshold.
    pub raw: Vec<R>,
    pub sums: PassSums,
    window: Window,
}

impl<R> Worker<R> {
    pub fn new(raw: Vec<R>, window: Window) -> Self {
        Self { raw, sums: PassSums::default(), window }
    }
}

#[derive(Clone, Copy)]
pub struct Sweep<'a> {
    pub duals: &'a PerRow,
    pub intercept_step: f64,
    /// What a worker multiplies its own updates by, to allow for the other workers'; see [`super::consensus`].
    pub local_scale: f64,
}

impl Sweep<'_> {
    pub fn visit_window<R: Real>(
        &self,
        steps: &(impl Steps + ?Sized),
        worker: &mut Worker<R>,
        pages: &[&Page],
    ) -> Result<()> {
        let mut ascent = Ascent { sweep: *self, steps, raw: &mut worker.raw, sums: worker.sums };
        worker.window.visit(pages, &mut ascent)?;
        worker.sums = ascent.sums;
        Ok(())
    }
}

struct Ascent<'a, S: ?Sized, R> {
    sweep: Sweep<'a>,
    steps: &'a S,
    raw: &'a mut [R],
    sums: PassSums,
}

impl<S: Steps + ?Sized, R: Real> Visitor for Ascent<'_, S, R> {
    #[inline(always)]
    fn prefetch_block(&self, first_row: usize) {
        self.sweep.duals.prefetch(first_row..first_row + BLOCK_ROWS);
    }

    #[inline(always)]
    fn prefetch_slots(&self, slots: &[u32]) {
        prefetch_each(self.raw, slots);
        self.steps.prefetch(slots);
    }

    #[inline(always)]
    fn visit(&mut self, number: usize, row: &Row) {
        let Self { sweep: Sweep { duals, intercept_step, local_scale }, steps, raw, sums } = self;
        let (margin, norm) = steps.margin_and_norm(row, raw);
        let probability = sums.loss.add(raw[INTERCEPT].into() + margin, row);
        let dual = duals.get(number);
        let implied = row.label - dual;
        let curvature = max_curvature(implied, probability);
        let scaled_weight = *local_scale * row.weight;
        let error = implied - probability;
        let change = error / divisor(scaled_weight * (norm + *intercept_step) * curvature);
        duals.set(number, dual + change);
        raw[INTERCEPT] += R::narrow(scaled_weight * change * *intercept_step);
        steps.add_row(row, scaled_weight * change, raw);
        sums.gap += row.weight * error * error / (2.0 * curvature + f64::MIN_POSITIVE);
    }
}
