//! The inner loop of dual ascent: one thread's visit to some rows, in random order and single precision.
//!
//! With the symbols of [`super::dual`], a visit to row `i` moves `q = onehot(y[i]) - a[i]` toward the row's
//! probabilities `p`. Those move too, so it solves `(I + n * (diag(h) - h hᵀ / sum(h))) * change = p - q`:
//!
//! ```text
//! n = c[i] * sum_j step[j] * x[i][j]^2     how far the row's margins move with a[i]
//! h[k] = max(p[k], q[k])                   which bounds the curvature over the whole step
//! change[k] = (p[k] - q[k] + shift * h[k]) / (1 + n * h[k] - overrelaxation)
//! ```
//!
//! `shift` makes the changes sum to 0.

use multiversion::multiversion;

use crate::blocks::{Block, LANES, each_lane, total};
use crate::prefetch::prefetch;
use crate::rows::{INTERCEPT, Row};

/// Later rows undo part of a step, so a longer one saves passes.
const MAX_OVERRELAXATION: f32 = 0.3;
/// A margin counts as at most this far below the largest, which keeps squares clear of subnormal numbers.
const LEAST_EXPONENT: f32 = -30.0;
/// The intercept of the lanes past the last class.
pub const NO_CLASS: f32 = -1e9;

/// How a slot's dual sums turn into weights.
#[derive(Clone, Copy)]
pub struct SlotStep {
    pub step: f32,
    pub threshold: f32,
}

/// Sums over the rows of a pass, each taken as the row was visited.
#[derive(Clone, Copy, Default)]
pub struct PassSums {
    pub loss: f64,
    pub gap: f64,
}

pub struct Sweep<'a> {
    pub steps: &'a [SlotStep],
    /// The blocks of one slot's weights, and of one row's dual variables.
    pub blocks: usize,
    pub has_l1: bool,
    /// What a worker multiplies its own updates by, to allow for the other workers'.
    pub local_scale: f32,
}

/// A row's words and its dual variables.
pub type Visit<'a> = (&'a [u32], &'a mut [Block]);

