//! The two-sided Kolmogorov-Smirnov test of a sample against a normal distribution.
//!
//! The statistic `D` is the widest gap between the sample's distribution function and the normal one. For `n`
//! values, the chance of a gap as wide comes from one of three methods, much as Simard and L'Ecuyer choose
//! them ("Computing the Two-Sided Kolmogorov-Smirnov Distribution", 2011):
//!
//! - In the tail, twice the chance for one side (Birnbaum and Tingey, 1951).
//! - Else Durbin's matrix (Marsaglia, Tsang and Wang, "Evaluating Kolmogorov's Distribution", 2003).
//! - For a large `n`, Kolmogorov's limit at `x + 1 / (6 √n) + (x − 1) / (4 n)`, where `x = D √n` (Vrbik,
//!   "Small-Sample Corrections to Kolmogorov-Smirnov Test Statistic", 2018).

use std::f64::consts::{PI, SQRT_2, TAU};

use statrs::function::erf::erfc;
use statrs::function::factorial::ln_binomial;

use crate::Result;
use crate::auc::Auc;

/// From this `n D²` on, crossing on both sides has a chance under 1e-13.
const TAIL: f64 = 4.0;
/// Up to this many values Durbin's matrix is quick. Above, the corrected limit is within 3e-6.
const MAX_EXACT_VALUES: usize = 10_000;
/// The sum for one side has a term for each value, so above this many its limit is used.
const MAX_SUMMED_VALUES: usize = 1_000_000;
/// The diagonals of Durbin's matrix that matter: the next holds 1 / 25!.
const DIAGONALS: usize = 25;

/// `D` and its p-value for the scores in `values`, which all have the weight 1. `None` if there are none.
pub fn test_normal(values: &mut Auc, mean: f64, deviation: f64) -> Result<Option<(f64, f64)>> {
    let (count, mut above, mut widest) = (values.totals()?.iter().sum::<f64>(), 0.0, 0.0f64);
    values.walk(|value, weights| {
        let expected = erfc((value - mean) / deviation / SQRT_2) / 2.0;
        let from_here = above + weights[0] + weights[1];
        widest = widest.max(expected - above / count).max(from_here / count - expected);
        above = from_here;
        Ok(())
    })?;
    Ok((count > 0.0).then(|| (widest, p_value(count as usize, widest))))
}

fn p_value(count: usize, d: f64) -> f64 {
    let (n, x) = (count as f64, d * (count as f64).sqrt());
    let p = match count {
        _ if d >= 0.5 || x * x >= TAIL => 2.0 * one_sided(count, d),
        ..=MAX_EXACT_VALUES => 1.0 - durbin(count, d),
        _ => kolmogorov_limit(x + 1.0 / (6.0 * n.sqrt()) + (x - 1.0) / (4.0 * n)),
    };
    p.clamp(0.0, 1.0)
}

fn one_sided(count: usize, d: f64) -> f64 {
    let n = count as f64;
    if count > MAX_SUMMED_VALUES {
        return (-(6.0 * n * d + 1.0).powi(2) / (18.0 * n)).exp();
    }
    let term = |j: usize| {
        let (reached, left) = (d + j as f64 / n, (1.0 - d - j as f64 / n).max(0.0));
        (ln_binomial(count as u64, j as u64) + (n - j as f64) * left.ln() + (j as f64 - 1.0) * reached.ln())
            .exp()
    };
    d * (0..=(n * (1.0 - d)) as usize).map(term).sum::<f64>()
}

/// The chance that the gap is below `d`: `n! / nⁿ` times the middle entry of the `n`th power of the matrix.
fn durbin(count: usize, d: f64) -> f64 {
    let k = (count as f64 * d) as usize + 1;
    let (size, h) = (2 * k - 1, k as f64 - count as f64 * d);
    let entry = |row: usize, column: usize| {
        let order = (row + 1 - column) as i32;
        let edges = f64::from(column == 0) + f64::from(row == size - 1);
        let corner = if edges == 2.0 { (2.0 * h - 1.0).max(0.0).powi(order) } else { 0.0 };
        (1.0 - edges * h.powi(order) + corner) / (1..=order).map(f64::from).product::<f64>()
    };
    let first = |row: usize| (row + 2).saturating_sub(DIAGONALS);
    let band = |row: usize| (first(row)..size.min(row + 2)).map(|column| entry(row, column)).collect();
    let rows: Vec<Vec<f64>> = (0..size).map(band).collect();
    let (mut vector, mut log_scale) = (vec![0.0; size], 0.0);
    vector[k - 1] = 1.0;
    for step in 1..=count {
        let times = |(row, own): (usize, &Vec<f64>)| crate::cholesky::dot(own, &vector[first(row)..]);
        let next: Vec<f64> = rows.iter().enumerate().map(times).collect();
        let largest = next.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        vector.iter_mut().zip(next).for_each(|(part, next)| *part = next / largest);
        log_scale += (largest * step as f64 / count as f64).ln();
    }
    vector[k - 1] * log_scale.exp()
}

/// The chance that Kolmogorov's variable is above `x`, by the series that converges there.
fn kolmogorov_limit(x: f64) -> f64 {
    const TERMS: i32 = 6;
    if x < 1.0 {
        let term = |j: i32| (-(f64::from(2 * j - 1) * PI / x).powi(2) / 8.0).exp();
        return 1.0 - TAU.sqrt() / x * (1..=TERMS).map(term).sum::<f64>();
    }
    (1..=TERMS).map(|j| -2.0 * (-1.0f64).powi(j) * (-2.0 * (f64::from(j) * x).powi(2)).exp()).sum()
}

#[cfg(test)]
mod tests {
    /// From `scipy.stats.kstwo.sf`.
    #[test]
    fn p_values_are_those_of_scipy() {
        for (count, d, expected) in [
            (1, 0.7, 6.00000000e-01),
            (3, 0.2, 9.98222222e-01),
            (5, 0.45, 1.93993750e-01),
            (20, 0.1, 9.76255095e-01),
            (20, 0.48, 9.25257577e-05),
            (140, 0.15, 3.24956044e-03),
            (1000, 0.02, 8.10897166e-01),
            (1000, 0.1, 3.70368710e-09),
            (9000, 0.01, 3.26949418e-01),
            (10001, 0.006, 8.62042358e-01),
            (10001, 0.012, 1.11320525e-01),
            (45211, 0.015, 2.88794437e-09),
            (2000000, 0.002, 2.24770449e-07),
        ] {
            let error = (super::p_value(count, d) - expected).abs();
            assert!(error <= 5e-6 && error <= 1e-3 * expected, "{count} {d}: {error:e}");
        }
    }
}
