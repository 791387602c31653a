//! What the driver asks of the shards.

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::dataset::add;
use crate::logreg::passes::Block;

/// Identifies a vector that was broadcast to the shards.
pub type BroadcastId = u64;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReductionRequest {
    pub reduction: Reduction,
    /// The index of each slot but the intercept's.
    pub numbering: Option<BroadcastId>,
    /// What to subtract from the first slots' values.
    pub shifts: Option<BroadcastId>,
}

/// A sum, least or greatest value over all the rows. Its result is a list of numbers.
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
    /// The gradient, then the loss.
    Gradient {
        at: BroadcastId,
    },
    /// The diagonal, then the block.
    HessianBlock {
        at: BroadcastId,
        block: Block,
    },
    HessianTimes {
        at: BroadcastId,
        vector: BroadcastId,
    },
    LargestMargin {
        weights: BroadcastId,
    },
    /// The shard's own Newton step for `residual`, times its share of `total_weight`.
    NewtonStep {
        at: BroadcastId,
        residual: BroadcastId,
        steps: BroadcastId,
        total_weight: f64,
        passes: usize,
    },
}

/// The leading numbers of an answer to [`Reduction::Counts`].
pub const TOTALS: usize = 4;

impl Reduction {
    /// The vector that shards fetch for this request, and did not for an earlier one.
    pub fn new_vector(self) -> Option<BroadcastId> {
        match self {
            Self::SquaresAbout { means: id }
            | Self::Gradient { at: id }
            | Self::HessianTimes { vector: id, .. }
            | Self::NewtonStep { residual: id, .. }
            | Self::LargestMargin { weights: id } => Some(id),
            Self::Counts | Self::Moments | Self::LeastValues { .. } | Self::HessianBlock { .. } => None,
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
    /// Makes a vector available to every shard.
    fn broadcast(&self, numbers: &[f64]) -> Result<BroadcastId>;

    /// Says that no later request will name this vector.
    fn release(&self, id: BroadcastId);

    /// How many there are. It affects only the number of rounds.
    fn count(&self) -> usize {
        1
    }

    /// The answers of all the shards, combined.
    fn reduce(&self, request: ReductionRequest) -> Result<Vec<f64>>;
}
