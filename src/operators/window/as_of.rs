//! The window of an `ASOF JOIN`, computed without sorting the left rows.
//!
//! Only the right rows are sorted. Each left row finds those with its keys in a hash table, and the nearest among them by
//! binary search. The result has no right rows, which the plan drops in any case. If the right rows do not fit in
//! memory, all rows are sorted, and the window is computed as any other is.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::compute::{concat_batches, filter_record_batch, not, take};
use datafusion::common::Result;
use datafusion::physical_expr::{LexOrdering, PhysicalSortExpr};
use futures::{StreamExt, TryStreamExt};

use super::call::Call;
use super::partitions::{MAX_PARTITION_BYTES, evaluate_stream};
use super::time_index::TimeIndex;
use crate::dialect::asof::LAST_WHERE;
use crate::operators::compact::compact;
use crate::operators::operator::{Batches, Operator, Plan, Task, deferred};
use crate::operators::sort::{KeyEncoder, can_sort, sorted};
use crate::operators::spill::{Budget, Buffer, Spill};

/// The right rows stand as they came, as one sorted batch, as encoded times, and as keys of the hash table.
const COPIES_OF_RIGHT_ROWS: usize = 4;
/// For each right row, at worst: a slot in a half-empty hash table, its key's allocation, and its time's offset and prefix.
const INDEX_ROW_BYTES: usize = 112;

/// `template` is the window of `calls`. `None` if that is not an `ASOF JOIN` whose keys and times can be encoded.
pub fn operator(template: &Plan, calls: &Arc<[Call]>) -> Result<Option<Plan>> {
    let expr = &calls[0].expr;
    let keys = expr.partition_by().iter().cloned().map(PhysicalSortExpr::new_default);
    let Some(times) = LexOrdering::new(expr.order_by().to_vec()) else { return Ok(None) };
    let Some(both) = LexOrdering::new(keys.clone().chain(times.iter().cloned())) else { return Ok(None) };
    if calls.iter().any(|call| call.function != LAST_WHERE) || !can_sort(&both, &template.schema())? {
        return Ok(None);
    }
    let join = AsOf { calls: Arc::clone(calls), keys: LexOrdering::new(keys), times, both };
    let run = move |task, (): &()| Ok(deferred(join.clone().run(task)));
    Ok(Some(Operator::unordered("AsOfLookup", Arc::clone(template), run)))
}

#[derive(Clone)]
struct AsOf {
    calls: Arc<[Call]>,
    keys: Option<LexOrdering>,
    /// The time, and then the side, which settles ties.
    times: LexOrdering,
    both: LexOrdering,
}

impl AsOf {
    async fn run(self, task: Task) -> Result<Batches> {
        let schema = task.template.children()[0].schema();
        let (mut input, budget) = (task.input(0)?, Budget::new(&task, "an ASOF JOIN"));
        let [mut left, mut right] = [(); 2].map(|()| Buffer::new(Spill::new(&task, Arc::clone(&schema))));
        while let Some(batch) = input.try_next().await? {
            let is_right = self.calls[0].argument(1, &batch)?;
            left.push(&filter_record_batch(&batch, &not(is_right.as_boolean())?)?)?;
            right.push(&filter_record_batch(&batch, is_right.as_boolean())?)?;
            let index_bytes = COPIES_OF_RIGHT_ROWS * right.bytes() + INDEX_ROW_BYTES * right.rows;
            let can_concatenate = right.bytes() <= MAX_PARTITION_BYTES;
            if can_concatenate && budget.allows(index_bytes + left.bytes()) {
                continue;
            }
            left.move_to_file()?;
            if !can_concatenate || !budget.allows(index_bytes) {
                right.move_to_file()?;
                let rows = left.finish()?.read()?.chain(right.finish()?.read()?).chain(input).boxed();
                return evaluate_stream(task.clone(), sorted(task, schema, rows, self.both), self.calls);
            }
        }
        drop(input);
        let mut in_order = Buffer::new(right.spill.clone());
        let mut batches = sorted(task.clone(), schema, right.finish()?.read()?, self.both.clone());
        while let Some(batch) = batches.try_next().await? {
            in_order.push(&batch)?;
        }
        let right = in_order.spill.unpack(concat_batches(&in_order.spill.schema, in_order.packed())?)?;
        let index = Index::new(&self, &right)?;
        let joined = left.finish()?.read()?.map(move |batch| {
            let batch = batch?;
            let columns = [batch.columns(), &index.values_for(&batch)?].concat();
            Ok(RecordBatch::try_new(task.template.schema(), columns)?)
        });
        Ok(budget.hold_for(joined.boxed()))
    }
}

/// The right rows, in the order of their keys and times.
struct Index {
    key_encoder: Option<KeyEncoder>,
    time_encoder: KeyEncoder,
    rows: TimeIndex,
    /// For each call, its argument.
    values: Vec<ArrayRef>,
}

impl Index {
    fn new(join: &AsOf, right: &RecordBatch) -> Result<Self> {
        let encoder = |order: &LexOrdering| KeyEncoder::new(order.clone(), right.schema_ref());
        let (key_encoder, time_encoder) =
            (join.keys.as_ref().map(encoder).transpose()?, encoder(&join.times)?);
        let keys = key_encoder.as_ref().map(|encoder| encoder.encode(right)).transpose()?;
        let rows = TimeIndex::new(keys.as_ref(), time_encoder.encode(right)?);
        let values = join.calls.iter().map(|call| call.argument(0, right)).collect::<Result<_>>()?;
        Ok(Self { key_encoder, time_encoder, rows, values })
    }

    /// For each call, its value in the right row that is nearest before each row of `left`.
    fn values_for(&self, left: &RecordBatch) -> Result<Vec<ArrayRef>> {
        let keys = self.key_encoder.as_ref().map(|encoder| encoder.encode(left)).transpose()?;
        let nearest = self.rows.last_before(keys.as_ref(), &self.time_encoder.encode(left)?);
        self.values.iter().map(|values| compact(&take(values, &nearest, None)?)).collect()
    }
}
