//! Sums of row weights, in two groups.

use crate::{Error, Result};

/// The weights of two groups of rows: rows without a click and with one, or expected rows and actual ones.
pub type WeightPair = [f64; 2];

#[inline]
pub fn add(total: &mut WeightPair, more: WeightPair) {
    total[0] += more[0];
    total[1] += more[1];
}

/// `None` where there is nothing to divide by.
#[inline]
pub fn ratio(part: f64, whole: f64) -> Option<f64> {
    (whole > 0.0).then(|| part / whole)
}

/// Refuses a sum of weights that has overflowed.
pub fn check_total(weight: f64) -> Result<()> {
    match weight.is_finite() {
        true => Ok(()),
        false => Err(Error::Refused("the weights overflow when summed; scale them down".to_owned())),
    }
}
