//! The size of each feature, from sums over the rows. The sums add up across threads and shards.

use super::Result;
use super::rows::{INTERCEPT, Totals};

/// A level's value is 1, or a little more where levels collide in a bucket or repeat in a list.
const MAX_LEVEL_VALUE: f64 = 3.0;
/// A feature of such values is a level if they average no more than this...
const MAX_LEVEL_MEAN: f64 = 1.1;
/// ...or if it is in no more than this share of the rows, where one collision can move the mean.
const RARE_SHARE: f64 = 0.05;
/// A feature is far from zero if its squared mean is this share of its mean square: 10 deviations.
const FAR_FROM_ZERO: f64 = 0.99;
/// A relative difference that the rounding of long sums can explain.
const ROUNDING: f64 = 1e-9;

/// Weighted sums over the rows that have a feature.
#[derive(Clone, Copy, Debug, Default)]
pub struct Moments {
    pub weight: f64,
    pub sum: f64,
    pub squares: f64,
    /// The weight of the entries that are 0.
    pub zeros: f64,
    /// The weight of the entries that a level could not have: all but 0, 1, 2 and 3.
    pub non_levels: f64,
}

impl Moments {
    pub fn add(&mut self, weight: f64, value: f64) {
        self.weight += weight;
        self.sum += weight * value;
        self.squares += weight * value * value;
        self.zeros += if value == 0.0 { weight } else { 0.0 };
        let is_level = value <= MAX_LEVEL_VALUE && f64::from(value as u8) == value;
        self.non_levels += if is_level { 0.0 } else { weight };
    }

    pub fn to_numbers(self) -> [f64; 5] {
        [self.weight, self.sum, self.squares, self.zeros, self.non_levels]
    }

    pub fn from_numbers([weight, sum, squares, zeros, non_levels]: [f64; 5]) -> Self {
        Self { weight, sum, squares, zeros, non_levels }
    }

    /// Whether the feature is the indicator of a level, and so has no unit.
    fn is_level(&self, total_weight: f64) -> bool {
        let present = self.weight - self.zeros;
        self.squares == 0.0
            || self.non_levels == 0.0
                && (self.sum <= MAX_LEVEL_MEAN * present || present <= RARE_SHARE * total_weight)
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

/// For each feature, what to divide it by to make it as large as an indicator, whatever its unit.
/// `None` if every feature is an indicator already.
///
/// An indicator that is in a share `q` of the rows has the deviation `sqrt(q * (1 - q))`. So the scale
/// is the feature's deviation over that, with `q` capped at a half. For a number that most rows have it
/// is two deviations (Gelman, 2008, "Scaling regression inputs by dividing by two standard
/// deviations"), and for a sparse one about the root mean square of its values.
pub fn unit_scales(
    totals: Totals,
    moments: &[Moments],
    deviations: impl FnOnce() -> Result<Vec<f64>>,
) -> Result<Option<Vec<f64>>> {
    if moments.iter().all(|moments| moments.is_level(totals.weight)) {
        return Ok(None);
    }
    let scale = |(moments, deviation): (&Moments, f64)| {
        if moments.is_level(totals.weight) {
            return 1.0;
        }
        let present = (moments.weight - moments.zeros).max(ROUNDING * moments.weight);
        let (share, mean_square) = (present / totals.weight, moments.squares / present);
        let has_one_value = (moments.sum / present).powi(2) >= (1.0 - ROUNDING) * mean_square;
        if deviation == 0.0 || (has_one_value && share < 1.0 - ROUNDING) {
            return mean_square.sqrt();
        }
        deviation / (share.min(0.5) * (1.0 - share.min(0.5))).sqrt()
    };
    Ok(Some(moments.iter().zip(deviations()?).map(scale).collect()))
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
        let Moments { weight, sum, squares, .. } = moments[slot];
        sum * sum > FAR_FROM_ZERO * squares * weight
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
