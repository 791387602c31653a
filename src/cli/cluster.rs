//! `--cluster`, `ctrsql scheduler` and `ctrsql worker`.

use std::net::SocketAddr;
use std::sync::Arc;

use clap::{Args, ValueHint};
use tokio::net::TcpListener;
use tokio::runtime::Runtime;

use super::console::Console;
use super::interrupts::Interrupts;
use super::resources::{memory_limit, threads};
use super::stop::Stop;
use crate::cluster::{Cluster, SchedulerAddress, WorkerSettings, run_scheduler, run_worker};
use crate::dialect::message::user_message;
use crate::engine::{EngineBuilder, STACK_BYTES, default_threads};

/// How often the scheduler checks for Ctrl-C.
const TICK: std::time::Duration = std::time::Duration::from_millis(50);

#[derive(Debug, Args)]
pub struct ClusterArguments {
    /// Run the queries on the cluster of this scheduler, such as df://127.0.0.1:50050
    #[arg(long, value_name = "URL", requires = "stage", value_parser = SchedulerAddress::parse)]
    cluster: Option<SchedulerAddress>,

    /// Where a cluster keeps its tables: a folder or s3:// URL that this machine and every worker can reach
    #[arg(long, value_name = "DIR", requires = "cluster", value_hint = ValueHint::DirPath)]
    stage: Option<String>,
}

#[derive(Debug, Args)]
pub struct SchedulerArguments {
    /// The address to listen on; port 0 takes any free one
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:50050")]
    listen: SocketAddr,
}

#[derive(Debug, Args)]
pub struct WorkerArguments {
    /// The scheduler to work for
    #[arg(long, value_name = "URL", default_value = "df://127.0.0.1:50050", value_parser = SchedulerAddress::parse)]
    scheduler: SchedulerAddress,

    /// The address to listen on, and the next port too; port 0 takes any two free ones
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:0")]
    listen: SocketAddr,

    /// How many cores to use [default: all]
    #[arg(long, value_name = "N", value_parser = threads)]
    threads: Option<usize>,

    /// Spill to temporary files past this much memory, such as 512M or 2G [default: 60% of the machine's]
    #[arg(long, value_name = "SIZE", value_parser = memory_limit)]
    memory_limit: Option<usize>,
}

/// Cancels the client's jobs and removes its stage folder when dropped.
pub struct Connection(Option<Arc<Cluster>>);

impl Drop for Connection {
    fn drop(&mut self) {
        self.0.iter().for_each(|cluster| cluster.close());
    }
}

impl ClusterArguments {
    /// Has the engine run on the cluster, if one is named.
    pub fn connect(&self, builder: &mut EngineBuilder, console: &Arc<Console>) -> Result<Connection, Stop> {
        let (Some(address), Some(stage)) = (&self.cluster, &self.stage) else { return Ok(Connection(None)) };
        let console = Arc::clone(console);
        let cluster = Cluster::connect(address, stage, builder.monitor(), move |note| console.note(note));
        let cluster = cluster.map_err(|error| Stop::Failed(user_message(&error)))?;
        builder.set_remote_backend(Arc::clone(&cluster) as _);
        Ok(Connection(Some(cluster)))
    }
}

pub fn scheduler(arguments: &SchedulerArguments, console: &Arc<Console>) -> Result<(), Stop> {
    Log::install(console);
    let (interrupts, runtime) = (Interrupts::catch().map_err(cannot_start)?, runtime()?);
    let listener = runtime.block_on(TcpListener::bind(arguments.listen)).map_err(|error| {
        Stop::Failed(format!(
            "cannot listen on {}: {error}; choose another address with --listen",
            arguments.listen
        ))
    })?;
    warn_unless_loopback(arguments.listen, console);
    console.note(&format!("listening on df://{}", listener.local_addr().map_err(cannot_start)?));
    let serving = runtime.spawn(run_scheduler(listener));
    while !serving.is_finished() {
        if interrupts.check().is_err() {
            runtime.shutdown_background();
            return Ok(());
        }
        std::thread::sleep(TICK);
    }
    let ended = runtime.block_on(serving).unwrap_or_else(|error| Err(error.to_string()));
    ended.map_err(|reason| Stop::Failed(format!("the scheduler failed: {reason}")))
}

pub fn worker(arguments: &WorkerArguments, console: &Arc<Console>) -> Result<(), Stop> {
    Log::install(console);
    let WorkerArguments { scheduler, listen, memory_limit, .. } = arguments;
    let (threads, runtime) = (arguments.threads.unwrap_or_else(default_threads), runtime()?);
    warn_unless_loopback(*listen, console);
    let settings = WorkerSettings {
        scheduler: scheduler.clone(),
        listen: *listen,
        threads,
        memory_limit: *memory_limit,
    };
    let announce = |address| console.note(&format!("listening on {address}, and working for {scheduler}"));
    let ended = runtime.block_on(run_worker(settings, announce));
    runtime.shutdown_background();
    ended.map_err(Stop::Failed)
}

/// Shows Ballista's warnings about lost workers and failed tasks.
struct Log(Arc<Console>);

impl Log {
    fn install(console: &Arc<Console>) {
        if log::set_logger(Box::leak(Box::new(Self(Arc::clone(console))))).is_ok() {
            log::set_max_level(log::LevelFilter::Warn);
        }
    }
}

impl log::Log for Log {
    fn enabled(&self, metadata: &log::Metadata) -> bool {
        metadata.target().starts_with("ballista")
    }

    fn log(&self, record: &log::Record) {
        let text = record.args().to_string();
        // Two of its clean-ups race after each job, to no harm.
        if self.enabled(record.metadata()) && !text.contains("remove_job_data") {
            self.0.warning(&text);
        }
    }

    fn flush(&self) {}
}

/// For requests and heartbeats. A worker's tasks have threads of their own.
fn runtime() -> Result<Runtime, Stop> {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    builder
        .worker_threads(default_threads().max(2))
        .thread_stack_size(STACK_BYTES)
        .enable_all()
        .build()
        .map_err(cannot_start)
}

fn cannot_start(error: std::io::Error) -> Stop {
    Stop::Failed(format!("cannot start: {error}"))
}

fn warn_unless_loopback(address: SocketAddr, console: &Console) {
    if !address.ip().to_canonical().is_loopback() {
        console.warning(&format!(
            "Ballista has no authentication, so anyone who can reach {address} can read and write the workers' files; \
             keep it on a private network"
        ));
    }
}
