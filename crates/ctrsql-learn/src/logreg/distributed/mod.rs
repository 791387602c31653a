//! Logistic regression on rows that stay in shards, in other processes.
//!
//! A *round* puts one [`ReductionRequest`] to every shard. It names all that its answer depends on, so any
//! process that has a shard's rows can give that answer, and one that is lost costs only time.

mod driver;
mod quasi_newton;
mod shard;

use serde::{Deserialize, Serialize};

use super::passes::Block;
use crate::Result;
use crate::dataset::add;
pub use driver::{SampleFit, fit, fit_sample};
pub use shard::Shard;

/// The name of a vector that was sent to the shards.
pub type BroadcastId = u64;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReductionRequest {
    pub reduction: Reduction,
    /// The index of each slot but the intercept's.
    pub numbering: Option<BroadcastId>,
    pub shifts: Option<BroadcastId>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Reduction {
    /// The totals, then each index that occurs and its count.
    Counts,
    Moments,
    SquaresAbout {
        means: BroadcastId,
    },
    LeastValues {
        slots: usize,
    },
    /// For each slot, 1 unless it is in exactly the clicks.
    Acquittals {
        suspects: BroadcastId,
    },
    /// The gradient, then the loss.
    Gradient {
        at: BroadcastId,
    },
    /// The diagonal, then the block.
    Curvature {
        at: BroadcastId,
        block: Block,
    },
    Times {
        at: BroadcastId,
        vector: BroadcastId,
    },
    LargestMargin {
        weights: BroadcastId,
    },
}

/// The leading numbers of an answer to [`Reduction::Counts`].
const TOTALS: usize = 4;

impl Reduction {
    /// The vector that shards fetch for this question, and did not for an earlier one.
    pub fn new_vector(self) -> Option<BroadcastId> {
        match self {
            Self::SquaresAbout { means: sent }
            | Self::Acquittals { suspects: sent }
            | Self::Gradient { at: sent }
            | Self::Times { vector: sent, .. }
            | Self::LargestMargin { weights: sent } => Some(sent),
            Self::Counts | Self::Moments | Self::LeastValues { .. } | Self::Curvature { .. } => None,
        }
    }

    /// Joins one more shard's answer to those so far.
    pub fn combine(self, total: &mut Vec<f64>, part: Vec<f64>) {
        let mut each =
            |join: fn(f64, f64) -> f64| total.iter_mut().zip(&part).for_each(|(a, &b)| *a = join(*a, b));
        match self {
            Self::LeastValues { .. } => each(f64::min),
            Self::LargestMargin { .. } => each(f64::max),
            Self::Counts => {
                add(&mut total[..TOTALS], &part);
                let mut pairs = total.split_off(TOTALS);
                pairs.extend(&part[TOTALS..]);
                let pairs = pairs.as_chunks_mut::<2>().0;
                // A stable sort, which merges the two runs.
                pairs.sort_by(|a, b| a[0].total_cmp(&b[0]));
                for same in pairs.chunk_by(|a, b| a[0] == b[0]) {
                    total.extend([same[0][0], same.iter().map(|pair| pair[1]).sum()]);
                }
            }
            _ => add(total, &part),
        }
    }
}

/// All the shards of one fit.
pub trait Shards {
    fn send(&self, numbers: &[f64]) -> Result<BroadcastId>;

    /// Says that no later question will name this vector.
    fn withdraw(&self, sent: BroadcastId);

    /// The answers of all the shards, combined.
    fn ask(&self, question: ReductionRequest) -> Result<Vec<f64>>;
}