#[inline(always)]
fn larger(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

/// `raw` moved `threshold` toward 0, and no further.
#[inline(always)]
pub fn shrunk(raw: f32, threshold: f32) -> f32 {
    raw + larger(-larger(raw, -threshold), -threshold)
}

/// `exp(x)` for `x` from [`LEAST_EXPONENT`] to 0, within 2e-7 of its size, in steps that vectorise.
#[inline(always)]
fn exp(x: f32) -> f32 {
    // Adding 1.5 * 2^23 rounds to a whole number, which is then in the lowest bits.
    const ROUNDING: f32 = 12_582_912.0;
    let rounded = x * std::f32::consts::LOG2_E + ROUNDING;
    let r = x - (rounded - ROUNDING) * std::f32::consts::LN_2;
    let (square, high) = (r * r, 1.0 / 24.0 + r * (1.0 / 120.0));
    let series = (1.0 + r) + square * ((0.5 + r * (1.0 / 6.0)) + square * (high + square * (1.0 / 720.0)));
    f32::from_bits(series.to_bits().wrapping_add(rounded.to_bits() << 23))
}

/// Visits the rows in their order. `raw` is the weights before the L1 threshold.
#[multiversion(targets("x86_64+avx2+fma"))]
pub fn visit_rows(sweep: &Sweep, raw: &mut [Block], visits: &mut [Visit], sums: &mut PassSums) {
    // With a constant number of blocks, a row's numbers stay in registers.
    match (sweep.blocks, sweep.has_l1) {
        (1, false) => {
            visit_all::<false>(sweep, raw, visits, sums, [&mut [[0.0; LANES]; 1], &mut [[0.0; LANES]; 1]])
        }
        (2, false) => {
            visit_all::<false>(sweep, raw, visits, sums, [&mut [[0.0; LANES]; 2], &mut [[0.0; LANES]; 2]])
        }
        (blocks, has_l1) => {
            let mut numbers = vec![[0.0; LANES]; 2 * blocks];
            let halves = numbers.split_at_mut(blocks).into();
            match has_l1 {
                true => visit_all::<true>(sweep, raw, visits, sums, halves),
                false => visit_all::<false>(sweep, raw, visits, sums, halves),
            }
        }
    }
}

#[inline(always)]
fn visit_all<const HAS_L1: bool>(
    sweep: &Sweep,
    raw: &mut [Block],
    visits: &mut [Visit],
    sums: &mut PassSums,
    [numbers, spare]: [&mut [Block]; 2],
) {
    let (blocks, steps) = (numbers.len(), sweep.steps);
    for position in 0..visits.len() {
        if let Some((words, duals)) = visits.get(position + 4) {
            [0, 16].into_iter().for_each(|word| prefetch(words, word));
            prefetch(duals, 0);
        }
        if let Some((words, _)) = visits.get(position + 2) {
            for &slot in Row::take(&mut &**words).indices {
                prefetch(raw, slot as usize * blocks);
                prefetch(steps, slot as usize);
            }
        }
        let (words, duals) = &mut visits[position];
        let row = Row::take(&mut &**words);
        let norm = margins::<HAS_L1>(&row, steps, raw, numbers);
        let weight = sweep.local_scale * row.weight as f32;
        let (own, gap) = ascend(numbers, spare, &mut duals[..blocks], row.label as usize, weight * norm);
        sums.loss -= row.weight * f64::from(own.ln());
        sums.gap += row.weight * f64::from(gap);
        let mut add_to = |slot: usize, value: f32| {
            let scale = weight * steps[slot].step * value;
            for (weights, change) in raw[slot * blocks..][..blocks].iter_mut().zip(&*numbers) {
                let mut moved = *weights;
                each_lane!(lane => moved[lane] -= scale * change[lane]);
                *weights = moved;
            }
        };
        add_to(INTERCEPT, 1.0);
        row.for_each(
            #[inline(always)]
            |slot, value| add_to(slot, value as f32),
        );
    }
}

/// Sets the row's margins, and returns `sum_j step[j] * x[j]^2`.
#[inline(always)]
fn margins<const HAS_L1: bool>(row: &Row, steps: &[SlotStep], raw: &[Block], margins: &mut [Block]) -> f32 {
    let (blocks, mut norm) = (margins.len(), steps[INTERCEPT].step);
    margins.copy_from_slice(&raw[..blocks]);
    row.for_each(
        #[inline(always)]
        |slot, value| {
            let (SlotStep { step, threshold }, value) = (steps[slot], value as f32);
            norm += step * value * value;
            for (sums, &weights) in margins.iter_mut().zip(&raw[slot * blocks..][..blocks]) {
                let mut moved = *sums;
                each_lane!(lane => moved[lane] += value * if HAS_L1 { shrunk(weights[lane], threshold) } else { weights[lane] });
                *sums = moved;
            }
        },
    );
    norm
}

/// Turns a row's margins into `change`, and takes that off its dual variables. Returns the probability of
/// the row's class, and an estimate of its part of the duality gap.
#[inline(always)]
fn ascend(
    numbers: &mut [Block],
    spare: &mut [Block],
    duals: &mut [Block],
    class: usize,
    n: f32,
) -> (f32, f32) {
    let mut most = numbers[0];
    numbers.iter().for_each(|block| each_lane!(lane => most[lane] = larger(most[lane], block[lane])));
    let half =
        |lane: usize| larger(larger(most[lane], most[lane + 4]), larger(most[lane + 2], most[lane + 6]));
    let (most, mut sums) = (larger(half(0), half(1)), [0.0; LANES]);
    for block in numbers.iter_mut() {
        each_lane!(lane => block[lane] = exp(larger(block[lane] - most, LEAST_EXPONENT)));
        each_lane!(lane => sums[lane] += block[lane]);
    }
    let inverse = total(&sums).recip();
    let own = numbers.as_flattened()[class] * inverse;
    let [mut gaps, mut errors, mut curvatures] = [[0.0; LANES]; 3];
    for (block, ((numbers, spare), duals)) in numbers.iter_mut().zip(&mut *spare).zip(&*duals).enumerate() {
        let own_lane = (class as u32).wrapping_sub((block * LANES) as u32);
        for lane in 0..LANES {
            let (p, q) =
                (numbers[lane] * inverse, if own_lane == lane as u32 { 1.0 } else { 0.0 } - duals[lane]);
            let (error, h) = (p - q, larger(p, q));
            let shrinkage = (1.0 + n * h + larger(-0.5 * n * h, -MAX_OVERRELAXATION)).recip();
            (numbers[lane], spare[lane]) = (error * shrinkage, h * shrinkage);
            gaps[lane] += error * error / h;
        }
        each_lane!(lane => errors[lane] += numbers[lane]);
        each_lane!(lane => curvatures[lane] += spare[lane]);
    }
    let shift = -total(&errors) / total(&curvatures);
    for ((changes, spare), duals) in numbers.iter_mut().zip(&*spare).zip(duals) {
        each_lane!(lane => changes[lane] += shift * spare[lane]);
        each_lane!(lane => duals[lane] -= changes[lane]);
    }
    (own, 0.5 * total(&gaps))
}

#[cfg(test)]
mod tests {
    #[test]
    fn exp_is_near_the_library_function() {
        for step in 0..=3000 {
            let x = -0.01 * step as f32;
            assert!(
                (f64::from(super::exp(x)) / f64::from(x).exp() - 1.0).abs() < 4e-7 + 1e-7 * f64::from(-x),
                "{x}"
            );
        }
    }
}
