//! The inner loop of dual ascent: one thread's visit to some rows, in random order.

use std::ops::AddAssign;

use super::objective::{LossSum, steepest_slope};
use crate::Result;
use crate::dataset::{INTERCEPT, PerRow};
use crate::linear::soft_threshold;
use crate::prefetch::{prefetch, prefetch_each};
use crate::random::Random;
use crate::rows::{BLOCK_ROWS, Page, Row};

/// Pages whose blocks are shuffled together. It bounds what a lane reads from disk at once.
pub const WINDOW_PAGES: usize = 16;

const OVERSHOOT: f64 = 0.4;

/// The precision of a lane's weights. Single halves the cache misses; double reaches the last digits.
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

/// How residuals turn into weights.
pub trait Response: Sync {
    /// The row's margin, and how far that moves with the row's own residual.
    fn margin_and_stiffness<R: Real>(&self, row: &Row, raw: &[R]) -> (f64, f64);
    fn add_row<R: Real>(&self, row: &Row, residual: f64, raw: &mut [R]);
    fn prefetch(&self, _slots: &[u32]) {}
}

/// The step of every feature, when they share one L2 penalty and have no L1.
pub struct Uniform(pub f64);

impl Response for Uniform {
    #[inline(always)]
    fn margin_and_stiffness<R: Real>(&self, row: &Row, raw: &[R]) -> (f64, f64) {
        if !row.values.is_empty() {
            let mut squares = 0.0;
            row.for_each(|_, value| squares += value * value);
            return (row.dot(|slot| raw[slot].into()), squares * self.0);
        }
        let mut sums = [R::default(); 4];
        let (fours, rest) = row.indices.as_chunks::<4>();
        fours.iter().for_each(|four| (0..4).for_each(|lane| sums[lane] += raw[four[lane] as usize]));
        rest.iter().for_each(|&slot| sums[0] += raw[slot as usize]);
        let [a, b, c, d] = sums.map(R::into);
        ((a + b) + (c + d), row.indices.len() as f64 * self.0)
    }

    #[inline(always)]
    fn add_row<R: Real>(&self, row: &Row, residual: f64, raw: &mut [R]) {
        row.for_each(|slot, value| raw[slot] += R::narrow(residual * self.0 * value));
    }
}

#[derive(Clone, Copy)]
pub struct Slot {
    pub step: f64,
    pub threshold: f64,
}

impl Response for [Slot] {
    #[inline(always)]
    fn margin_and_stiffness<R: Real>(&self, row: &Row, raw: &[R]) -> (f64, f64) {
        let (mut margin, mut stiffness) = (0.0, 0.0);
        row.for_each(|slot, value| {
            margin += value * soft_threshold(raw[slot].into(), self[slot].threshold);
            stiffness += value * value * self[slot].step;
        });
        (margin, stiffness)
    }

    #[inline(always)]
    fn add_row<R: Real>(&self, row: &Row, residual: f64, raw: &mut [R]) {
        row.for_each(|slot, value| raw[slot] += R::narrow(residual * self[slot].step * value));
    }

    #[inline(always)]
    fn prefetch(&self, slots: &[u32]) {
        prefetch_each(self, slots);
    }
}

/// Sums over the rows of a pass, each taken as the row was visited.
#[derive(Clone, Copy, Default)]
pub struct Seen {
    pub loss: LossSum,
    pub gap: f64,
}

/// One thread's share of a pass. Lanes work on copies of the weights, which are then brought together.
pub struct Lane<R> {
    /// The weights before the L1 threshold.
    pub raw: Vec<R>,
    pub seen: Seen,
    buffers: Vec<Vec<u32>>,
    random: Random,
}

impl<R> Lane<R> {
    pub fn new(raw: Vec<R>, seed: u64) -> Self {
        Self {
            raw,
            seen: Seen::default(),
            buffers: vec![Vec::new(); WINDOW_PAGES],
            random: Random::new(seed),
        }
    }
}

pub struct Sweep<'a> {
    pub residuals: &'a PerRow,
    pub intercept_step: f64,
    /// How many times over a lane counts its moves, since other lanes are making moves like them.
    pub caution: f64,
    pub shuffles_each_row: bool,
}

impl Sweep<'_> {
    pub fn visit_window<R: Real>(
        &self,
        response: &(impl Response + ?Sized),
        lane: &mut Lane<R>,
        pages: &[&Page],
    ) -> Result<()> {
        let mut blocks: Vec<(usize, &[u32])> = Vec::new();
        for (page, buffer) in pages.iter().zip(&mut lane.buffers) {
            let mut words = page.load(buffer)?;
            if self.shuffles_each_row {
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

        let (raw, mut seen) = (&mut lane.raw[..], lane.seen);
        // Each row is visited one step after it is decoded, by when its weights have been fetched.
        let mut waiting = None;
        for (place, &(mut number, mut words)) in blocks.iter().enumerate() {
            let (next_number, next_words) = blocks[(place + 1).min(blocks.len() - 1)];
            self.residuals.prefetch(next_number..next_number + BLOCK_ROWS);
            let length = words.len();
            while !words.is_empty() {
                let done = length - words.len();
                (0..3).for_each(|line| prefetch(next_words, done + 16 * line));
                let row = Row::take(&mut words);
                prefetch_each(raw, row.indices);
                response.prefetch(row.indices);
                if let Some((number, row)) = waiting.replace((number, row)) {
                    self.visit_row(response, raw, number, &row, &mut seen);
                }
                number += 1;
            }
        }
        if let Some((number, row)) = waiting {
            self.visit_row(response, raw, number, &row, &mut seen);
        }
        lane.seen = seen;
        Ok(())
    }

    #[inline(always)]
    fn visit_row<R: Real>(
        &self,
        response: &(impl Response + ?Sized),
        raw: &mut [R],
        number: usize,
        row: &Row,
        seen: &mut Seen,
    ) {
        let (margin, stiffness) = response.margin_and_stiffness(row, raw);
        let probability = seen.loss.add(raw[INTERCEPT].into() + margin, row);
        let residual = self.residuals.get(number);
        let implied = row.label - residual;
        // The logistic curve's steepest slope between the two probabilities gives a safe step.
        let curvature = steepest_slope(implied, probability);
        let push = self.caution * row.weight;
        let miss = implied - probability;
        let resistance = push * (stiffness + self.intercept_step) * curvature;
        // Later rows undo part of a move, so a little overshoot saves passes. Half is the most that is safe.
        let overshoot = if resistance < 2.0 * OVERSHOOT { resistance / 2.0 } else { OVERSHOOT };
        let change = miss / (1.0 + resistance - overshoot);
        self.residuals.set(number, residual + change);
        raw[INTERCEPT] += R::narrow(push * change * self.intercept_step);
        response.add_row(row, push * change, raw);
        seen.gap += row.weight * miss * miss / (2.0 * curvature + f64::MIN_POSITIVE);
    }
}
