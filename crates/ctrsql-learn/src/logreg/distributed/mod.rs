//! Logistic regression on rows that stay in shards, in other processes.
//!
//! A driver runs the solver, and holds only vectors the size of the model. In each *round* it broadcasts a
//! vector, every shard computes a sum over its rows, and the sums are added up, as in Spark's
//! `treeAggregate`. A [`ReductionRequest`] names all that its result depends on, so any process that has a
//! shard's rows can compute it, and a lost process costs only time.

mod driver;
mod lbfgs;
mod local_newton;
mod protocol;
mod shard;
#[cfg(test)]
mod tests;

pub use driver::{SampleFit, fit, fit_sample};
pub use protocol::{BroadcastId, Reduction, ReductionRequest, Shards};
pub use shard::Shard;
