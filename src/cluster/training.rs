//! Finishes the models that an aggregate has left unfinished.
//!
//! Each fit runs on a thread of the client, and asks for rounds as if it were alone. The rounds that
//! the fits of a wave ask for go out together, as one job.

use std::cell::{Cell, RefCell};
use std::sync::{Arc, mpsc};

use ctrsql_learn::logreg::distributed::{self, BroadcastId, ReductionRequest, SampleFit, Shards};
use ctrsql_learn::logreg::sample_share;
use datafusion::arrow::array::{Array, ArrayRef, RecordBatch};
use datafusion::arrow::compute::concat;
use datafusion::common::{DataFusionError, Result, ScalarValue, exec_datafusion_err};
use datafusion::execution::TaskContext;
use futures::TryStreamExt;
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};

use super::client::Cluster;
use super::job_folder::JobFolder;
use super::shard_request::{ResponseHeader, ShardRequest, Step, numbers};
use super::work::{Work, from_json, message_schema, messages};
use super::work_exec::WorkExec;
use crate::engine::decode_column;
use crate::error::sql_error;
use crate::functions::remote::{Runtime, SHARED_TRAINER, Unfinished, named};
use crate::storage::{Extent, Folder, unique_name};
use crate::values::{Payloads, Sections, is_model};

/// With more models than this, each is trained on one worker, and they are what is shared out.
const MAX_SHARED_FITS: usize = 32;
/// The features of all the fits of a wave, which bounds the client's memory.
const WAVE_FEATURES: usize = 1 << 21;
/// A *wave* is the fits whose rounds go out together. Each has a thread on the client.
const MAX_WAVE: usize = 8;
/// Fits that run alone are dealt to this many tasks a partition, so that a slow one holds up few others.
const TASKS_PER_PARTITION: usize = 4;

struct Fit {
    unfinished: Unfinished,
    /// Its payload, for a worker to open.
    file: Extent,
    /// The batch, column and row that the model goes to.
    cell: (usize, usize, usize),
}

impl Fit {
    /// `None` unless `l2` is `'auto'`.
    fn sample_share(&self) -> Result<Option<f64>> {
        let settings = self.unfinished.learner()?.0.settings;
        let rows: u64 = self.unfinished.extents().iter().map(|extent| extent.rows).sum();
        Ok(settings.chooses_l2().then(|| sample_share(rows as usize)))
    }
}

/// Replaces each unfinished model in `batches`. Their rows are in `job`.
pub async fn finish(
    cluster: &Arc<Cluster>,
    job: &JobFolder,
    batches: &mut [RecordBatch],
    context: &Arc<TaskContext>,
) -> Result<()> {
    let runtime = Arc::new(Runtime::on(context.memory_pool(), 1, &cluster.monitor));
    let fits = unfinished_in(batches, job.folder(), &runtime)?;
    let are_many = fits.len() > MAX_SHARED_FITS;
    if are_many {
        cluster.monitor.warn(&format!(
            "{SHARED_TRAINER}: with over {MAX_SHARED_FITS} groups, each is trained on one worker"
        ));
    }
    let (mut alone, mut shared) = (Vec::new(), Vec::new());
    for fit in fits {
        // Choosing l2 would gather all of these rows on one worker anyway.
        let is_small = fit.sample_share()?.is_some_and(|share| share >= 1.0);
        if are_many || is_small { alone.push(fit) } else { shared.push(fit) }
    }
    let partitions = context.session_config().target_partitions();
    let mut rounds =
        Rounds { cluster, job, context, partitions, count: 0, bytes: 0, shard_reads: 0, shards: 0 };
    let cells: Vec<_> = alone.iter().chain(&shared).map(|fit| fit.cell).collect();
    let trained = async {
        let mut models = rounds.fit_alone(&alone).await?;
        while let Some(first) = shared.first() {
            let wave = (WAVE_FEATURES / first.unfinished.learner()?.1.max(1) as usize).clamp(1, MAX_WAVE);
            let wave: Vec<_> = shared.drain(..wave.min(shared.len())).collect();
            models.extend(rounds.fit_together(wave, &runtime).await?);
        }
        Ok(models)
    };
    let models = trained.await.map_err(named(SHARED_TRAINER))?;
    job.relay_warnings(&cluster.monitor)?;
    rounds.report();
    replace_models(batches, cells.into_iter().zip(models).collect())
}

