//! Makes sorted runs, and merges those that were spilled.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::arrow::row::Rows;
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::physical_expr::LexOrdering;
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet};
use datafusion::physical_plan::sorts::streaming_merge::StreamingMergeBuilder;
use futures::{StreamExt, TryStreamExt, stream};

use super::keys::KeyEncoder;
use super::radix::{ENTRY_BYTES, MAX_INDEX_COUNT, VaryingBytes, sort};
use crate::operators::compact::{gather, slices};
use crate::operators::operator::{Batches, Operator, Plan, Task, deferred, with_schema};
use crate::operators::spill::{Budget, Buffer, Spill, Spilled, unaccounted};

/// For each run, a merge holds the batch being read, the one before it, and the keys of both.
const BATCHES_PER_MERGED_RUN: usize = 4;

/// Does the work of `template`, which sorts each partition by `order`.
pub fn operator(template: Plan, order: LexOrdering) -> Plan {
    Operator::plan("RadixSort", template, move |task, ()| {
        let (input, schema) = (task.input(0)?, task.template.schema());
        Ok(sorted(task, schema, input, order.clone()))
    })
}

pub fn sorted(task: Task, schema: SchemaRef, mut input: Batches, order: LexOrdering) -> Batches {
    deferred(async move {
        let encoder = KeyEncoder::new(order.clone(), &schema)?;
        let (budget, spill) = (Budget::new(&task, "a sort"), Spill::new(&task, schema));
        let (mut run, mut spilled) = (Run::new(&spill), Vec::new());
        while let Some(batch) = input.try_next().await? {
            for batch in slices(batch, MAX_INDEX_COUNT) {
                run.push(&batch, &encoder)?;
                if run.keys.len() == MAX_INDEX_COUNT || !budget.allows(run.bytes()) {
                    let full = std::mem::replace(&mut run, Run::new(&spill));
                    spilled.push(write(&spill, full.sorted(&encoder, task.batch_size())?).await?);
                    budget.free();
                }
            }
        }
        drop(input);
        if spilled.is_empty() {
            return Ok(budget.hold_for(run.sorted(&encoder, task.batch_size())?));
        }
        spilled.push(write(&spill, run.sorted(&encoder, task.batch_size())?).await?);
        merge_all(&task, &spill, spilled, &order, budget).await
    })
}

/// Rows to be sorted in memory.
struct Run {
    buffer: Buffer,
    /// For each batch, unless they will be encoded again.
    keys: Vec<Option<Rows>>,
    /// Of all the keys, since a later batch may make the sort need them at once.
    key_bytes: usize,
    varying: VaryingBytes,
}

impl Run {
    fn new(spill: &Spill) -> Self {
        Self {
            buffer: Buffer::new(spill.clone()),
            keys: Vec::new(),
            key_bytes: 0,
            varying: VaryingBytes::default(),
        }
    }

    fn push(&mut self, batch: &RecordBatch, encoder: &KeyEncoder) -> Result<()> {
        let keys = encoder.encode(batch)?;
        self.key_bytes += keys.size();
        self.varying.add(&keys);
        let can_drop = self.varying.fit_one_digit() && encoder.is_repeatable(batch.schema_ref());
        self.keys.push((!can_drop).then_some(keys));
        self.buffer.push(batch)
    }

    fn bytes(&self) -> usize {
        self.buffer.bytes() + self.key_bytes + self.buffer.rows * ENTRY_BYTES
    }

    fn sorted(self, encoder: &KeyEncoder, batch_size: usize) -> Result<Batches> {
        let Self { buffer, keys, varying, .. } = self;
        let keys = keys.into_iter().zip(buffer.packed());
        let keys = keys.map(|(kept, batch)| kept.map_or_else(|| encoder.encode(batch), Ok));
        let positions = match varying.fit_one_digit() {
            true => varying.sort(buffer.rows, keys)?,
            false => sort(&keys.collect::<Result<Vec<_>>>()?),
        };
        let batches = (0..positions.len()).step_by(batch_size).map(move |start| {
            let indices: Vec<_> =
                positions[start..].iter().take(batch_size).map(|position| position.indices()).collect();
            buffer.spill.unpack(gather(buffer.packed(), &indices)?)
        });
        Ok(stream::iter(batches).boxed())
    }
}

async fn write(spill: &Spill, batches: Batches) -> Result<Spilled> {
    let (mut writer, mut batches) = (spill.writer()?, with_schema(Arc::clone(&spill.schema), batches));
    while let Some(batch) = batches.try_next().await? {
        writer.write(&spill.pack(&batch)?)?;
    }
    writer.finish()
}

/// Merges neighbouring runs, as many at a time as the budget allows, so that equal rows keep their order.
async fn merge_all(
    task: &Task,
    spill: &Spill,
    mut runs: Vec<Spilled>,
    order: &LexOrdering,
    budget: Budget,
) -> Result<Batches> {
    let run_bytes = BATCHES_PER_MERGED_RUN * runs.iter().map(|run| run.largest_batch).max().unwrap_or(0);
    let mut fan_in = runs.len();
    while fan_in > 2 && !budget.allows(fan_in * run_bytes) {
        fan_in = fan_in.div_ceil(2);
    }
    while runs.len() > fan_in {
        let mut unmerged = std::mem::take(&mut runs).into_iter().peekable();
        while unmerged.peek().is_some() {
            runs.push(
                write(spill, merge(task, spill, unmerged.by_ref().take(fan_in).collect(), order)?).await?,
            );
        }
    }
    Ok(budget.hold_for(merge(task, spill, runs, order)?))
}

fn merge(task: &Task, spill: &Spill, runs: Vec<Spilled>, order: &LexOrdering) -> Result<Batches> {
    let streams = runs.iter().map(|run| Ok(with_schema(Arc::clone(&spill.schema), run.read()?)));
    let merged = StreamingMergeBuilder::new()
        .with_streams(streams.collect::<Result<_>>()?)
        .with_schema(Arc::clone(&spill.schema))
        .with_expressions(order)
        .with_metrics(BaselineMetrics::new(&ExecutionPlanMetricsSet::new(), 0))
        .with_batch_size(task.batch_size())
        .with_round_robin_tie_breaker(false)
        .with_reservation(MemoryConsumer::new("a merge").register(unaccounted(&task.context).memory_pool()))
        .build()?;
    Ok(merged.boxed())
}
