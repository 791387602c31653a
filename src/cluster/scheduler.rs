//! Ballista's scheduler, with ctrsql's codec, and set to notice a lost worker quickly.

use std::sync::Arc;

use ballista_core::extension::SessionConfigExt;
use ballista_core::serde::protobuf::executor_status::Status;
use ballista_scheduler::cluster::{BallistaCluster, ClusterState};
use ballista_scheduler::config::SchedulerConfig;
use ballista_scheduler::scheduler_process::{create_scheduler, start_grpc_service_with_listener};
use datafusion::execution::SessionStateBuilder;
use datafusion::execution::memory_pool::UnboundedMemoryPool;
use datafusion::prelude::SessionConfig;
use datafusion_proto::protobuf::{LogicalPlanNode, PhysicalPlanNode};
use tokio::net::TcpListener;

use super::codec::{Codec, MAX_MESSAGE_BYTES, Role};
use super::job_state::JobStates;

/// Workers send a heartbeat each second, from threads that do no other work.
const WORKER_TIMEOUT_SECONDS: u64 = 10;
/// How long a job waits for a new worker after the last one is lost.
const SECONDS_WITHOUT_WORKERS: u64 = 5;

/// How long the status of a finished job is kept, which is far longer than a client takes to poll it.
const FINISHED_JOB_SECONDS: u64 = 120;

/// Runs until it fails.
pub async fn run_scheduler(listener: TcpListener) -> Result<(), String> {
    let address = listener.local_addr().map_err(|error| error.to_string())?;
    let mut config = SchedulerConfig {
        external_host: address.ip().to_string(),
        bind_host: address.ip().to_string(),
        bind_port: address.port(),
        executor_timeout_seconds: WORKER_TIMEOUT_SECONDS,
        expire_dead_executor_interval_seconds: 1,
        no_executors_grace_period_seconds: SECONDS_WITHOUT_WORKERS,
        // A client says when it has read a result, however long that takes.
        finished_job_data_clean_up_interval_seconds: 0,
        finished_job_state_clean_up_interval_seconds: FINISHED_JOB_SECONDS,
        grpc_server_max_decoding_message_size: MAX_MESSAGE_BYTES,
        grpc_server_max_encoding_message_size: MAX_MESSAGE_BYTES,
        grpc_client_max_message_size: MAX_MESSAGE_BYTES,
        override_config_producer: Some(Arc::new(SessionConfig::new_with_ballista)),
        override_session_builder: Some(Arc::new(|config| {
            Ok(SessionStateBuilder::new().with_config(config).with_default_features().build())
        })),
        ..SchedulerConfig::default()
    };
    let cluster = BallistaCluster::new_from_config(&config).await.map_err(|error| error.to_string())?;
    let (workers, jobs) =
        (cluster.cluster_state(), JobStates::new(Arc::new(UnboundedMemoryPool::default()), 1));
    let role = Role::Scheduler(jobs, Box::new(move || count_threads(&*workers)));
    config.override_physical_codec = Some(Arc::new(Codec::new(role)));
    let scheduler = create_scheduler::<LogicalPlanNode, PhysicalPlanNode>(cluster, Arc::new(config)).await;
    let served =
        start_grpc_service_with_listener(listener, scheduler.map_err(|error| error.to_string())?).await;
    served.map_err(|error| error.to_string())
}

fn count_threads(workers: &dyn ClusterState) -> usize {
    let heartbeats = workers.executor_heartbeats();
    let is_active = |id: &String| {
        matches!(
            heartbeats.get(id).and_then(|beat| beat.status.as_ref()?.status.as_ref()),
            Some(Status::Active(_))
        )
    };
    // The state is in memory, and answers at once.
    let registered = futures::executor::block_on(workers.registered_executor_metadata());
    registered
        .iter()
        .filter(|worker| is_active(&worker.id))
        .map(|worker| worker.specification.vcores as usize)
        .sum()
}
