//! A join whose left side is read once for all partitions, since DataFusion expects it to be small.
//!
//! If it is not small, it is spilled, and the partitions fall back on [`Join::run`].

use std::sync::{Arc, OnceLock};

use datafusion::arrow::array::Array;
use datafusion::arrow::compute::{filter_record_batch, is_not_null};
use datafusion::common::{DataFusionError, JoinType, Result};
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::{ExecutionPlanProperties, execute_stream};
use futures::future::{BoxFuture, Shared};
use futures::{FutureExt, StreamExt, TryStreamExt, stream};

use super::grace::{Join, LEFT, RIGHT, build_bytes};
use crate::operators::operator::{Batches, Operator, Plan, deferred};
use crate::operators::source::source;
use crate::operators::spill::{Budget, Buffered, unaccounted};

pub type SharedLeft = OnceLock<Shared<BoxFuture<'static, Result<Arc<Left>, Arc<DataFusionError>>>>>;

pub enum Left {
    /// DataFusion's join, over the rows in memory.
    Fits {
        join: Plan,
        _budget: Budget,
    },
    Spilled(Buffered),
}

pub fn broadcast(join: Arc<Join>, left: &SharedLeft) -> Result<Batches> {
    let read =
        || read_left(Arc::clone(&join)).map(|left| left.map(Arc::new).map_err(Arc::new)).boxed().shared();
    let left = left.get_or_init(read).clone();
    Ok(deferred(async move {
        let (task, left) = (&join.task, left.await.map_err(DataFusionError::Shared)?);
        let left = match &*left {
            Left::Fits { join, .. } => {
                return Ok(join.execute(task.partition, unaccounted(&task.context))?.boxed());
            }
            Left::Spilled(left) => left.read()?,
        };
        use JoinType::{Inner, Right, RightAnti, RightMark, RightSemi};
        if matches!(join.template.join_type(), Inner | Right | RightAnti | RightMark | RightSemi) {
            let right = task.input(RIGHT)?;
            return Ok(join.run(left, right));
        }
        // Whether a left row has a match depends on every partition of the right, so the first does all the work.
        if task.partition > 0 {
            return Ok(stream::empty().boxed());
        }
        let right = execute_stream(Arc::clone(join.template.right()), Arc::clone(&task.context))?.boxed();
        if join.template.null_aware { not_in(join, left, right).await } else { Ok(join.run(left, right)) }
    }))
}

async fn read_left(join: Arc<Join>) -> Result<Left> {
    let (template, context) = (&join.template, Arc::clone(&join.task.context));
    let mut budget = Budget::new(&join.task, "a join");
    // All partitions share this one table.
    budget.cap = budget.cap.saturating_mul(template.right().output_partitioning().partition_count());
    let (mut input, mut rows) = (template.left().execute(0, Arc::clone(&context))?, join.buffer(LEFT));
    while let Some(batch) = input.try_next().await? {
        rows.push(&batch)?;
        if !rows.is_spilled() && !budget.allows(rows.bytes() + build_bytes(&rows)) {
            rows.move_to_file()?;
            budget.free();
        }
    }
    if rows.is_spilled() {
        return rows.finish().map(Left::Spilled);
    }
    let left = source(template.left().equivalence_properties(), rows.finish()?.read()?);
    // The join's own memory is reserved here, but the nodes below it must still reserve theirs.
    let right = Operator::plan(
        "Probe",
        Arc::new(CooperativeExec::new(Arc::clone(template.right()))),
        move |mut task, ()| {
            task.context = Arc::clone(&context);
            task.input(0)
        },
    );
    // Resetting drops the dynamic filter. With one, each partition waits for the others, which may never be read.
    Ok(Left::Fits {
        join: template.builder().reset_state().with_new_children(vec![left, right])?.build_exec()?,
        _budget: budget,
    })
}

/// `key NOT IN (right)` keeps every row if the right is empty, and none if it has a NULL. Otherwise it is an anti
/// join of the rows whose key is not NULL.
async fn not_in(join: Arc<Join>, left: Batches, mut right: Batches) -> Result<Batches> {
    let (left_key, right_key) = join.template.on()[0].clone();
    let mut rows = join.buffer(RIGHT);
    rows.move_to_file()?;
    while let Some(batch) = right.try_next().await? {
        if right_key.evaluate(&batch)?.into_array(batch.num_rows())?.logical_null_count() > 0 {
            return Ok(stream::empty().boxed());
        }
        rows.push(&batch)?;
    }
    let keeps_nulls = rows.rows == 0;
    let left = left.map(move |batch| {
        let batch = batch?;
        if keeps_nulls {
            return Ok(batch);
        }
        Ok(filter_record_batch(
            &batch,
            &is_not_null(&left_key.evaluate(&batch)?.into_array(batch.num_rows())?)?,
        )?)
    });
    Ok(join.run(left.boxed(), rows.finish()?.read()?))
}
