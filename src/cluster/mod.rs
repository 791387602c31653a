//! Runs queries on a Ballista cluster. docs/cluster.md says what runs where.

mod address;
mod backend;
mod ballista_faults;
mod batches;
mod client;
mod codec;
mod encoding_faults;
mod failure;
mod job_folder;
mod job_state;
mod jobs;
mod planner;
mod remote_exec;
mod scheduler;
mod shard_request;
mod staged_value;
mod tables;
mod tasks;
mod training;
mod work;
mod work_exec;
mod worker;

pub use address::SchedulerAddress;
pub use client::Cluster;
pub use scheduler::run_scheduler;
pub use worker::{WorkerSettings, run_worker};
