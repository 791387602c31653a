//! One shard's estimate of a Newton step, from its own rows alone.
//!
//! Shards that are random samples of a log have nearly the same Hessian. So the mean of their own Newton steps
//! for the whole log's gradient is nearly the true step (Shamir, Srebro and Zhang, "Communication-efficient
//! distributed optimization using an approximate Newton-type method", 2014, known as DANE; Wang and others,
//! "GIANT", 2018). With `h[i]` a row's curvature, scaled up to the whole log's weight, a shard minimises
//!
//! ```text
//! 1/2 * sum_i h[i] * (x[i] . d)^2 + 1/2 * sum_j d[j]^2 / step[j] - r . d
//! ```
//!
//! by dual coordinate ascent, as in [`crate::logreg::dual`]. A visit to a row changes its dual variable `b[i]`:
//!
//! ```text
//! d[j]  = step[j] * (r[j] - sum_i b[i] * x[i][j])
//! b[i] += (h[i] * x[i] . d - b[i]) / (1 + h[i] * sum_j step[j] * x[i][j]^2)
//! ```
//!
//! Starting at `d = step * r` would be a huge gradient step in the frequent features, and undoing it would take
//! passes. So the first pass adds an equal part of `step[j] * r[j]` at each row that has the feature, as sparse
//! SVRG does with its full gradient (Mania and others, "Perturbed iterate analysis", 2017).

use crate::Result;
use crate::dataset::{Dataset, INTERCEPT, PerRow};
use crate::logreg::dual::strengths;
use crate::logreg::objective::Objective;
use crate::logreg::passes::Passes;
use crate::logreg::sweep::divisor;
use crate::logreg::window::{Visitor, WINDOW_PAGES, Window};
use crate::moments::Moments;
use crate::prefetch::{prefetch, prefetch_each};
use crate::random::Random;
use crate::rows::{BLOCK_ROWS, Page, Row};

pub const BYTES_PER_ROW: usize = size_of::<f32>();
/// Each doubling of the shards makes their problems harder and their passes shorter, and adds a pass. The first
/// pass overshoots, so there are at least two. More than six did not save a round.
const PASSES: (usize, usize) = (2, 6);
/// The steps are shortened for one in so many shards. Shortening them for all takes more rounds.
const SHARDS_PER_DAMPING: f64 = 4.0;

pub fn passes(shards: usize) -> usize {
    (1 + shards.next_power_of_two().ilog2() as usize).clamp(PASSES.0, PASSES.1)
}

/// `step[j]` for each slot: 1 over its penalty, with the proximal terms of dual ascent, or 0 if it is held at zero.
pub fn steps(objective: &Objective<dyn Passes + '_>, moments: &[Moments], shards: usize) -> Vec<f64> {
    let step = |(slot, strength): (usize, f64)| if objective.l1(slot) > 0.0 { 0.0 } else { strength.recip() };
    strengths(objective, moments, (shards as f64 / SHARDS_PER_DAMPING).max(1.0))
        .enumerate()
        .map(step)
        .collect()
}

#[derive(Clone, Copy)]
struct Coordinate {
    /// `d[j]`.
    value: f32,
    step: f32,
    /// What each of the feature's rows adds in the first pass.
    part: f32,
}

/// `curvatures` are to be multiplied by `weight_scale`. The same arguments give the same step in any process.
pub fn newton_step(
    data: &Dataset,
    curvatures: &PerRow,
    weight_scale: f64,
    steps: &[f64],
    residual: &[f64],
    passes: usize,
) -> Result<Vec<f64>> {
    let coordinate = |((&step, residual), &count): ((&f64, &f64), &u64)| {
        let (whole, step) = (step * residual, step as f32);
        match count {
            0 => Coordinate { value: whole as f32, step, part: 0.0 },
            _ => Coordinate { value: 0.0, step, part: (whole / count as f64) as f32 },
        }
    };
    let mut coordinates: Vec<_> = steps.iter().zip(residual).zip(&data.counts).map(coordinate).collect();
    let mut duals = vec![0.0; data.rows.totals().rows];
    let mut pages: Vec<&Page> = data.rows.pages().iter().collect();
    let (mut window, mut random) = (Window::new(duals.len(), 0), Random::new(0));
    for pass in 0..passes {
        let share_added = if pass == 0 { 1.0 } else { 0.0 };
        let mut ascent = Ascent {
            coordinates: &mut coordinates,
            duals: &mut duals,
            curvatures,
            weight_scale,
            share_added,
        };
        random.shuffle(&mut pages);
        for pages in pages.chunks(WINDOW_PAGES) {
            data.rows.check_cancelled()?;
            window.visit(pages, &mut ascent)?;
        }
    }
    Ok(coordinates.iter().map(|coordinate| coordinate.value.into()).collect())
}

struct Ascent<'a> {
    coordinates: &'a mut [Coordinate],
    duals: &'a mut [f32],
    curvatures: &'a PerRow,
    weight_scale: f64,
    /// Of each [`Coordinate::part`].
    share_added: f32,
}

impl Visitor for Ascent<'_> {
    #[inline(always)]
    fn prefetch_block(&self, first_row: usize) {
        self.curvatures.prefetch(first_row..first_row + BLOCK_ROWS);
        prefetch(self.duals, first_row);
        prefetch(self.duals, first_row + BLOCK_ROWS - 1);
    }

    #[inline(always)]
    fn prefetch_slots(&self, slots: &[u32]) {
        prefetch_each(self.coordinates, slots);
    }

    #[inline(always)]
    fn visit(&mut self, number: usize, row: &Row) {
        let (coordinates, share_added) = (&mut *self.coordinates, self.share_added);
        let Coordinate { value: mut margin, step: mut norm, .. } = coordinates[INTERCEPT];
        row.for_each(|slot, x| {
            let (Coordinate { value, step, .. }, x) = (coordinates[slot], x as f32);
            (margin, norm) = (margin + x * value, norm + x * step * x);
        });
        let (curvature, dual) = (self.weight_scale * self.curvatures.get(number), &mut self.duals[number]);
        let change = ((curvature * f64::from(margin) - f64::from(*dual))
            / divisor(curvature * f64::from(norm))) as f32;
        *dual += change;
        let mut update = |slot: usize, x: f64| {
            let Coordinate { value, step, part } = &mut coordinates[slot];
            *value += share_added * *part - change * x as f32 * *step;
        };
        update(INTERCEPT, 1.0);
        row.for_each(update);
    }
}