fn unfinished_in(batches: &[RecordBatch], folder: &Folder, runtime: &Arc<Runtime>) -> Result<Vec<Fit>> {
    let mut fits = Vec::new();
    for (batch, rows) in batches.iter().enumerate() {
        for (column, models) in
            rows.columns().iter().enumerate().filter(|(_, column)| is_model(column.data_type()))
        {
            let payloads = Payloads::new(models)?;
            for (row, payload) in (0..models.len()).filter_map(|row| Some((row, payloads.get(row)?))) {
                if let Some(unfinished) = Unfinished::open(&payload, runtime)? {
                    let file = folder.put(&unique_name("model"), &payload.0)?;
                    fits.push(Fit { unfinished, file, cell: (batch, column, row) });
                }
            }
        }
    }
    Ok(fits)
}

fn replace_models(
    batches: &mut [RecordBatch],
    models: foldhash::HashMap<(usize, usize, usize), ArrayRef>,
) -> Result<()> {
    for (batch, rows) in batches.iter_mut().enumerate().filter(|(_, rows)| rows.num_rows() > 0) {
        let mut columns = rows.columns().to_vec();
        for (column, old) in columns.iter_mut().enumerate().filter(|(_, column)| is_model(column.data_type()))
        {
            let cell = |row| models.get(&(batch, column, row)).cloned().unwrap_or_else(|| old.slice(row, 1));
            let cells: Vec<ArrayRef> = (0..old.len()).map(cell).collect();
            *old = concat(&cells.iter().map(|cell| &**cell).collect::<Vec<&dyn Array>>())?;
        }
        *rows = RecordBatch::try_new(rows.schema(), columns)?;
    }
    Ok(())
}

struct Rounds<'a> {
    cluster: &'a Arc<Cluster>,
    job: &'a JobFolder,
    context: &'a Arc<TaskContext>,
    /// The most shards that a fit has.
    partitions: usize,
    count: u64,
    /// Of vectors to the workers and answers from them.
    bytes: u64,
    shards: usize,
    shard_reads: usize,
}

/// One fit's next step, or `None` once it has ended.
type Request = (usize, Option<(Step, mpsc::Sender<Vec<f64>>)>);

