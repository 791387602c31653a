//! Submits plans to Ballista's scheduler, waits for them, and fetches their rows.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use ballista_core::client::BallistaClient;
use ballista_core::serde::protobuf::execute_query_failure_result::Failure;
use ballista_core::serde::protobuf::scheduler_grpc_client::SchedulerGrpcClient;
use ballista_core::serde::protobuf::{
    CancelJobParams, CleanJobDataParams, ExecuteQueryParams, GetJobStatusParams, KeyValuePair,
    PartitionLocation, execute_query_params, execute_query_result, job_status,
};
use datafusion::arrow::array::RecordBatch;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err, plan_datafusion_err};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::SessionConfig;
use datafusion_proto::physical_plan::AsExecutionPlan;
use datafusion_proto::protobuf::PhysicalPlanNode;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use prost::Message;
use tonic::transport::{Channel, Endpoint};

use super::address::SchedulerAddress;
use super::codec::{Codec, MAX_MESSAGE_BYTES, Role};
use super::failure::plain_message;
use super::job_folder::JobFolder;
use crate::dialect::message::user_message;
use crate::storage::{background, unique_name, wait};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const REQUEST_TIMEOUT: Duration = Duration::from_secs(15);
const CLEANUP_TIMEOUT: Duration = Duration::from_secs(2);
/// The pause between requests for a job's status is this share of its time so far, so polling adds at most 5%.
const POLL_SHARE: f64 = 0.05;
const MIN_POLL_INTERVAL: Duration = Duration::from_millis(2);
const MAX_POLL_INTERVAL: Duration = Duration::from_millis(200);
/// The rest of an encoding error is a dump of the plan.
const MAX_REASON_CHARACTERS: usize = 200;
/// How many times a job is run when the worker that holds its result is lost.
const ATTEMPTS: usize = 4;

pub type Rows = BoxStream<'static, Result<RecordBatch>>;

#[derive(Clone)]
pub struct Jobs {
    address: SchedulerAddress,
    scheduler: SchedulerGrpcClient<Channel>,
    session: String,
    /// The jobs that the scheduler has not been told to clean up.
    open: Arc<Mutex<Vec<String>>>,
}

/// Cancels its job when dropped, and frees what the workers hold of it.
struct Job {
    jobs: Jobs,
    id: String,
    has_ended: bool,
}

impl Drop for Job {
    fn drop(&mut self) {
        let clean_up = self.jobs.clone().clean_up(std::mem::take(&mut self.id), self.has_ended);
        drop(background().map(|runtime| runtime.spawn(clean_up)));
    }
}

impl Jobs {
    pub fn new(address: &SchedulerAddress) -> Result<Self> {
        let endpoint = Endpoint::from_shared(format!("http://{}:{}", address.host, address.port))
            .map_err(|error| exec_datafusion_err!("{address} is not a valid address: {error}"))?;
        let _runtime = background()?.enter();
        let channel = endpoint.connect_timeout(CONNECT_TIMEOUT).connect_lazy();
        let scheduler =
            SchedulerGrpcClient::new(channel).max_decoding_message_size(MAX_MESSAGE_BYTES as usize);
        Ok(Self { address: address.clone(), scheduler, session: unique_name("ctrsql"), open: Arc::default() })
    }

    /// Runs `plan`, and gives its rows to `read`. If they cannot be fetched, both are done again.
    pub async fn run<T, Read: Future<Output = Result<T>>>(
        &self,
        folder: &JobFolder,
        plan: Arc<dyn ExecutionPlan>,
        config: &SessionConfig,
        read: impl Fn(Rows) -> Read,
    ) -> Result<T> {
        let codec = Codec::new(Role::Client(folder.folder().clone()));
        // The plan is kept until the job has ended, since the files that it reads go with it.
        let encoded =
            PhysicalPlanNode::try_from_physical_plan(Arc::clone(&plan), &codec).map_err(|error| {
                let reason: String = user_message(&error).chars().take(MAX_REASON_CHARACTERS).collect();
                plan_datafusion_err!(
                    "this query cannot run on a cluster; run it without --cluster ({reason})"
                )
            })?;
        let settings = config
            .options()
            .entries()
            .into_iter()
            .map(|entry| KeyValuePair { key: entry.key, value: entry.value });
        let query = ExecuteQueryParams {
            session_id: self.session.clone(),
            settings: settings.collect(),
            operation_id: String::new(),
            query: Some(execute_query_params::Query::PhysicalPlan(encoded.encode_to_vec())),
        };
        for attempt in 1.. {
            // In a task of its own, so that the job is cancelled even if this future is dropped before it has an id.
            let submitted = background()?.spawn(self.clone().submit(query.clone())).await;
            let mut job = submitted.map_err(|error| DataFusionError::ExecutionJoin(error.into()))??;
            let locations = self.wait_for(&mut job).await?;
            let was_lost = Arc::new(AtomicBool::new(false));
            match read(fetch_all(locations, job, Arc::clone(&was_lost))).await {
                Err(_) if was_lost.load(Ordering::Relaxed) && attempt < ATTEMPTS => {}
                outcome => return outcome,
            }
        }
        unreachable!("the last attempt returns")
    }

