//! Rewrites the steps that Ballista would run wrongly.

use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::common::{JoinType, plan_err};
use datafusion::execution::TaskContext;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::joins::{HashJoinExec, NestedLoopJoinExec, PartitionMode};
use datafusion::physical_plan::limit::GlobalLimitExec;
use datafusion::physical_plan::placeholder_row::PlaceholderRowExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties, replace_children_if_necessary};

use super::client::{Cluster, load};
use crate::engine::Elsewhere;
use crate::provider::Planned;

pub fn safeguard<'a>(
    cluster: &'a Cluster,
    plan: Arc<dyn ExecutionPlan>,
    context: &'a Arc<TaskContext>,
) -> Planned<'a> {
    Box::pin(async move {
        // Under a union, Ballista loses the rows of these two, or hangs.
        if plan.is::<EmptyExec>() {
            let (columns, partitions) =
                (0..plan.schema().fields().len(), plan.output_partitioning().partition_count());
            return load(&[], &plan.schema(), columns.collect(), |_| partitions);
        }
        if plan.is::<PlaceholderRowExec>() {
            // Only constants are computed from it, so it needs none of the columns that it claims.
            let schema = Arc::new(Schema::empty());
            let row = Arc::new(PlaceholderRowExec::new(Arc::clone(&schema)));
            let part = cluster.store(row, Arc::clone(&schema), Arc::clone(context)).await?;
            return load(&[part], &schema, Vec::new(), |_| 1);
        }
        let holds_a_side =
            |join: &HashJoinExec| *join.partition_mode() == PartitionMode::CollectLeft && !join.null_aware;
        if plan.downcast_ref().is_some_and(holds_a_side) && context.session_config().target_partitions() > 1 {
            return plan_err!(
                "on a cluster both sides of a join are partitioned; undo the SET that changed that"
            );
        }
        let mut children = Vec::new();
        for child in plan.children() {
            children.push(safeguard(cluster, Arc::clone(child), context).await?);
        }
        // Each task of such a join would give the left rows that its own share did not match.
        if let [_, right] = &mut children[..]
            && needs_all_of_the_right(&*plan)
            && right.output_partitioning().partition_count() > 1
        {
            // The limit keeps every row. Without it, the scheduler would undo the gathering.
            *right = Arc::new(GlobalLimitExec::new(
                Arc::new(CoalescePartitionsExec::new(Arc::clone(right))),
                0,
                None,
            ));
        }
        replace_children_if_necessary(plan, children)
    })
}

fn needs_all_of_the_right(plan: &dyn ExecutionPlan) -> bool {
    use JoinType::{Full, Left, LeftAnti, LeftMark, LeftSemi};
    let keeps_left_rows =
        |join: &NestedLoopJoinExec| matches!(join.join_type(), Left | LeftSemi | LeftAnti | LeftMark | Full);
    plan.downcast_ref().is_some_and(keeps_left_rows)
        || plan.downcast_ref::<HashJoinExec>().is_some_and(|join| join.null_aware)
}
