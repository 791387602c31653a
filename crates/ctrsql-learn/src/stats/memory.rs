//! Memory for results that grow with the data.

use crate::{Error, Lease, RESERVATION_STEP, Result};

/// Makes `lease` cover something that grows and cannot spill. `refusal` says what does not fit, and how to fix that.
pub fn reserve_or_refuse(lease: &mut Lease, bytes: usize, refusal: &str) -> Result<()> {
    let whole_steps = bytes / RESERVATION_STEP * RESERVATION_STEP;
    lease.require("", whole_steps).map_err(|_| Error::Refused(format!("{refusal}, or raise --memory-limit")))
}
