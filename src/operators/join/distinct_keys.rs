//! Drops repeated keys from the side that a semi, anti or mark join only looks keys up in.
//!
//! DataFusion visits every pair of matching rows, so `site IN (SELECT site FROM clicks)` would take the product of
//! the two tables' rows for each site. One key's rows might not fit in memory either.

use std::sync::Arc;

use datafusion::arrow::array::{BooleanArray, RecordBatch};
use datafusion::arrow::compute::filter_record_batch;
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::common::{JoinType, Result};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::joins::HashJoinExec;
use foldhash::HashSet;
use futures::StreamExt;

use super::grace::{LEFT, RIGHT};
use crate::operators::operator::{Plan, map_partitions};

/// The memory of the keys that a partition remembers. A key that is common is among the first to be seen.
const MAX_KEY_BYTES: usize = 4 << 20;
/// Roughly what a remembered key takes besides its bytes.
const ENTRY_BYTES: usize = 32;

pub fn without_repeated_keys(join: &HashJoinExec) -> Result<Plan> {
    let side = match join.join_type() {
        _ if join.filter().is_some() => return join.builder().build_exec(),
        JoinType::LeftSemi | JoinType::LeftAnti | JoinType::LeftMark => RIGHT,
        JoinType::RightSemi | JoinType::RightAnti | JoinType::RightMark => LEFT,
        _ => return join.builder().build_exec(),
    };
    let mut inputs = vec![Arc::clone(join.left()), Arc::clone(join.right())];
    let keys: Vec<_> =
        join.on().iter().map(|(left, right)| Arc::clone(if side == LEFT { left } else { right })).collect();
    let fields = keys.iter().map(|key| key.data_type(&inputs[side].schema()).map(SortField::new));
    let fields = fields.collect::<Result<Vec<_>>>()?;
    if RowConverter::supports_fields(&fields) {
        inputs[side] =
            map_partitions("DropRepeatedKeys", Arc::clone(&inputs[side]), &*inputs[side], move |batches| {
                let converter = RowConverter::new(fields.clone())?;
                let mut seen = Seen { keys: keys.clone(), converter, rows: HashSet::default(), bytes: 0 };
                Ok(batches.map(move |batch| seen.drop_repeats(&batch?)).boxed())
            });
    }
    join.builder().with_new_children(inputs)?.build_exec()
}

struct Seen {
    keys: Vec<Arc<dyn PhysicalExpr>>,
    converter: RowConverter,
    rows: HashSet<Box<[u8]>>,
    bytes: usize,
}

impl Seen {
    fn drop_repeats(&mut self, batch: &RecordBatch) -> Result<RecordBatch> {
        let keys = self.keys.iter().map(|key| key.evaluate(batch)?.into_array(batch.num_rows()));
        let keys = self.converter.convert_columns(&keys.collect::<Result<Vec<_>>>()?)?;
        let is_new = keys.iter().map(|key| {
            let is_new = !self.rows.contains(key.data());
            if is_new && self.bytes < MAX_KEY_BYTES {
                self.bytes += key.data().len() + ENTRY_BYTES;
                self.rows.insert(key.data().into());
            }
            is_new
        });
        Ok(filter_record_batch(batch, &BooleanArray::new(is_new.collect(), None))?)
    }
}
