//! The Grace hash join of Kitsuregawa, Tanaka and Moto-oka, "Application of hash to data base machine and its
//! architecture" (1983).
//!
//! Both inputs are read in step, and the one that ends first is the build side. If memory runs out before that,
//! both are split into files by a hash of the key, and each pair of files is joined in the same way.

use std::sync::Arc;

use datafusion::arrow::array::{Array, RecordBatch};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::common::hash_utils::{RandomState, create_hashes};
use datafusion::common::{NullEquality, Result};
use datafusion::physical_expr::{EquivalenceProperties, LexOrdering};
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use futures::{StreamExt, TryStreamExt, stream};

use crate::operators::compact::gather;
use crate::operators::operator::{Batches, Task, deferred};
use crate::operators::sort::sorted;
use crate::operators::source::source;
use crate::operators::spill::{Budget, Buffer, Spill, Spilled, Writer, unaccounted};

pub const LEFT: usize = 0;
pub const RIGHT: usize = 1;
/// The files that an input is split into. With more, each write would be small.
const FAN_OUT: usize = 32;
/// Three splits make 32,768 parts. A pair that still does not fit is made of one key, which no hash can split.
const MAX_SPLITS: u64 = 3;
/// A left side up to this size is the build side, as planned, and the right is not read ahead.
const SMALL_BYTES: usize = 4 << 20;
/// The rows that are gathered before they are split. They stay in the processor's cache.
const SPLIT_BYTES: usize = 8 << 20;
/// The most that DataFusion's hash table takes for a row: 17 bytes a slot, with up to 2.3 slots, and a link.
const TABLE_ROW_BYTES: usize = 44;

/// The memory that a build side needs besides its batches: their concatenation, and the hash table.
pub fn build_bytes(side: &Buffer) -> usize {
    side.bytes() + side.rows * TABLE_ROW_BYTES
}

/// One partition of a join.
pub struct Join {
    pub task: Task,
    pub template: HashJoinExec,
}

impl Join {
    pub fn new(task: Task, template: HashJoinExec) -> Arc<Self> {
        Arc::new(Self { task, template })
    }

    pub fn buffer(&self, side: usize) -> Buffer {
        Buffer::new(Spill::new(&self.task, self.template.children()[side].schema()))
    }

    pub fn run(self: Arc<Self>, left: Batches, right: Batches) -> Batches {
        let order = self.template.properties().output_ordering().cloned();
        let buffers = [self.buffer(LEFT), self.buffer(RIGHT)];
        self.join(buffers, [left, right], 0, order)
    }

    /// `order` is that of the right side, if the plan has promised it for the result.
    fn join(
        self: Arc<Self>,
        mut buffers: [Buffer; 2],
        mut inputs: [Batches; 2],
        splits: u64,
        order: Option<LexOrdering>,
    ) -> Batches {
        deferred(async move {
            let budget = Budget::new(&self.task, "a join");
            let build_side = loop {
                let is_left_ahead =
                    buffers[LEFT].bytes() > buffers[RIGHT].bytes().max(SMALL_BYTES.min(budget.cap / 16));
                let side = if is_left_ahead && order.is_none() { RIGHT } else { LEFT };
                let Some(batch) = inputs[side].try_next().await? else { break Some(side) };
                buffers[side].push(&batch)?;
                let needed = buffers.iter().map(Buffer::bytes).sum::<usize>() + build_bytes(&buffers[side]);
                let needed = needed.max(budget.reserved());
                if splits == MAX_SPLITS {
                    budget.require(needed)?;
                } else if !budget.allows(needed) {
                    break None;
                }
            };
            let spills = buffers.each_ref().map(|buffer| buffer.spill.clone());
            let ([left, right], [left_rest, right_rest]) = (buffers, inputs);
            // A stream that has ended must not be polled again.
            let whole = |side, start: Buffer, rest: Batches| -> Result<Batches> {
                let start = start.finish()?.read()?;
                Ok(if build_side == Some(side) { start } else { start.chain(rest).boxed() })
            };
            let (left, right) = (whole(LEFT, left, left_rest)?, whole(RIGHT, right, right_rest)?);
            match (build_side, order) {
                (Some(side), order) => {
                    Ok(budget.hold_for(self.in_memory(left, right, side, order.is_some())?))
                }
                (None, Some(order)) => {
                    let (task, schema) = (self.task.clone(), self.template.schema());
                    Ok(sorted(
                        task,
                        schema,
                        self.join(spills.map(Buffer::new), [left, right], 0, None),
                        order,
                    ))
                }
                (None, None) => {
                    let split_bytes = SPLIT_BYTES.min(budget.cap / 4);
                    let left = self.split(LEFT, left, &spills[LEFT], splits, split_bytes).await?;
                    let right = self.split(RIGHT, right, &spills[RIGHT], splits, split_bytes).await?;
                    let join_pair = move |(left, right): (Spilled, Spilled)| -> Result<Batches> {
                        let inputs = [left.read()?, right.read()?];
                        Ok(Arc::clone(&self).join(spills.clone().map(Buffer::new), inputs, splits + 1, None))
                    };
                    Ok(stream::iter(left.into_iter().zip(right)).map(join_pair).try_flatten().boxed())
                }
            }
        })
    }

