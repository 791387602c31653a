//! Special functions in `f32`, with no branch or call, so that loops over them compile to vector instructions.
//! Each is within a few parts in a million, for positive normal arguments.

use std::f32::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

/// The `f32` numbers in a 512-bit register.
pub const LINE: usize = 16;
pub type Line = [f32; LINE];

/// `line(lane)` for each lane.
#[inline(always)]
pub fn lanes(line: impl Fn(usize) -> f32) -> Line {
    let mut numbers = [0.0; LINE];
    for (lane, number) in numbers.iter_mut().enumerate() {
        *number = line(lane);
    }
    numbers
}

#[inline(always)]
pub fn total(line: Line) -> f32 {
    // If the compiler sees how the lanes are added, it splits the sums that led here into single numbers.
    let line = std::hint::black_box(line);
    crate::blocks::total(&std::array::from_fn(|lane| line[lane] + line[lane + LINE / 2]))
}

#[inline(always)]
pub fn at_least(x: f32, least: f32) -> f32 {
    if x > least { x } else { least }
}

/// Splits off a power of two, and takes the series of `2 atanh((m − 1) / (m + 1))` for the rest.
#[inline(always)]
pub fn ln(x: f32) -> f32 {
    let exponent = (x.to_bits().wrapping_sub(FRAC_1_SQRT_2.to_bits()) as i32) >> 23;
    let m = f32::from_bits(x.to_bits().wrapping_sub((exponent << 23) as u32));
    let s = (m - 1.0) / (m + 1.0);
    let z = s * s;
    exponent as f32 * LN_2 + s * (2.0 + z * (2.0 / 3.0 + z * (2.0 / 5.0 + z * (2.0 / 7.0))))
}

/// For `x` of 0 or less. Below -60 it gives `exp(-60)`.
#[inline(always)]
pub fn exp(x: f32) -> f32 {
    // Adding this rounds to a whole number, which is then in the low bits.
    const ROUNDER: f32 = 1.5 * (1 << 23) as f32;
    let x = at_least(x, -60.0);
    let shifted = x * LOG2_E + ROUNDER;
    let r = x - (shifted - ROUNDER) * LN_2;
    let square = r * r;
    let series = (1.0 + r)
        + square
            * ((1.0 / 2.0 + r * (1.0 / 6.0))
                + square * ((1.0 / 24.0 + r * (1.0 / 120.0)) + square * (1.0 / 720.0)));
    f32::from_bits(series.to_bits().wrapping_add(shifted.to_bits() << 23))
}

/// `exp(ψ(x))` as a factor and an exponent, from `ψ(x) = ψ(x + 3) − 1/x − 1/(x + 1) − 1/(x + 2)` and the
/// asymptotic series of `exp(ψ)`.
#[inline(always)]
fn exp_digamma_parts(x: f32) -> (f32, f32) {
    let z = x + 2.5;
    let (inverse, exponent) = (1.0 / z, -1.0 / x - (2.0 * x + 3.0) / ((x + 1.0) * (x + 2.0)));
    let square = inverse * inverse;
    (z + inverse * (1.0 / 24.0 - square * (37.0 / 5760.0 - square * (10313.0 / 2_903_040.0))), exponent)
}

#[inline(always)]
pub fn exp_digamma(x: f32) -> f32 {
    let (factor, exponent) = exp_digamma_parts(x);
    factor * exp(exponent)
}

#[inline(always)]
pub fn digamma(x: f32) -> f32 {
    let (factor, exponent) = exp_digamma_parts(x);
    ln(factor) + exponent
}

/// Stirling's series at `x + 3`.
#[inline(always)]
pub fn ln_gamma(x: f32) -> f32 {
    const HALF_LN_TAU: f32 = 0.918_938_5;
    let (z, inverse) = (x + 3.0, 1.0 / (x + 3.0));
    let square = inverse * inverse;
    let series = inverse * (1.0 / 12.0 - square * (1.0 / 360.0 - square * (1.0 / 1260.0)));
    (x - 0.5) * ln(z) - z + HALF_LN_TAU + series
        - ln(x * inverse * ((x + 1.0) * inverse) * ((x + 2.0) * inverse))
}
