//! Descriptive statistics, tests and curves.

pub mod binning;
pub mod classification;
pub mod contrast;
pub mod correlation;
pub mod curve;
pub mod deciles;
pub mod level;
pub mod levels;
pub(super) mod pile;
pub mod regression;
pub mod spearman;
pub mod summary;
pub mod tally;

use super::{Error, Lease, RESERVATION_STEP, Result};

/// A weight on each of two sides: rows without a click and with one, or expected rows and actual ones.
pub type Sides = [f64; 2];

#[inline]
pub fn add(total: &mut Sides, more: Sides) {
    total[0] += more[0];
    total[1] += more[1];
}

/// `None` where there is nothing to divide by.
#[inline]
pub fn ratio(part: f64, whole: f64) -> Option<f64> {
    (whole > 0.0).then(|| part / whole)
}

pub fn check_total(weight: f64) -> Result<()> {
    match weight.is_finite() {
        true => Ok(()),
        false => Err(Error::Refused("the weights overflow when summed; scale them down".to_owned())),
    }
}

/// Makes `lease` cover something that grows and cannot spill. `refusal` says what, and the mend.
pub fn hold(lease: &mut Lease, bytes: usize, refusal: &str) -> Result<()> {
    let whole_steps = bytes / RESERVATION_STEP * RESERVATION_STEP;
    lease.require("", whole_steps).map_err(|_| Error::Refused(format!("{refusal}, or raise --memory-limit")))
}
