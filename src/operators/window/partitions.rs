//! Gathers a sorted stream into batches of whole partitions, and appends the calls' columns to them.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, make_comparator};
use datafusion::arrow::compute::{SortOptions, concat_batches};
use datafusion::common::Result;
use futures::{StreamExt, TryStreamExt, stream};

use super::call::Call;
use super::frames::{Sorted, partition_keys, runs};
use super::functions::evaluate;
use super::spilled::{WORKING_ROW_BYTES, evaluate_spilled};
use crate::operators::compact::slices;
use crate::operators::operator::{Batches, Task};
use crate::operators::spill::{Budget, Buffer, Spill};

/// A partition's columns are concatenated, and Arrow's 32-bit offsets must reach their ends.
pub const MAX_PARTITION_BYTES: usize = i32::MAX as usize;

pub fn evaluate_stream(task: Task, input: Batches, calls: Arc<[Call]>) -> Result<Batches> {
    let reader = Reader {
        input: input.fuse().boxed(),
        open: Buffer::new(Spill::new(&task, task.template.children()[0].schema())),
        open_key: Vec::new(),
        unread: None,
        budget: Budget::new(&task, "a window"),
        task,
        calls,
    };
    let next =
        |mut reader: Reader| async move { reader.next().await.map(|batches| Some((batches?, reader))) };
    Ok(stream::try_unfold(reader, next).try_flatten().boxed())
}

struct Reader {
    task: Task,
    calls: Arc<[Call]>,
    input: Batches,
    /// The rows so far of the last partition that has begun.
    open: Buffer,
    /// Its key, as one row.
    open_key: Vec<ArrayRef>,
    /// The part of a batch that comes after the rows already evaluated.
    unread: Option<RecordBatch>,
    budget: Budget,
}

impl Reader {
    /// The result for the next partitions that are complete.
    async fn next(&mut self) -> Result<Option<Batches>> {
        loop {
            let batch = match self.unread.take() {
                Some(batch) => batch,
                None => match self.input.try_next().await? {
                    Some(batch) if batch.num_rows() == 0 => continue,
                    Some(batch) => batch,
                    None => return (self.open.rows > 0).then(|| self.evaluate()).transpose(),
                },
            };
            let keys = partition_keys(&*self.calls[0].expr, &batch)?;
            let partitions = runs(&keys, batch.num_rows())?;
            let has_ended = self.open.rows > 0 && !starts_with(&keys, &self.open_key)?;
            // The rows that are known to complete a partition. A spilled one is evaluated alone.
            let complete = match (self.open.is_spilled(), has_ended, &partitions[..]) {
                (true, true, _) => Some(0),
                (true, false, [first, _, ..]) => Some(first.end),
                (false, _, [_, .., last]) | (false, true, [last]) => Some(last.start),
                _ => None,
            };
            if let Some(complete) = complete {
                self.open.push(&batch.slice(0, complete))?;
                self.unread = Some(batch.slice(complete, batch.num_rows() - complete));
                return self.evaluate().map(Some);
            }
            self.open.push(&batch)?;
            self.open_key = keys.iter().map(|key| key.slice(0, 1)).collect();
            let needed = 2 * self.open.bytes() + self.open.rows * WORKING_ROW_BYTES;
            let fits = || self.open.bytes() <= MAX_PARTITION_BYTES && self.budget.allows(needed);
            // Rows up to one batch are in memory in any case.
            if !self.open.is_spilled() && !fits() && self.open.rows > self.task.batch_size() {
                self.open.move_to_file()?;
                self.budget.free();
            }
        }
    }

    fn evaluate(&mut self) -> Result<Batches> {
        let rows = self.open.take();
        if rows.is_spilled() {
            return evaluate_spilled(&self.task, &self.calls, rows);
        }
        let batch = rows.spill.unpack(concat_batches(&rows.spill.schema, rows.packed())?)?;
        drop(rows);
        let expr = &*self.calls[0].expr;
        let sorted = Sorted::new(&batch, partition_keys(expr, &batch)?, expr)?;
        let columns = batch
            .columns()
            .iter()
            .cloned()
            .map(Ok)
            .chain(self.calls.iter().map(|call| evaluate(call, &sorted)));
        let result = RecordBatch::try_new(self.task.template.schema(), columns.collect::<Result<_>>()?)?;
        if result.num_rows() <= 2 * self.task.batch_size() {
            return Ok(stream::iter([Ok(result)]).boxed());
        }
        // The next operator would count the whole partition's memory for each slice of it.
        let spill = Spill::new(&self.task, result.schema());
        Ok(stream::iter(slices(result, self.task.batch_size()))
            .map(move |slice| spill.unpack(spill.pack(&slice)?))
            .boxed())
    }
}

fn starts_with(keys: &[ArrayRef], first: &[ArrayRef]) -> Result<bool> {
    for (key, first) in keys.iter().zip(first) {
        if make_comparator(key, first, SortOptions::default())?(0, 0).is_ne() {
            return Ok(false);
        }
    }
    Ok(true)
}
