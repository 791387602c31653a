//! What sums over the rows say of each feature's size, wherever those rows are.

use super::Result;
use super::dataset::INTERCEPT;
use super::rows::Totals;

/// Weighted sums over the rows that have a feature.
#[derive(Clone, Copy, Debug, Default)]
pub struct Moments {
    pub weight: f64,
    pub sum: f64,
    pub squares: f64,
}

impl Moments {
    pub fn add(&mut self, weight: f64, value: f64) {
        self.weight += weight;
        self.sum += weight * value;
        self.squares += weight * value * value;
    }

    /// The mean square of the feature's values; 1 for a category.
    pub fn scale_squared(&self) -> f64 {
        if self.squares > 0.0 { self.squares / self.weight } else { 1.0 }
    }
}

/// Each feature's sample standard deviation, with weights as frequencies.
///
/// `squares_about` sums each entry's weighted squared distance from its slot's mean.
pub fn deviations(
    totals: Totals,
    counts: &[u64],
    moments: &[Moments],
    squares_about: impl FnOnce(&[f64]) -> Result<Vec<f64>>,
) -> Result<Vec<f64>> {
    let means: Vec<f64> = moments.iter().map(|moments| moments.sum / totals.weight).collect();
    let squares = squares_about(&means)?;
    // Weights that sum to 1 or less leave no degree of freedom to give up.
    let freedom = if totals.weight > 1.0 { totals.weight - 1.0 } else { totals.weight };
    let deviation = |slot: usize| {
        let everywhere = counts[slot] == totals.rows as u64;
        let absent = if everywhere { 0.0 } else { (totals.weight - moments[slot].weight).max(0.0) };
        let deviation = ((squares[slot] + absent * means[slot].powi(2)) / freedom).sqrt();
        let is_rounding_noise = deviation <= 1e-12 * means[slot].abs();
        if is_rounding_noise { 0.0 } else { deviation }
    };
    Ok((0..counts.len()).map(deviation).collect())
}

/// What to subtract from the first slots to move those far from zero, such as timestamps, next to it.
/// Unshifted, doubles cannot tell such a feature from the intercept.
///
/// `least_values` is [`super::dataset::Dataset::least_values`], over all the rows.
pub fn shifts_to_zero(
    counts: &[u64],
    moments: &[Moments],
    least_values: impl FnOnce(usize) -> Result<Vec<f64>>,
) -> Result<Vec<f64>> {
    let is_far = |slot: usize| {
        let Moments { weight, sum, squares } = moments[slot];
        sum * sum > 0.99 * squares * weight
    };
    let everywhere = counts.iter().take_while(|&&count| count == counts[INTERCEPT]).count();
    if !(1..everywhere).any(|slot| is_far(slot) && moments[slot].sum != moments[slot].weight) {
        return Ok(Vec::new());
    }
    // A value of the feature itself, unlike its mean, leaves a constant at exactly zero.
    let mut shifts = least_values(everywhere)?;
    if shifts[INTERCEPT] == 0.0 {
        return Ok(Vec::new());
    }
    (0..everywhere).filter(|&slot| slot == INTERCEPT || !is_far(slot)).for_each(|slot| shifts[slot] = 0.0);
    Ok(shifts)
}