impl Rounds<'_> {
    /// Runs one job. Each fit's answers are folded into a value of its own.
    async fn run<T: Default + Send>(
        &mut self,
        assignments: &[Vec<ShardRequest>],
        fits: usize,
        fold: impl Fn(usize, &mut T, &[u8]) -> Result<()> + Sync,
    ) -> Result<Vec<T>> {
        let plan = Arc::new(WorkExec::with_assignments(Work::Train, message_schema(), assignments)?);
        let read = |mut answers: super::jobs::Rows| {
            let fold = &fold;
            async move {
                let (mut folded, mut shard_reads): (Vec<T>, _) =
                    ((0..fits).map(|_| T::default()).collect(), 0);
                let (mut count, mut bytes) = (0, 0);
                while let Some(batch) = answers.try_next().await? {
                    for answer in messages(&batch) {
                        let mut sections = Sections(answer);
                        let ResponseHeader { fit, has_read_rows } = sections.json()?;
                        fold(fit, &mut folded[fit], sections.bytes()?)?;
                        (count, bytes, shard_reads) =
                            (count + 1, bytes + answer.len(), shard_reads + usize::from(has_read_rows));
                    }
                }
                match assignments.iter().map(Vec::len).sum::<usize>() {
                    asked if asked == count => Ok((folded, bytes, shard_reads)),
                    asked => Err(exec_datafusion_err!(
                        "{count} of {asked} shards answered; run the statement again"
                    )),
                }
            }
        };
        let (folded, bytes, shard_reads) =
            self.cluster.jobs.run(self.job, plan, self.context.session_config(), read).await?;
        (self.count, self.bytes, self.shard_reads) =
            (self.count + 1, self.bytes + bytes as u64, self.shard_reads + shard_reads);
        Ok(folded)
    }

    async fn fit_alone(&mut self, fits: &[Fit]) -> Result<Vec<ArrayRef>> {
        if fits.is_empty() {
            return Ok(Vec::new());
        }
        let mut assignments = vec![Vec::new(); fits.len().min(TASKS_PER_PARTITION * self.partitions)];
        for (fit, Fit { file, .. }) in fits.iter().enumerate() {
            let step = Step::FitOnOneWorker { unfinished: file.clone() };
            assignments[fit % (TASKS_PER_PARTITION * self.partitions)].push(ShardRequest {
                fit,
                rows: Vec::new(),
                step,
            });
        }
        let keep = |_, model: &mut Option<ArrayRef>, bytes: &[u8]| {
            decode_column(bytes.to_vec()).map(|column| *model = Some(column))
        };
        let models = self.run(&assignments, fits.len(), keep).await?;
        (self.count, self.bytes) = (0, 0);
        Ok(models.into_iter().flatten().collect())
    }

    /// A request for each shard of each fit that has a step. A shard is always in the same partition.
    fn to_each_shard(shards: &[Vec<Vec<Extent>>], steps: &[Option<Step>]) -> Vec<Vec<ShardRequest>> {
        let mut assignments = vec![Vec::new(); shards.iter().map(Vec::len).max().unwrap_or(0)];
        for (fit, step) in steps.iter().enumerate().filter_map(|(fit, step)| Some((fit, step.as_ref()?))) {
            for (assignment, rows) in assignments.iter_mut().zip(&shards[fit]) {
                assignment.push(ShardRequest { fit, rows: rows.clone(), step: step.clone() });
            }
        }
        assignments
    }

    async fn sample_fits(
        &mut self,
        fits: &[Fit],
        shards: &[Vec<Vec<Extent>>],
    ) -> Result<Vec<Option<SampleFit>>> {
        let steps = fits.iter().map(|fit| Ok(fit.sample_share()?.map(|share| Step::Sample { share })));
        let steps = steps.collect::<Result<Vec<_>>>()?;
        if steps.iter().all(Option::is_none) {
            return Ok(fits.iter().map(|_| None).collect());
        }
        let shard_reads = self.shard_reads;
        let gather = |_, sample: &mut Vec<Extent>, bytes: &[u8]| {
            from_json(bytes).map(|more: Vec<_>| sample.extend(more))
        };
        let samples = self.run(&Self::to_each_shard(shards, &steps), fits.len(), gather).await?;
        let fit_sample = |(fit, rows): (usize, Vec<Extent>)| {
            vec![ShardRequest { fit, rows, step: Step::FitSample { unfinished: fits[fit].file.clone() } }]
        };
        let assignments: Vec<_> = samples
            .into_iter()
            .enumerate()
            .filter(|(fit, _)| steps[*fit].is_some())
            .map(fit_sample)
            .collect();
        let keep = |_, sample_fit: &mut Option<SampleFit>, bytes: &[u8]| {
            *sample_fit = SampleFit::from_numbers(&numbers(bytes));
            Ok(())
        };
        let sample_fits = self.run(&assignments, fits.len(), keep).await?;
        self.shard_reads = shard_reads;
        Ok(sample_fits)
    }

    async fn fit_together(&mut self, fits: Vec<Fit>, runtime: &Arc<Runtime>) -> Result<Vec<ArrayRef>> {
        let shards: Vec<_> = fits.iter().map(|fit| fit.unfinished.shards(self.partitions)).collect();
        self.shards += shards.iter().map(Vec::len).sum::<usize>();
        let sample_fits = self.sample_fits(&fits, &shards).await?;
        let (sender, mut requests) = unbounded_channel();
        let start = |(position, (fit, sample_fit)): (usize, (Fit, Option<SampleFit>))| {
            let (requests, folder, runtime) =
                (sender.clone(), self.job.folder().clone(), Arc::clone(runtime));
            let shards = shards[position].len();
            std::thread::Builder::new().spawn(move || {
                let (logreg, size) = fit.unfinished.learner()?;
                let client = ShardClient {
                    fit: position,
                    size,
                    shards,
                    folder,
                    requests,
                    sent: RefCell::default(),
                    next: Cell::new(0),
                };
                let trained =
                    distributed::fit(logreg, &client, sample_fit, &runtime.host()).map_err(sql_error)?;
                fit.unfinished.into_model(&trained)
            })
        };
        let threads =
            fits.into_iter().zip(sample_fits).enumerate().map(start).collect::<Result<Vec<_>, _>>()?;
        drop(sender);
        let mut running = threads.len();
        while running > 0 {
            let (mut steps, mut replies) = (vec![None; threads.len()], Vec::new());
            while replies.len() < running {
                match requests.recv().await {
                    Some((fit, Some((step, reply)))) => {
                        steps[fit] = Some(step);
                        replies.push((fit, reply));
                    }
                    _ => running -= 1,
                }
            }
            if running > 0 {
                let mut answers = self.ask(&shards, &steps).await?;
                replies
                    .into_iter()
                    .for_each(|(fit, reply)| drop(reply.send(std::mem::take(&mut answers[fit]))));
            }
        }
        let panicked =
            |_| Err::<ScalarValue, DataFusionError>(exec_datafusion_err!("the fit ended unexpectedly"));
        threads.into_iter().map(|thread| thread.join().unwrap_or_else(panicked)?.to_array()).collect()
    }

    async fn ask(&mut self, shards: &[Vec<Vec<Extent>>], steps: &[Option<Step>]) -> Result<Vec<Vec<f64>>> {
        let combine = |fit: usize, total: &mut Vec<f64>, bytes: &[u8]| {
            match &steps[fit] {
                Some(Step::Reduce { request, .. }) if !total.is_empty() => {
                    request.reduction.combine(total, numbers(bytes))
                }
                _ => *total = numbers(bytes),
            }
            Ok(())
        };
        for (step, shards) in steps.iter().zip(shards) {
            if let Some(Step::Reduce { request, sent, .. }) = step {
                let is_new =
                    |(name, _): &&(BroadcastId, Extent)| request.reduction.new_vector() == Some(*name);
                self.bytes +=
                    sent.iter().find(is_new).map_or(0, |(_, file)| file.len()) * shards.len() as u64;
            }
        }
        self.run(&Self::to_each_shard(shards, steps), steps.len(), combine).await
    }

    fn report(&self) {
        let Self { count, bytes, shards, shard_reads, .. } = *self;
        if let Some(bytes) = bytes.checked_div(count) {
            let (megabytes, again) = (bytes as f64 / 1e6, shard_reads.saturating_sub(shards));
            (self.cluster.on_note)(&format!(
                "{SHARED_TRAINER}: rounds {count}, shards {shards}, MB per round {megabytes:.2}, shards read again {again}"
            ));
        }
    }
}