    fn in_memory(
        &self,
        left: Batches,
        right: Batches,
        build_side: usize,
        is_ordered: bool,
    ) -> Result<Batches> {
        let left = source(&EquivalenceProperties::new(self.template.left().schema()), left);
        let right = match is_ordered {
            true => source(self.template.right().equivalence_properties(), right),
            false => source(&EquivalenceProperties::new(self.template.right().schema()), right),
        };
        let builder = self.template.builder().reset_state().with_null_aware(false);
        let join = builder
            .with_partition_mode(PartitionMode::CollectLeft)
            .with_new_children(vec![left, right])?
            .build()?;
        let join =
            if build_side == LEFT { Arc::new(join) } else { join.swap_inputs(PartitionMode::CollectLeft)? };
        Ok(join.execute(0, unaccounted(&self.task.context))?.boxed())
    }

    async fn split(
        &self,
        side: usize,
        mut input: Batches,
        spill: &Spill,
        splits: u64,
        split_bytes: usize,
    ) -> Result<Vec<Spilled>> {
        let mut writers = (0..FAN_OUT).map(|_| spill.writer()).collect::<Result<Vec<_>>>()?;
        let (mut pending, mut parts) = (Buffer::new(spill.clone()), vec![Vec::new(); FAN_OUT]);
        loop {
            let batch = input.try_next().await?;
            if let Some(batch) = &batch {
                for (row, part) in self.parts(side, batch, splits, pending.rows)?.into_iter().enumerate() {
                    parts[part as usize].push((pending.packed().len(), row));
                }
                pending.push(batch)?;
            }
            if batch.is_none() || pending.bytes() >= split_bytes {
                let pending = pending.take();
                for (writer, rows) in writers.iter_mut().zip(&mut parts) {
                    for rows in rows.chunks(self.task.batch_size()) {
                        writer.write(&gather(pending.packed(), rows)?)?;
                    }
                    rows.clear();
                }
            }
            if batch.is_none() {
                return writers.into_iter().map(Writer::finish).collect();
            }
        }
    }

    /// The part of each row. Rows whose key is NULL match nothing, so they are dealt out in turn, from `first_turn`.
    fn parts(&self, side: usize, batch: &RecordBatch, splits: u64, first_turn: usize) -> Result<Vec<u64>> {
        /// Knuth's multiplier: 2^64 over the golden ratio. It moves every bit of a hash into the top ones.
        const MIX: u64 = 0x9E37_79B9_7F4A_7C15;
        let keys = self.template.on().iter().map(|(left, right)| if side == LEFT { left } else { right });
        let keys =
            keys.map(|key| key.evaluate(batch)?.into_array(batch.num_rows())).collect::<Result<Vec<_>>>()?;
        let mut parts = vec![0; batch.num_rows()];
        // Each split has a seed of its own, since the rows of one part agree in the last split's hash.
        create_hashes(&keys, &RandomState::with_seed(MIX.wrapping_mul(splits + 1)), &mut parts)?;
        parts.iter_mut().for_each(|hash| *hash = hash.wrapping_mul(MIX) >> (u64::BITS - FAN_OUT.ilog2()));
        let valid = keys
            .iter()
            .fold(None, |valid, key| NullBuffer::union(valid.as_ref(), key.logical_nulls().as_ref()));
        if let (Some(valid), NullEquality::NullEqualsNothing) = (valid, self.template.null_equality()) {
            (!valid.inner()).set_indices().for_each(|row| parts[row] = ((first_turn + row) % FAN_OUT) as u64);
        }
        Ok(parts)
    }
}
