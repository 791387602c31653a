//! Ballista's executor, with ctrsql's codec and memory pool.

use std::net::{IpAddr, SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::{Duration, Instant};

use ballista_core::registry::BallistaFunctionRegistry;
use ballista_executor::executor_process::{ExecutorProcessConfig, start_executor_process};
use datafusion::execution::SessionStateBuilder;
use datafusion::execution::memory_pool::MemoryPool;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};

use super::address::SchedulerAddress;
use super::codec::{Codec, MAX_MESSAGE_BYTES, Role};
use super::job_state::JobStates;
use crate::engine::{Pool, default_limit};

const SCHEDULER_TIMEOUT: Duration = Duration::from_secs(20);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const RETRY_INTERVAL: Duration = Duration::from_millis(100);
/// How often the worker looks for jobs that their client has ended.
const SWEEP_INTERVAL: Duration = Duration::from_millis(500);
/// How long a result that no client has fetched is kept.
const ABANDONED_SECONDS: u64 = 24 * 3600;

pub struct WorkerSettings {
    pub scheduler: SchedulerAddress,
    /// It takes this port and the next. With port 0, it takes two free ones.
    pub listen: SocketAddr,
    pub threads: usize,
    pub memory_limit: Option<usize>,
}

/// Runs until Ctrl-C or a request to terminate. `on_ready` is called once the scheduler has registered it.
pub async fn run_worker(settings: WorkerSettings, on_ready: impl FnOnce(SocketAddr)) -> Result<(), String> {
    let WorkerSettings { scheduler, listen, threads, memory_limit } = settings;
    wait_for(&scheduler).await?;
    let folder = tempfile::Builder::new().prefix("ctrsql-worker-").tempdir();
    let folder = folder.map_err(|error| format!("cannot make a temporary folder: {error}"))?;
    let pool: Arc<dyn MemoryPool> = Arc::new(Pool::new(memory_limit.unwrap_or_else(default_limit), threads));
    let jobs = Arc::new(JobStates::new(Arc::clone(&pool), threads));
    let runtime = RuntimeEnvBuilder::new().with_memory_pool(pool).with_max_temp_directory_size(u64::MAX);
    let runtime =
        runtime.with_temp_file_path(folder.path()).build_arc().map_err(|error| error.to_string())?;
    let functions =
        BallistaFunctionRegistry::from(&SessionStateBuilder::new().with_default_features().build());
    let (port, grpc_port) = free_ports(listen).map_err(|error| {
        format!("cannot listen on {listen}: {error}; choose another address with --listen")
    })?;
    let host = match listen.ip() {
        IpAddr::V4(ip) => ip.to_string(),
        IpAddr::V6(ip) => format!("[{ip}]"),
    };
    let config = Arc::new(ExecutorProcessConfig {
        // With none, the scheduler takes the address that the worker's requests come from.
        external_host: (!listen.ip().is_unspecified()).then(|| host.clone()),
        bind_host: host,
        port,
        grpc_port,
        scheduler_host: scheduler.host.clone(),
        scheduler_port: scheduler.port,
        vcores: threads,
        work_dir: Some(folder.path().to_string_lossy().into_owned()),
        job_data_ttl_seconds: ABANDONED_SECONDS,
        job_data_clean_up_interval_seconds: ABANDONED_SECONDS / 24,
        grpc_max_decoding_message_size: MAX_MESSAGE_BYTES,
        grpc_max_encoding_message_size: MAX_MESSAGE_BYTES,
        executor_heartbeat_interval_seconds: 1,
        // Ballista then adds no pool of its own.
        memory_pool_size: Some(0),
        override_runtime_producer: Some(Arc::new(move |_| Ok(Arc::clone(&runtime)))),
        override_function_registry: Some(Arc::new(functions)),
        override_physical_codec: Some(Arc::new(Codec::new(Role::Worker(Arc::clone(&jobs))))),
        ..ExecutorProcessConfig::default()
    });
    let swept = Arc::downgrade(&jobs);
    std::thread::spawn(move || {
        while swept.upgrade().inspect(|jobs| jobs.sweep()).is_some() {
            std::thread::sleep(SWEEP_INTERVAL);
        }
    });
    let announce = async {
        while !config.health.is_ready() {
            sleep(Duration::from_millis(20)).await;
        }
        on_ready(SocketAddr::new(listen.ip(), port));
        std::future::pending().await
    };
    let ended = tokio::select! {
        ended = start_executor_process(Arc::clone(&config)) => ended,
        never = announce => never,
    };
    jobs.cancel_all();
    ended.map_err(|error| format!("cannot work for the scheduler at {scheduler}: {error}; check that it can reach {listen}, or change --listen"))
}

async fn wait_for(scheduler: &SchedulerAddress) -> Result<(), String> {
    let started = Instant::now();
    loop {
        let reason = match timeout(
            CONNECT_TIMEOUT,
            TcpStream::connect(format!("{}:{}", scheduler.host, scheduler.port)),
        )
        .await
        {
            Ok(Ok(_)) => return Ok(()),
            Ok(Err(error)) => error.to_string(),
            Err(_) => "no answer".to_owned(),
        };
        if started.elapsed() > SCHEDULER_TIMEOUT {
            return Err(format!(
                "cannot reach the scheduler at {scheduler} ({reason}); start it with `ctrsql scheduler`"
            ));
        }
        sleep(RETRY_INTERVAL).await;
    }
}

/// Ballista takes port numbers rather than open sockets, so these are bound only to check that they are free.
fn free_ports(listen: SocketAddr) -> std::io::Result<(u16, u16)> {
    let next = if listen.port() == 0 { 0 } else { listen.port().saturating_add(1) };
    let (first, second) = (TcpListener::bind(listen)?, TcpListener::bind((listen.ip(), next))?);
    Ok((first.local_addr()?.port(), second.local_addr()?.port()))
}