    async fn call<T>(
        &self,
        request: impl Future<Output = Result<tonic::Response<T>, tonic::Status>>,
    ) -> Result<T> {
        let reason = match tokio::time::timeout(REQUEST_TIMEOUT, request).await {
            Ok(Ok(response)) => return Ok(response.into_inner()),
            Ok(Err(status)) => {
                let causes =
                    std::iter::successors(std::error::Error::source(&status), |error| (*error).source());
                causes.last().map_or(status.message().to_owned(), ToString::to_string)
            }
            Err(_) => format!("no answer in {} seconds", REQUEST_TIMEOUT.as_secs()),
        };
        exec_err!(
            "cannot reach the scheduler at {} ({reason}); check the address, and that `ctrsql scheduler` runs there",
            self.address
        )
    }

    async fn submit(self, query: ExecuteQueryParams) -> Result<Job> {
        let mut request = tonic::Request::new(query);
        ballista_core::version::insert_version_header(request.metadata_mut());
        match self.call(self.scheduler.clone().execute_query(request)).await?.result {
            Some(execute_query_result::Result::Success(accepted)) => {
                self.open.lock().push(accepted.job_id.clone());
                Ok(Job { jobs: self, id: accepted.job_id, has_ended: false })
            }
            Some(execute_query_result::Result::Failure(refusal)) => {
                let reason = match refusal.failure {
                    Some(Failure::PlanParsingFailure(reason)) => reason,
                    other => format!("{other:?}"),
                };
                if reason.contains("RecursionLimitReached") {
                    return exec_err!(
                        "a query that nests so deeply cannot run on a cluster; store a part of it with CREATE TABLE"
                    );
                }
                let reason = reason.rsplit_once("Execution error: ").map_or(&*reason, |(_, own)| own);
                exec_err!("the scheduler at {} refused the query: {reason}", self.address)
            }
            None => exec_err!("the scheduler at {} gave an empty answer", self.address),
        }
    }

    /// Gives the locations of the result's partitions, in order.
    async fn wait_for(&self, job: &mut Job) -> Result<Vec<PartitionLocation>> {
        let started = std::time::Instant::now();
        loop {
            let pause = started.elapsed().mul_f64(POLL_SHARE).clamp(MIN_POLL_INTERVAL, MAX_POLL_INTERVAL);
            tokio::time::sleep(pause).await;
            let request = GetJobStatusParams { job_id: job.id.clone() };
            let status = self.call(self.scheduler.clone().get_job_status(request)).await?.status;
            match status.and_then(|status| status.status) {
                Some(job_status::Status::Successful(done)) => {
                    job.has_ended = true;
                    return latest_locations(done.partition_location);
                }
                Some(job_status::Status::Failed(failure)) => {
                    job.has_ended = true;
                    return Err(DataFusionError::Execution(plain_message(&failure.error)));
                }
                None if started.elapsed() > REQUEST_TIMEOUT => {
                    return exec_err!(
                        "the scheduler at {} has lost the job; was it restarted?",
                        self.address
                    );
                }
                _ => {}
            }
        }
    }

    async fn clean_up(mut self, job_id: String, has_ended: bool) {
        let requests = async {
            if !has_ended {
                self.scheduler.cancel_job(CancelJobParams { job_id: job_id.clone() }).await?;
            }
            self.scheduler
                .clean_job_data(CleanJobDataParams { job_id: job_id.clone(), remove_stage_ids: Vec::new() })
                .await
        };
        drop(tokio::time::timeout(CLEANUP_TIMEOUT, requests).await);
        self.open.lock().retain(|id| *id != job_id);
    }

    /// Cancels the jobs that are still open, and waits for the scheduler to confirm.
    pub fn close(&self) {
        let open: Vec<_> =
            self.open.lock().iter().map(|id| self.clone().clean_up(id.clone(), false)).collect();
        drop(wait(async { Ok(futures::future::join_all(open).await) }));
    }
}

/// Ballista lists a partition again each time that a lost worker has it computed again.
fn latest_locations(locations: Vec<PartitionLocation>) -> Result<Vec<PartitionLocation>> {
    let numbered = |location: PartitionLocation| {
        (location.partition_id.as_ref().map_or(0, |id| id.partition_id), location)
    };
    let latest: BTreeMap<u32, PartitionLocation> = locations.into_iter().map(numbered).collect();
    match latest.last_key_value() {
        Some((&last, _)) if last as usize + 1 == latest.len() => Ok(latest.into_values().collect()),
        _ => exec_err!("the scheduler has lost part of a result; run the statement again"),
    }
}

fn fetch_all(locations: Vec<PartitionLocation>, job: Job, was_lost: Arc<AtomicBool>) -> Rows {
    let rows = stream::iter(locations).then(fetch).try_flatten().map_err(move |error| {
        let _kept_until_the_end = &job;
        was_lost.store(true, Ordering::Relaxed);
        exec_datafusion_err!(
            "a result cannot be fetched from its worker; check that it runs and that the client can reach it ({})",
            user_message(&error)
        )
    });
    rows.boxed()
}

async fn fetch(location: PartitionLocation) -> Result<Rows> {
    let layout = location.layout();
    let (Some(worker), Some(partition)) = (location.executor_meta, location.partition_id) else {
        return exec_err!("the scheduler does not say where it is");
    };
    let fetched = async {
        let (host, port, largest) = (&worker.host, worker.port as u16, MAX_MESSAGE_BYTES as usize);
        let mut client = BallistaClient::try_new(host, port, largest, false, None, 1, 0, 0, 0).await?;
        // As blocks of bytes. Flight's own batches would put a cap on the size of a model.
        client.fetch_partition(&worker.id, &partition.into(), location.file_id, layout, false).await
    };
    Ok(fetched
        .await
        .map_err(|error| exec_datafusion_err!("{}:{}: {error}", worker.host, worker.port))?
        .boxed())
}
