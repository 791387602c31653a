//! Runs queries on a Ballista cluster. docs/cluster.md says how the work is shared out.

mod address;
mod batches;
mod client;
mod codec;
mod errands;
mod failure;
mod jobs;
mod planner;
mod remote;
mod safeguards;
mod scheduler;
mod staged_value;
mod tasks;
mod training;
mod visit;
mod work;
mod worker;

pub use address::SchedulerAddress;
pub use client::Cluster;
pub use scheduler::run_scheduler;
pub use worker::{WorkerSettings, run_worker};

/// Of a plan. Rows and models do not travel in messages, so it does not bound them.
const MAX_MESSAGE_BYTES: u32 = 256 << 20;
