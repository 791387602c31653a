//! The batch solver, which minimises the objective `P` of [`super`] to within `tol`.
//!
//! A penalised problem with many features goes to dual coordinate ascent ([`super::dual`]), which needs few
//! passes on sparse rows. Newton's method ([`super::newton`]) takes the others, and takes over if dual
//! ascent converges slowly.

use super::objective::{Objective, PenaltyScales};
use super::trace::{StopReason, Trace};
use super::{dual, newton};
use crate::dataset::Dataset;
use crate::moments::Moments;
use crate::{Lease, Result};

/// Up to this many slots, a Newton step costs little more than a pass of dual ascent.
pub const NARROW_SLOTS: usize = 64;

/// The facts about a data set's features that the solvers need.
pub struct FeatureStats {
    pub moments: Vec<Moments>,
    pub scales: PenaltyScales,
    _working_memory: Lease,
}

impl FeatureStats {
    pub fn new(data: &mut Dataset, standardize: bool, scale: bool) -> Result<Self> {
        let working_memory = data.reserve(size_of::<f64>(), bytes_per_slot(data))?;
        let moments = data.moments()?;
        let scales = match (standardize, scale) {
            (true, _) => PenaltyScales::Deviations(data.deviations(&moments)?),
            (_, true) => data.unit_scales(&moments)?.map_or(PenaltyScales::None, PenaltyScales::Units),
            _ => PenaltyScales::None,
        };
        Ok(Self { moments, scales, _working_memory: working_memory })
    }

    pub fn objective<'a>(&'a self, data: &'a Dataset, l1: f64, l2: f64, intercept: bool) -> Objective<'a> {
        Objective { data, l1, l2, intercept, scales: &self.scales }
    }
}

/// Either method keeps about 14 doubles a slot, and up to 4 more on each thread.
pub fn bytes_per_slot(data: &Dataset) -> usize {
    size_of::<f64>() * (14 + 4 * data.rows.threads())
}

/// Moves `weights` to the optimum.
pub fn solve(
    objective: &Objective,
    moments: &[Moments],
    weights: &mut Vec<f64>,
    trace: &mut Trace,
) -> Result<StopReason> {
    if objective.is_penalised() && objective.data.slots() > NARROW_SLOTS {
        let start = weights.clone();
        if let Some(stop_reason) = dual::ascend(objective, moments, weights, trace)? {
            return Ok(stop_reason);
        }
        // Dual ascent does not lower the objective at every pass, and can end above its start.
        let has_gained = objective.value(weights)? < trace.losses[0];
        if !has_gained {
            *weights = start;
        }
    }
    objective.in_passes(|objective| newton::minimise(objective, weights, trace))
}
