//! The batch solver: picks the method that suits the problem, and changes it if it proves slow.

use super::objective::Objective;
use super::trace::{Ending, Trace};
use super::{dual, newton};
use crate::dataset::Dataset;
use crate::moments::Moments;
use crate::{Lease, Result};

/// Up to this many slots, a Newton step costs little more than a pass of dual ascent.
pub const NARROW_SLOTS: usize = 64;

/// The facts about a data set's features that the solvers need.
pub struct Prepared {
    pub moments: Vec<Moments>,
    pub deviations: Option<Vec<f64>>,
    _working_memory: Lease,
}

impl Prepared {
    pub fn new(data: &mut Dataset, standardize: bool) -> Result<Self> {
        let working_memory = data.reserve(size_of::<f64>(), bytes_per_slot(data))?;
        let moments = data.moments()?;
        let deviations = standardize.then(|| data.deviations(&moments)).transpose()?;
        Ok(Self { moments, deviations, _working_memory: working_memory })
    }

    pub fn objective<'a>(&'a self, data: &'a Dataset, l1: f64, l2: f64, intercept: bool) -> Objective<'a> {
        Objective { data, l1, l2, intercept, deviations: self.deviations.as_deref() }
    }
}

/// Either method keeps about 14 doubles a slot, and up to 4 more in each lane.
pub fn bytes_per_slot(data: &Dataset) -> usize {
    size_of::<f64>() * (14 + 4 * data.rows.threads())
}

/// Moves `weights` to the optimum.
pub fn solve(
    objective: &Objective,
    moments: &[Moments],
    weights: &mut Vec<f64>,
    trace: &mut Trace,
) -> Result<Ending> {
    if objective.is_penalised() && objective.data.slots() > NARROW_SLOTS {
        let start = weights.clone();
        if let Some(ending) = dual::ascend(objective, moments, weights, trace)? {
            return Ok(ending);
        }
        // Dual ascent does not lower the objective at every pass, and can end above its start.
        let has_gained = objective.value(weights)? < trace.losses[0];
        if !has_gained {
            *weights = start;
        }
    }
    objective.in_passes(|objective| newton::minimise(objective, weights, trace))
}