/// Passes one fit's requests to the loop that runs the rounds.
struct ShardClient {
    fit: usize,
    size: u32,
    shards: usize,
    folder: Folder,
    requests: UnboundedSender<Request>,
    sent: RefCell<Vec<(BroadcastId, Extent)>>,
    next: Cell<BroadcastId>,
}

impl Shards for ShardClient {
    fn broadcast(&self, numbers: &[f64]) -> ctrsql_learn::Result<BroadcastId> {
        let file = self.folder.put(&unique_name("vector"), bytemuck::cast_slice(numbers));
        let name = self.next.replace(self.next.get() + 1);
        self.sent
            .borrow_mut()
            .push((name, file.map_err(|error| ctrsql_learn::Error::Refused(error.to_string()))?));
        Ok(name)
    }

    fn release(&self, name: BroadcastId) {
        // A file that stays goes with its folder.
        self.sent
            .borrow_mut()
            .extract_if(.., |(other, _)| *other == name)
            .for_each(|(_, file)| drop(file.remove_file()));
    }

    fn count(&self) -> usize {
        self.shards
    }

    fn reduce(&self, request: ReductionRequest) -> ctrsql_learn::Result<Vec<f64>> {
        let (reply, answer) = mpsc::channel();
        let step = Step::Reduce { size: self.size, request, sent: self.sent.borrow().clone() };
        drop(self.requests.send((self.fit, Some((step, reply)))));
        answer.recv().map_err(|_| ctrsql_learn::Error::Cancelled)
    }
}

impl Drop for ShardClient {
    fn drop(&mut self) {
        drop(self.requests.send((self.fit, None)));
    }
}
